//! Opening a device: checking its kernels, and choosing its NTT.

use std::sync::Arc;
use std::time::{Duration, Instant};

use fhe_math::kernels::Backend;
use fhe_math::rns::{Basis, Ring};
use fhe_math::{Error, Result, ntt_primes};

use crate::conv::WIDE_SOURCES;
use crate::driver::Device;
use crate::{CudaError, Gpu, NttKind, check};

/// One tile of the NTT and of the element-wise kernels.
const MIN_DEGREE: usize = 1 << 10;
/// A trial this long outweighs the latency of its launches.
const LONG_ENOUGH: Duration = Duration::from_micros(250);
const MAX_TRIAL_RESIDUES: usize = 1 << 24;

impl Gpu {
    /// `ring` on the device `ordinal`, once every kernel has given a known answer there.
    ///
    /// With no `kind`, a short measurement picks the NTT.
    pub fn open(ordinal: usize, ring: Arc<Ring>, kind: Option<NttKind>) -> Result<Self, CudaError> {
        let n = ring.n();
        if n < MIN_DEGREE {
            return Err(CudaError::Degree { n, min: MIN_DEGREE, max: Ring::MAX_DEGREE });
        }
        let (device, two_primes) = (Arc::new(Device::open(ordinal)?), trial_ring(n, 2)?);
        let checked = |kind| {
            let gpu = Self::assemble(&device, two_primes.clone(), kind)?;
            check::ntt(&gpu).map(|()| gpu)
        };
        let kinds = kind.as_ref().map_or(NttKind::ALL, std::slice::from_ref);
        let mut rivals = kinds.iter().copied().map(checked).collect::<Result<Vec<_>, _>>()?;
        let kind = kind.map_or_else(|| fastest(&rivals), Ok)?;
        rivals.retain(|gpu| gpu.ntt_kind() == kind);
        let narrow_conv = ring.moduli().len() > WIDE_SOURCES;
        let primes = if narrow_conv { WIDE_SOURCES + 1 } else { check::PRIMES };
        check::kernels(&Self::assemble(&device, trial_ring(MIN_DEGREE, primes)?, kind)?)?;
        rivals.into_iter().try_for_each(|gpu| check::rescale(&gpu))?;
        Ok(Self::assemble(&device, ring, kind)?)
    }
}

fn trial_ring(n: usize, primes: usize) -> Result<Arc<Ring>> {
    Ring::new(n, &ntt_primes(n, 1 << 30).take(primes).collect::<Vec<_>>())
}

/// Grows the batch until it keeps the device busy, and takes the winner there.
fn fastest(rivals: &[Gpu]) -> Result<NttKind> {
    let (mut batch, mut winner) = (1, rivals[0].ntt_kind());
    while batch * rivals[0].ring.n() <= MAX_TRIAL_RESIDUES {
        let mut best = Duration::MAX;
        let times = match rivals.iter().map(|gpu| trial(gpu, batch)).collect::<Result<Vec<_>>>() {
            Err(Error::OutOfMemory { .. }) => break,
            times => times?,
        };
        for (gpu, time) in rivals.iter().zip(times) {
            if time < best {
                (best, winner) = (time, gpu.ntt_kind());
            }
        }
        if best >= LONG_ENOUGH {
            break;
        }
        batch *= 4;
    }
    Ok(winner)
}

/// The time of a transform there and back: the best of three, as the first also allocates.
fn trial(gpu: &Gpu, batch: usize) -> Result<Duration> {
    let basis = Basis::range(0..1);
    let row = gpu.upload(&check::sample(&gpu.ring, basis, 1, gpu.ring.n()))?;
    let rows = gpu.pick(&vec![(&row, 0); batch])?;
    let run = || {
        gpu.synchronize()?;
        let start = Instant::now();
        gpu.intt(&gpu.ntt(&rows, basis)?, basis)?;
        gpu.synchronize().map(|()| start.elapsed())
    };
    Ok(run()?.min(run()?).min(run()?))
}
