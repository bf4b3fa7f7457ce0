//! The addresses of one warp's memory instruction, their checks, and the moving of its data.

use super::rows::{ALL, Mask, Row, filled, lanes, lowest};
use super::simd::Lanes;
use super::traffic::{is_contiguous, is_uniform};
use super::warp::Warp;
use super::{Step, trap};
use crate::memory::{Buffer, CONST_WINDOW, LOCAL_WINDOW, PARAM_WINDOW, SHARED_WINDOW, WRITTEN};
use crate::ptx::isa::{Inst, Space};

/// The lanes of a request that address one window or allocation.
pub struct Part {
    pub space: Space,
    pub name: u32,
    pub mask: Mask,
}

/// Each lane's offset, and the high half of its address.
pub struct Request {
    pub space: Space,
    pub at: Row,
    pub names: Row,
    left: Mask,
}

impl Request {
    #[inline(always)]
    pub fn new(warp: &Warp, inst: &Inst, space: Space, mask: Mask) -> Self {
        let (low, high) = (warp.regs.get(inst.s[0]), warp.regs.get(inst.s[1]));
        let at = low + inst.offset as u32;
        let names = high + (inst.offset >> 31) as u32 - at.below(low);
        Self { space, at: at.row(), names: names.row(), left: mask }
    }

    #[inline(always)]
    pub fn next_part(&mut self) -> Option<Part> {
        if self.left == 0 {
            return None;
        }
        let (name, mut mask) = (self.names[lowest(self.left)], self.left);
        if matches!(self.space, Space::Generic | Space::Global) {
            mask &= Lanes::from(self.names).equals(name).mask();
        }
        self.left &= !mask;
        let space = match (self.space, name) {
            (Space::Generic, SHARED_WINDOW) => Space::Shared,
            (Space::Generic, LOCAL_WINDOW) => Space::Local,
            (Space::Generic, PARAM_WINDOW) => Space::Param,
            (Space::Generic | Space::Global, CONST_WINDOW) => Space::Const,
            (Space::Generic, _) => Space::Global,
            (space, _) => space,
        };
        Some(Part { space, name, mask })
    }
}

impl Part {
    /// Checks alignment, and bounds within `size` bytes.
    #[inline(always)]
    pub fn confine(&self, at: &Row, bytes: u32, size: u32) -> Step {
        let end = size.saturating_sub(bytes - 1);
        let starts = Lanes::from(*at);
        match self.mask & (!(starts & (bytes - 1)).equals(0) | starts.at_least(end)).mask() {
            0 => Ok(()),
            strays => self.stray(lowest(strays), at[lowest(strays)], bytes, size),
        }
    }

    #[cold]
    fn stray(&self, lane: usize, at: u32, bytes: u32, size: u32) -> Step {
        let access = format!("{bytes} bytes at offset {at} of {size} bytes of {}", self.describe());
        if at.is_multiple_of(bytes) {
            trap!(lane, OutOfBounds, "out of bounds: {access}");
        }
        trap!(lane, Misaligned, "misaligned: {access}")
    }

    pub fn describe(&self) -> String {
        match self.space {
            Space::Global => format!("the allocation at {:#x}", u64::from(self.name) << 32),
            space => format!("{space:?} memory").to_lowercase(),
        }
    }

    /// Reads from a buffer within whose bounds the lanes are known to be.
    #[inline(always)]
    pub fn read<const W: usize>(
        &self,
        from: &Buffer,
        at: &Row,
        bytes: u32,
        out: &mut [Row; W],
    ) -> Step {
        let start = at[lowest(self.mask)];
        let first = start as usize / 4;
        let mut marks = WRITTEN;
        if bytes >= 4 && self.mask == ALL && is_uniform(at, ALL) {
            for (i, words) in out.iter_mut().enumerate() {
                *words = [from.words[first + i]; 32];
                marks &= from.marks[first + i];
            }
        } else if bytes >= 4 && is_contiguous(at, self.mask, bytes) {
            deal(&from.words[first..], out);
            marks = from.marks[first..][..32 * W].iter().fold(marks, |all, mark| all & mark);
        } else {
            gather(&from.words, at, self.mask, bytes, out);
            if bytes >= 4 {
                let (elements, mut all) = (from.marks.as_chunks::<W>().0, [WRITTEN; W]);
                for at in filled(at, self.mask).row() {
                    let found = elements[at as usize / (4 * W)];
                    (0..W).for_each(|i| all[i] &= found[i]);
                }
                marks = all.iter().fold(marks, |all, mark| all & mark);
            } else {
                for lane in lanes(self.mask) {
                    marks &= from.marks[at[lane] as usize / 4] | !byte_marks(at[lane], bytes);
                }
            }
        }
        if marks == WRITTEN { Ok(()) } else { self.find_unwritten(from, at, bytes) }
    }

    #[cold]
    fn find_unwritten(&self, from: &Buffer, at: &Row, bytes: u32) -> Step {
        for lane in lanes(self.mask) {
            if let Err(at) = from.read(at[lane] as usize, &mut [0; 16][..bytes as usize]) {
                trap!(
                    lane,
                    Unwritten,
                    "reads offset {at} of {}, which is unwritten",
                    self.describe()
                );
            }
        }
        Ok(())
    }

    #[inline(always)]
    pub fn write<const W: usize>(&self, to: &mut Buffer, at: &Row, bytes: u32, values: &[Row; W]) {
        scatter(&mut to.words, at, self.mask, bytes, values);
        if bytes >= 4 && is_contiguous(at, self.mask, bytes) {
            to.marks[at[0] as usize / 4..][..32 * W].fill(WRITTEN);
            return;
        }
        for lane in lanes(self.mask) {
            for mark in &mut to.marks[at[lane] as usize / 4..][..W] {
                *mark |= byte_marks(at[lane], bytes);
            }
        }
    }
}

/// The bytes of each word that an aligned access covers.
#[inline(always)]
fn byte_marks(at: u32, bytes: u32) -> u8 {
    (((1u32 << bytes) - 1) << (at % 4)) as u8 & WRITTEN
}

/// Gives each lane the next `W` words.
#[inline(always)]
fn deal<const W: usize>(words: &[u32], out: &mut [Row; W]) {
    for (lane, element) in words.as_chunks::<W>().0[..32].iter().enumerate() {
        (0..W).for_each(|i| out[i][lane] = element[i]);
    }
}

/// A value smaller than a word comes with arbitrary upper bits.
#[inline(always)]
pub fn gather<const W: usize>(words: &[u32], at: &Row, mask: Mask, bytes: u32, out: &mut [Row; W]) {
    if bytes >= 4 && is_contiguous(at, mask, bytes) {
        return deal(&words[at[0] as usize / 4..], out);
    }
    if bytes >= 4 && mask == ALL {
        let (elements, mut found) = (words.as_chunks::<W>().0, [[0; W]; 32]);
        for (found, &at) in found.iter_mut().zip(at) {
            *found = elements[at as usize / (4 * W)];
        }
        return deal(found.as_flattened(), out);
    }
    for lane in lanes(mask) {
        let found = &words[at[lane] as usize / 4..][..W];
        for i in 0..W {
            out[i][lane] =
                if W == 1 && bytes < 4 { found[i] >> (at[lane] % 4 * 8) } else { found[i] };
        }
    }
}

#[inline(always)]
pub fn scatter<const W: usize>(
    words: &mut [u32],
    at: &Row,
    mask: Mask,
    bytes: u32,
    values: &[Row; W],
) {
    if W == 1 && bytes < 4 {
        for lane in lanes(mask) {
            let (word, shift) = (&mut words[at[lane] as usize / 4], at[lane] % 4 * 8);
            let field = ((1 << (8 * bytes)) - 1) << shift;
            *word = *word & !field | values[0][lane] << shift & field;
        }
    } else if is_contiguous(at, mask, bytes) {
        let words = &mut words[at[0] as usize / 4..][..32 * W];
        for lane in 0..32 {
            (0..W).for_each(|i| words[W * lane + i] = values[i][lane]);
        }
    } else {
        for lane in lanes(mask) {
            let words = &mut words[at[lane] as usize / 4..][..W];
            (0..W).for_each(|i| words[i] = values[i][lane]);
        }
    }
}
