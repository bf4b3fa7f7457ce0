//! Hada-Mult with its sums, on tiles.

use super::elementwise::Operand;
use super::simd::{Constant, Field, LINE, Lanes, Split, Wide};
use crate::Modulus;
use crate::kernels::MIN_RUN;

/// Vectors summed side by side. Their eight accumulators fit any register file.
const UNROLL: usize = 4;
/// Words ahead that each row is prefetched. There are more rows than the hardware will follow.
const AHEAD: usize = 96;

/// One sweep over a tile: `factor · Σ products / 2^32`, added to `base` or to what is there.
pub(crate) struct Pass<'a> {
    /// At most [`Pass::TERMS`]. A left factor is the tile alone, and below 2^30.
    pub products: &'a [(&'a [u32], Operand<'a>)],
    /// With its Shoup companion. `None` is one.
    pub factor: Option<(u32, u32)>,
    pub base: Option<u32>,
}

impl Pass<'_> {
    /// As many as a sum can hold.
    pub const TERMS: usize = 12;
}

/// Once for each cache line, given the `i`th vector of a block.
#[inline(always)]
fn prefetch<S: Lanes>(s: S, vector: *const u32, i: usize) {
    if (i * S::WIDTH).is_multiple_of(LINE) {
        s.prefetch_near(vector.wrapping_add(AHEAD));
    }
}

/// A pass's products by kind, so that each kind has a loop with no branch in it.
struct Sorted<'a> {
    /// Tiles on both sides.
    tiles: [[&'a [u32]; 2]; Pass::TERMS],
    /// Position `i` of the ring has word `i >> shift` of the right side.
    runs: [([&'a [u32]; 2], u32); Pass::TERMS],
    counts: [usize; 2],
}

impl<'a> Sorted<'a> {
    /// Every slice is cut to what the `len` positions from `start` read.
    #[inline(always)]
    fn new(products: &'a [(&'a [u32], Operand<'a>)], start: usize, len: usize) -> Self {
        let none = [&[][..]; 2];
        let mut all = Self { tiles: [none; _], runs: [(none, 0); _], counts: [0; 2] };
        for (a, b) in products {
            let (b, shift) = match b {
                Operand::Row(b) => {
                    all.tiles[all.counts[0]] = [&a[..len], &b[start..start + len]];
                    all.counts[0] += 1;
                    continue;
                }
                &Operand::Runs(b, shift) => (b, shift),
                Operand::Scalar(b) => (std::slice::from_ref(b), 31),
            };
            all.runs[all.counts[1]] = ([&a[..len], &b[..=(start + len - 1) >> shift]], shift);
            all.counts[1] += 1;
        }
        all
    }

    /// The sums of the vectors from `at` in the tile at `start`.
    ///
    /// # Safety
    /// Those vectors are among the positions that [`new`](Self::new) was given.
    #[inline(always)]
    #[allow(unsafe_code, reason = "bounds checks are a third of these loops")]
    unsafe fn sums<S: Lanes>(&self, s: S, start: usize, at: usize) -> [Wide<S>; UNROLL] {
        macro_rules! split {
            ($tile:expr, $i:expr) => {{
                let at = at + $i * S::WIDTH;
                prefetch(s, $tile.as_ptr().wrapping_add(at), $i);
                // SAFETY: `new` cut every tile to a length that the caller keeps within.
                Split::new(s, s.load(unsafe { $tile.get_unchecked(at..at + S::WIDTH) }))
            }};
        }
        let mut sums = [Wide::zero(s); UNROLL];
        for &[a, b] in &self.tiles[..self.counts[0]] {
            for (i, sum) in sums.iter_mut().enumerate() {
                *sum = sum.mul_add(s, split!(a, i), split!(b, i));
            }
        }
        for &([a, b], shift) in &self.runs[..self.counts[1]] {
            for (i, sum) in sums.iter_mut().enumerate() {
                let position = start + at + i * S::WIDTH / MIN_RUN * MIN_RUN;
                // SAFETY: `new` checked that the last position has a word.
                let b = Split::splat(s, unsafe { *b.get_unchecked(position >> shift) });
                *sum = sum.mul_add(s, split!(a, i), b);
            }
        }
        sums
    }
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
    let (f, block) = (Field::new(s, q), UNROLL * S::WIDTH);
    let sorted = Sorted::new(pass.products, start, out.len());
    for (at, out) in (0..).step_by(block).zip(out.chunks_exact_mut(block)) {
        // SAFETY: the block is a part of `out`.
        #[allow(unsafe_code, reason = "see `sums`")]
        finish(f, pass, unsafe { sorted.sums(s, start, at) }, out);
    }
}

/// Reduces and scales a block's sums, and adds them to their base.
#[inline(always)]
fn finish<S: Lanes>(f: Field<S>, pass: &Pass<'_>, sums: [Wide<S>; UNROLL], out: &mut [u32]) {
    let (s, width) = (f.simd, S::WIDTH);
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
        Some((w, shoup)) => values = f.mul_each(values, [Constant::splat(s, w, shoup); UNROLL]),
        None => update!(|i| f.below_2q(values[i])),
    }
    update!(|i| f.below_q(values[i]));
    match pass.base {
        Some(0) => {}
        Some(base) => update!(|i| f.below_q(s.add(values[i], s.splat(base)))),
        None => update!(|i| f.below_q(s.add(values[i], s.load(&out[i * width..])))),
    }
    for (i, &value) in values.iter().enumerate() {
        prefetch(s, out[i * width..].as_ptr(), i);
        s.store(&mut out[i * width..], value);
    }
}
