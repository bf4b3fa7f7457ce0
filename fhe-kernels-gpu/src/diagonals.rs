//! A matrix's baby steps and their products with its diagonals. See `cuda/diagonals.cu`.

use fhe_math::Result;
use fhe_math::kernels::{Diagonal, Diagonals, Poly, fused};
use fhe_math::rns::Basis;

use crate::Gpu;
use crate::args::{self, padded};
use crate::elementwise::quads;
use crate::packing::{Packing, Step};

const _: () = assert!(args::Diagonals::GIANTS >= Diagonals::FUSED_GIANTS);

/// The baby steps of one launch.
#[derive(Clone, Default)]
struct Launch {
    packing: Packing,
    outs: Vec<u8>,
    babies: Vec<args::Baby>,
}

impl Launch {
    /// With one more baby step, if there is room: the steps of its halves, and then its diagonals.
    fn with(
        &self,
        gpu: &Gpu,
        galois: u32,
        lists: &[Vec<Step>],
        batch: usize,
    ) -> Result<Option<Self>> {
        let (mut next, mut bounds) = (self.clone(), [0; 3]);
        for (bound, steps) in bounds.iter_mut().zip(lists) {
            *bound = next.packing.end();
            next.packing.add(gpu, steps, batch)?;
        }
        next.babies.push(args::Baby { galois, bounds, unused: 0 });
        Ok((next.packing.fits() && next.babies.len() <= args::Diagonals::BABIES).then_some(next))
    }
}

impl Gpu {
    pub(crate) fn diagonals(&self, job: &Diagonals<'_>) -> Result<Vec<Poly>> {
        if job.giants > args::Diagonals::GIANTS {
            return fused::sum_diagonals(self, job);
        }
        let outputs = (0..2 * job.giants).map(|_| self.output(job.over, job.batch));
        let outputs = outputs.collect::<Result<Vec<_>>>()?;
        let Some(launches) = self.plan_diagonals(job, &outputs)? else {
            drop(outputs);
            return fused::sum_diagonals(self, job);
        };
        for (index, Launch { packing, outs, babies }) in launches.into_iter().enumerate() {
            let launch = args::Diagonals {
                step_count: packing.end(),
                baby_count: babies.len() as u16,
                giants: job.giants as u16,
                resumes: u16::from(index > 0),
                steps: packing.finish(self, job.over),
                babies: padded(babies),
                outs: padded(outs),
            };
            let shape = quads(2 * job.batch, self.ring.n(), job.over);
            self.device.launch(&self.kernels.sum_diagonals, shape, launch)?;
        }
        Ok(outputs)
    }

    /// `None` if a single baby step is too long for a launch.
    fn plan_diagonals(&self, job: &Diagonals<'_>, outputs: &[Poly]) -> Result<Option<Vec<Launch>>> {
        let zero = Step::Scale(self.one_at(Basis::default())?);
        let mut factors = vec![vec![zero; job.giants]; job.babies.len()];
        for Diagonal { baby, giant, poly } in job.diagonals {
            self.assert_operand(poly, job.over);
            factors[*baby][*giant] = Step::Scale(poly.clone());
        }
        let mut empty = Launch::default();
        for out in outputs {
            empty.outs.push(empty.packing.operand(self, out, job.batch)?);
        }
        let (mut launches, mut last) = (Vec::new(), empty.clone());
        for (baby, factors) in job.babies.iter().zip(factors) {
            let mut lists = self.lists(&baby.sums, job.over)?;
            lists.push(factors);
            let add = |launch: &Launch| launch.with(self, baby.galois, &lists, job.batch);
            if let Some(longer) = add(&last)? {
                last = longer;
            } else if let Some(next) = add(&empty)? {
                launches.push(std::mem::replace(&mut last, next));
            } else {
                return Ok(None);
            }
        }
        launches.push(last);
        Ok(Some(launches))
    }
}
