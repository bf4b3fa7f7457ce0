//! Devices, memory, streams and configuration.

use cuda_sim::FaultKind::*;
use cuda_sim::{Arch, Simulator, client};
use cudarc::driver::CudaContext;
use cudarc::driver::sys::{CUevent_flags, CUresult};

use crate::{Kernel, TURING, caught, noise};

#[test]
fn devices_are_as_configured() {
    for (arch, capability) in [(Arch::Sm75, (7, 5)), (Arch::Sm80, (8, 0))] {
        Simulator::new().devices(3).arch(arch).memory(1 << 20).enter(|| {
            assert!(client::is_active());
            assert_eq!(CudaContext::device_count().unwrap(), 3);
            let context = CudaContext::new(2).unwrap();
            assert_eq!(context.compute_capability().unwrap(), capability);
            assert_eq!(context.name().unwrap(), format!("Simulated sm_{}", arch.number()));
            assert_eq!(context.total_mem().unwrap(), 1 << 20);
            caught(CudaContext::new(3), InvalidDevice);
        });
    }
    Simulator::new().devices(0).enter(|| drop(caught(CudaContext::new(0), NoDevice)));
    assert!(Simulator::new().devices(17).command("true").is_err());
}

#[test]
#[should_panic = "failed"]
fn a_failure_in_the_child_fails_the_test() {
    Simulator::new().enter(|| assert_eq!(CudaContext::device_count().unwrap(), 2));
}

#[test]
fn running_out_of_memory_is_recoverable() {
    // The older driver has no pools, so `cudarc` allocates synchronously.
    for version in [11000, 12040] {
        Simulator::new().memory(1000).driver_version(version).enter(|| {
            let context = CudaContext::new(0).unwrap();
            let stream = context.default_stream();
            let held = stream.alloc_zeros::<u8>(600).unwrap();
            assert_eq!(context.mem_get_info().unwrap(), (400, 1000));
            let refused = stream.alloc_zeros::<u8>(401).unwrap_err();
            assert_eq!(refused.0, CUresult::CUDA_ERROR_OUT_OF_MEMORY);
            drop(held);
            assert_eq!(
                stream.clone_dtoh(&stream.alloc_zeros::<u8>(1000).unwrap()).unwrap(),
                [0; 1000]
            );
        });
    }
}

#[test]
fn an_old_driver_refuses_newer_ptx() {
    Simulator::new().driver_version(12000).enter(|| {
        let refused = Kernel::load(0, TURING, "strided").err().unwrap();
        assert_eq!(refused.0, CUresult::CUDA_ERROR_UNSUPPORTED_PTX_VERSION);
    });
    Simulator::new().driver_version(12010).enter(|| {
        assert!(Kernel::load(0, TURING, "strided").is_ok());
        caught(Kernel::load(0, TURING, "absent"), NotFound);
    });
}

#[test]
fn bytes_are_copied_in_every_direction() {
    Simulator::new().devices(2).enter(|| {
        let [here, there] = [0, 1].map(|i| CudaContext::new(i).unwrap().new_stream().unwrap());
        let start = here.record_event(Some(CUevent_flags::CU_EVENT_DEFAULT)).unwrap();
        let mut expected: Vec<u8> = (1..=23).collect();
        let source = here.clone_htod(&expected).unwrap();
        let mut copy = here.clone_dtod(&source).unwrap();
        here.memcpy_dtod(&source.slice(1..8), &mut copy.slice_mut(10..17)).unwrap();
        here.memset_zeros(&mut copy.slice_mut(3..9)).unwrap();
        expected.copy_within(1..8, 10);
        expected[3..9].fill(0);
        assert_eq!(there.clone_dtoh(&there.clone_dtod(&copy).unwrap()).unwrap(), expected);
        assert_eq!(here.clone_dtoh(&copy.slice(9..)).unwrap(), expected[9..]);
        caught(there.clone_dtoh(&copy), WrongDevice);
        let end = here.record_event(Some(CUevent_flags::CU_EVENT_DEFAULT)).unwrap();
        assert!(start.elapsed_ms(&end).unwrap() > 0.0);
    });
}

#[test]
fn host_threads_share_devices() {
    Simulator::new().devices(2).enter(|| {
        std::thread::scope(|scope| {
            for thread in 0..6 {
                scope.spawn(move || {
                    for round in 0..10 {
                        let kernel = Kernel::load(thread % 2, TURING, "strided").unwrap();
                        let input = &noise(200)[10 * thread + round..][..64];
                        assert_eq!(kernel.on(2, 32, 0).run(64, input, 1).unwrap(), input);
                    }
                });
            }
        });
        let all = client::counters();
        assert_eq!((all.total.launches, all.live_bytes, client::last_fault()), (60, 0, None));
    });
}
