//! The NTT by Harvey's lazy butterflies.
//!
//! Stages whose butterflies span whole vectors go two to a pass. The rest, the *tail*, run on pairs
//! of vectors in registers. A row is finished one tile at a time. A block's `node` is its
//! index in the twiddle table: the row is node 1, and the halves of node `k` are `2k` and `2k + 1`.

use super::simd::{Constant, Field, Lanes, Split};
use crate::ntt::{Table, Twiddles};

/// The most words in a tile: a block that fits the L1 cache with its twiddles.
pub(super) const TILE: usize = 4096;
/// Sweeps over a whole tile, at the least, that [`finish_tile`] makes, and so how many others it can prefetch.
pub(super) const SWEEPS: usize = 4;
/// Pairs of vectors that go through the tail side by side.
const PAIRS: usize = 4;

/// The shortest row that these kernels take.
pub(super) const fn min_len<S: Lanes>() -> usize {
    2 * PAIRS * S::WIDTH
}

/// Brings a tile of some other row in from memory during one sweep. Butterflies leave the memory
/// bus idle, and the products that follow them would otherwise wait on it.
struct Prefetcher(*const u32);

/// What goes on beside a sweep: nothing, or a [`Prefetcher`].
trait Sweep {
    #[inline(always)]
    fn advance<S: Lanes>(&mut self, _: S, _words: usize) {}
}

impl Sweep for () {}

impl Sweep for Prefetcher {
    #[inline(always)]
    fn advance<S: Lanes>(&mut self, s: S, words: usize) {
        const LINE: usize = 16;
        for line in 0..words / LINE {
            s.prefetch(self.0.wrapping_add(line * LINE));
        }
        self.0 = self.0.wrapping_add(words);
    }
}

type Pair<S> = (<S as Lanes>::V, <S as Lanes>::V);
type Pairs<S> = [Pair<S>; PAIRS];
/// A vector from each quarter of a block.
type Column<'a> = ((&'a mut [u32], &'a mut [u32]), (&'a mut [u32], &'a mut [u32]));

/// Independent butterflies, their instructions interleaved: one alone is a chain too long for the
/// processor to look past. Forward ones have `[0, 4q)` in and out, and inverse ones `[0, 2q)`.
#[inline(always)]
fn butterflies<S: Lanes, const FORWARD: bool, const N: usize>(
    f: Field<S>,
    mut pairs: [Pair<S>; N],
    w: [Constant<S>; N],
) -> [Pair<S>; N] {
    let (s, mut factors) = (f.simd, [f.q; N]);
    for (factor, &(x, y)) in factors.iter_mut().zip(&pairs) {
        *factor = if FORWARD { y } else { s.sub(s.add(x, f.twice), y) };
    }
    let products = f.mul_each(factors, w);
    for (pair, &t) in pairs.iter_mut().zip(&products) {
        let x = f.below_2q(if FORWARD { pair.0 } else { s.add(pair.0, pair.1) });
        *pair = if FORWARD { (s.add(x, t), s.sub(s.add(x, f.twice), t)) } else { (x, t) };
    }
    pairs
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

/// The first of the two stages on a column of four vectors.
#[inline(always)]
fn begin_column<S: Lanes, const FORWARD: bool>(
    f: Field<S>,
    w: [Constant<S>; 3],
    column: &Column<'_>,
) -> [Pair<S>; 2] {
    let (s, ((p0, p1), (p2, p3))) = (f.simd, column);
    let (a, b, c, d) = (s.load(p0), s.load(p1), s.load(p2), s.load(p3));
    match FORWARD {
        true => butterflies::<S, FORWARD, 2>(f, [(a, c), (b, d)], [w[0]; 2]),
        false => butterflies::<S, FORWARD, 2>(f, [(a, b), (c, d)], [w[1], w[2]]),
    }
}

#[inline(always)]
fn end_column<S: Lanes, const FORWARD: bool>(
    f: Field<S>,
    w: [Constant<S>; 3],
    [x, y]: [Pair<S>; 2],
    column: Column<'_>,
) {
    let (s, ((p0, p1), (p2, p3))) = (f.simd, column);
    let w = if FORWARD { [w[1], w[2]] } else { [w[0]; 2] };
    let [x, y] = butterflies::<S, FORWARD, 2>(f, [(x.0, y.0), (x.1, y.1)], w);
    s.store(p0, x.0);
    s.store(p1, if FORWARD { x.1 } else { y.0 });
    s.store(p2, if FORWARD { y.0 } else { x.1 });
    s.store(p3, y.1);
}

/// Two stages of one block. Each column is begun before the one ahead of it is ended.
#[inline(always)]
fn radix4<S: Lanes, const FORWARD: bool>(
    f: Field<S>,
    table: &Table,
    node: usize,
    block: &mut [u32],
    other: &mut impl Sweep,
) {
    let s = f.simd;
    let w = [twiddle(s, table, node), twiddle(s, table, 2 * node), twiddle(s, table, 2 * node + 1)];
    let (low, high) = block.split_at_mut(block.len() / 2);
    let mut columns = halves::<S>(low).zip(halves::<S>(high));
    let Some(mut column) = columns.next() else { return };
    other.advance(s, 4 * S::WIDTH);
    let mut begun = begin_column::<S, FORWARD>(f, w, &column);
    for next in columns {
        other.advance(s, 4 * S::WIDTH);
        let ahead = std::mem::replace(&mut begun, begin_column::<S, FORWARD>(f, w, &next));
        end_column::<S, FORWARD>(f, w, ahead, std::mem::replace(&mut column, next));
    }
    end_column::<S, FORWARD>(f, w, begun, column);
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
    let (low, high) = block.split_at_mut(block.len() / 2);
    for ((p0, p1), (p2, p3)) in halves::<S>(low).zip(halves::<S>(high)) {
        let pairs = [(s.load(p0), s.load(p2)), (s.load(p1), s.load(p3))];
        let [x, y] = butterflies::<S, FORWARD, 2>(f, pairs, [w; 2]);
        s.store(p0, x.0);
        s.store(p1, y.0);
        s.store(p2, x.1);
        s.store(p3, y.1);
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
            radix4::<S, FORWARD>(f, table, (node << depth) + i, part, &mut ());
        }
    }
}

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
    if !FORWARD {
        for pair in pairs.iter_mut() {
            *pair = f.simd.unzip(step + 1, pair.0, pair.1);
        }
    }
    *pairs = butterflies::<S, FORWARD, PAIRS>(f, *pairs, twiddles);
    if FORWARD {
        for pair in pairs {
            *pair = f.simd.zip(step + 1, pair.0, pair.1);
        }
    }
}

/// The stages that are wider than a tile. `[0, 4q)` in and out.
#[inline(always)]
pub(super) fn begin<S: Lanes>(s: S, twiddles: &Twiddles, row: &mut [u32]) {
    let tile = row.len().min(TILE);
    stages::<S, true>(Field::new(s, twiddles.modulus), &twiddles.forward, 1, row, tile);
}

/// The remaining stages of one tile, from `[0, 4q)` to `[0, q)`, while `others` are prefetched.
#[inline(always)]
pub(super) fn finish_tile<S: Lanes>(
    s: S,
    twiddles: &Twiddles,
    node: usize,
    tile: &mut [u32],
    others: &[&[u32]],
) {
    let (f, table, pair) = (Field::new(s, twiddles.modulus), &twiddles.forward, 2 * S::WIDTH);
    let (own, mut others) = (tile.as_ptr(), others.iter());
    let mut next_other = || Prefetcher(others.next().map_or(own, |other| other.as_ptr()));
    let count = (tile.len() / pair).ilog2();
    if count % 2 == 1 {
        radix2::<S, true>(f, table, node, tile);
    }
    for depth in (count % 2..count).step_by(2) {
        let mut other = next_other();
        for (i, part) in tile.chunks_exact_mut(tile.len() >> depth).enumerate() {
            radix4::<S, true>(f, table, (node << depth) + i, part, &mut other);
        }
    }
    let mut other = next_other();
    for (i, words) in tile.chunks_exact_mut(PAIRS * pair).enumerate() {
        let (node, mut pairs) = ((node << count) + i * PAIRS, load_pairs(s, words));
        other.advance(s, PAIRS * pair);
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
    let (size, half) = (n.min(TILE), (n / 2).min(TILE));
    for (at, tile) in (0..n).step_by(size).zip(row.chunks_exact_mut(size)) {
        for (at, words) in (at..).step_by(PAIRS * pair).zip(tile.chunks_exact_mut(PAIRS * pair)) {
            let input = match source {
                Some(source) => &source[at..at + PAIRS * pair],
                None => &*words,
            };
            let (node, mut pairs) = ((n + at) / pair, load_pairs(s, input));
            tail_step::<S, false>(f, table, node, 4, &mut pairs);
            tail_step::<S, false>(f, table, node, 3, &mut pairs);
            tail_step::<S, false>(f, table, node, 2, &mut pairs);
            tail_step::<S, false>(f, table, node, 1, &mut pairs);
            tail_step::<S, false>(f, table, node, 0, &mut pairs);
            store_pairs(s, words, pairs);
        }
        for (node, block) in ((n + at) / half..).zip(tile.chunks_exact_mut(half)) {
            stages::<S, false>(f, table, node, block, pair);
        }
    }
    for (node, block) in (2..).zip(row.chunks_exact_mut(n / 2)) {
        stages::<S, false>(f, table, node, block, half);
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
