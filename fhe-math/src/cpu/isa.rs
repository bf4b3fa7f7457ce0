use std::sync::Arc;

use super::rows::RowKernels;
use super::simd::Portable;
use crate::{Error, Result};

/// An instruction set that the CPU kernels are compiled for. It is chosen at run time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Isa {
    /// Any processor.
    Portable,
    /// x86-64 with AVX2: 8 residues a vector.
    Avx2,
    /// x86-64 with AVX-512: 16 residues a vector.
    Avx512,
}

impl Isa {
    const ALL: [(Self, &str); 3] =
        [(Self::Portable, "portable"), (Self::Avx2, "avx2"), (Self::Avx512, "avx512")];

    /// Those that this processor has, slowest first.
    pub fn available() -> Vec<Self> {
        Self::ALL.iter().map(|&(isa, _)| isa).filter(|isa| isa.kernels().is_ok()).collect()
    }

    /// The fastest one here, unless the environment variable `TENSORFHE_ISA` names another:
    /// `portable`, `avx2` or `avx512`.
    pub fn detect() -> Result<Self> {
        let Some(name) = std::env::var_os("TENSORFHE_ISA").filter(|name| !name.is_empty()) else {
            return Ok(Self::available().pop().unwrap_or(Self::Portable));
        };
        let known = Self::ALL.iter().find(|(_, known)| name.eq_ignore_ascii_case(known));
        let &(isa, _) = known.ok_or(Error::UnknownIsa { name: name.to_string_lossy().into() })?;
        isa.kernels().map(|_| isa)
    }

    /// The one point of dispatch.
    pub(crate) fn kernels(self) -> Result<Arc<dyn RowKernels>> {
        let kernels: Option<Arc<dyn RowKernels>> = match self {
            Self::Portable => Some(Arc::new(Portable::<4>)),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => pulp::x86::V3::try_new().map(|simd| Arc::new(simd) as _),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => pulp::x86::V4::try_new().map(|simd| Arc::new(simd) as _),
            #[cfg(not(target_arch = "x86_64"))]
            _ => None,
        };
        kernels.ok_or(Error::UnsupportedIsa { isa: self })
    }
}

impl std::fmt::Display for Isa {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Portable => "portable",
            Self::Avx2 => "AVX2",
            Self::Avx512 => "AVX-512",
        })
    }
}
