//! Choosing and opening a back end.

use std::sync::Arc;

use fhe_math::cpu::Cpu;
use fhe_math::kernels::Backend;
use fhe_math::reference::Reference;

use crate::{Error, Result};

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

/// An open device, and why it was chosen.
pub(crate) struct Opened {
    pub device: Device,
    pub backend: Arc<dyn Backend>,
    pub reason: String,
}

pub(crate) fn open(device: Device, cpu: &Cpu) -> Result<Opened> {
    let backend: Arc<dyn Backend> = match device {
        Device::Cpu => Arc::new(cpu.clone()),
        Device::Reference => Arc::new(Reference::new(cpu.ring().clone())),
        Device::Cuda(_) => {
            return Err(Error::DeviceUnavailable { device, reason: "no CUDA back end".into() });
        }
    };
    Ok(Opened { device, backend, reason: "it was asked for".into() })
}

/// A GPU if one works, and else the CPU.
pub(crate) fn open_best(cpu: &Cpu) -> Result<Opened> {
    open(Device::Cuda(0), cpu)
        .or_else(|error| Ok(Opened { reason: error.to_string(), ..open(Device::Cpu, cpu)? }))
}
