//! The innermost stages, on a *group* of eight vectors that stays in registers.

use super::Arithmetic;
use crate::cpu::simd::Lanes;

const PAIRS: usize = 4;

/// The twiddles of each stage of one group, from the outermost in.
type Levels<'a> = [[&'a [u32]; 2]; 7];

/// The words in a group.
pub(in crate::cpu) const fn group_len<S: Lanes>() -> usize {
    2 * PAIRS * S::WIDTH
}

/// The vectors of a group that are each pair's sides, `depth` stages in.
const fn sides(depth: u32) -> [(usize, usize); PAIRS] {
    match depth {
        0 => [(0, 4), (1, 5), (2, 6), (3, 7)],
        1 => [(0, 2), (1, 3), (4, 6), (5, 7)],
        _ => [(0, 1), (2, 3), (4, 5), (6, 7)],
    }
}

/// The stage that is `DEPTH` in, with its shuffle, or nothing if vectors are too narrow to have it.
#[inline(always)]
fn stage<S: Lanes, A: Arithmetic<S>, const FORWARD: bool, const DEPTH: u32>(
    a: A,
    levels: &Levels<'_>,
    group: &mut [S::V; 2 * PAIRS],
) {
    let (s, distance) = (a.simd(), group_len::<S>() >> (DEPTH + 1));
    if distance == 0 {
        return;
    }
    let [first, second] = levels[DEPTH as usize];
    for (i, (x, y)) in sides(DEPTH).into_iter().enumerate() {
        let block = (i << DEPTH) / PAIRS;
        let words = match DEPTH {
            ..=2 => [s.splat(first[block]), s.splat(second[block])],
            _ => [s.spread(DEPTH - 2, &first[block..]), s.spread(DEPTH - 2, &second[block..])],
        };
        let mut pair = (group[x], group[y]);
        if !FORWARD && DEPTH >= 2 {
            pair = s.unzip(DEPTH - 1, pair.0, pair.1);
        }
        [pair] = a.butterflies::<FORWARD, 1>(distance, [pair], [a.twiddle(words, DEPTH <= 2)]);
        if FORWARD && DEPTH >= 2 {
            pair = s.zip(DEPTH - 1, pair.0, pair.1);
        }
        (group[x], group[y]) = pair;
    }
}

#[inline(always)]
fn levels<S: Lanes, A: Arithmetic<S>>(a: &A, forward: bool, node: usize) -> Levels<'_> {
    let mut levels: Levels<'_> = Default::default();
    for depth in 0..group_len::<S>().ilog2() {
        levels[depth as usize] = a.in_group(forward, node, depth);
    }
    levels
}

#[inline(always)]
fn load<S: Lanes>(s: S, words: &[u32]) -> [S::V; 2 * PAIRS] {
    let mut group = [s.splat(0); 2 * PAIRS];
    for (i, vector) in group.iter_mut().enumerate() {
        *vector = s.load(&words[i * S::WIDTH..]);
    }
    group
}

#[inline(always)]
fn add<S: Lanes>(s: S, group: &mut [S::V; 2 * PAIRS], offsets: Option<&[u32]>) {
    if let Some(offsets) = offsets {
        for (vector, offset) in group.iter_mut().zip(load(s, offsets)) {
            *vector = s.add(*vector, offset);
        }
    }
}

/// The last stages of the group at `node`, to `[0, q)`.
#[inline(always)]
pub(super) fn forward<S: Lanes, A: Arithmetic<S>>(a: A, node: usize, words: &mut [u32]) {
    let (s, mut group) = (a.simd(), load(a.simd(), words));
    let (levels, offsets) = (levels(&a, true, node), a.offsets(true, node));
    stage::<S, A, true, 0>(a, &levels, &mut group);
    stage::<S, A, true, 1>(a, &levels, &mut group);
    stage::<S, A, true, 2>(a, &levels, &mut group);
    stage::<S, A, true, 3>(a, &levels, &mut group);
    stage::<S, A, true, 4>(a, &levels, &mut group);
    stage::<S, A, true, 5>(a, &levels, &mut group);
    stage::<S, A, true, 6>(a, &levels, &mut group);
    add(s, &mut group, offsets);
    for (i, &vector) in group.iter().enumerate() {
        s.store(&mut words[i * S::WIDTH..], a.normalize(vector));
    }
}

/// The inverse's first stages, on `source` or else on `words`.
#[inline(always)]
pub(super) fn inverse<S: Lanes, A: Arithmetic<S>>(
    a: A,
    node: usize,
    source: Option<&[u32]>,
    words: &mut [u32],
) {
    let (s, mut group) = (a.simd(), load(a.simd(), source.unwrap_or(words)));
    let levels = levels(&a, false, node);
    add(s, &mut group, a.offsets(false, node));
    stage::<S, A, false, 6>(a, &levels, &mut group);
    stage::<S, A, false, 5>(a, &levels, &mut group);
    stage::<S, A, false, 4>(a, &levels, &mut group);
    stage::<S, A, false, 3>(a, &levels, &mut group);
    stage::<S, A, false, 2>(a, &levels, &mut group);
    stage::<S, A, false, 1>(a, &levels, &mut group);
    stage::<S, A, false, 0>(a, &levels, &mut group);
    for (i, &vector) in group.iter().enumerate() {
        s.store(&mut words[i * S::WIDTH..], vector);
    }
}
