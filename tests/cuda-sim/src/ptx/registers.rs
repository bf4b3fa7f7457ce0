//! Packs a kernel's rows by linear scan.
//!
//! The compiler names thousands of registers and leaves their allocation to the driver. Packed,
//! a warp's rows fit the first-level cache. Writes are masked, so each lane can be treated as a
//! thread of its own.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::isa::{Inst, Kernel, Op, Preset, Reg, ZERO};

/// For each row, the first and last instruction at which it is named or live.
fn lifetimes(code: &[Inst], rows: usize) -> Vec<(usize, usize)> {
    let mut starts = vec![0, code.len()];
    for (at, inst) in code.iter().enumerate() {
        match inst.op {
            Op::Branch => starts.extend([at + 1, inst.offset as usize]),
            Op::Exit => starts.push(at + 1),
            _ => {}
        }
    }
    starts.sort_unstable();
    starts.dedup();

    let mut spans = vec![(usize::MAX, 0); rows];
    let mut touch = |row: usize, at: usize| {
        spans[row] = (spans[row].0.min(at), spans[row].1.max(at));
    };
    // The rows live on entry to each basic block, as bit sets. The last is past the end.
    let mut live_in = vec![vec![0u64; rows.div_ceil(64)]; starts.len()];
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for block in (0..starts.len() - 1).rev() {
            let (first, last) = (starts[block], starts[block + 1] - 1);
            let end = &code[last];
            let leaves = matches!(end.op, Op::Branch | Op::Exit) && end.guard == ZERO;
            let mut live = live_in[if leaves { starts.len() - 1 } else { block + 1 }].clone();
            if end.op == Op::Branch {
                let target = starts.partition_point(|&start| start < end.offset as usize);
                live.iter_mut().zip(&live_in[target]).for_each(|(word, more)| *word |= more);
            }
            members(&live).for_each(|row| touch(row, last));
            for (at, inst) in code.iter().enumerate().take(last + 1).skip(first).rev() {
                for row in inst.d.map(usize::from) {
                    touch(row, at);
                    // A guarded write may leave the old value in place.
                    live[row / 64] &= !(u64::from(inst.guard == ZERO) << (row % 64));
                }
                for row in inst.s.into_iter().chain([inst.guard]).map(usize::from) {
                    touch(row, at);
                    live[row / 64] |= 1 << (row % 64);
                }
            }
            members(&live).for_each(|row| touch(row, first));
            changed |= live != live_in[block];
            live_in[block] = live;
        }
    }
    spans
}

fn members(set: &[u64]) -> impl Iterator<Item = usize> {
    let occupied = set.iter().enumerate().filter(|(_, word)| **word != 0);
    occupied
        .flat_map(|(i, word)| (0..64).filter(move |b| word >> b & 1 != 0).map(move |b| 64 * i + b))
}

/// Renumbers the rows of `kernel.code`: presets first and in order, then the others, shared.
pub fn allocate(kernel: &mut Kernel, rows: &[Option<Preset>]) {
    let spans = lifetimes(&kernel.code, rows.len());
    let (mut place, mut written) = (vec![0; rows.len()], Vec::new());
    for (row, preset) in rows.iter().enumerate() {
        place[row] = kernel.presets.len() as Reg;
        match preset {
            Some(preset) => kernel.presets.push(*preset),
            None => written.push(row),
        }
    }
    kernel.rows = kernel.presets.len();
    written.sort_by_key(|&row| spans[row]);
    let mut busy: BinaryHeap<Reverse<(usize, Reg)>> = BinaryHeap::new();
    let mut free = Vec::new();
    for row in written {
        let (first, last) = spans[row];
        while let Some(&Reverse((_, released))) = busy.peek().filter(|held| held.0.0 < first) {
            free.push(released);
            busy.pop();
        }
        place[row] = free.pop().unwrap_or_else(|| {
            kernel.rows += 1;
            (kernel.rows - 1) as Reg
        });
        busy.push(Reverse((last, place[row])));
    }
    for inst in &mut kernel.code {
        for row in inst.d.iter_mut().chain(&mut inst.s).chain([&mut inst.guard]) {
            *row = place[usize::from(*row)];
        }
    }
}
