//! One limb's transforms and sums, a tile at a time.
//!
//! So the transforms share their twiddles, the sums share their operands, and what comes from memory
//! arrives while butterflies run.

use std::ops::Deref;

use super::limb_sum::{LimbSum, Passes};
use super::ntt::{Ahead, Plan, Step, TILE};
use super::{Cpu, Row};
use crate::Result;
use crate::kernels::Kernel;

/// What becomes of the sums.
#[derive(Clone, Copy)]
pub(super) enum Then<'a> {
    Keep,
    /// FrobeniusMap, by this table.
    Permute(&'a [u32]),
    /// Their coefficients times `factor` take their place, or with `keep` come after them.
    Invert {
        factor: u32,
        keep: bool,
    },
}

impl<'a> Then<'a> {
    fn table(self) -> Option<&'a [u32]> {
        if let Self::Permute(table) = self { Some(table) } else { None }
    }
}

/// The first `count` distinct rows that the sums read from memory.
fn operands<'a>(sums: &[Passes<'a>], count: usize) -> Vec<&'a [u32]> {
    let mut distinct: Vec<&[u32]> = Vec::new();
    for row in sums.iter().flat_map(Passes::rows) {
        if distinct.len() == count {
            break;
        }
        distinct.extend((!distinct.iter().any(|&known| std::ptr::eq(known, row))).then_some(row));
    }
    distinct
}

/// The tiles of `rows`, by position and then by row. A row that is not there has empty ones.
pub(super) fn by_position<'a>(
    rows: impl Iterator<Item = Option<&'a mut Row>>,
    (n, tile): (usize, usize),
) -> Vec<Vec<&'a mut [u32]>> {
    let mut all: Vec<Vec<&mut [u32]>> = (0..n / tile).map(|_| Vec::new()).collect();
    for row in rows {
        let mut tiles = row.into_iter().flat_map(|row| row.chunks_mut(tile));
        all.iter_mut().for_each(|position| position.push(tiles.next().unwrap_or_default()));
    }
    all
}

/// The work on one limb.
struct Limb<'a> {
    cpu: &'a Cpu,
    /// If anything is transformed.
    plan: Option<Plan<'a>>,
    sums: Vec<Passes<'a>>,
    operands: Vec<&'a [u32]>,
}

impl Cpu {
    /// Transforms the `converted` coefficients in place, and gives a row for each sum.
    pub(super) fn evaluate(
        &self,
        prime: usize,
        sums: Vec<LimbSum<'_>>,
        converted: &mut [Option<Row>],
        then: Then<'_>,
    ) -> Result<Vec<Row>> {
        let (n, tile) = (self.ring.n(), self.ring.n().min(TILE));
        let sums: Vec<_> = sums.into_iter().map(LimbSum::into_passes).collect();
        let (inverses, kept) = match then {
            Then::Invert { keep, .. } => (sums.len(), if keep { sums.len() } else { 0 }),
            _ => (0, 0),
        };
        let mut rows = self.rows(kept + sums.len())?;
        let transforms = converted.iter().flatten().count() + inverses;
        let limb = Limb {
            cpu: self,
            plan: (transforms > 0).then(|| self.plan(prime, n)),
            operands: operands(&sums, Ahead::TILES * transforms),
            sums,
        };

        limb.on_rows(Step::Begin, converted.iter_mut().flatten().collect());
        let inputs = by_position(converted.iter_mut().map(Option::as_mut), (n, tile));
        let outputs = by_position(rows.iter_mut().map(Some), (n, tile));
        let mut outputs: Vec<_> = (0..).step_by(tile).zip(outputs).collect();
        // Operands are many and the output is one, so it is the operands that are read in order.
        if let Some(table) = then.table() {
            outputs.sort_unstable_by_key(|&(at, _)| table[at]);
        }
        let tiles = (0..n).step_by(tile).zip(inputs).zip(outputs).collect();
        self.each(tiles, |((start, mut inputs), (at, mut outputs))| -> Result<_> {
            limb.finish_forward(start, &mut inputs, &outputs);
            let table = then.table().map(|table| &table[at..]);
            self.sum_tiles(&limb.sums, &inputs, start, table, &mut outputs)?;
            let (values, coefficients) = outputs.split_at_mut(kept);
            limb.begin_inverse(
                start,
                values,
                &mut coefficients[..inverses],
                transforms == inverses,
            );
            Ok(())
        })?;
        if let Then::Invert { factor, .. } = then {
            limb.on_rows(Step::FinishInverse { factor }, rows[kept..].iter_mut().collect());
        }
        Ok(rows)
    }

    /// The tile at `start` of each sum, rearranged by the start of `table` if there is one.
    pub(super) fn sum_tiles(
        &self,
        sums: &[Passes<'_>],
        tiles: &[impl Deref<Target = [u32]>],
        start: usize,
        table: Option<&[u32]>,
        outputs: &mut [&mut [u32]],
    ) -> Result<()> {
        for (sum, out) in sums.iter().zip(outputs) {
            let run = |out: &mut [u32]| {
                self.times.measure(Kernel::HadaMult, || sum.run(&*self.kernels, tiles, start, out));
            };
            if let Some(table) = table {
                let mut scratch = self.pool.row(out.len())?;
                run(&mut scratch);
                self.times
                    .measure(Kernel::Frobenius, || self.kernels.permute(table, &scratch, out));
            } else {
                run(out);
            }
        }
        Ok(())
    }
}

impl Limb<'_> {
    fn ntt(&self, step: Step<'_>, words: &mut [u32], ahead: &Ahead) {
        let (cpu, plan) = (self.cpu, self.plan.expect("there is a row to transform"));
        cpu.times.measure(Kernel::Ntt, || cpu.kernels.ntt(plan, step, words, ahead));
    }

    fn on_rows(&self, step: Step<'_>, rows: Vec<&mut Row>) {
        self.cpu.for_each(rows, |row| self.ntt(step, row, &Ahead::NONE));
    }

    fn tables(&self, forward: bool, start: usize) -> impl Iterator<Item = *const u32> {
        self.plan.into_iter().flat_map(move |plan| plan.runs(forward, start))
    }

    /// The transforms share out the prefetching of what the sums will read and write.
    fn finish_forward(&self, start: usize, inputs: &mut [&mut [u32]], outputs: &[&mut [u32]]) {
        let count = inputs.iter().filter(|tile| !tile.is_empty()).count();
        if count == 0 {
            return;
        }
        let wanted: Vec<_> = (self.operands.iter().map(|row| row[start..].as_ptr()))
            .chain(self.tables(true, start + TILE))
            .chain(outputs.iter().map(|tile| tile.as_ptr()))
            .collect();
        for (i, tile) in inputs.iter_mut().filter(|tile| !tile.is_empty()).enumerate() {
            let ahead = Ahead::new(wanted.iter().copied().skip(i).step_by(count));
            self.ntt(Step::FinishTile { len: self.cpu.ring.n(), start }, tile, &ahead);
        }
    }

    /// When they are `alone`, with no forward transform, these prefetch the next tile's operands.
    fn begin_inverse(
        &self,
        start: usize,
        values: &[&mut [u32]],
        coefficients: &mut [&mut [u32]],
        alone: bool,
    ) {
        let (len, count) = (self.cpu.ring.n(), coefficients.len());
        for (i, tile) in coefficients.iter_mut().enumerate() {
            let tiles = (self.operands.iter().map(|row| row[start..].as_ptr()))
                .chain(values.iter().map(|tile| tile.as_ptr()));
            let next = tiles.filter(|_| alone && start + TILE < len).map(|x| x.wrapping_add(TILE));
            let wanted = self.tables(false, start + TILE).chain(next);
            let step = Step::BeginInverseTile { len, start, source: values.get(i).map(|x| &**x) };
            self.ntt(step, tile, &Ahead::new(wanted.skip(i).step_by(count)));
        }
    }
}
