//! A [`Sum`] at one limb of one item, as passes of the products' kernel.

use std::ops::Deref;

use super::RowKernels;
use super::elementwise::Operand;
use super::products::Pass;
use crate::Modulus;
use crate::kernels::{Sum, Term};

/// A left factor.
#[derive(Clone, Copy)]
pub(super) enum Left<'a> {
    Row(&'a [u32]),
    /// This one of the tiles that [`Passes::run`] is given.
    Tile(usize),
}

/// For a sum that has rows alone.
pub(super) const NO_TILES: &[&[u32]] = &[];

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

    /// Products with one factor share a pass, and so a reduction.
    pub fn add_product(&mut self, factor: u32, left: Left<'a>, right: Operand<'a>) {
        match self.groups.last_mut() {
            Some((known, products)) if *known == factor && products.len() < Pass::TERMS => {
                products.push((left, right));
            }
            _ => self.groups.push((factor, vec![(left, right)])),
        }
    }

    pub fn add_scaled(&mut self, scalar: u32, row: Left<'a>) {
        self.scaled.push((scalar, row));
    }

    pub fn add_constant(&mut self, constant: u32) {
        self.constant = self.q.add(self.constant, constant);
    }

    pub fn add_sum(&mut self, factor: u32, sum: &Sum<'a>, prime: usize, item: usize) {
        let q = self.q;
        let factor = q.mul(factor, sum.scale_at(prime));
        if factor == 0 {
            return;
        }
        for term in &sum.terms {
            match *term {
                Term::Product(a, b) => {
                    let right = Operand::new(b.row(prime, item), a.row_len());
                    self.add_product(factor, Left::Row(a.row(prime, item)), right);
                }
                Term::Scaled(_, scalar) if scalar[prime] == 0 => {}
                Term::Scaled(a, scalar) => {
                    self.add_scaled(q.mul(factor, scalar[prime]), Left::Row(a.row(prime, item)));
                }
                Term::Constant(scalar) => self.add_constant(q.mul(factor, scalar[prime])),
            }
        }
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
            passes.push((products, (factor != 1).then(|| (factor, q.shoup(factor)))));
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
        tiles: &[impl Deref<Target = [u32]>],
        start: usize,
        out: &mut [u32],
    ) {
        for (i, (terms, factor)) in self.passes.iter().enumerate() {
            let mut products = [(&[][..], Operand::Scalar(0)); Pass::TERMS];
            for (product, &(left, right)) in products.iter_mut().zip(terms) {
                let left = match left {
                    Left::Row(row) => &row[start..],
                    Left::Tile(index) => &tiles[index],
                };
                *product = (left, right);
            }
            let (products, base) = (&products[..terms.len()], (i == 0).then_some(self.constant));
            kernels.accumulate(self.q, &Pass { products, factor: *factor, base }, start, out);
        }
    }

    /// The whole rows that it reads from memory.
    pub fn rows(&self) -> impl Iterator<Item = &'a [u32]> {
        self.passes.iter().flat_map(|pass| &pass.0).flat_map(|&(left, right)| {
            let left = if let Left::Row(row) = left { Some(row) } else { None };
            left.into_iter().chain(if let Operand::Row(row) = right { Some(row) } else { None })
        })
    }
}
