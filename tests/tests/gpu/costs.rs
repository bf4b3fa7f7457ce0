//! What the kernels cost, by the simulator's counters.

use cuda_sim::{Arch, Counters, Simulator, client};
use fhe_ckks::{Context, KeyRequest, NttKind, Params};
use fhe_math::kernels::Backend;

use crate::support::{Operands, Party, open, ring, toy};

fn count<T>(work: impl FnOnce() -> T) -> Counters {
    client::reset();
    work();
    client::counters()
}

fn check_ntts(log_n: u32, batch: usize) {
    let ring = ring(log_n, 1);
    let (passes, bytes) = (if log_n > 12 { 2 } else { 1 }, (4 * batch as u64) << log_n);
    for &kind in NttKind::ALL {
        let gpu = open(&ring, kind);
        let a = gpu.upload(&Operands::new(&ring, 1).full(batch)).unwrap();
        for transform in [Backend::ntt, Backend::intt] {
            let counted = count(|| transform(&gpu, &a, ring.basis()).unwrap()).total;
            let place = format!("{kind} at 2^{log_n}: {counted:?}");
            assert_eq!(counted.launches, passes, "{place}");
            // The tables, and only they, take the read-only path.
            assert_eq!(counted.global_load_bytes - counted.read_only_load_bytes, passes * bytes);
            assert_eq!(counted.global_store_bytes, passes * bytes, "{place}");
            assert!(counted.coalescing() >= 0.9, "{place}");
            assert_eq!((counted.bank_conflicts, counted.local_accesses), (0, 0), "{place}");
            assert_eq!(counted.mmas > 0, kind == NttKind::TensorCores, "{place}");
        }
    }
}

#[test]
fn an_ntt_makes_two_coalesced_passes_with_no_bank_conflicts() {
    for arch in Arch::ALL {
        Simulator::new().arch(arch).enter(|| {
            (10..=17).for_each(|log_n| check_ntts(log_n, 1));
            check_ntts(16, 3);
        });
    }
}

#[test]
fn launches_do_not_grow_with_the_batch_and_the_host_stays_out() {
    Simulator::new().enter(|| {
        let params = Params::builder().depth(2).build().unwrap();
        let context = Context::on_cuda(&params, 0, NttKind::Butterfly).unwrap();
        let launches = [1, 5].map(|batch| {
            let Party { eval, x, y, .. } =
                Party::new(&context, &KeyRequest::new().rotations([1]), batch);
            // A constant that the device has not seen travels with a launch.
            let circuit = |constant| {
                let product = eval.mul(&x, &y).unwrap();
                eval.mul_const(&eval.rotate(&product, 1).unwrap(), constant).unwrap()
            };
            circuit(0.5);
            circuit(0.25);
            let counted = count(|| circuit(batch as f64));
            let copies = counted.host_to_device_copies + counted.device_to_host_copies;
            assert_eq!((copies, counted.synchronizations), (0, 0));
            assert!(counted.total.coalescing() >= 0.9, "{counted:?}");
            assert_eq!(counted.total.bank_conflicts, 0);
            let hmult = count(|| eval.mul(&x, &y).unwrap());
            assert_eq!((hmult.allocations, hmult.frees), (0, 0));
            (counted.total.launches, hmult.total.launches)
        });
        assert_eq!(launches[0], launches[1]);
    });
}

#[test]
fn stacking_takes_one_launch_for_each_half_and_splitting_none() {
    Simulator::new().enter(|| {
        let context = Context::on_cuda(&toy(1), 0, NttKind::Butterfly).unwrap();
        let Party { eval, x, .. } = Party::new(&context, &KeyRequest::empty(), 64);
        let singles = x.unstack().unwrap();
        assert_eq!(count(|| x.unstack().unwrap()).total.launches, 0);
        assert_eq!(count(|| eval.stack(&singles).unwrap()).total.launches, 0);
        assert_eq!(count(|| eval.stack(singles.iter().rev()).unwrap()).total.launches, 2);
    });
}

#[test]
fn kernels_are_timed_only_once_the_clock_is_started() {
    Simulator::new().enter(|| {
        let context = Context::on_cuda(&toy(2), 0, NttKind::Butterfly).unwrap();
        let Party { eval, x, .. } = Party::new(&context, &KeyRequest::new(), 1);
        let times = context.backend().times().unwrap();
        let busy = || {
            eval.square(&x).unwrap();
            let running = times.read().into_iter().filter(|(_, time)| !time.is_zero());
            running.map(|(kernel, _)| kernel).collect::<Vec<_>>()
        };
        assert!(busy().is_empty());
        times.start();
        assert_eq!(busy(), ["NTT", "Hada-Mult", "Conv"]);
    });
}
