//! Launches of the kernels that give each thread four residues.

use fhe_math::Result;
use fhe_math::kernels::Poly;
use fhe_math::rns::Basis;

use crate::Gpu;
use crate::args::{self, Elementwise};
use crate::driver::{Function, Shape};

const THREADS: usize = 256;

/// The shape of such a launch over `items` rows in each limb.
pub fn quads(items: usize, row_len: usize, limbs: Basis) -> Shape {
    Shape { grid: [items, row_len.div_ceil(4 * THREADS), limbs.len()], threads: THREADS, shared: 0 }
}

impl Gpu {
    pub(crate) fn limbs(&self, basis: Basis) -> args::Limbs {
        assert!(self.ring.basis().covers(basis), "the ring lacks some of {basis:?}");
        args::Limbs {
            constants: self.primes.address,
            log_n: self.ring.n().ilog2(),
            count: basis.len() as u32,
            primes: args::prime_list(basis),
        }
    }

    /// A kernel of one operand ignores `b`, and all but FrobeniusMap ignore `galois`.
    pub(crate) fn elementwise(
        &self,
        kernel: &Function,
        [a, b]: [&Poly; 2],
        galois: u32,
        basis: Basis,
    ) -> Result<Poly> {
        let batch = a.batch().max(b.batch());
        let out = self.output(basis, batch)?;
        let job = Elementwise {
            limbs: self.limbs(basis),
            a: self.operand(a, basis, batch)?,
            b: self.short_operand(b, basis, batch)?,
            out: self.operand(&out, basis, batch)?,
            galois: galois.into(),
        };
        self.device.launch(kernel, quads(batch, self.ring.n(), basis), job)?;
        Ok(out)
    }
}
