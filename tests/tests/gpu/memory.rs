//! The pool of device memory.

use cuda_sim::{Arch, Simulator, client};
use fhe_ckks::{Context, Error, KeyRequest, NttKind};
use fhe_math::kernels::Backend;

use crate::support::{Operands, Party, on_gpu, open, ring, toy};

#[test]
fn memory_in_use_is_counted() {
    on_gpu(&[Arch::Sm80], || {
        let ring = ring(10, 2);
        let gpu = open(&ring, NttKind::Butterfly);
        let tables = gpu.memory().used;
        let a = gpu.upload(&Operands::new(&ring, 1).full(3)).unwrap();
        drop(gpu.ntt(&a, ring.basis()).unwrap());
        gpu.synchronize().unwrap();
        let (memory, bytes) = (gpu.memory(), a.bytes());
        assert_eq!((memory.used, memory.peak), (tables + bytes, tables + 2 * bytes));
        assert!(tables > 0 && memory.capacity.unwrap() > memory.peak);
        drop(a);
        gpu.reset_peak();
        assert_eq!((gpu.memory().used, gpu.memory().peak), (tables, tables));
    });
}

#[test]
fn the_pool_gives_back_its_cache_before_it_fails() {
    Simulator::new().memory(1 << 20).enter(|| {
        let ring = ring(10, 1);
        let gpu = open(&ring, NttKind::Butterfly);
        let upload = |rows| gpu.upload(&Operands::new(&ring, 1).full(rows));
        // The device holds 256 rows, so each of these needs the room of the one before.
        for rows in [150, 200, 110, 240] {
            upload(rows).unwrap();
        }
        let held = upload(130).unwrap();
        let failed = gpu.ntt(&held, ring.basis()).unwrap_err();
        assert!(matches!(failed, fhe_math::Error::OutOfMemory { bytes, .. } if bytes == 130 << 12));
        drop((held, gpu));
        assert_eq!(client::counters().live_bytes, 0);
    });
}

#[test]
fn a_context_outlives_running_out_of_memory() {
    Simulator::new().memory(2 << 20).enter(|| {
        let context = Context::on_cuda(&toy(2), 0, NttKind::Butterfly).unwrap();
        let Party { eval, x, .. } = Party::new(&context, &KeyRequest::new(), 1);
        let want = eval.square(&x).unwrap().residues().unwrap();
        let used = context.backend().memory().used;
        let many = x.select(vec![0; (1 << 20) / x.bytes()]).unwrap();
        assert!(matches!(eval.square(&many), Err(Error::OutOfMemory { .. })));
        drop(many);
        assert_eq!(context.backend().memory().used, used);
        assert!(eval.square(&x).unwrap().residues().unwrap() == want);
    });
}

#[test]
fn a_polynomial_from_elsewhere_is_refused() {
    on_gpu(&[Arch::Sm80], || {
        let ring = ring(10, 1);
        let [ours, theirs] = [(); 2].map(|()| open(&ring, NttKind::Butterfly));
        let host = Operands::new(&ring, 1).full(1);
        for foreign in [theirs.upload(&host).unwrap(), host] {
            let error = ours.ntt(&foreign, ring.basis()).unwrap_err();
            assert!(error.to_string().contains("was not uploaded to this context"), "{error}");
        }
    });
}
