//! Choosing and opening a back end.

use std::sync::Arc;

use fhe_kernels_gpu::{Gpu, NttKind};
use fhe_math::cpu::Cpu;
use fhe_math::kernels::Backend;
use fhe_math::reference::Reference;

use crate::{Context, Error, Params, Result};

/// Where ciphertexts and evaluation keys live and are computed on. Every device gives the same bits.
///
/// Whatever touches a secret (key generation, encryption, decryption) runs on the CPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Device {
    /// The processor's widest vectors, on rayon's threads.
    Cpu,
    /// The NVIDIA GPU with this number, from 0.
    Cuda(usize),
    /// Plain, slow kernels that the others are tested against.
    Reference,
}

impl std::fmt::Display for Device {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Cpu => f.write_str("cpu"),
            Self::Cuda(ordinal) => write!(f, "cuda:{ordinal}"),
            Self::Reference => f.write_str("reference"),
        }
    }
}

/// How many GPUs the NVIDIA driver lists, which is 0 with no usable driver.
///
/// They are [`Device::Cuda`] from 0 up.
pub fn cuda_device_count() -> usize {
    fhe_kernels_gpu::device_count().unwrap_or(0)
}

/// An open device, and why it was chosen.
pub(crate) struct Opened {
    pub device: Device,
    pub backend: Arc<dyn Backend>,
    pub reason: String,
    pub ntt: NttKind,
}

const ASKED: &str = "it was asked for";

pub(crate) fn open(device: Device, cpu: &Cpu) -> Result<Opened> {
    let backend: Arc<dyn Backend> = match device {
        Device::Cpu => Arc::new(cpu.clone()),
        Device::Reference => Arc::new(Reference::new(cpu.ring().clone())),
        Device::Cuda(ordinal) => return open_cuda(ordinal, None, cpu),
    };
    Ok(Opened { device, backend, reason: ASKED.into(), ntt: NttKind::Butterfly })
}

fn open_cuda(ordinal: usize, ntt: Option<NttKind>, cpu: &Cpu) -> Result<Opened> {
    let device = Device::Cuda(ordinal);
    let gpu = Gpu::open(ordinal, cpu.ring().clone(), ntt)
        .map_err(|reason| Error::DeviceUnavailable { device, reason })?;
    Ok(Opened { device, ntt: gpu.ntt_kind(), backend: Arc::new(gpu), reason: ASKED.into() })
}

/// The first GPU that works, and else the CPU.
pub(crate) fn open_best(cpu: &Cpu) -> Result<Opened> {
    let mut obstacles = Vec::new();
    // With no device listed, trying the first gives the reason.
    for ordinal in 0..cuda_device_count().max(1) {
        match open_cuda(ordinal, None, cpu) {
            Ok(opened) => {
                obstacles.push(format!("{} is the first GPU that works", opened.device));
                return Ok(Opened { reason: obstacles.join("; "), ..opened });
            }
            Err(error) => obstacles.push(error.to_string()),
        }
    }
    Ok(Opened { reason: obstacles.join("; "), ..open(Device::Cpu, cpu)? })
}

impl Context {
    /// On the GPU `ordinal` with the given NTT, where [`Context::on`] would measure and choose.
    ///
    /// ```no_run
    /// use fhe_ckks::{Context, NttKind, Params};
    ///
    /// let params = Params::builder().depth(3).build()?;
    /// let context = Context::on_cuda(&params, 0, NttKind::TensorCores)?;
    /// assert_eq!(context.ntt_kind(), NttKind::TensorCores);
    /// # Ok::<(), fhe_ckks::Error>(())
    /// ```
    pub fn on_cuda(params: &Params, ordinal: usize, ntt: NttKind) -> Result<Self> {
        Self::open(params, |cpu| open_cuda(ordinal, Some(ntt), cpu))
    }
}
