//! Sums of products, as lists of steps packed into as few launches as hold them.

use fhe_math::Result;
use fhe_math::kernels::{Poly, Sum, Term};
use fhe_math::rns::Basis;

use crate::args::{self, Sums, padded};
use crate::driver::Shape;
use crate::elementwise::quads;
use crate::{Gpu, lock};

/// The cache of scalars starts again at this many, which take at most 4 MB.
const CACHED_SCALARS: usize = 4096;

/// One step towards a total that starts at zero. Any operand may be short, and counts as zero at a
/// prime that it has no limb for.
#[derive(Clone)]
pub enum Step {
    Add(Poly, Poly),
    Scale(Poly),
}

/// The lists of one launch.
#[derive(Default)]
struct Packing {
    operands: Vec<args::Rows>,
    bases: Vec<Basis>,
    steps: Vec<[u8; 2]>,
    sums: Vec<args::Sum>,
}

fn intern<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}

impl Packing {
    /// Adds a sum if there is room. If not, it adds nothing and says how many steps would fit.
    fn add(&mut self, gpu: &Gpu, steps: &[Step], out: &Poly) -> Result<Option<usize>> {
        let before = (self.operands.len(), self.bases.len(), self.steps.len());
        let batch = out.batch();
        let out = self.operand(gpu, out, batch)?.into();
        let mut fitted = 0;
        while self.fits() && fitted < steps.len() {
            let (left, right) = match &steps[fitted] {
                Step::Add(a, b) => (self.operand(gpu, a, batch)?, b),
                Step::Scale(b) => (Sums::SCALE, b),
            };
            let right = self.operand(gpu, right, batch)?;
            self.steps.push([left, right]);
            fitted += usize::from(self.fits());
        }
        if self.fits() {
            self.sums.push(args::Sum { first_step: before.2 as u16, steps: fitted as u16, out });
            return Ok(None);
        }
        self.operands.truncate(before.0);
        self.bases.truncate(before.1);
        self.steps.truncate(before.2);
        Ok(Some(fitted))
    }

    fn operand(&mut self, gpu: &Gpu, a: &Poly, batch: usize) -> Result<u8> {
        let basis = intern(&mut self.bases, a.basis()) as u16;
        Ok(intern(&mut self.operands, args::Rows { basis, ..gpu.rows(a, batch)? }) as u8)
    }

    fn fits(&self) -> bool {
        self.operands.len() <= Sums::OPERANDS
            && self.bases.len() <= Sums::BASES
            && self.steps.len() <= Sums::STEPS
            && self.sums.len() < Sums::SUMS
    }

    fn launch(self, gpu: &Gpu, batch: usize, over: Basis, galois: u32) -> Result<()> {
        let shape = quads(batch * self.sums.len(), gpu.ring.n(), over);
        let job = Sums {
            limbs: gpu.limbs(over),
            count: self.sums.len() as u32,
            operands: padded(self.operands),
            bases: padded(self.bases.into_iter().map(Into::into)),
            steps: padded(self.steps),
            sums: padded(self.sums),
            galois,
        };
        gpu.device.launch(&gpu.kernels.sum_products, shape, job)
    }
}

impl Gpu {
    /// A scalar as a polynomial with rows of one residue, and no limb where it is zero.
    pub(crate) fn scalar(&self, residues: &[u32]) -> Result<Poly> {
        let residues = &residues[..self.ring.moduli().len()];
        let mut cache = lock(&self.scalars);
        if let Some(known) = cache.get(residues) {
            return Ok(known.clone());
        }
        if cache.len() >= CACHED_SCALARS {
            cache.clear();
        }
        let live: Basis = (0..residues.len()).filter(|&prime| residues[prime] != 0).collect();
        let out = self.blank(live, 1, 1)?;
        if !live.is_empty() {
            let job = args::Scalar {
                out: self.rows(&out, 1)?.address,
                residues: padded(live.iter().map(|prime| residues[prime])),
            };
            let shape = Shape { grid: [1; 3], threads: live.len(), shared: 0 };
            self.device.launch(&self.kernels.write_scalar, shape, job)?;
        }
        cache.insert(residues.to_vec(), out.clone());
        Ok(out)
    }

    /// The scalar that is 1 at these primes, and 0 at the others.
    pub(crate) fn one_at(&self, primes: Basis) -> Result<Poly> {
        let all = 0..self.ring.moduli().len();
        self.scalar(&all.map(|prime| primes.contains(prime).into()).collect::<Vec<_>>())
    }

    /// The step that adds `a` as it is.
    pub(crate) fn plus(&self, a: Poly) -> Result<Step> {
        Ok(Step::Add(a, self.one_at(self.ring.basis())?))
    }

    /// The steps of a sum that is to be right modulo `over`.
    pub(crate) fn steps(&self, sum: &Sum<'_>, over: Basis) -> Result<Vec<Step>> {
        let scale = sum.scale.map(|scale| self.scalar(scale)).transpose()?;
        let live = scale.as_ref().map_or(over, |scale| over & scale.basis());
        let step = |term: &Term<'_>| match *term {
            Term::Product(a, b) => {
                self.assert_operand(a, live);
                self.assert_operand(b, live);
                Ok(Step::Add(a.clone(), b.clone()))
            }
            Term::Scaled(a, scalar) => {
                let scalar = self.scalar(scalar)?;
                self.assert_operand(a, live & scalar.basis());
                Ok(Step::Add(a.clone(), scalar))
            }
            Term::Constant(scalar) => self.plus(self.scalar(scalar)?),
        };
        sum.terms.iter().map(step).chain(scale.map(|scale| Ok(Step::Scale(scale)))).collect()
    }

    /// The total of each list, under FrobeniusMap unless `galois` is 1.
    pub(crate) fn totals(
        &self,
        lists: &[impl AsRef<[Step]>],
        batch: usize,
        over: Basis,
        galois: u32,
    ) -> Result<Vec<Poly>> {
        let mut packing = Packing::default();
        let mut totals = Vec::with_capacity(lists.len());
        for steps in lists.iter().map(AsRef::as_ref) {
            let out = self.output(over, batch)?;
            let mut overflow = packing.add(self, steps, &out)?;
            if overflow.is_some() && !packing.sums.is_empty() {
                std::mem::take(&mut packing).launch(self, batch, over, galois)?;
                overflow = packing.add(self, steps, &out)?;
            }
            totals.push(match overflow {
                None => out,
                Some(fitted) => {
                    drop(out);
                    self.long_total(steps, fitted, batch, over, galois)?
                }
            });
        }
        packing.launch(self, batch, over, galois)?;
        Ok(totals)
    }

    /// The total of a list of which only `fitted` steps fit a launch. Each launch goes on from the
    /// total of the one before.
    fn long_total(
        &self,
        steps: &[Step],
        mut fitted: usize,
        batch: usize,
        over: Basis,
        galois: u32,
    ) -> Result<Poly> {
        let mut steps = steps.to_vec();
        loop {
            let so_far = self.totals(&[&steps[..fitted]], batch, over, 1)?.remove(0);
            steps.splice(..fitted, [self.plus(so_far)?]);
            let (out, mut packing) = (self.output(over, batch)?, Packing::default());
            match packing.add(self, &steps, &out)? {
                Some(count) => fitted = count,
                None => return packing.launch(self, batch, over, galois).map(|()| out),
            }
        }
    }
}
