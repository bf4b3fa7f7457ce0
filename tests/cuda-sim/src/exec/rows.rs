//! Rows of 32 lanes, and loops over them that the compiler vectorises.
//!
//! Everything is inlined, so that `vectorised` compiles it for each instruction set.

use std::ops::{Index, IndexMut};

use crate::ptx::isa::{Inst, Reg};

pub type Row = [u32; 32];
/// One bit per lane.
pub type Mask = u32;
pub const ALL: Mask = !0;

/// Runs `work`, compiled for AVX2 if the processor has it. That takes an always-inlined closure.
///
/// Each use is a function of its own: one function for everything takes minutes to optimise.
#[allow(unsafe_code, reason = "runtime choice of instruction set")]
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("popcnt") {
        #[target_feature(enable = "avx2,popcnt")]
        fn avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the processor has both features.
        return unsafe { avx2(work) };
    }
    work()
}

#[inline(always)]
pub fn row(mut lane: impl FnMut(usize) -> u32) -> Row {
    let mut out = [0; 32];
    for (l, word) in out.iter_mut().enumerate() {
        *word = lane(l);
    }
    out
}

/// A predicate's value.
#[inline(always)]
pub fn truth(holds: bool) -> u32 {
    u32::from(holds).wrapping_neg()
}

/// The lanes for which `holds`.
#[inline(always)]
pub fn which(holds: impl Fn(usize) -> bool) -> Mask {
    let mut mask = 0;
    for l in 0..32 {
        mask |= truth(holds(l)) & 1 << l;
    }
    mask
}

#[inline(always)]
pub fn lowest(mask: Mask) -> usize {
    mask.trailing_zeros() as usize % 32
}

#[inline(always)]
pub fn lanes(mut mask: Mask) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then_some(lowest(mask));
        mask &= mask.wrapping_sub(1);
        lane
    })
}

#[derive(Clone)]
#[repr(align(64))]
struct Aligned(Row);

/// The registers of one warp.
pub struct Registers(Vec<Aligned>);

impl Registers {
    pub fn new(rows: usize) -> Self {
        Self(vec![Aligned([0; 32]); rows])
    }

    /// The rows of an arithmetic instruction's operands. Those that go unused cost nothing, as
    /// clamping the index, unlike checking it, has no side effect.
    #[inline(always)]
    pub fn operands(&self, inst: &Inst) -> [&Row; 7] {
        let last = self.0.len().checked_sub(1).expect("there is a row of zeros");
        let at = |i: usize| &self.0[usize::from(inst.s[i]).min(last)].0;
        [at(0), at(1), at(2), at(3), at(4), at(5), at(6)]
    }

    #[inline(always)]
    pub fn set(&mut self, reg: Reg, mask: Mask, value: &Row) {
        if mask == ALL {
            self[reg] = *value;
        } else {
            blend(&mut self[reg], mask, *value);
        }
    }
}

/// Out of line, which keeps the interpreter loop small.
#[inline(never)]
fn blend(old: &mut Row, mask: Mask, new: Row) {
    *old = row(|l| old[l] ^ ((old[l] ^ new[l]) & truth(mask & 1 << l != 0)));
}

impl Index<Reg> for Registers {
    type Output = Row;

    #[inline(always)]
    fn index(&self, reg: Reg) -> &Row {
        &self.0[usize::from(reg)].0
    }
}

impl IndexMut<Reg> for Registers {
    #[inline(always)]
    fn index_mut(&mut self, reg: Reg) -> &mut Row {
        &mut self.0[usize::from(reg)].0
    }
}
