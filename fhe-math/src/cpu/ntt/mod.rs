//! The NTT by butterflies: one order of passes, over whichever arithmetic suits the prime.

mod passes;
mod plan;
mod prefetch;
mod proth;
mod shoup;
mod tail;

pub(super) use passes::TILE;
pub(super) use plan::run;
pub(crate) use plan::{Plan, Step, Tables};
pub(crate) use prefetch::Ahead;
pub use proth::fast_primes;
pub(super) use tail::group_len;

use super::simd::Lanes;
use crate::Modulus;

type Pair<S> = (<S as Lanes>::V, <S as Lanes>::V);

/// Butterflies on vectors modulo one prime, with their tables. Each implementation states its ranges.
trait Arithmetic<S: Lanes>: Copy {
    type Twiddle: Copy;

    fn simd(self) -> S;
    fn modulus(self) -> Modulus;

    /// The two words of every twiddle. Block `j` of the stage that has `m` blocks uses entry `m + j`.
    fn table(&self, forward: bool) -> [&[u32]; 2];

    /// The same for the `2^depth` blocks that are `depth` stages inside the group at `node`.
    fn in_group(&self, forward: bool, node: usize, depth: u32) -> [&[u32]; 2];

    /// A twiddle from its two words, which are `uniform` if they are alike in every lane.
    fn twiddle(self, words: [S::V; 2], uniform: bool) -> Self::Twiddle;

    /// Independent butterflies of the stage whose sides are `distance` apart, which is 0 for any
    /// stage outside the tail. Their instructions are interleaved, since one alone is a chain
    /// too long for the processor to look past.
    fn butterflies<const FORWARD: bool, const N: usize>(
        self,
        distance: usize,
        pairs: [Pair<S>; N],
        twiddles: [Self::Twiddle; N],
    ) -> [Pair<S>; N];

    /// Words to add to that group: to the forward transform's results, or to the inverse's inputs.
    fn offsets(&self, forward: bool, node: usize) -> Option<&[u32]>;

    /// A result of the last forward stage, in `[0, q)`.
    fn normalize(self, x: S::V) -> S::V;

    /// The sum and the difference as unsigned words, for the inverse's last stage.
    fn sum_and_difference(self, pair: Pair<S>) -> Pair<S>;

    /// What that stage multiplies those two by, for a row of `len` words.
    fn last_factors(self, len: usize) -> [u32; 2];
}
