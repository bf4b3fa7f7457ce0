//! Shuffles, votes and warp barriers.

use super::rows::{Mask, Row, lanes, lowest, row, truth};
use super::shared::Shared;
use super::simd::{Lanes, vectorised};
use super::warp::Warp;
use super::{Step, trap};
use crate::ptx::isa::{Collective, Inst, Shuffle, Vote};

/// All the lanes that the executing ones name as members.
#[inline(never)]
pub fn members(named: &Row, mask: Mask) -> Step<Mask> {
    vectorised(
        #[inline(always)]
        || {
            let outsiders = mask & (Lanes::from(*named) >> Lanes::index() & 1).equals(0).mask();
            if outsiders != 0 {
                trap!(lowest(outsiders), Divergence, "the thread is not in its own member mask");
            }
            Ok((Lanes::of_mask(mask) & *named).union())
        },
    )
}

#[inline(never)]
pub fn execute(
    kind: Collective,
    inst: &Inst,
    mask: Mask,
    warp: &mut Warp,
    shared: &mut Shared,
) -> Step {
    vectorised(
        #[inline(always)]
        || {
            let regs = &mut warp.regs;
            let groups = (regs.get(inst.s[0]) & mask).row();
            match kind {
                Collective::Barrier => shared.warp_barrier(warp.index, &groups, mask)?,
                Collective::Vote(vote) => {
                    let ayes = !regs.get(inst.s[1]).equals(0).mask();
                    let outcome = row(|l| {
                        let (all, any) = (groups[l] & !ayes == 0, groups[l] & ayes != 0);
                        match vote {
                            Vote::All => truth(all),
                            Vote::Any => truth(any),
                            Vote::Uniform => truth(all || !any),
                            Vote::Ballot => groups[l] & ayes,
                        }
                    });
                    regs.set(inst.d[0], mask, outcome);
                }
                Collective::Shuffle(mode) => {
                    let (values, steps, clamps) =
                        (&regs[inst.s[1]], &regs[inst.s[2]], &regs[inst.s[3]]);
                    let (mut taken, mut in_range) = ([0; 32], [0; 32]);
                    for lane in lanes(mask) {
                        let source =
                            source_lane(mode, lane as i32, steps[lane] as i32, clamps[lane] as i32);
                        let from = source.unwrap_or(lane);
                        if groups[lane] >> from & 1 == 0 {
                            trap!(
                                lane,
                                Divergence,
                                "the shuffle reads lane {from}, which takes no part"
                            );
                        }
                        (taken[lane], in_range[lane]) = (values[from], truth(source.is_some()));
                    }
                    regs.set(inst.d[0], mask, taken);
                    regs.set(inst.d[1], mask, in_range);
                }
            }
            Ok(())
        },
    )
}

/// `control` holds the bound in bits 0..5, and in bits 8..13 the lane bits that name a segment.
#[inline(always)]
fn source_lane(mode: Shuffle, lane: i32, step: i32, control: i32) -> Option<usize> {
    let (step, segment) = (step & 31, control >> 8 & 31);
    let bound = lane & segment | control & 31 & !segment;
    let source = match mode {
        Shuffle::Up => lane - step,
        Shuffle::Down => lane + step,
        Shuffle::Butterfly => lane ^ step,
        Shuffle::Index => lane & segment | step & !segment,
    };
    let valid = if mode == Shuffle::Up { source >= bound } else { source <= bound };
    valid.then_some(source as usize % 32)
}
