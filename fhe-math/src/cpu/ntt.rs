//! The NTT by Harvey's lazy butterflies.
//!
//! Stages whose butterflies span whole vectors go two to a pass. The rest, the *tail*, run on pairs
//! of vectors in registers. A row is finished one L1-sized block at a time. A block's `node` is its
//! index in the twiddle table: the row is node 1, and the halves of node `k` are `2k` and `2k + 1`.

use super::simd::{Constant, Field, Lanes, Split};
use crate::ntt::{Table, Twiddles};

/// The most words in a block that is finished before the next is touched.
const BLOCK: usize = 4096;
/// Pairs of vectors that go through the tail side by side, to hide the multiplier's latency.
const PAIRS: usize = 2;

/// `[0, 4q)` in and out.
#[inline(always)]
fn butterfly<S: Lanes>(f: Field<S>, x: S::V, y: S::V, w: Constant<S>) -> (S::V, S::V) {
    let (s, x, t) = (f.simd, f.below_2q(x), f.mul(y, w));
    (s.add(x, t), s.sub(s.add(x, f.twice), t))
}

/// `[0, 2q)` in and out.
#[inline(always)]
fn inverse_butterfly<S: Lanes>(f: Field<S>, x: S::V, y: S::V, w: Constant<S>) -> (S::V, S::V) {
    let s = f.simd;
    (f.below_2q(s.add(x, y)), f.mul(s.sub(s.add(x, f.twice), y), w))
}

#[inline(always)]
fn twiddle<S: Lanes>(s: S, table: &Table, node: usize) -> Constant<S> {
    Constant::splat(s, table.values[node], table.shoup[node])
}

/// The twiddles of `PAIRS` neighbouring pairs of vectors, the first at `node`, at a step of the tail.
#[inline(always)]
fn tail_twiddles<S: Lanes>(s: S, table: &Table, node: usize, step: u32) -> [Constant<S>; PAIRS] {
    let values = &table.values[node << step..][..PAIRS << step];
    let shoup = &table.shoup[node << step..][..PAIRS << step];
    let mut all = [Constant::splat(s, 0, 0); PAIRS];
    for (i, w) in all.iter_mut().enumerate() {
        *w = match step {
            0 => Constant::splat(s, values[i], shoup[i]),
            _ => Constant {
                value: s.spread(step, &values[i << step..]),
                shoup: Split::new(s, s.spread(step, &shoup[i << step..])),
            },
        };
    }
    all
}

/// The matching vectors of a block's two halves.
#[inline(always)]
fn halves<S: Lanes>(block: &mut [u32]) -> impl Iterator<Item = (&mut [u32], &mut [u32])> {
    let (low, high) = block.split_at_mut(block.len() / 2);
    low.chunks_exact_mut(S::WIDTH).zip(high.chunks_exact_mut(S::WIDTH))
}

/// Two stages of one block.
#[inline(always)]
fn radix4<S: Lanes, const FORWARD: bool>(
    f: Field<S>,
    table: &Table,
    node: usize,
    block: &mut [u32],
) {
    let s = f.simd;
    let w = twiddle(s, table, node);
    let (left, right) = (twiddle(s, table, 2 * node), twiddle(s, table, 2 * node + 1));
    let (low, high) = block.split_at_mut(block.len() / 2);
    for ((p0, p1), (p2, p3)) in halves::<S>(low).zip(halves::<S>(high)) {
        let (mut a, mut b, mut c, mut d) = (s.load(p0), s.load(p1), s.load(p2), s.load(p3));
        if FORWARD {
            (a, c) = butterfly(f, a, c, w);
            (b, d) = butterfly(f, b, d, w);
            (a, b) = butterfly(f, a, b, left);
            (c, d) = butterfly(f, c, d, right);
        } else {
            (a, b) = inverse_butterfly(f, a, b, left);
            (c, d) = inverse_butterfly(f, c, d, right);
            (a, c) = inverse_butterfly(f, a, c, w);
            (b, d) = inverse_butterfly(f, b, d, w);
        }
        s.store(p0, a);
        s.store(p1, b);
        s.store(p2, c);
        s.store(p3, d);
    }
}

/// One stage of one block.
#[inline(always)]
fn radix2<S: Lanes, const FORWARD: bool>(
    f: Field<S>,
    table: &Table,
    node: usize,
    block: &mut [u32],
) {
    let (s, w) = (f.simd, twiddle(f.simd, table, node));
    for (p0, p1) in halves::<S>(block) {
        let (x, y) = (s.load(p0), s.load(p1));
        let (x, y) = if FORWARD { butterfly(f, x, y, w) } else { inverse_butterfly(f, x, y, w) };
        s.store(p0, x);
        s.store(p1, y);
    }
}

/// The stages that split `block` into pieces of `piece` words, or that join those again.
#[inline(always)]
fn stages<S: Lanes, const FORWARD: bool>(
    f: Field<S>,
    table: &Table,
    node: usize,
    block: &mut [u32],
    piece: usize,
) {
    let count = (block.len() / piece).ilog2();
    let passes = count.div_ceil(2);
    for pass in 0..passes {
        // An odd stage out is the outermost, where loops are longest.
        let pass = if FORWARD { pass } else { passes - 1 - pass };
        if pass == 0 && count % 2 == 1 {
            radix2::<S, FORWARD>(f, table, node, block);
            continue;
        }
        let depth = 2 * pass - count % 2;
        for (i, part) in block.chunks_exact_mut(block.len() >> depth).enumerate() {
            radix4::<S, FORWARD>(f, table, (node << depth) + i, part);
        }
    }
}

type Pairs<S> = [(<S as Lanes>::V, <S as Lanes>::V); PAIRS];

#[inline(always)]
fn load_pairs<S: Lanes>(s: S, words: &[u32]) -> Pairs<S> {
    let mut pairs = [(s.splat(0), s.splat(0)); PAIRS];
    for (i, pair) in pairs.iter_mut().enumerate() {
        *pair = (s.load(&words[2 * i * S::WIDTH..]), s.load(&words[(2 * i + 1) * S::WIDTH..]));
    }
    pairs
}

#[inline(always)]
fn store_pairs<S: Lanes>(s: S, words: &mut [u32], pairs: Pairs<S>) {
    for (i, &(a, b)) in pairs.iter().enumerate() {
        s.store(&mut words[2 * i * S::WIDTH..], a);
        s.store(&mut words[(2 * i + 1) * S::WIDTH..], b);
    }
}

/// One step of the tail with its shuffle, or nothing if vectors are too narrow to have that step.
#[inline(always)]
fn tail_step<S: Lanes, const FORWARD: bool>(
    f: Field<S>,
    table: &Table,
    node: usize,
    step: u32,
    pairs: &mut Pairs<S>,
) {
    if step > S::WIDTH.ilog2() {
        return;
    }
    let twiddles = tail_twiddles(f.simd, table, node, step);
    for (pair, &w) in pairs.iter_mut().zip(&twiddles) {
        *pair = if FORWARD {
            let (x, y) = butterfly(f, pair.0, pair.1, w);
            f.simd.zip(step + 1, x, y)
        } else {
            let (x, y) = f.simd.unzip(step + 1, pair.0, pair.1);
            inverse_butterfly(f, x, y, w)
        };
    }
}

/// The size of the blocks: one that leaves an even number of stages above the tail.
#[inline(always)]
fn block_size<S: Lanes>(len: usize) -> usize {
    len.min(BLOCK >> ((BLOCK / (2 * S::WIDTH)).ilog2() % 2))
}

/// `[0, 4q)` to `[0, q)`.
#[inline(always)]
pub(super) fn forward<S: Lanes>(s: S, twiddles: &Twiddles, row: &mut [u32]) {
    let (f, table) = (Field::new(s, twiddles.modulus), &twiddles.forward);
    let (n, pair) = (row.len(), 2 * S::WIDTH);
    let size = block_size::<S>(n);
    stages::<S, true>(f, table, 1, row, size);
    for (node, block) in (n / size..).zip(row.chunks_exact_mut(size)) {
        stages::<S, true>(f, table, node, block, pair);
        for (i, words) in block.chunks_exact_mut(PAIRS * pair).enumerate() {
            let (node, mut pairs) = (node * (size / pair) + i * PAIRS, load_pairs(s, words));
            tail_step::<S, true>(f, table, node, 0, &mut pairs);
            tail_step::<S, true>(f, table, node, 1, &mut pairs);
            tail_step::<S, true>(f, table, node, 2, &mut pairs);
            tail_step::<S, true>(f, table, node, 3, &mut pairs);
            tail_step::<S, true>(f, table, node, 4, &mut pairs);
            for (a, b) in &mut pairs {
                (*a, *b) = (f.below_q(f.below_2q(*a)), f.below_q(f.below_2q(*b)));
            }
            store_pairs(s, words, pairs);
        }
    }
}

/// The inverse of `source`, or else of `row`, times `factor`: `[0, 2q)` to `[0, q)`.
#[inline(always)]
pub(super) fn inverse<S: Lanes>(
    s: S,
    twiddles: &Twiddles,
    source: Option<&[u32]>,
    row: &mut [u32],
    factor: u32,
) {
    let (q, table) = (twiddles.modulus, &twiddles.inverse);
    let (f, n, pair) = (Field::new(s, q), row.len(), 2 * S::WIDTH);
    for (i, words) in row.chunks_exact_mut(PAIRS * pair).enumerate() {
        let input = match source {
            Some(source) => &source[i * PAIRS * pair..][..PAIRS * pair],
            None => &*words,
        };
        let (node, mut pairs) = (n / pair + i * PAIRS, load_pairs(s, input));
        tail_step::<S, false>(f, table, node, 4, &mut pairs);
        tail_step::<S, false>(f, table, node, 3, &mut pairs);
        tail_step::<S, false>(f, table, node, 2, &mut pairs);
        tail_step::<S, false>(f, table, node, 1, &mut pairs);
        tail_step::<S, false>(f, table, node, 0, &mut pairs);
        store_pairs(s, words, pairs);
    }
    let size = block_size::<S>(n / 2);
    for (node, block) in (n / size..).zip(row.chunks_exact_mut(size)) {
        stages::<S, false>(f, table, node, block, pair);
    }
    for (node, half) in (2..).zip(row.chunks_exact_mut(n / 2)) {
        stages::<S, false>(f, table, node, half, size);
    }
    // The last stage carries 1/n and the factor.
    let scale = q.mul(factor, twiddles.inverse_of_length(n));
    let scaled_twiddle = q.mul(scale, table.values[1]);
    let left = Constant::splat(s, scale, q.shoup(scale));
    let right = Constant::splat(s, scaled_twiddle, q.shoup(scaled_twiddle));
    for (p0, p1) in halves::<S>(row) {
        let (x, y) = (s.load(p0), s.load(p1));
        s.store(p0, f.below_q(f.mul(s.add(x, y), left)));
        s.store(p1, f.below_q(f.mul(s.sub(s.add(x, f.twice), y), right)));
    }
}
