//! The counters are right on known access patterns.

use cuda_sim::{KernelCounters, Simulator, client};

use crate::{Kernel, noise};

fn count(kernel: &Kernel, outputs: usize, n: u32) -> KernelCounters {
    client::reset();
    kernel.run(outputs, &noise(2048), n).unwrap();
    client::counters().total
}

#[test]
fn sectors_follow_the_stride() {
    Simulator::new().enter(|| {
        let kernel = Kernel::named("strided").on(2, 32, 0);
        for (stride, bytes, sectors) in [(0, 8, 2), (1, 256, 8), (2, 256, 16), (8, 256, 64), (32, 256, 64)] {
            let counted = count(&kernel, 64, stride);
            assert_eq!((counted.global_load_bytes, counted.global_load_sectors), (bytes, sectors));
            assert_eq!((counted.global_store_bytes, counted.global_store_sectors), (256, 8));
        }
        assert_eq!(count(&kernel, 64, 1).coalescing(), 1.0);

        // 20 lanes read backwards, from word 20 to word 1.
        let backwards = Kernel::inline(
            "mad.wide.s32 %rd1, %r0, -4, %rd1; ld.global.u32 %r1, [%rd1+80]; st.global.u32 [%rd0], 0;",
        );
        let counted = count(&backwards.unwrap().on(1, 20, 0), 1, 0);
        assert_eq!((counted.global_load_bytes, counted.global_load_sectors), (80, 3));
        assert_eq!((counted.warp_instructions, counted.thread_instructions), (6, 120));
    });
}

#[test]
fn the_footprint_counts_a_sector_once_in_each_launch() {
    Simulator::new().enter(|| {
        // Three warps read two sectors, one of them twice, and write one.
        let kernel = Kernel::inline(
            "ld.global.nc.u32 %r1, [%rd1]; ld.global.u32 %r1, [%rd1+4]; \
             ld.global.u32 %r1, [%rd1+64]; st.global.u32 [%rd0], 0;",
        );
        let kernel = kernel.unwrap().on(3, 32, 0);
        for _ in 0..2 {
            let counted = count(&kernel, 1, 0);
            assert_eq!((counted.global_load_sectors, counted.footprint_sectors), (9, 3));
            assert_eq!((counted.global_load_bytes, counted.read_only_load_bytes), (36, 12));
        }
        assert_eq!(count(&Kernel::named("strided").on(2, 32, 0), 64, 1).footprint_sectors, 16);
    });
}

#[test]
fn bank_conflicts_are_counted_by_phase() {
    Simulator::new().enter(|| {
        // The extra passes of one request, at strides of 0, 1, 2, 3 and 32 elements.
        for (bytes, extra) in [(4, [0, 0, 1, 0, 31]), (8, [0, 0, 2, 0, 30]), (16, [0, 0, 4, 0, 28])]
        {
            let kernel = Kernel::named(&format!("banks{bytes}"));
            for (stride, extra) in [0, 1, 2, 3, 32].into_iter().zip(extra) {
                let counted = count(&kernel, 8 * bytes, stride);
                let found = (counted.shared_accesses, counted.bank_conflicts, counted.barriers);
                assert_eq!(found, (2, 2 * extra, 1), "{bytes} bytes at stride {stride}");
            }
        }
    });
}

#[test]
fn tensor_core_work_is_counted() {
    Simulator::new().enter(|| {
        let small = count(&Kernel::named("mma_small"), 64, 0);
        assert_eq!((small.mmas, small.mma_multiply_adds), (1, 8 * 8 * 16));
        let large = count(&Kernel::named("mma_large"), 128, 10);
        assert_eq!((large.mmas, large.mma_multiply_adds), (10, 10 * 16 * 8 * 32));
        assert_eq!((large.global_load_bytes, large.global_load_sectors), (768, 24));
        // Rows 32 bytes apart take two passes for each of the six 8 × 8 matrices.
        assert_eq!((large.shared_accesses, large.bank_conflicts), (2 + 20, 60));
    });
}

#[test]
fn launches_copies_and_memory_are_counted() {
    Simulator::new().enter(|| {
        let (strided, power) = (Kernel::named("strided"), Kernel::named("power"));
        let _kept = strided.stream.alloc_zeros::<u8>(1000).unwrap();
        client::reset();
        for kernel in [&strided, &power, &strided] {
            kernel.run(32, &noise(64), 1).unwrap();
        }
        let all = client::counters();
        let launches = |name: &str| all.kernels[name].launches;
        assert_eq!((all.total.launches, launches("strided"), launches("power")), (3, 2, 1));
        assert_eq!((all.host_to_device_copies, all.host_to_device_bytes), (3, 3 * 256));
        assert_eq!((all.device_to_host_copies, all.device_to_host_bytes), (3, 3 * 128));
        assert_eq!((all.allocations, all.frees, all.memsets), (6, 6, 0));
        assert_eq!((all.live_bytes, all.peak_bytes), (1000, 1384));
        assert_eq!(client::last_fault(), None);
    });
}
