//! Sound kernels give the right results.

use cuda_sim::{Arch, Simulator, client};
use cudarc::driver::DeviceRepr;

use crate::{Kernel, noise, product};

#[test]
fn integer_instructions_match_rust() {
    Simulator::new().enter(|| {
        let edges = [0, 1, 31, 32, 0x7fff_ffff, 0x8000_0000, !0];
        let mut input = noise(1024);
        input.splice(..98, edges.iter().flat_map(|&a| edges.map(|b| [a, b])).flatten());
        let out = Kernel::named("integers").on(4, 128, 0).run(24 * 512, &input, 0).unwrap();
        for (i, (found, pair)) in out.chunks(24).zip(input.chunks(2)).enumerate() {
            let (a, b) = (pair[0], pair[1]);
            let (sa, sb, w) = (a as i32, b as i32, u64::from(a) << 32 | u64::from(b));
            let (v, ab) = (w.wrapping_mul(0x9e37_79b9_7f4a_7c15), u64::from(a) * u64::from(b));
            let (x, y, c) = (a.to_le_bytes(), b.to_le_bytes(), input[i].to_le_bytes());
            let c = c.map(|byte| i32::from(byte as i8));
            let expected = [
                (ab >> 32) as u32,
                ((i64::from(sa) * i64::from(sb)) >> 32) as u32,
                a / (b >> 20 | 1),
                (sa % (b >> 20 | 1) as i32) as u32,
                a.reverse_bits(),
                (a >> (b & 31)).leading_zeros() + 64 * w.count_ones(),
                u32::from_le_bytes([x[2], y[3], x[0], y[1]]),
                (w.rotate_left(32) << (a & 31) >> 32) as u32,
                sa.min(sb) as u32 ^ a.max(b),
                (sa >> (b & 31)) as u32,
                (i32::from(a as i8) * i32::from(b as i16)) as u32,
                ((u128::from(w) * u128::from(v)) >> 71) as u32,
                (v % u64::from(a | 1)) as u32,
                (w as i64 >> (a & 63)) as u32,
                (v << (b & 63) >> 32) as u32,
                if (w as i64) < v as i64 { a } else { !b },
                u32::from(a as u16 / (b | 1) as u16),
                (sa >> 1).unsigned_abs() + (b.trailing_zeros() + 1) % 33,
                a & b | !a & v as u32,
                (sa << 18 >> 23) as u32,
                (ab.wrapping_add(w.rotate_left(32)) >> 32) as u32,
                b.wrapping_sub(u32::from(a < b)),
                7 + (0..4).map(|k| u32::from(x[k]) * u32::from(y[k])).sum::<u32>(),
                ((c[0] + c[3]) & 0xffff | (c[1] * c[2]) << 16) as u32,
            ];
            assert_eq!(found, expected, "a = {a:#x}, b = {b:#x}");
        }
    });
}

#[test]
fn lanes_reconverge_for_shuffles_and_votes() {
    Simulator::new().enter(|| {
        let input: Vec<u32> = (1..=64).collect();
        let next = |&x: &u32| (x != 1).then_some(if x % 2 == 1 { 3 * x + 1 } else { x / 2 });
        let steps = |&x| std::iter::successors(Some(x), next).count() as u32 - 1;
        let out = Kernel::named("collatz").on(1, 64, 0).run(256, &input, 0).unwrap();
        for (t, found) in (0u32..).zip(out.chunks(4)) {
            let warp: Vec<u32> = input[t as usize & !31..][..32].iter().map(steps).collect();
            let odd = warp.iter().rev().fold(0, |ballot, steps| ballot << 1 | steps & 1);
            let above = if t % 8 < 3 { t } else { t - 3 };
            assert_eq!(found, [warp.iter().sum(), odd, above, t / 16 * 16 + 5]);
        }
    });
}

#[test]
fn lanes_reconverge_from_a_branch_placed_after_the_join() {
    Simulator::new().enter(|| {
        let kernel = Kernel::inline(
            "mov.u32 %r1, 1; setp.lt.u32 %p0, %r0, 5; @%p0 bra COLD;
             JOIN: shfl.sync.bfly.b32 %r2, %r1, 31, 31, -1;
             mad.wide.u32 %rd0, %r0, 4, %rd0; st.global.u32 [%rd0], %r2; ret;
             COLD: mov.u32 %r1, 2; bra JOIN;",
        );
        let expected: Vec<u32> = (0..32).map(|t| if 31 - t < 5 { 2 } else { 1 }).collect();
        assert_eq!(kernel.unwrap().run(32, &[0], 0).unwrap(), expected);
    });
}

#[test]
fn every_state_space_is_indexed_at_run_time() {
    #[repr(C)]
    struct Table([u32; 1000]);
    // SAFETY: it has the layout of the kernel's `Table`.
    unsafe impl DeviceRepr for Table {}
    Simulator::new().enter(|| {
        let (input, table) = (noise(50), Table(std::array::from_fn(|i| 3 * i as u32)));
        let out = Kernel::named("spaces").on(1, 50, 0).run(50, &input, table).unwrap();
        for (t, x) in input.into_iter().enumerate() {
            assert_eq!(out[t], [[2, 3, 5, 7][t % 4], (x + x % 8) % 1000 * 3, x][t % 3]);
        }
    });
}

#[test]
fn threads_exchange_data_across_barriers() {
    Simulator::new().enter(|| {
        let input = noise(300);
        let out = Kernel::named("reverse").on(3, 100, 400).run(300, &input, 0).unwrap();
        assert!(out.iter().eq(input.chunks(100).flat_map(|block| block.iter().rev())));
        for group in [8, 32] {
            let out = Kernel::named("neighbours").run(32, &input, group).unwrap();
            assert!((0..32).all(|t| out[t] == input[t ^ 4] & 0xff));
        }
    });
}

#[test]
fn the_small_mma_is_a_matrix_product_on_both_architectures() {
    for arch in Arch::ALL {
        Simulator::new().arch(arch).enter(|| {
            for input in [noise(64), vec![!0; 64]] {
                let expected: Vec<u32> = product(&input, 8, 16).iter().map(|x| x + 1).collect();
                assert_eq!(Kernel::named("mma_small").run(64, &input, 0).unwrap(), expected);
            }
        });
    }
}

#[test]
fn the_large_mma_is_a_matrix_product() {
    Simulator::new().enter(|| {
        for input in [noise(192), vec![!0; 192]] {
            let out = Kernel::named("mma_large").run(128, &input, 0).unwrap();
            assert_eq!(out, product(&input, 16, 32));
        }
    });
}

#[test]
fn a_short_copy_is_padded_and_a_matrix_is_transposed() {
    Simulator::new().enter(|| {
        let kernel = Kernel::inline(
            "mad.lo.u32 %r1, %r0, 16, tile; mad.wide.u32 %rd1, %r0, 16, %rd1;
             cp.async.ca.shared.global [%r1], [%rd1], 16, 14; cp.async.wait_all; bar.warp.sync -1;
             ldmatrix.sync.aligned.m8n8.x1.trans.shared.b16 {%r2}, [%r1];
             mad.wide.u32 %rd0, %r0, 4, %rd0; st.global.u32 [%rd0], %r2;",
        );
        // The element in row r and column c is 8r + c, except that column 7 is not copied.
        let input: Vec<u32> = (0..128).map(|i| (2 * i + 1) << 16 | (2 * i)).collect();
        let pair = |t: u32| (t % 4 * 16 + t / 4) * 0x1_0001 + (8 << 16);
        let expected: Vec<u32> = (0..32).map(|t| if t / 4 == 7 { 0 } else { pair(t) }).collect();
        assert_eq!(kernel.unwrap().run(32, &input, 0).unwrap(), expected);
    });
}

/// With `--nocapture`, this also shows how fast the simulator is.
#[test]
fn long_loops_stay_exact() {
    Simulator::new().enter(|| {
        let timed = |name: &str, run: &dyn Fn() -> Vec<u32>| {
            let start = std::time::Instant::now();
            let out = run();
            let instructions = client::counters().kernels[name].thread_instructions as f64;
            let rate = instructions / start.elapsed().as_secs_f64() / 1e9;
            println!("{name}: {rate:.2} G thread instructions per second");
            out
        };
        let (input, kernel) = (noise(4096), Kernel::named("power").on(16, 256, 0));
        let out = timed("power", &|| kernel.run(4096, &input, 10_000).unwrap());
        let factor = (0..10_000).fold(1u64, |x, _| x * 123_456_789 % 1_073_479_681);
        assert!(
            out.into_iter()
                .eq(input.iter().map(|&x| (u64::from(x) * factor % 1_073_479_681) as u32))
        );

        let kernel = Kernel::named("mma_large");
        let out = timed("mma_large", &|| kernel.run(128, &input[..192], 50_000).unwrap());
        assert!(
            out.into_iter()
                .eq(product(&input[..192], 16, 32).iter().map(|x| x.wrapping_mul(50_000)))
        );

        let (input, kernel) = (noise(1 << 21), Kernel::named("reverse").on(1 << 13, 256, 1024));
        let out = timed("reverse", &|| kernel.run(1 << 21, &input, 0).unwrap());
        assert!(out.iter().eq(input.chunks(256).flat_map(|block| block.iter().rev())));
    });
}
