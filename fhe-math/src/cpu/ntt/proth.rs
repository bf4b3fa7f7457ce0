//! Butterflies for a prime `q = k · 2^16 + 1`: 10 instructions, and no shuffles.
//!
//! They are made of one instruction, which takes the two signed 16-bit digits `(l, h)` of each word
//! to `l·c₀ + h·c₁`. With `ρ = 2^−16 = −k mod q`:
//!
//! - A *fold* is `h − l·k`, the word times `ρ`. It is at most `2^15 · (k + 1)`, about `q / 2`.
//! - A product with `w` is `l·w + h·(2^16 · w)`. Both constants are stored as `high + ρ · low`, so
//!   it is one sum over the `high`s plus a fold of one over the `low`s. It is at most about
//!   `(3 + |h| / 2^15) · q / 4`.
//!
//! Words are signed. Forward butterflies take `(−2q, 2q)` and settle within `1.44 q`. Inverse ones
//! keep to `2^30 − 3 · 2^15`, so that sums fit.
//!
//! Two errors are left in, because one correction is cheaper than one in each stage. Every stage
//! multiplies by `ρ`, which a single stage undoes. And flipping bit 15 to sign the low digit
//! subtracts `2^15`, which makes the transform affine: its value at zero is taken off by a table.

use super::{Arithmetic, Pair, group_len};
use crate::Modulus;
use crate::cpu::simd::{Field, Lanes};
use crate::ntt::Twiddles;

/// The forward stage that undoes the folds' factor. It is in the tail at every vector width, and
/// its larger results have two more stages to settle in.
const SCALING_DISTANCE: usize = 4;

/// The NTT primes for degree `n` below `limit` that have these butterflies, largest first.
pub fn fast_primes(n: usize, limit: u32) -> impl Iterator<Item = u32> {
    crate::ntt_primes(n.max(1 << 15), limit).filter(|&q| ProthTables::suits(q))
}

/// One direction's tables.
struct Table {
    /// The twiddles of the blocks that are larger than a group.
    low: Vec<u32>,
    high: Vec<u32>,
    /// For each group in turn its `low` words, its `high` words and its offsets, so that the tail
    /// reads one stream. A group's twiddles are numbered as if it were a row.
    groups: Vec<u32>,
    /// Where the first group is, on a cache line's boundary.
    start: usize,
}

impl Table {
    fn new(n: usize, group: usize, twiddle: impl Fn(usize) -> [u32; 2]) -> Self {
        let (low, high) = (0..n / group).map(&twiddle).map(|[low, high]| (low, high)).unzip();
        let mut groups = vec![0; 3 * n + 15];
        let start = groups.as_ptr().align_offset(64).min(15);
        for (node, words) in (n / group..).zip(groups[start..].chunks_exact_mut(3 * group)) {
            for i in 1..group {
                [words[i], words[group + i]] = twiddle(((node - 1) << i.ilog2()) + i);
            }
        }
        Self { low, high, groups, start }
    }

    fn set_offsets(&mut self, row: &[u32], offset: impl Fn(u32) -> u32) {
        let group = row.len() / self.low.len();
        for (words, row) in self.groups[self.start..].chunks_mut(3 * group).zip(row.chunks(group)) {
            words[2 * group..].iter_mut().zip(row).for_each(|(word, &x)| *word = offset(x));
        }
    }
}

/// The tables of one prime, for rows of one length.
pub(crate) struct ProthTables {
    modulus: Modulus,
    forward: Table,
    inverse: Table,
    /// `ρ^(1 − log₂ n)`, as a twiddle.
    scale: [u32; 2],
    last_factors: [u32; 2],
}

/// The `low` and the `high` digits of a product with `w`.
fn digits(q: Modulus, w: u32) -> [u32; 2] {
    let (first, second) = (q.mul(w, 1 << 16), q.to_montgomery(w));
    let (first, second) = (centred(q, first), centred(q, second));
    let high = |x: u32| x.wrapping_add(1 << 15) >> 16;
    [first & 0xffff | second << 16, high(first) | high(second) << 16]
}

/// The representative nearest to zero, as a signed word.
fn centred(q: Modulus, x: u32) -> u32 {
    if x > q.value() / 2 { x.wrapping_sub(q.value()) } else { x }
}

impl ProthTables {
    /// Whether the ranges hold for this prime. They need `k ≤ 2^14 − 2` too, which every prime has:
    /// the next `q` is a square.
    pub fn suits(q: u32) -> bool {
        q % (1 << 16) == 1 && q >> 16 >= 4
    }

    /// `transform(tables, forward, row)` runs the kernels, whose results at zero are the offsets.
    pub fn new(
        twiddles: &Twiddles,
        group: usize,
        transform: impl Fn(&Self, bool, &mut [u32]),
    ) -> Self {
        let (q, n) = (twiddles.modulus, twiddles.forward.values.len());
        let (fold, scale) = (q.inv(1 << 16), q.pow(1 << 16, u64::from(n.ilog2() - 1)));
        let scaling = n / (2 * SCALING_DISTANCE)..n / SCALING_DISTANCE;
        let table = |values: &[u32], forward: bool| {
            let factor = |node| if forward && scaling.contains(&node) { scale } else { fold };
            Table::new(n, group, |node| digits(q, q.mul(values[node], factor(node))))
        };
        let last = q.mul(scale, twiddles.inverse_of_length(n));
        let mut tables = Self {
            modulus: q,
            forward: table(&twiddles.forward.values, true),
            inverse: table(&twiddles.inverse.values, false),
            scale: digits(q, scale),
            last_factors: [last, q.mul(last, twiddles.inverse.values[1])],
        };
        let mut row = vec![0; n];
        transform(&tables, true, &mut row);
        tables.forward.set_offsets(&row, |x| centred(q, q.neg(x)));
        row.fill(0);
        transform(&tables, false, &mut row);
        transform(&tables, true, &mut row);
        tables.inverse.set_offsets(&row, u32::wrapping_neg);
        tables
    }

    #[inline(always)]
    fn direction(&self, forward: bool) -> &Table {
        if forward { &self.forward } else { &self.inverse }
    }

    /// The three runs of `count` words that the tail reads for the positions from `start`.
    pub fn runs(&self, forward: bool, start: usize, count: usize) -> impl Iterator<Item = &[u32]> {
        let table = self.direction(forward);
        table.groups.get(table.start + 3 * start..).unwrap_or_default().chunks_exact(count).take(3)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Proth<'a, S: Lanes> {
    field: Field<S>,
    flip: S::V,
    /// The digits `(−k, 1)`.
    fold: S::V,
    scale: [S::V; 2],
    tables: &'a ProthTables,
}

impl<'a, S: Lanes> Proth<'a, S> {
    #[inline(always)]
    pub fn new(s: S, tables: &'a ProthTables) -> Self {
        Self {
            field: Field::new(s, tables.modulus),
            flip: s.splat(1 << 15),
            fold: s.splat((2 << 16) - (tables.modulus.value() >> 16)),
            scale: [s.splat(tables.scale[0]), s.splat(tables.scale[1])],
            tables,
        }
    }

    #[inline(always)]
    fn group(self, forward: bool, node: usize) -> &'a [u32] {
        let (table, len) = (self.tables.direction(forward), 3 * group_len::<S>());
        &table.groups[table.start + (node - table.low.len()) * len..][..len]
    }

    #[inline(always)]
    fn fold(self, x: S::V) -> S::V {
        self.simd().dot(self.simd().xor(x, self.flip), self.fold)
    }

    /// Several products, a step of each at a time.
    #[inline(always)]
    fn mul_each<const N: usize>(self, mut x: [S::V; N], w: [[S::V; 2]; N]) -> [S::V; N] {
        let (s, mut low) = (self.simd(), x);
        for i in 0..N {
            let digits = s.xor(x[i], self.flip);
            (low[i], x[i]) = (s.dot(digits, w[i][0]), s.dot(digits, w[i][1]));
        }
        for i in 0..N {
            x[i] = s.add(x[i], self.fold(low[i]));
        }
        x
    }
}

impl<S: Lanes> Arithmetic<S> for Proth<'_, S> {
    type Twiddle = [S::V; 2];

    #[inline(always)]
    fn simd(self) -> S {
        self.field.simd
    }

    #[inline(always)]
    fn modulus(self) -> Modulus {
        self.tables.modulus
    }

    #[inline(always)]
    fn table(&self, forward: bool) -> [&[u32]; 2] {
        let table = self.tables.direction(forward);
        [&table.low, &table.high]
    }

    #[inline(always)]
    fn in_group(&self, forward: bool, node: usize, depth: u32) -> [&[u32]; 2] {
        let (low, high) = self.group(forward, node).split_at(group_len::<S>());
        [&low[1 << depth..2 << depth], &high[1 << depth..2 << depth]]
    }

    #[inline(always)]
    fn twiddle(self, words: [S::V; 2], _: bool) -> Self::Twiddle {
        words
    }

    #[inline(always)]
    fn butterflies<const FORWARD: bool, const N: usize>(
        self,
        distance: usize,
        mut pairs: [Pair<S>; N],
        twiddles: [Self::Twiddle; N],
    ) -> [Pair<S>; N] {
        let (s, mut factors) = (self.simd(), [self.flip; N]);
        for (factor, &(x, y)) in factors.iter_mut().zip(&pairs) {
            *factor = if FORWARD { y } else { s.sub(x, y) };
        }
        let products = self.mul_each(factors, twiddles);
        for (pair, &t) in pairs.iter_mut().zip(&products) {
            let x = match (FORWARD, distance) {
                (true, SCALING_DISTANCE) => self.mul_each([pair.0], [self.scale])[0],
                (true, _) => self.fold(pair.0),
                (false, _) => self.fold(s.add(pair.0, pair.1)),
            };
            *pair = if FORWARD { (s.add(x, t), s.sub(x, t)) } else { (x, t) };
        }
        pairs
    }

    #[inline(always)]
    fn offsets(&self, forward: bool, node: usize) -> Option<&[u32]> {
        Some(&self.group(forward, node)[2 * group_len::<S>()..])
    }

    #[inline(always)]
    fn normalize(self, x: S::V) -> S::V {
        let (f, s) = (self.field, self.simd());
        f.below_q(s.min(x, s.add(x, f.twice)))
    }

    /// Both gain `2^31`, which the offsets allow for.
    #[inline(always)]
    fn sum_and_difference(self, (x, y): Pair<S>) -> Pair<S> {
        let s = self.simd();
        let x = s.xor(x, s.splat(1 << 31));
        (s.add(x, y), s.sub(x, y))
    }

    #[inline(always)]
    fn last_factors(self, _: usize) -> [u32; 2] {
        self.tables.last_factors
    }
}
