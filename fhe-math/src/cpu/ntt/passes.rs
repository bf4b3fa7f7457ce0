//! The order of the butterflies.
//!
//! A row is finished one tile at a time. Its stages go two to a pass, down to the groups that the
//! [`tail`] takes. A block's `node` is its index in the twiddle table: the row is node 1, and the
//! halves of node `k` are `2k` and `2k + 1`.

use super::prefetch::{Ahead, Prefetcher, Queue};
use super::{Arithmetic, Pair, group_len, tail};
use crate::cpu::simd::{Constant, Field, Lanes};

/// The most words in a tile: a block that fits the L1 cache with its twiddles.
pub(in crate::cpu) const TILE: usize = 4096;

/// The shortest row that kernels with groups of this length take.
pub(super) const fn min_len(group: usize) -> usize {
    4 * group
}

/// A vector from each quarter of a block.
type Column<'a> = ((&'a mut [u32], &'a mut [u32]), (&'a mut [u32], &'a mut [u32]));

#[inline(always)]
fn twiddle<S: Lanes, A: Arithmetic<S>>(a: A, forward: bool, node: usize) -> A::Twiddle {
    let (s, [first, second]) = (a.simd(), a.table(forward));
    a.twiddle([s.splat(first[node]), s.splat(second[node])], true)
}

/// The matching vectors of a block's two halves.
#[inline(always)]
fn halves<S: Lanes>(block: &mut [u32]) -> impl Iterator<Item = (&mut [u32], &mut [u32])> {
    let (low, high) = block.split_at_mut(block.len() / 2);
    low.chunks_exact_mut(S::WIDTH).zip(high.chunks_exact_mut(S::WIDTH))
}

#[inline(always)]
fn columns<S: Lanes>(block: &mut [u32]) -> impl Iterator<Item = Column<'_>> {
    let (low, high) = block.split_at_mut(block.len() / 2);
    halves::<S>(low).zip(halves::<S>(high))
}

/// The first of the two stages on a column of four vectors.
#[inline(always)]
fn begin_column<S: Lanes, A: Arithmetic<S>, const FORWARD: bool>(
    a: A,
    w: [A::Twiddle; 3],
    column: &Column<'_>,
) -> [Pair<S>; 2] {
    let (s, ((p0, p1), (p2, p3))) = (a.simd(), column);
    let (x0, x1, x2, x3) = (s.load(p0), s.load(p1), s.load(p2), s.load(p3));
    match FORWARD {
        true => a.butterflies::<FORWARD, 2>(0, [(x0, x2), (x1, x3)], [w[0]; 2]),
        false => a.butterflies::<FORWARD, 2>(0, [(x0, x1), (x2, x3)], [w[1], w[2]]),
    }
}

#[inline(always)]
fn end_column<S: Lanes, A: Arithmetic<S>, const FORWARD: bool>(
    a: A,
    w: [A::Twiddle; 3],
    [x, y]: [Pair<S>; 2],
    column: Column<'_>,
) {
    let (s, ((p0, p1), (p2, p3))) = (a.simd(), column);
    let w = if FORWARD { [w[1], w[2]] } else { [w[0]; 2] };
    let [x, y] = a.butterflies::<FORWARD, 2>(0, [(x.0, y.0), (x.1, y.1)], w);
    s.store(p0, x.0);
    s.store(p1, if FORWARD { x.1 } else { y.0 });
    s.store(p2, if FORWARD { y.0 } else { x.1 });
    s.store(p3, y.1);
}

/// A block's twiddle, and those of its halves.
#[inline(always)]
fn family<S: Lanes, A: Arithmetic<S>>(a: A, forward: bool, node: usize) -> [A::Twiddle; 3] {
    [twiddle(a, forward, node), twiddle(a, forward, 2 * node), twiddle(a, forward, 2 * node + 1)]
}

/// Two stages of one block. Each column is begun before the one ahead of it is ended.
#[inline(always)]
fn radix4<S: Lanes, A: Arithmetic<S>, const FORWARD: bool>(
    a: A,
    node: usize,
    block: &mut [u32],
    other: &mut Prefetcher,
) {
    let (s, w, mut columns) = (a.simd(), family(a, FORWARD, node), columns::<S>(block));
    let Some(mut column) = columns.next() else { return };
    other.advance(s, 4 * S::WIDTH);
    let mut begun = begin_column::<S, A, FORWARD>(a, w, &column);
    for next in columns {
        other.advance(s, 4 * S::WIDTH);
        let ahead = std::mem::replace(&mut begun, begin_column::<S, A, FORWARD>(a, w, &next));
        end_column::<S, A, FORWARD>(a, w, ahead, std::mem::replace(&mut column, next));
    }
    end_column::<S, A, FORWARD>(a, w, begun, column);
}

/// One stage of one block.
#[inline(always)]
fn radix2<S: Lanes, A: Arithmetic<S>, const FORWARD: bool>(
    a: A,
    node: usize,
    block: &mut [u32],
    other: &mut Prefetcher,
) {
    let (s, w) = (a.simd(), twiddle(a, FORWARD, node));
    for ((p0, p1), (p2, p3)) in columns::<S>(block) {
        other.advance(s, 4 * S::WIDTH);
        let pairs = [(s.load(p0), s.load(p2)), (s.load(p1), s.load(p3))];
        let [x, y] = a.butterflies::<FORWARD, 2>(0, pairs, [w; 2]);
        s.store(p0, x.0);
        s.store(p1, y.0);
        s.store(p2, x.1);
        s.store(p3, y.1);
    }
}

/// The stages of `words` between blocks of `outer` words and of `inner`. The first block is `node`.
#[inline(always)]
fn stages<S: Lanes, A: Arithmetic<S>, const FORWARD: bool>(
    a: A,
    node: usize,
    words: &mut [u32],
    [outer, inner]: [usize; 2],
    others: &mut Queue<'_>,
) {
    let count = (outer / inner).ilog2();
    let passes = count.div_ceil(2);
    for pass in 0..passes {
        let (pass, mut other) =
            (if FORWARD { pass } else { passes - 1 - pass }, others.next(words));
        // An odd stage out is the outermost, where loops are longest.
        if pass == 0 && count % 2 == 1 {
            for (node, block) in (node..).zip(words.chunks_exact_mut(outer)) {
                radix2::<S, A, FORWARD>(a, node, block, &mut other);
            }
            continue;
        }
        let depth = 2 * pass - count % 2;
        for (node, block) in (node << depth..).zip(words.chunks_exact_mut(outer >> depth)) {
            radix4::<S, A, FORWARD>(a, node, block, &mut other);
        }
    }
}

/// The stages that are wider than a tile.
#[inline(always)]
pub(super) fn begin<S: Lanes, A: Arithmetic<S>>(a: A, row: &mut [u32]) {
    let blocks = [row.len(), row.len().min(TILE)];
    stages::<S, A, true>(a, 1, row, blocks, &mut Ahead::NONE.queue());
}

/// The remaining stages of the tile at `node`, while the tiles `ahead` are prefetched.
#[inline(always)]
pub(super) fn finish_tile<S: Lanes, A: Arithmetic<S>>(
    a: A,
    node: usize,
    tile: &mut [u32],
    ahead: &Ahead,
) {
    let (group, len, mut others) = (group_len::<S>(), tile.len(), ahead.queue());
    let mut beside = [others.next(tile), others.next(tile), others.next(tile)];
    stages::<S, A, true>(a, node, tile, [len, group], &mut others);
    for (node, words) in (node * len / group..).zip(tile.chunks_exact_mut(group)) {
        for other in &mut beside {
            other.advance(a.simd(), group);
        }
        tail::forward(a, node, words);
    }
}

/// The inverse's stages inside the tile at `start` of a row of `n`, from the tile `source` if there
/// is one, while the tiles `ahead` are prefetched.
#[inline(always)]
pub(super) fn begin_inverse_tile<S: Lanes, A: Arithmetic<S>>(
    a: A,
    (n, start): (usize, usize),
    source: Option<&[u32]>,
    tile: &mut [u32],
    ahead: &Ahead,
) {
    let (group, piece, mut others) = (group_len::<S>(), (n / 4).min(TILE), ahead.queue());
    let mut beside = [others.next(tile), others.next(tile), others.next(tile)];
    for (at, words) in (0..).step_by(group).zip(tile.chunks_exact_mut(group)) {
        for other in &mut beside {
            other.advance(a.simd(), group);
        }
        let source = source.map(|source| &source[at..at + group]);
        tail::inverse(a, (n + start + at) / group, source, words);
    }
    stages::<S, A, false>(a, (n + start) / piece, tile, [piece, group], &mut others);
}

/// The inverse's remaining stages, times `factor`, to `[0, q)`.
#[inline(always)]
pub(super) fn finish_inverse<S: Lanes, A: Arithmetic<S>>(a: A, row: &mut [u32], factor: u32) {
    let (s, n) = (a.simd(), row.len());
    stages::<S, A, false>(a, 4, row, [n / 4, (n / 4).min(TILE)], &mut Ahead::NONE.queue());
    // The last stage carries 1/n and the factor.
    let (q, w) = (a.modulus(), family(a, false, 1));
    let (f, [left, right]) = (Field::new(s, q), a.last_factors(n).map(|x| q.mul(x, factor)));
    let last = [Constant::splat(s, left, q.shoup(left)), Constant::splat(s, right, q.shoup(right))];
    for column in columns::<S>(row) {
        let [x, y] = begin_column::<S, A, false>(a, w, &column);
        let (x, y) = (a.sum_and_difference((x.0, y.0)), a.sum_and_difference((x.1, y.1)));
        let all = f.mul_each([x.0, y.0, x.1, y.1], [last[0], last[0], last[1], last[1]]);
        let ((p0, p1), (p2, p3)) = column;
        for (words, value) in [p0, p1, p2, p3].into_iter().zip(all) {
            s.store(words, f.below_q(value));
        }
    }
}
