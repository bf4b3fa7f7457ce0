//! What one request costs: sectors of global memory, and passes over the shared-memory banks.

use super::rows::{ALL, Mask, Row, filled, lanes, lowest};
use super::simd::Lanes;

/// Whether all 32 lanes access consecutive elements.
#[inline(always)]
pub fn is_contiguous(at: &Row, mask: Mask, bytes: u32) -> bool {
    mask == ALL && ((Lanes::index() * bytes + at[0]) ^ *at).union() == 0
}

/// Whether all lanes of `mask` access one element.
#[inline(always)]
pub fn is_uniform(at: &Row, mask: Mask) -> bool {
    mask & !Lanes::from(*at).equals(at[lowest(mask)]).mask() == 0
}

/// The distinct bytes and 32-byte sectors of a request. An aligned element lies in one sector.
#[inline(always)]
pub fn bytes_and_sectors(at: &Row, mask: Mask, bytes: u32) -> (u64, u64) {
    if is_contiguous(at, mask, bytes) {
        return ((32 * bytes).into(), (at[31] / 32 - at[0] / 32 + 1).into());
    }
    let at = filled(at, mask);
    ((distinct(at, mask) * bytes).into(), distinct(at >> 5, mask).into())
}

#[inline(always)]
fn distinct(values: Lanes, mask: Mask) -> u32 {
    let row = values.row();
    let mut before = row;
    before[1..].copy_from_slice(&row[..31]);
    if values.at_least(before).mask() == ALL {
        return 1 + (!values.equals(before).mask()).count_ones();
    }
    firsts(values, mask, 32).count_ones()
}

/// The lanes of `mask` whose value no earlier lane of their group of `width` has.
#[inline(always)]
fn firsts(values: Lanes, mask: Mask, width: usize) -> Mask {
    let (row, mut left, mut firsts) = (values.row(), mask, 0);
    while left != 0 {
        let lane = lowest(left);
        let group = ALL >> (32 - width) << (lane & !(width - 1));
        firsts |= 1 << lane;
        left &= !(values.equals(row[lane]).mask() & group);
    }
    firsts
}

/// The passes that a request needs beyond one per phase.
///
/// A phase moves 128 bytes: all lanes for words, 16 lanes for 8 bytes, 8 lanes for 16 bytes.
/// Lanes that access the same element share a pass.
#[inline(always)]
pub fn bank_conflicts(at: &Row, mask: Mask, bytes: u32) -> u64 {
    let shift = bytes.max(4).trailing_zeros();
    let width = 128 >> shift;
    let elements = Lanes::from(*at) >> shift;
    // A slot is a phase and a group of banks: there are 32 in all.
    let slots = Lanes::from(width - 1).select(elements, Lanes::index());
    let taken = ((Lanes::of_mask(mask) & 1) << slots).union().count_ones();
    if taken == mask.count_ones() {
        return 0;
    }
    let needed = firsts(elements, mask, width as usize);
    if taken == needed.count_ones() {
        return 0;
    }
    let (slots, mut passes) = (slots.row(), [0; 32]);
    lanes(needed).for_each(|lane| passes[slots[lane] as usize % 32] += 1);
    let phases = passes.chunks(width as usize);
    phases.map(|phase| phase.iter().fold(1, |most, &n| n.max(most)) - 1).sum()
}
