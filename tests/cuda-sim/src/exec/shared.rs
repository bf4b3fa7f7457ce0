//! Shared memory, and the detection of races in it.
//!
//! Each cell remembers a write and a read as a stamp: the time, counted in barriers of either
//! kind, and the thread. An access is safe if the stamps that it conflicts with are its own
//! thread's, or older than a barrier that both threads passed. Warps run one after another between
//! block barriers, so the first warp to read a cell is the only reader that needs remembering.

use super::rows::{ALL, Mask, Row, filled, lanes, lowest, truth};
use super::simd::{Lanes, vectorised};
use super::traffic::is_contiguous;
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
    /// True if no barrier of the block or of the whole warp orders `stamp` before `who`.
    #[inline(always)]
    fn concurrent(self, stamp: Lanes, who: Lanes) -> Lanes {
        let ours = ((stamp ^ who) & WARP).equals(0);
        stamp.at_least(self.epoch) & (!ours | stamp.at_least(self.whole))
    }

    /// True if `stamp` may conflict with an access by `who`.
    #[inline(always)]
    fn suspect(self, stamp: Lanes, who: Lanes) -> Lanes {
        self.concurrent(stamp, who) & !(stamp & WHO).equals(who) | stamp.equals(IN_FLIGHT)
    }

    #[inline(always)]
    fn after_read(self, old: Lanes, who: Lanes) -> Lanes {
        let live = self.concurrent(old, who);
        let earlier_warp = live & !((old ^ who) & WARP).equals(0);
        earlier_warp.select(old, who | self.now | live & !(old & WHO).equals(who) & SEVERAL)
    }
}

/// A stamp for each of the `W` cells of each lane.
type Stamps<const W: usize> = [[u32; W]; 32];

/// The same as `W` rows: `part` counts them.
#[inline(always)]
fn part<const W: usize>(stamps: &Stamps<W>, part: usize) -> Lanes {
    stamps.as_flattened().as_chunks().0[part].into()
}

/// The `W` consecutive cells of each lane of a request, and the thread that uses each.
struct Cells<const W: usize> {
    chunks: Row,
    who: Stamps<W>,
    contiguous: bool,
}

impl<const W: usize> Cells<W> {
    /// `first` is the stamp of lane 0, and `cells` each lane's first cell.
    #[inline(always)]
    fn new(first: u32, cells: &Row, mask: Mask) -> Self {
        let mut who = [[0; W]; 32];
        for (part, row) in who.as_flattened_mut().as_chunks_mut().0.iter_mut().enumerate() {
            let mut lane = (Lanes::index() + 32 * part as u32) >> W.ilog2();
            if mask != ALL {
                lane = (Lanes::from(mask) >> lane & 1).equals(0).select(lowest(mask) as u32, lane);
            }
            *row = (lane + first).row();
        }
        let chunks = (filled(cells, mask) >> W.ilog2()).row();
        Self { chunks, who, contiguous: is_contiguous(&chunks, mask, 1) }
    }

    #[inline(always)]
    fn gather(&self, stamps: &[u32]) -> Stamps<W> {
        let (stamps, mut found) = (stamps.as_chunks::<W>().0, [[0; W]; 32]);
        if self.contiguous {
            found.copy_from_slice(&stamps[self.chunks[0] as usize..][..32]);
        } else {
            for (found, &at) in found.iter_mut().zip(&self.chunks) {
                *found = stamps[at as usize];
            }
        }
        found
    }

    #[inline(always)]
    fn scatter(&self, stamps: &mut [u32], new: &Stamps<W>) {
        let stamps = stamps.as_chunks_mut::<W>().0;
        if self.contiguous {
            stamps[self.chunks[0] as usize..][..32].copy_from_slice(new);
        } else {
            for (new, &at) in new.iter().zip(&self.chunks) {
                stamps[at as usize] = *new;
            }
        }
    }

    /// Whether a stamp may conflict with its thread's access, or is 0 where it is `needed`.
    #[inline(always)]
    fn doubts(&self, stamps: &[u32], clock: Clock, needed: bool) -> bool {
        let (found, mut any) = (self.gather(stamps), Lanes::from(0));
        for i in 0..W {
            let stamp = part(&found, i);
            any = any | clock.suspect(stamp, part(&self.who, i)) | stamp.equals(0) & truth(needed);
        }
        any.union() != 0
    }

    /// Whether each stamp is already of several readers, or of an earlier warp.
    #[inline(always)]
    fn all_shared(&self, stamps: &Stamps<W>) -> bool {
        let mut lone = Lanes::from(0);
        for i in 0..W {
            lone = lone | ((part(stamps, i) ^ self.who[0][0]) & (SEVERAL | WARP)).equals(0);
        }
        lone.union() == 0
    }

    #[inline(always)]
    fn mark_read(&self, reads: &mut [u32], clock: Clock) {
        let mut stamps = self.gather(reads);
        for (i, row) in stamps.as_flattened_mut().as_chunks_mut().0.iter_mut().enumerate() {
            *row = clock.after_read((*row).into(), part(&self.who, i)).row();
        }
        self.scatter(reads, &stamps);
        if self.contiguous || self.who[0][0] & SEVERAL != 0 || self.all_shared(&stamps) {
            return;
        }
        // A lane that does not find its own stamp shares the cell with another.
        let mut found = self.gather(reads);
        let mut lost = 0;
        for (i, row) in found.as_flattened_mut().as_chunks_mut().0.iter_mut().enumerate() {
            let several = !part(&stamps, i).equals(*row) & SEVERAL;
            lost |= several.union();
            *row = several.row();
        }
        if lost != 0 {
            let reads = reads.as_chunks_mut::<W>().0;
            for (flags, &at) in found.iter().zip(&self.chunks) {
                let old = reads[at as usize];
                reads[at as usize] = std::array::from_fn(|i| old[i] | flags[i]);
            }
        }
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
        let (clock, first) = (self.clock(warp), 32 * warp + if by_all { SEVERAL } else { 0 });
        let doubtful = vectorised(
            #[inline(always)]
            || {
                if !self.bytewise {
                    let cells = Cells::<W>::new(first, &(Lanes::from(*at) >> 2).row(), mask);
                    cells.mark_read(&mut self.reads, clock);
                    return cells.doubts(&self.writes, clock, true);
                }
                for byte in 0..bytes {
                    let cells = Cells::<1>::new(first, &(Lanes::from(*at) + byte).row(), mask);
                    cells.mark_read(&mut self.reads, clock);
                }
                true
            },
        );
        for lane in lanes(mask & truth(doubtful)) {
            self.check(first + lane as u32, at[lane], bytes, false)?;
        }
        Ok(())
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
        let clock = self.clock(warp);
        if self.bytewise
            || !vectorised(
                #[inline(always)]
                || self.write_at_once::<W>(clock, 32 * warp, at, mask),
            )
        {
            for lane in lanes(mask) {
                self.check(32 * warp + lane as u32, at[lane], bytes, true)?;
                self.land(32 * warp + lane as u32, at[lane], bytes);
            }
        }
        for lane in lanes(mask & truth(asynchronous)) {
            let cells = self.cells(at[lane], bytes);
            self.writes[cells].fill(IN_FLIGHT);
        }
        Ok(())
    }

    /// The vectorised form of `write`. False if it takes a closer look.
    #[inline(always)]
    fn write_at_once<const W: usize>(
        &mut self,
        clock: Clock,
        first: u32,
        at: &Row,
        mask: Mask,
    ) -> bool {
        let cells = Cells::<W>::new(first, &(Lanes::from(*at) >> 2).row(), mask);
        if cells.doubts(&self.writes, clock, false) || cells.doubts(&self.reads, clock, false) {
            return false;
        }
        let mut stamps = cells.who;
        stamps.as_flattened_mut().iter_mut().for_each(|stamp| *stamp |= clock.now);
        cells.scatter(&mut self.writes, &stamps);
        // If two lanes wrote one cell, the closer look finds the stamp of one of them there.
        cells.contiguous || cells.gather(&self.writes) == stamps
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
        let WarpClock { whole, pairs } = &self.warps[warp as usize];
        let races = |stamp: u32| {
            let met = pairs.get(lane).map_or(0, |times| times[stamp as usize % 32]).max(*whole);
            let ordered = stamp < self.epoch || ((stamp ^ who) & WARP == 0 && stamp < met);
            !ordered && stamp & WHO != who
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
