//! What one request costs: sectors of global memory, and passes over the shared-memory banks.

use super::rows::{ALL, Mask, Row, lanes, lowest, row, vectorised, which};

/// Whether all 32 lanes access consecutive elements.
#[inline(always)]
pub fn is_contiguous(at: &Row, mask: Mask, bytes: u32) -> bool {
    mask == ALL && which(|l| at[l] != at[0].wrapping_add(l as u32 * bytes)) == 0
}

/// The distinct bytes and 32-byte sectors of a request. An aligned element lies in one sector.
#[inline(never)]
pub fn bytes_and_sectors(at: &Row, mask: Mask, bytes: u32) -> (u64, u64) {
    vectorised(
        #[inline(always)]
        || {
            // Idle lanes repeat an active one, which adds nothing.
            let spare = at[lowest(mask)];
            let mut sorted = row(|l| if mask & 1 << l != 0 { at[l] } else { spare });
            let previous = |at: &Row| row(|l| at[l.saturating_sub(1)]);
            let mut before = previous(&sorted);
            if which(|l| sorted[l] < before[l]) != 0 {
                sorted.sort_unstable();
                before = previous(&sorted);
            }
            let elements = 1 + which(|l| sorted[l] != before[l]).count_ones();
            let sectors = 1 + which(|l| sorted[l] ^ before[l] >= 32).count_ones();
            ((elements * bytes).into(), sectors.into())
        },
    )
}

/// The passes that a request needs beyond one per phase.
///
/// A phase moves 128 bytes: all lanes for words, 16 lanes for 8 bytes, 8 lanes for 16 bytes.
/// Lanes that access the same element share a pass.
#[inline(never)]
pub fn bank_conflicts(at: &Row, mask: Mask, bytes: u32) -> u64 {
    vectorised(
        #[inline(always)]
        || {
            let shift = bytes.max(4).trailing_zeros();
            let width = 128 >> shift;
            let elements = row(|l| at[l] >> shift);
            // A slot is a phase and a group of banks: there are 32 in all.
            let slots = row(|l| l as u32 & !(width - 1) | elements[l] & (width - 1));
            let taken = row(|l| (mask >> l & 1) << slots[l]).iter().fold(0, |all, slot| all | slot);
            if taken.count_ones() == mask.count_ones() || which(|l| at[l] != at[0]) & mask == 0 {
                return 0;
            }
            let mut last = [0; 32];
            lanes(mask).for_each(|l| last[slots[l] as usize % 32] = elements[l]);
            if mask & which(|l| last[slots[l] as usize % 32] != elements[l]) == 0 {
                return 0;
            }
            let (mut passes, mut left) = ([0; 32], mask);
            while left != 0 {
                let first = lowest(left);
                passes[slots[first] as usize] += 1;
                left &= !which(|l| (slots[l] == slots[first]) & (elements[l] == elements[first]));
            }
            passes
                .chunks(width as usize)
                .map(|phase| phase.iter().fold(1, |most, &n| n.max(most)) - 1)
                .sum()
        },
    )
}
