//! The interpreter loop of one warp.
//!
//! Lanes that branch apart become separate paths. The path with the lowest address runs first, and
//! paths merge where they meet. A path that needs absent lanes for a barrier, shuffle or `mma` is
//! parked until they come; if they cannot, the kernel is at fault.

use super::access::Copies;
use super::rows::{ALL, Mask, Registers, lowest};
use super::simd::vectorised;
use super::{Machine, Step, WATCHDOG, collective, mma, scalar, trap};
use crate::memory::Buffer;
use crate::ptx::isa::{Kernel, Op, ZERO};

#[derive(Clone, Copy)]
struct Path {
    pc: usize,
    mask: Mask,
    /// The lanes that it is parked for, or 0.
    awaits: Mask,
}

pub struct Warp {
    pub index: u32,
    pub regs: Registers,
    /// The lanes' frames, one after another.
    pub local: Buffer,
    pub copies: Copies,
    /// The instruction at which it last stopped: a barrier, an exit or a fault.
    pub at: usize,
    /// The lanes that were launched, and those that have not yet exited.
    present: Mask,
    alive: Mask,
    paths: Vec<Path>,
}

impl Warp {
    pub fn new(index: u32, kernel: &Kernel) -> Self {
        Self {
            index,
            regs: Registers::new(kernel.rows),
            local: Buffer::unwritten(32 * kernel.local_bytes.next_multiple_of(16)),
            copies: Copies::default(),
            at: 0,
            present: 0,
            alive: 0,
            paths: Vec::new(),
        }
    }

    /// Prepares for the next block, of so many threads.
    pub fn restart(&mut self, threads: u32) {
        self.present = !ALL.unbounded_shl(threads - 32 * self.index);
        self.alive = self.present;
        self.local.marks.fill(0);
        self.copies.clear();
        self.add_path(0, self.present);
    }

    /// After `run`: whether it stands at a barrier.
    pub fn is_waiting(&self) -> bool {
        self.alive != 0
    }

    fn add_path(&mut self, pc: usize, mask: Mask) {
        self.park(pc, mask, 0);
    }

    fn park(&mut self, pc: usize, mask: Mask, awaits: Mask) {
        match self.paths.iter_mut().find(|path| path.pc == pc) {
            _ if mask == 0 => {}
            Some(path) => *path = Path { pc, mask: path.mask | mask, awaits: 0 },
            None => self.paths.push(Path { pc, mask, awaits }),
        }
    }

    /// Runs until all lanes have passed into a barrier or have exited.
    pub fn run(&mut self, machine: &mut Machine) -> Step {
        vectorised(
            #[inline(always)]
            || self.schedule(machine),
        )
    }

    #[inline(always)]
    fn schedule(&mut self, machine: &mut Machine) -> Step {
        loop {
            let ready = self.paths.iter().enumerate().filter(|(_, path)| path.awaits == 0);
            let Some((next, _)) = ready.min_by_key(|(_, path)| path.pc) else { break };
            let path = self.paths.swap_remove(next);
            if self.follow(path, machine)? {
                return Ok(());
            }
        }
        let Some(&Path { pc, mask, awaits }) = self.paths.first() else { return Ok(()) };
        self.at = pc;
        trap!(lowest(mask), Divergence, "divergent warp: lanes {awaits:#010x} never come here")
    }

    /// Runs one path until it ends, splits, parks or meets another. True at a block barrier.
    #[inline(always)]
    fn follow(&mut self, path: Path, machine: &mut Machine) -> Step<bool> {
        let code = &machine.launch.kernel.code[..];
        let Path { mut pc, mask: active, .. } = path;
        let ahead = self.paths.iter().map(|other| other.pc).filter(|&other| other > pc);
        let meeting = ahead.min().unwrap_or(usize::MAX);
        let (mut executed, mut at_barrier) = (0, false);
        let allowed = machine.deadline.saturating_sub(machine.counters.warp_instructions);
        loop {
            if pc == meeting {
                self.add_path(pc, active);
                break;
            }
            let inst = &code[pc];
            self.at = pc;
            pc += 1;
            executed += u64::from(inst.counted);
            let mut mask = active;
            if inst.guard != ZERO {
                let unset = self.regs.get(inst.guard).equals(0).mask();
                mask &= if inst.negated { unset } else { !unset };
                if mask == 0 {
                    continue;
                }
            }
            macro_rules! gather {
                ($lanes:expr) => {
                    let absent = $lanes & !mask;
                    if absent != 0 {
                        executed -= u64::from(inst.counted);
                        self.park(pc - 1, active, absent);
                        break;
                    }
                };
            }
            match inst.op {
                Op::Fast(fast) => fast.execute(inst, mask, &mut self.regs),
                Op::Scalar(alu, ty) => scalar::execute(alu, ty, inst, mask, &mut self.regs)?,
                Op::Load(space, bytes) => machine.load(self, inst, mask, space, bytes.into())?,
                Op::Store(space, bytes) => machine.store(self, inst, mask, space, bytes.into())?,
                Op::CopyAsync(bytes) => machine.copy_async(self, inst, mask, bytes.into())?,
                Op::CommitGroup => self.copies.commit(mask),
                Op::WaitGroup => machine.wait_for_copies(self, mask, inst.offset as u32),
                Op::LoadMatrix { space, count, transpose } => {
                    gather!(ALL);
                    machine.load_matrix(self, inst, space, count.into(), transpose)?;
                }
                Op::Mma(shape) => {
                    gather!(ALL);
                    machine.counters.mmas += 1;
                    machine.counters.mma_multiply_adds += mma::execute(shape, inst, &mut self.regs);
                }
                Op::Collective(kind) => {
                    gather!(collective::members(&self.regs[inst.s[0]], mask)? & self.alive);
                    collective::execute(kind, inst, mask, self, &mut machine.shared)?;
                }
                Op::ActiveMask => self.regs.set(inst.d[0], mask, mask),
                Op::Branch => {
                    if executed > allowed {
                        trap!(lowest(mask), Timeout, "the block runs past {WATCHDOG} instructions");
                    }
                    if mask != active || !self.paths.is_empty() {
                        self.add_path(inst.offset as usize, mask);
                        self.add_path(pc, active & !mask);
                        break;
                    }
                    pc = inst.offset as usize;
                }
                Op::Barrier => {
                    gather!(self.present);
                    self.add_path(pc, active);
                    at_barrier = true;
                    break;
                }
                Op::Exit => {
                    self.alive &= !mask;
                    // Whoever waited for these lanes looks again.
                    self.paths.iter_mut().for_each(|path| path.awaits = 0);
                    self.add_path(pc, active & !mask);
                    break;
                }
                Op::Trap => trap!(lowest(mask), Trap, "the kernel executes `trap`"),
                Op::Nop => {}
            }
        }
        machine.counters.warp_instructions += executed;
        machine.counters.thread_instructions += executed * u64::from(active.count_ones());
        Ok(at_barrier)
    }
}
