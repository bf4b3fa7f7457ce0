//! A [`Sum`] at one limb of one item, and its evaluation tile by tile.

use super::elementwise::{Operand, Pass};
use super::ntt::{SWEEPS, TILE};
use super::{Cpu, Row, RowKernels};
use crate::kernels::{Kernel, Sum, Term};
use crate::{Modulus, Result};

/// A left factor.
#[derive(Clone, Copy)]
pub(super) enum Left<'a> {
    Row(&'a [u32]),
    /// The NTT of this one of the rows that [`Cpu::evaluate`] is given.
    Converted(usize),
}

type Products<'a> = Vec<(Left<'a>, Operand<'a>)>;

/// `Σ factor · Σ products + Σ scalar · row + constant`.
pub(super) struct LimbSum<'a> {
    q: Modulus,
    groups: Vec<(u32, Products<'a>)>,
    scaled: Vec<(u32, Left<'a>)>,
    constant: u32,
}

/// A sum as the products and the factor of each [`Pass`].
pub(super) struct Passes<'a> {
    q: Modulus,
    passes: Vec<(Products<'a>, Option<(u32, u32)>)>,
    constant: u32,
}

impl<'a> LimbSum<'a> {
    pub fn new(q: Modulus) -> Self {
        Self { q, groups: Vec::new(), scaled: Vec::new(), constant: 0 }
    }

    pub fn add_products(&mut self, factor: u32, products: Products<'a>) {
        self.groups.extend(products.chunks(Pass::TERMS).map(|chunk| (factor, chunk.to_vec())));
    }

    pub fn add_scaled(&mut self, scalar: u32, row: Left<'a>) {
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
                Term::Product(a, b) => {
                    let right = Operand::new(b.row(prime, item), a.row_len());
                    products.push((Left::Row(a.row(prime, item)), right));
                }
                Term::Scaled(_, scalar) if scalar[prime] == 0 => {}
                Term::Scaled(a, scalar) => {
                    self.add_scaled(q.mul(factor, scalar[prime]), Left::Row(a.row(prime, item)));
                }
                Term::Constant(scalar) => self.add_constant(q.mul(factor, scalar[prime])),
            }
        }
        self.add_products(factor, products);
    }

    pub fn into_passes(mut self) -> Passes<'a> {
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
            passes.push((products, Some((factor, q.shoup(factor)))));
        }
        for chunk in self.scaled.chunks(Pass::TERMS) {
            let product = |&(scalar, row)| (row, Operand::Scalar(q.to_montgomery(scalar)));
            passes.push((chunk.iter().map(product).collect(), None));
        }
        if passes.is_empty() {
            passes.push((Vec::new(), None));
        }
        Passes { q, passes, constant: self.constant }
    }
}

impl<'a> Passes<'a> {
    /// The sum at the positions from `start`.
    pub fn run(
        &self,
        kernels: &dyn RowKernels,
        converted: &[Option<Row>],
        start: usize,
        out: &mut [u32],
    ) {
        for (i, (terms, factor)) in self.passes.iter().enumerate() {
            let mut products = [(&[][..], Operand::Scalar(0)); Pass::TERMS];
            for (product, &(left, right)) in products.iter_mut().zip(terms) {
                let left = match left {
                    Left::Row(row) => row,
                    Left::Converted(index) => converted[index].as_deref().unwrap_or_default(),
                };
                *product = (left, right);
            }
            let (products, base) = (&products[..terms.len()], (i == 0).then_some(self.constant));
            kernels.accumulate(self.q, &Pass { products, factor: *factor, base }, start, out);
        }
    }

    /// The whole rows that it reads from memory.
    fn rows(&self) -> impl Iterator<Item = &'a [u32]> {
        self.passes.iter().flat_map(|pass| &pass.0).flat_map(|&(left, right)| {
            let left = if let Left::Row(row) = left { Some(row) } else { None };
            left.into_iter().chain(if let Operand::Row(row) = right { Some(row) } else { None })
        })
    }
}

impl Cpu {
    /// Transforms the `converted` coefficients in place, and gives a row for each sum, with
    /// FrobeniusMap applied if there is a `permutation`.
    ///
    /// It goes a tile at a time. So the transforms share their twiddles, the sums share their
    /// operands, and the keys arrive from memory while the butterflies run.
    pub(super) fn evaluate(
        &self,
        prime: usize,
        sums: Vec<LimbSum<'_>>,
        converted: &mut [Option<Row>],
        permutation: Option<&[u32]>,
    ) -> Result<Vec<Row>> {
        let (n, tile) = (self.ring.n(), self.ring.n().min(TILE));
        let mut rows = self.rows(sums.len())?;
        let mut scratch =
            permutation.map(|table| self.pool.row(tile).map(|row| (table, row))).transpose()?;
        let sums: Vec<_> = sums.into_iter().map(LimbSum::into_passes).collect();
        let (ntt, transforms) = (self.kernels.for_ntt_of(n), converted.iter().flatten().count());
        let mut operands: Vec<&[u32]> = Vec::new();
        for row in sums.iter().flat_map(Passes::rows).take(2 * SWEEPS * transforms) {
            operands
                .extend((!operands.iter().any(|&known| std::ptr::eq(known, row))).then_some(row));
        }
        for row in converted.iter_mut().flatten() {
            self.times.measure(Kernel::Ntt, || ntt.begin_ntt(self.ring.twiddles(prime), row));
        }
        // Operands are many and the output is one, so it is the operands that are read in order.
        let mut order: Vec<usize> = (0..n).step_by(tile).collect();
        if let Some(table) = permutation {
            order.sort_unstable_by_key(|&at| table[at]);
        }
        for (source, at) in (0..n).step_by(tile).zip(order) {
            for (i, row) in converted.iter_mut().flatten().enumerate() {
                let wanted = operands
                    .iter()
                    .map(|row| &row[source..])
                    .chain(rows.iter().map(|row| &row[at..]));
                let (mut share, mut others) =
                    (wanted.skip(i).step_by(transforms), [&[][..]; SWEEPS]);
                let count =
                    others.iter_mut().zip(&mut share).map(|(slot, other)| *slot = other).count();
                let (node, row) = ((n + source) / tile, &mut row[source..source + tile]);
                self.times.measure(Kernel::Ntt, || {
                    ntt.finish_ntt(self.ring.twiddles(prime), node, row, &others[..count])
                });
            }
            for (sum, row) in sums.iter().zip(&mut rows) {
                let run = |out: &mut [u32]| {
                    self.times.measure(Kernel::HadaMult, || {
                        sum.run(&*self.kernels, converted, source, out)
                    })
                };
                let out = &mut row[at..at + tile];
                let Some((table, scratch)) = &mut scratch else {
                    run(out);
                    continue;
                };
                run(scratch);
                let permute = || self.kernels.permute(&table[at..at + tile], scratch, out);
                self.times.measure(Kernel::Frobenius, permute);
            }
        }
        Ok(rows)
    }
}
