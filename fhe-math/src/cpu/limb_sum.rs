//! A [`Sum`] at one limb of one item, and its evaluation tile by tile.

use super::elementwise::{Operand, Pass};
use super::{Cpu, Row};
use crate::kernels::{Kernel, Sum, Term};
use crate::{Modulus, Result};

/// Words evaluated at a time, so that operands which several sums share stay in the cache.
const TILE: usize = 2048;

type Products<'a> = Vec<(&'a [u32], Operand<'a>)>;

/// `Σ factor · Σ products + Σ scalar · row + constant`.
pub(super) struct LimbSum<'a> {
    q: Modulus,
    groups: Vec<(u32, Products<'a>)>,
    scaled: Vec<(u32, &'a [u32])>,
    constant: u32,
}

impl<'a> LimbSum<'a> {
    pub fn new(q: Modulus) -> Self {
        Self { q, groups: Vec::new(), scaled: Vec::new(), constant: 0 }
    }

    pub fn add_products(&mut self, factor: u32, products: Products<'a>) {
        self.groups.extend(products.chunks(Pass::TERMS).map(|chunk| (factor, chunk.to_vec())));
    }

    pub fn add_scaled(&mut self, scalar: u32, row: &'a [u32]) {
        self.scaled.push((scalar, row));
    }

    pub fn add_constant(&mut self, constant: u32) {
        self.constant = self.q.add(self.constant, constant);
    }

    pub fn add_sum(&mut self, factor: u32, sum: &Sum<'a>, prime: usize, item: usize) {
        let (q, mut products) = (self.q, Vec::new());
        let factor = q.mul(factor, sum.scale_at(prime));
        if factor == 0 {
            return;
        }
        for term in &sum.terms {
            match *term {
                Term::Product(a, b) => products
                    .push((&a.row(prime, item)[..], Operand::new(b.row(prime, item), a.row_len()))),
                Term::Scaled(_, scalar) if scalar[prime] == 0 => {}
                Term::Scaled(a, scalar) => {
                    self.add_scaled(q.mul(factor, scalar[prime]), a.row(prime, item));
                }
                Term::Constant(scalar) => self.add_constant(q.mul(factor, scalar[prime])),
            }
        }
        self.add_products(factor, products);
    }

    pub fn into_passes(mut self) -> Vec<Pass<'a>> {
        let (q, mut passes) = (self.q, Vec::new());
        for (factor, mut products) in self.groups {
            // Scaled rows ride along where there is room, divided by the pass's factor.
            let riders = self.scaled.len().min(Pass::TERMS - products.len());
            if riders > 0 {
                let inverse = q.inv(factor);
                let divided = |(scalar, row)| (row, Operand::Scalar(q.mul(scalar, inverse)));
                products.extend(self.scaled.drain(..riders).map(divided));
            }
            let factor = q.to_montgomery(factor);
            passes.push(Pass { products, factor: Some((factor, q.shoup(factor))), base: None });
        }
        for chunk in self.scaled.chunks(Pass::TERMS) {
            let product = |&(scalar, row)| (row, Operand::Scalar(q.to_montgomery(scalar)));
            let products = chunk.iter().map(product).collect();
            passes.push(Pass { products, factor: None, base: None });
        }
        if passes.is_empty() {
            passes.push(Pass { products: Vec::new(), factor: None, base: None });
        }
        passes[0].base = Some(self.constant);
        passes
    }
}

impl Cpu {
    /// A row for each sum, with FrobeniusMap applied if there is a `permutation`.
    pub(super) fn evaluate(
        &self,
        sums: Vec<LimbSum<'_>>,
        permutation: Option<&[u32]>,
    ) -> Result<Vec<Row>> {
        let (n, tile) = (self.ring.n(), self.ring.n().min(TILE));
        let mut rows = self.rows(sums.len())?;
        let mut scratch =
            permutation.map(|table| self.pool.row(tile).map(|row| (table, row))).transpose()?;
        let sums: Vec<_> = sums.into_iter().map(|sum| (sum.q, sum.into_passes())).collect();
        let run = |(q, passes): &(Modulus, Vec<Pass<'_>>), start: usize, out: &mut [u32]| {
            self.times.measure(Kernel::HadaMult, || {
                passes.iter().for_each(|pass| self.kernels.accumulate(*q, pass, start, out));
            });
        };
        // Operands are many and the output is one, so it is the operands that are read in order.
        let mut order: Vec<usize> = (0..n).step_by(tile).collect();
        if let Some(table) = permutation {
            order.sort_unstable_by_key(|&at| table[at]);
        }
        for (source, at) in (0..n).step_by(tile).zip(order) {
            for (sum, row) in sums.iter().zip(&mut rows) {
                let out = &mut row[at..at + tile];
                let Some((table, scratch)) = &mut scratch else {
                    run(sum, source, out);
                    continue;
                };
                run(sum, source, scratch);
                let permute = || self.kernels.permute(&table[at..at + tile], scratch, out);
                self.times.measure(Kernel::Frobenius, permute);
            }
        }
        Ok(rows)
    }
}
