use std::sync::Arc;

use fhe_math::Isa;
use fhe_math::cpu::Cpu;
use fhe_math::kernels::{Backend, Poly};
use fhe_math::rns::Ring;

use crate::device::{self, Opened};
use crate::encoding::Embeddings;
use crate::{Device, Params, Result};

/// Parameters on a device, with their tables and memory pool. A clone shares them.
///
/// The pool's memory goes back to the system when the context and everything made on it is dropped.
#[derive(Clone)]
pub struct Context(Arc<Inner>);

struct Inner {
    params: Params,
    opened: Opened,
    host: Cpu,
    secret_host: Cpu,
    embeddings: Embeddings,
}

impl Context {
    /// On the best device here: a GPU where one works, and else the CPU.
    pub fn new(params: &Params) -> Result<Self> {
        Self::open(params, device::open_best)
    }

    /// On the given device, or an error that says why it cannot be used.
    pub fn on(params: &Params, device: Device) -> Result<Self> {
        Self::open(params, |cpu| device::open(device, cpu))
    }

    pub(crate) fn open(params: &Params, open: impl FnOnce(&Cpu) -> Result<Opened>) -> Result<Self> {
        let host = Cpu::new(Ring::new(params.n(), &params.layout().primes)?, Isa::detect()?)?;
        Ok(Self(Arc::new(Inner {
            params: params.clone(),
            opened: open(&host)?,
            secret_host: host.wiping(),
            host,
            embeddings: Embeddings::default(),
        })))
    }

    /// The parameters.
    pub fn params(&self) -> &Params {
        &self.0.params
    }

    /// The device in use.
    pub fn device(&self) -> Device {
        self.0.opened.device
    }

    /// The device for people to read, such as `CPU (AVX2, 2 threads)`.
    pub fn device_name(&self) -> String {
        self.backend().name()
    }

    /// Why this device is in use: for the CPU, what stood in the way of a GPU.
    pub fn device_reason(&self) -> &str {
        &self.0.opened.reason
    }

    /// The NTT in use. The CPU's is always made of butterflies.
    pub fn ntt_kind(&self) -> crate::NttKind {
        self.0.opened.ntt
    }

    /// Waits until the device has done all work so far. A GPU's operations return before that.
    pub fn synchronize(&self) -> Result<()> {
        Ok(self.backend().synchronize()?)
    }

    #[doc(hidden)]
    pub fn backend(&self) -> &dyn Backend {
        &*self.0.opened.backend
    }

    /// Whether the two are clones, and so share their device memory.
    #[doc(hidden)]
    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn ring(&self) -> &Ring {
        self.0.host.ring()
    }

    /// The CPU, for public data.
    pub(crate) fn host(&self) -> &Cpu {
        &self.0.host
    }

    /// The CPU, with rows that are wiped when dropped.
    pub(crate) fn secret_host(&self) -> &Cpu {
        &self.0.secret_host
    }

    pub(crate) fn embeddings(&self) -> &Embeddings {
        &self.0.embeddings
    }

    /// A polynomial of another context with equal parameters, on this one's device.
    pub(crate) fn adopt(&self, owner: &Self, poly: &Poly) -> Result<Poly> {
        if self.is(owner) {
            return Ok(poly.clone());
        }
        Ok(self.backend().upload(&owner.backend().download(poly)?)?)
    }
}

impl std::fmt::Debug for Context {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Context({}, on {})", self.params(), self.device_name())
    }
}
