//! The negacyclic number-theoretic transform: the public plan, its tables, and the slow forms that
//! the fast ones are checked against.

pub mod gemm;
pub mod plain;
mod twiddles;

pub use twiddles::{Table, Twiddles};

use std::sync::Arc;

use crate::cpu::{RowKernels, Tables};
use crate::rns::Ring;
use crate::{Error, Isa, Modulus, Result};

/// A plan for the NTT of `Z_q[X] / (X^n + 1)`, on the processor's widest vectors.
///
/// With `ψ` = [`root`](Self::root), output `i` is the polynomial's value at `ψ^(2·rev(i) + 1)`,
/// where `rev` reverses the `log₂ n` bits of `i`. Inputs and outputs are below `q`.
#[derive(Clone)]
pub struct Ntt {
    twiddles: Twiddles,
    isa: Isa,
    kernels: Arc<dyn RowKernels>,
    tables: Arc<Tables>,
}

impl Ntt {
    /// Plans for `n`, a power of two from 2 to 2^24, and a prime `q < 2^30` that is 1 modulo `2n`.
    pub fn new(n: usize, q: u32) -> Result<Self> {
        Self::with_isa(n, q, Isa::detect()?)
    }

    /// The same plan on a chosen instruction set. Every one gives the same results.
    pub fn with_isa(n: usize, q: u32, isa: Isa) -> Result<Self> {
        check_degree(n, 2, 1 << 24)?;
        let kernels = isa.kernels()?;
        let twiddles = Twiddles::new(n, checked_modulus(n, q)?);
        let tables = Arc::<Tables>::default();
        // Tables are made at their first use, which should not be a transform.
        tables.plan(&*kernels, &twiddles, n);
        Ok(Self { twiddles, isa, kernels, tables })
    }

    /// The polynomials' length `n`.
    pub fn degree(&self) -> usize {
        self.twiddles.forward.values.len()
    }

    /// The prime `q`.
    pub fn modulus(&self) -> Modulus {
        self.twiddles.modulus
    }

    /// The least residue of order `2n`.
    pub fn root(&self) -> u32 {
        self.twiddles.root()
    }

    /// The instruction set that this plan runs on.
    pub fn isa(&self) -> Isa {
        self.isa
    }

    /// Turns coefficients into values, for each `n` residues of the slice.
    ///
    /// Residues must be below `q`. [`try_forward`](Self::try_forward) checks that, and the length.
    ///
    /// # Panics
    /// If the length is not a multiple of `n`.
    pub fn forward(&self, residues: &mut [u32]) {
        for row in self.rows(residues) {
            if row.len() < Ring::MIN_DEGREE {
                plain::forward(&self.twiddles, row);
            } else {
                self.tables
                    .plan(&*self.kernels, &self.twiddles, row.len())
                    .forward(&*self.kernels, row);
            }
        }
    }

    /// The exact inverse of [`forward`](Self::forward), `1/n` included, on the same conditions.
    ///
    /// # Panics
    /// If the length is not a multiple of `n`.
    pub fn inverse(&self, residues: &mut [u32]) {
        for row in self.rows(residues) {
            if row.len() < Ring::MIN_DEGREE {
                plain::inverse(&self.twiddles, row);
            } else {
                self.tables.plan(&*self.kernels, &self.twiddles, row.len()).inverse(
                    &*self.kernels,
                    None,
                    row,
                    1,
                );
            }
        }
    }

    /// [`forward`](Self::forward) for input that has not been checked. An error leaves it as it was.
    pub fn try_forward(&self, residues: &mut [u32]) -> Result<()> {
        self.check(residues).map(|()| self.forward(residues))
    }

    /// [`inverse`](Self::inverse) for input that has not been checked. An error leaves it as it was.
    pub fn try_inverse(&self, residues: &mut [u32]) -> Result<()> {
        self.check(residues).map(|()| self.inverse(residues))
    }

    fn check(&self, residues: &[u32]) -> Result<()> {
        let (len, n, q) = (residues.len(), self.degree(), self.modulus().value());
        if !len.is_multiple_of(n) {
            return Err(Error::Length { len, n });
        }
        match residues.iter().position(|&value| value >= q) {
            Some(index) => Err(Error::Unreduced { index, value: residues[index], q }),
            None => Ok(()),
        }
    }

    fn rows<'a>(&self, residues: &'a mut [u32]) -> std::slice::ChunksExactMut<'a, u32> {
        let (len, n) = (residues.len(), self.degree());
        assert!(len.is_multiple_of(n), "{}", Error::Length { len, n });
        residues.chunks_exact_mut(n)
    }
}

impl std::fmt::Debug for Ntt {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (n, q) = (self.degree(), self.modulus().value());
        f.debug_struct("Ntt").field("n", &n).field("q", &q).field("isa", &self.isa).finish()
    }
}

/// `i` with its `log₂ n` bits reversed, for `n ≥ 2`.
#[inline]
pub fn bit_reverse(i: usize, n: usize) -> usize {
    i.reverse_bits() >> (usize::BITS - n.trailing_zeros())
}

pub(crate) fn check_degree(n: usize, min: usize, max: usize) -> Result<()> {
    let fits = n.is_power_of_two() && (min..=max).contains(&n);
    if fits { Ok(()) } else { Err(Error::Degree { n, min, max }) }
}

pub(crate) fn checked_modulus(n: usize, q: u32) -> Result<Modulus> {
    let modulus = Modulus::new(q)?;
    if q as usize % (2 * n) == 1 { Ok(modulus) } else { Err(Error::NoRoot { q, n }) }
}
