//! Hada-Mult with its sums, Ele-Add, Ele-Sub and FrobeniusMap, on rows.

use super::simd::{Constant, Field, Lanes, Split, Wide};
use crate::Modulus;

/// Vectors summed side by side. Their eight accumulators fit any register file.
const UNROLL: usize = 4;

/// A right-hand operand, below `q`.
#[derive(Clone, Copy)]
pub(crate) enum Operand<'a> {
    Row(&'a [u32]),
    /// Each word stands for `2^shift` positions, at least a vector's worth.
    Runs(&'a [u32], u32),
    Scalar(u32),
}

impl<'a> Operand<'a> {
    /// A row that may be short, in a ring of degree `n`.
    pub fn new(row: &'a [u32], n: usize) -> Self {
        if row.len() == n { Self::Row(row) } else { Self::Runs(row, (n / row.len()).ilog2()) }
    }
}

/// One sweep over a tile: `factor · Σ products / 2^32`, added to `base` or to what is there.
pub(crate) struct Pass<'a> {
    /// At most [`Pass::TERMS`], with left factors below 2^30.
    pub products: &'a [(&'a [u32], Operand<'a>)],
    /// With its Shoup companion. `None` is one.
    pub factor: Option<(u32, u32)>,
    pub base: Option<u32>,
}

impl Pass<'_> {
    /// A sum could hold twelve, but more rows than this at once defeat the hardware's prefetcher.
    pub const TERMS: usize = 8;
}

/// Runs `pass` on the positions from `start`, leaving `out` in `[0, q)`.
#[inline(always)]
pub(super) fn accumulate<S: Lanes>(
    s: S,
    q: Modulus,
    pass: &Pass<'_>,
    start: usize,
    out: &mut [u32],
) {
    let (f, width) = (Field::new(s, q), S::WIDTH);
    let (factor, shoup) = pass.factor.unwrap_or_default();
    let factor = Constant::splat(s, factor, shoup);
    for (block, out) in out.chunks_exact_mut(UNROLL * width).enumerate() {
        let at = start + block * UNROLL * width;
        let mut sums = [Wide::zero(s); UNROLL];
        for &(a, b) in pass.products {
            let a = &a[at..at + UNROLL * width];
            macro_rules! add_products {
                (|$i:ident| $b:expr) => {
                    for ($i, sum) in sums.iter_mut().enumerate() {
                        *sum = sum.mul_add(s, Split::new(s, s.load(&a[$i * width..])), $b);
                    }
                };
            }
            match b {
                Operand::Row(b) => {
                    let b = &b[at..at + UNROLL * width];
                    add_products!(|i| Split::new(s, s.load(&b[i * width..])));
                }
                Operand::Runs(b, shift) => {
                    add_products!(|i| Split::splat(s, b[(at + i * width) >> shift]));
                }
                Operand::Scalar(b) => add_products!(|i| Split::splat(s, b)),
            }
        }
        let mut values = [f.q; UNROLL];
        for (value, &sum) in values.iter_mut().zip(&sums) {
            *value = f.montgomery(sum);
        }
        macro_rules! update {
            (|$i:ident| $value:expr) => {
                for $i in 0..UNROLL {
                    values[$i] = $value;
                }
            };
        }
        match pass.factor {
            Some(_) => values = f.mul_each(values, [factor; UNROLL]),
            None => update!(|i| f.below_2q(values[i])),
        }
        update!(|i| f.below_q(values[i]));
        match pass.base {
            Some(0) => {}
            Some(base) => update!(|i| f.below_q(s.add(values[i], s.splat(base)))),
            None => update!(|i| f.below_q(s.add(values[i], s.load(&out[i * width..])))),
        }
        for (i, &value) in values.iter().enumerate() {
            s.store(&mut out[i * width..], value);
        }
    }
}

/// `a ± b`, all in `[0, q)`.
#[inline(always)]
pub(super) fn add<S: Lanes>(
    s: S,
    q: Modulus,
    a: &[u32],
    b: Operand<'_>,
    subtract: bool,
    out: &mut [u32],
) {
    let f = Field::new(s, q);
    for (i, (a, out)) in a.chunks_exact(S::WIDTH).zip(out.chunks_exact_mut(S::WIDTH)).enumerate() {
        let b = match b {
            Operand::Row(b) => s.load(&b[i * S::WIDTH..]),
            Operand::Runs(b, shift) => s.splat(b[(i * S::WIDTH) >> shift]),
            Operand::Scalar(b) => s.splat(b),
        };
        let b = if subtract { s.sub(f.q, b) } else { b };
        s.store(out, f.below_q(s.add(s.load(a), b)));
    }
}

/// `out[i] = source[indices[i] mod source.len()]`, where each vector comes from one aligned vector.
#[inline(always)]
pub(super) fn permute<S: Lanes>(s: S, indices: &[u32], source: &[u32], out: &mut [u32]) {
    let mask = (source.len() - 1) & !(S::WIDTH - 1);
    for (indices, out) in indices.chunks_exact(S::WIDTH).zip(out.chunks_exact_mut(S::WIDTH)) {
        s.store(out, s.permute(s.load(&source[indices[0] as usize & mask..]), s.load(indices)));
    }
}

/// `[0, 4q)` less `bias`, to `[0, q)`.
#[inline(always)]
pub(super) fn reduce<S: Lanes>(s: S, q: Modulus, bias: u32, row: &mut [u32]) {
    let f = Field::new(s, q);
    for words in row.chunks_exact_mut(S::WIDTH) {
        s.store(words, f.below_q(f.below_2q(s.add(s.load(words), s.splat(bias)))));
    }
}
