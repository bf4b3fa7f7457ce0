//! Bringing tiles in from memory beside the butterflies. They leave the memory bus idle, and the
//! work that follows them would otherwise wait on it.

use crate::cpu::simd::{LINE, Lanes};

/// The starts of the tiles that a step prefetches.
pub(crate) struct Ahead([*const u32; Self::TILES], usize);

impl Ahead {
    /// One for each of a tile's three passes, and three for its tail.
    pub const TILES: usize = 6;
    pub const NONE: Self = Self([std::ptr::null(); Self::TILES], 0);

    /// As many of `tiles` as fit.
    pub fn new(tiles: impl Iterator<Item = *const u32>) -> Self {
        let mut all = Self::NONE.0;
        let count = all.iter_mut().zip(tiles).map(|(slot, tile)| *slot = tile).count();
        Self(all, count)
    }

    #[inline(always)]
    pub(super) fn queue(&self) -> Queue<'_> {
        Queue(self.0[..self.1].iter())
    }
}

/// The tiles that no sweep has taken yet.
pub(super) struct Queue<'a>(std::slice::Iter<'a, *const u32>);

impl Queue<'_> {
    /// For a sweep over `block`, which stands in when there is none left.
    #[inline(always)]
    pub fn next(&mut self, block: &[u32]) -> Prefetcher {
        Prefetcher(self.0.next().copied().unwrap_or(block.as_ptr()))
    }
}

/// Keeps step with one sweep.
pub(super) struct Prefetcher(*const u32);

impl Prefetcher {
    #[inline(always)]
    pub fn advance<S: Lanes>(&mut self, s: S, words: usize) {
        for line in 0..words / LINE {
            s.prefetch(self.0.wrapping_add(line * LINE));
        }
        self.0 = self.0.wrapping_add(words);
    }
}
