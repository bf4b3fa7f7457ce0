//! The CPU's device memory: pooled rows.
//!
//! Fresh pages cost about twenty times a copy, so rows are recycled. The unit is one row, not one
//! polynomial: all have the same size whatever the level or batch, so the pool cannot fragment.
#![allow(unsafe_code, reason = "rows are carved out of mapped slabs")]

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use memmap2::MmapMut;
use zeroize::Zeroize;

use crate::kernels::Memory;
use crate::{Error, Result};

const LINE: usize = 64;
/// Five cache lines between rows, so that the same column of many rows falls in different sets.
const STAGGER: usize = 5 * LINE;
const ROWS_PER_SLAB: usize = 127;

/// The start of a row that nothing else points into.
struct Slot(NonNull<u32>);

// SAFETY: a slot owns its words as a `Box<[u32]>` would.
unsafe impl Send for Slot {}
// SAFETY: as above; they are written only through `&mut Row`.
unsafe impl Sync for Slot {}

#[derive(Default)]
struct Shelves {
    /// Unmapped when the pool and its last row are gone.
    slabs: Vec<MmapMut>,
    /// Free rows, by the logarithm of their length and then by the thread that last took them,
    /// whose cache they are likely to be in. The last freed, the warmest, goes out first.
    free: [Vec<VecDeque<Slot>>; 32],
    memory: Memory,
}

/// Hands out rows aligned to cache lines. A clone shares its memory.
#[derive(Clone, Default)]
pub struct Pool {
    shelves: Arc<Mutex<Shelves>>,
    wipes: bool,
}

impl Pool {
    /// The same pool, but its rows are zeroed when they are dropped.
    pub fn wiping(&self) -> Self {
        Self { shelves: self.shelves.clone(), wipes: true }
    }

    fn lock(&self) -> MutexGuard<'_, Shelves> {
        self.shelves.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A row of `len` words, a power of two, that holds whatever its last user left.
    pub fn row(&self, len: usize) -> Result<Row> {
        assert!(len.is_power_of_two());
        let home = rayon::current_thread_index().unwrap_or(0);
        let mut shelves = self.lock();
        let slot = shelves.take(len, home)?;
        shelves.memory.used += 4 * len;
        shelves.memory.peak = shelves.memory.peak.max(shelves.memory.used);
        Ok(Row(Words::Pooled { slot, len, home, pool: self.clone() }))
    }

    pub fn memory(&self) -> Memory {
        self.lock().memory
    }

    pub fn reset_peak(&self) {
        let memory = &mut self.lock().memory;
        memory.peak = memory.used;
    }
}

impl Shelves {
    fn take(&mut self, len: usize, home: usize) -> Result<Slot> {
        loop {
            let lists = &mut self.free[len.ilog2() as usize];
            lists.resize_with(lists.len().max(home + 1), VecDeque::new);
            // Another thread's coldest row is the one that it will miss least.
            match lists[home].pop_back().or_else(|| lists.iter_mut().find_map(VecDeque::pop_front))
            {
                Some(slot) => return Ok(slot),
                None => self.grow(len, home)?,
            }
        }
    }

    fn grow(&mut self, len: usize, home: usize) -> Result<()> {
        let stride = (4 * len).next_multiple_of(LINE) + STAGGER;
        // The kernel aligns a mapping for huge pages when its size is a power of two.
        let bytes = (ROWS_PER_SLAB * stride).next_power_of_two().min((32 << 20).max(stride));
        let mut slab = MmapMut::map_anon(bytes)
            .map_err(|_| Error::OutOfMemory { device: "the CPU".into(), bytes })?;
        // Only a hint: small pages work too, more slowly.
        #[cfg(target_os = "linux")]
        let _ = slab.advise(memmap2::Advice::HugePage);
        let slots = slab.chunks_exact_mut(stride).rev().map(|row| Slot(NonNull::from(row).cast()));
        self.free[len.ilog2() as usize][home].extend(slots);
        self.slabs.push(slab);
        Ok(())
    }
}

/// The residues of one limb of one polynomial, in host memory.
pub struct Row(Words);

enum Words {
    Pooled { slot: Slot, len: usize, home: usize, pool: Pool },
    Owned(Vec<u32>),
}

impl Row {
    /// A row outside any pool. It is always zeroed when dropped.
    pub fn from_vec(words: Vec<u32>) -> Self {
        Self(Words::Owned(words))
    }
}

impl Deref for Row {
    type Target = [u32];

    #[inline]
    fn deref(&self) -> &[u32] {
        match &self.0 {
            // SAFETY: the slot is `len` aligned, initialised words of a slab that `pool` keeps mapped.
            Words::Pooled { slot, len, .. } => unsafe {
                std::slice::from_raw_parts(slot.0.as_ptr(), *len)
            },
            Words::Owned(words) => words,
        }
    }
}

impl DerefMut for Row {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u32] {
        match &mut self.0 {
            // SAFETY: as in `deref`, and no other row has this slot.
            Words::Pooled { slot, len, .. } => unsafe {
                std::slice::from_raw_parts_mut(slot.0.as_ptr(), *len)
            },
            Words::Owned(words) => words,
        }
    }
}

impl Drop for Row {
    fn drop(&mut self) {
        if matches!(&self.0, Words::Pooled { pool, .. } if pool.wipes) {
            // The slab outlives this store and its address has escaped, so the store is kept.
            self.fill(0);
        }
        match &mut self.0 {
            Words::Pooled { slot, len, home, pool } => {
                let mut shelves = pool.lock();
                shelves.memory.used -= 4 * *len;
                shelves.free[len.ilog2() as usize][*home].push_back(Slot(slot.0));
            }
            Words::Owned(words) => words.zeroize(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_aligned_disjoint_and_reused() {
        let pool = Pool::default();
        let mut rows: Vec<Row> = (0..600).map(|_| pool.row(64).unwrap()).collect();
        rows.iter_mut().zip(0..).for_each(|(row, i)| row.fill(i));
        for (row, i) in rows.iter().zip(0..) {
            assert_eq!(row.as_ptr() as usize % LINE, 0);
            assert_eq!(row[..], [i; 64]);
        }
        drop(rows);
        assert_eq!((pool.memory().used, pool.memory().peak), (0, 600 * 256));
        assert_eq!(pool.row(64).unwrap()[..], [599; 64]);
    }

    #[test]
    fn a_wiping_row_leaves_nothing_in_the_pool() {
        let pool = Pool::default();
        let mut secret = pool.wiping().row(64).unwrap();
        secret.fill(7);
        let address = secret.as_ptr();
        drop(secret);
        let next = pool.row(64).unwrap();
        assert_eq!((next.as_ptr(), &next[..]), (address, &[0; 64][..]));
    }
}
