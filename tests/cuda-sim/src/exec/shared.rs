//! Shared memory, and the detection of races in it.
//!
//! Each cell remembers a write and a read as a stamp: the time, counted in barriers of either
//! kind, and the thread. An access is safe if the stamps that it conflicts with are its own
//! thread's, or older than a barrier that both threads passed. Warps run one after another between
//! block barriers, so the first warp to read a cell is the only reader that needs remembering.

use super::rows::{Mask, Row, lanes, lowest, row, truth, vectorised, which};
use super::{Step, trap};

/// Bits 0..10 of a stamp are the thread, and this one says that others of its warp read too.
const SEVERAL: u32 = 1 << 10;
const THREAD: u32 = SEVERAL - 1;
const WHO: u32 = SEVERAL | THREAD;
const WARP: u32 = THREAD & !31;
/// The unit of time. Stamps below it mean "never".
const TICK: u32 = 1 << 11;
/// The write stamp of a cell that a `cp.async` is filling.
const IN_FLIGHT: u32 = u32::MAX;

#[derive(Clone, Default)]
struct WarpClock {
    /// The time of its last barrier of all 32 lanes.
    whole: u32,
    /// The time of the last smaller barrier of each pair of lanes; empty if there was none.
    pairs: Vec<Row>,
}

pub struct Shared {
    pub words: Vec<u32>,
    pub size: u32,
    /// Cells are words, or bytes if the kernel stores anything smaller than a word.
    bytewise: bool,
    writes: Vec<u32>,
    reads: Vec<u32>,
    now: u32,
    /// The time of the last block barrier.
    epoch: u32,
    warps: Vec<WarpClock>,
}

/// The view of one warp's instruction.
#[derive(Clone, Copy)]
struct Clock {
    now: u32,
    epoch: u32,
    whole: u32,
}

impl Clock {
    /// All ones if no barrier of the block or of the whole warp orders `stamp` before `who`.
    #[inline(always)]
    fn concurrent(self, stamp: u32, who: u32) -> u32 {
        let ours = truth((stamp ^ who) & WARP == 0);
        truth(stamp >= self.epoch) & !(ours & truth(stamp < self.whole))
    }

    /// All ones if `stamp` may conflict with an access by `who`.
    #[inline(always)]
    fn suspect(self, stamp: u32, who: u32) -> u32 {
        self.concurrent(stamp, who) & truth((stamp & WHO != who) | (stamp == IN_FLIGHT))
    }

    #[inline(always)]
    fn after_read(self, old: u32, who: u32) -> u32 {
        let live = self.concurrent(old, who);
        let keep = live & truth((old ^ who) & WARP != 0);
        let new = self.now | who | live & truth(old & WHO != who) & SEVERAL;
        old & keep | new & !keep
    }
}

impl Shared {
    pub fn new(size: u32, warps: usize, bytewise: bool) -> Self {
        let words = size.div_ceil(4) as usize;
        let cells = vec![0; if bytewise { 4 * words } else { words }];
        Self {
            words: vec![0; words],
            size,
            bytewise,
            writes: cells.clone(),
            reads: cells,
            now: TICK,
            epoch: TICK,
            warps: vec![WarpClock::default(); warps],
        }
    }

    pub fn restart(&mut self) {
        self.writes.fill(0);
        self.reads.fill(0);
        self.warps.fill(WarpClock::default());
        (self.now, self.epoch) = (TICK, TICK);
    }

    fn tick(&mut self) -> Step<u32> {
        if self.now >= IN_FLIGHT - 2 * TICK {
            trap!(0, Timeout, "the block passes more than {} barriers", self.now / TICK);
        }
        self.now += TICK;
        Ok(self.now)
    }

    pub fn block_barrier(&mut self) -> Step {
        self.epoch = self.tick()?;
        Ok(())
    }

    /// Each lane of `mask` meets the lanes of its entry in `groups`.
    pub fn warp_barrier(&mut self, warp: u32, groups: &Row, mask: Mask) -> Step {
        let now = self.tick()?;
        let clock = &mut self.warps[warp as usize];
        if groups[lowest(mask)] == !0 {
            clock.whole = now;
            return Ok(());
        }
        clock.pairs.resize(32, [0; 32]);
        for lane in lanes(mask) {
            lanes(groups[lane]).for_each(|other| clock.pairs[lane][other] = now);
        }
        Ok(())
    }

    #[inline(always)]
    fn clock(&self, warp: u32) -> Clock {
        Clock { now: self.now, epoch: self.epoch, whole: self.warps[warp as usize].whole }
    }

    #[inline(always)]
    fn cells(&self, at: u32, bytes: u32) -> std::ops::Range<usize> {
        let (first, count) = if self.bytewise { (at, bytes) } else { (at / 4, bytes.div_ceil(4)) };
        first as usize..(first + count) as usize
    }

    /// Records a read of `W` words, or of fewer `bytes`. With `by_all`, as in `ldmatrix`, the data
    /// goes to other lanes than the one that gives the address.
    #[inline(never)]
    pub fn read<const W: usize>(
        &mut self,
        warp: u32,
        at: &Row,
        mask: Mask,
        bytes: u32,
        by_all: bool,
    ) -> Step {
        vectorised(
            #[inline(always)]
            || {
                let clock = self.clock(warp);
                let first = 32 * warp + if by_all { SEVERAL } else { 0 };
                let doubtful = |stamp, who| clock.suspect(stamp, who) | truth(stamp == 0);
                let mut doubts = 0;
                if self.bytewise {
                    for lane in lanes(mask) {
                        let who = first + lane as u32;
                        for cell in self.cells(at[lane], bytes) {
                            doubts |= doubtful(self.writes[cell], who);
                            self.reads[cell] = clock.after_read(self.reads[cell], who);
                        }
                    }
                } else if W == 1 {
                    // Idle lanes look at an active lane's cell; `check` ignores them.
                    let spare = at[lowest(mask)];
                    let cells = row(|l| if mask & 1 << l != 0 { at[l] } else { spare } / 4);
                    let written = row(|l| self.writes[cells[l] as usize]);
                    doubts = mask & which(|l| doubtful(written[l], first + l as u32) != 0);
                    for lane in lanes(mask) {
                        let stamp = &mut self.reads[cells[lane] as usize];
                        *stamp = clock.after_read(*stamp, first + lane as u32);
                    }
                } else {
                    let (writes, reads) =
                        (self.writes.as_chunks::<W>().0, self.reads.as_chunks_mut::<W>().0);
                    let mut any = [0; W];
                    for lane in lanes(mask) {
                        let (who, chunk) = (first + lane as u32, at[lane] as usize / (4 * W));
                        let (written, mut read) = (writes[chunk], reads[chunk]);
                        for i in 0..W {
                            any[i] |= doubtful(written[i], who);
                            read[i] = clock.after_read(read[i], who);
                        }
                        reads[chunk] = read;
                    }
                    doubts = any.iter().fold(0, |all, doubt| all | doubt);
                }
                if doubts != 0 {
                    for lane in lanes(mask) {
                        self.check(first + lane as u32, at[lane], bytes, false)?;
                    }
                }
                Ok(())
            },
        )
    }

    /// Records a write. An `asynchronous` one is unusable until `land`.
    #[inline(never)]
    pub fn write<const W: usize>(
        &mut self,
        warp: u32,
        at: &Row,
        mask: Mask,
        bytes: u32,
        asynchronous: bool,
    ) -> Step {
        vectorised(
            #[inline(always)]
            || {
                let clock = self.clock(warp);
                for lane in lanes(mask) {
                    let (who, cells) = (32 * warp + lane as u32, self.cells(at[lane], bytes));
                    let stamp = clock.now | who | truth(asynchronous);
                    if self.bytewise {
                        self.check(who, at[lane], bytes, true)?;
                        self.writes[cells].fill(stamp);
                        continue;
                    }
                    let (writes, reads) =
                        (&self.writes[cells.start..][..W], &self.reads[cells.start..][..W]);
                    let mut doubts = 0;
                    for i in 0..W {
                        doubts |= clock.suspect(writes[i], who) | clock.suspect(reads[i], who);
                    }
                    if doubts != 0 {
                        self.check(who, at[lane], bytes, true)?;
                    }
                    self.writes[cells.start..][..W].fill(stamp);
                }
                Ok(())
            },
        )
    }

    /// Completes an asynchronous write: from now on it is an ordinary write by `thread`.
    pub fn land(&mut self, thread: u32, at: u32, bytes: u32) {
        let cells = self.cells(at, bytes);
        self.writes[cells].fill(self.now | thread);
    }

    /// The exact test of one thread's access, which also knows barriers of part of a warp.
    #[inline(never)]
    fn check(&self, who: u32, at: u32, bytes: u32, writing: bool) -> Step {
        let (warp, lane) = ((who & THREAD) / 32, who as usize % 32);
        let (clock, pairs) = (self.clock(warp), &self.warps[warp as usize].pairs);
        let races = |stamp: u32| {
            let met = pairs.get(lane).map_or(0, |times| times[stamp as usize % 32]);
            clock.suspect(stamp, who) != 0 && !((stamp ^ who) & WARP == 0 && stamp < met)
        };
        let verb = if writing { "writes" } else { "reads" };
        for cell in self.cells(at, bytes) {
            let (earlier, did) = match (self.writes[cell], self.reads[cell]) {
                (IN_FLIGHT, _) => {
                    trap!(
                        lane,
                        AsyncCopy,
                        "{verb} shared offset {at} before the wait for its cp.async"
                    )
                }
                (0, _) if !writing => {
                    trap!(
                        lane,
                        Unwritten,
                        "reads shared offset {at}, which is unwritten (is a barrier missing?)"
                    )
                }
                (write, _) if races(write) => (write, "wrote"),
                (_, read) if writing && races(read) => (read, "read"),
                _ => continue,
            };
            let other = match earlier & SEVERAL {
                0 => format!("thread {}", earlier & THREAD),
                _ => format!("warp {}", (earlier & THREAD) / 32),
            };
            trap!(
                lane,
                Race,
                "race: {verb} shared offset {at}, which {other} {did} with no barrier since"
            );
        }
        Ok(())
    }
}
