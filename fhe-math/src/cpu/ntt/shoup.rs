//! Harvey's lazy butterflies, for any prime and any length: 13 instructions, 4 of them products.
//!
//! Forward ones have `[0, 4q)` in and out, and inverse ones `[0, 2q)`.

use super::{Arithmetic, Pair};
use crate::Modulus;
use crate::cpu::simd::{Constant, Field, Lanes, Split};
use crate::ntt::Twiddles;

#[derive(Clone, Copy)]
pub(super) struct Shoup<'a, S: Lanes> {
    field: Field<S>,
    twiddles: &'a Twiddles,
}

impl<'a, S: Lanes> Shoup<'a, S> {
    #[inline(always)]
    pub fn new(s: S, twiddles: &'a Twiddles) -> Self {
        Self { field: Field::new(s, twiddles.modulus), twiddles }
    }
}

impl<S: Lanes> Arithmetic<S> for Shoup<'_, S> {
    type Twiddle = Constant<S>;

    #[inline(always)]
    fn simd(self) -> S {
        self.field.simd
    }

    #[inline(always)]
    fn modulus(self) -> Modulus {
        self.twiddles.modulus
    }

    #[inline(always)]
    fn table(&self, forward: bool) -> [&[u32]; 2] {
        let table = if forward { &self.twiddles.forward } else { &self.twiddles.inverse };
        [&table.values, &table.shoup]
    }

    #[inline(always)]
    fn in_group(&self, forward: bool, node: usize, depth: u32) -> [&[u32]; 2] {
        let ([values, shoup], blocks) = (self.table(forward), node << depth..(node + 1) << depth);
        [&values[blocks.clone()], &shoup[blocks]]
    }

    #[inline(always)]
    fn twiddle(self, [value, shoup]: [S::V; 2], uniform: bool) -> Constant<S> {
        let odd = if uniform { shoup } else { self.simd().odd(shoup) };
        Constant { value, shoup: Split { even: shoup, odd } }
    }

    #[inline(always)]
    fn butterflies<const FORWARD: bool, const N: usize>(
        self,
        _: usize,
        mut pairs: [Pair<S>; N],
        twiddles: [Constant<S>; N],
    ) -> [Pair<S>; N] {
        let (f, s, mut factors) = (self.field, self.simd(), [self.field.q; N]);
        for (factor, &(x, y)) in factors.iter_mut().zip(&pairs) {
            *factor = if FORWARD { y } else { s.sub(s.add(x, f.twice), y) };
        }
        let products = f.mul_each(factors, twiddles);
        for (pair, &t) in pairs.iter_mut().zip(&products) {
            let x = f.below_2q(if FORWARD { pair.0 } else { s.add(pair.0, pair.1) });
            *pair = if FORWARD { self.sum_and_difference((x, t)) } else { (x, t) };
        }
        pairs
    }

    #[inline(always)]
    fn offsets(&self, _: bool, _: usize) -> Option<&[u32]> {
        None
    }

    #[inline(always)]
    fn normalize(self, x: S::V) -> S::V {
        self.field.below_q(self.field.below_2q(x))
    }

    #[inline(always)]
    fn sum_and_difference(self, (x, y): Pair<S>) -> Pair<S> {
        let s = self.simd();
        (s.add(x, y), s.sub(s.add(x, self.field.twice), y))
    }

    #[inline(always)]
    fn last_factors(self, len: usize) -> [u32; 2] {
        let scale = self.twiddles.inverse_of_length(len);
        [scale, self.modulus().mul(scale, self.twiddles.inverse.values[1])]
    }
}
