//! One limb's transforms and sums, a tile at a time.
//!
//! So the transforms share their twiddles, the sums share their operands, and what comes from memory
//! arrives while butterflies run.

use super::limb_sum::{LimbSum, Passes};
use super::ntt::{Ahead, Step, TILE};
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

impl Cpu {
    /// Transforms the `converted` coefficients in place, and gives a row for each sum.
    pub(super) fn evaluate(
        &self,
        prime: usize,
        sums: Vec<LimbSum<'_>>,
        converted: &mut [Option<Row>],
        then: Then<'_>,
    ) -> Result<Vec<Row>> {
        let (n, tile, kernels) = (self.ring.n(), self.ring.n().min(TILE), &*self.kernels);
        let sums: Vec<_> = sums.into_iter().map(LimbSum::into_passes).collect();
        let forward = converted.iter().flatten().count();
        let inverse = if let Then::Invert { .. } = then { sums.len() } else { 0 };
        let kept = if let Then::Invert { keep: true, .. } = then { sums.len() } else { 0 };
        let mut rows = self.rows(kept + sums.len())?;
        let mut scratch =
            matches!(then, Then::Permute(_)).then(|| self.pool.row(tile)).transpose()?;
        let plan = (forward + inverse > 0).then(|| self.plan(prime, n));
        let tables = |forward, at| plan.iter().flat_map(move |plan| plan.runs(forward, at));
        let ntt = |step: Step<'_>, words: &mut [u32], others: &Ahead| {
            let plan = plan.expect("there is a row to transform");
            self.times.measure(Kernel::Ntt, || kernels.ntt(plan, step, words, others));
        };
        let operands = operands(&sums, Ahead::TILES * (forward + inverse));

        converted.iter_mut().flatten().for_each(|row| ntt(Step::Begin, row, &Ahead::NONE));
        // Operands are many and the output is one, so it is the operands that are read in order.
        let mut order: Vec<usize> = (0..n).step_by(tile).collect();
        if let Then::Permute(table) = then {
            order.sort_unstable_by_key(|&at| table[at]);
        }
        for (start, at) in (0..n).step_by(tile).zip(order) {
            let next = start + tile;
            for (i, row) in converted.iter_mut().flatten().enumerate() {
                let wanted = (operands.iter().map(|row| row[start..].as_ptr()))
                    .chain(tables(true, next))
                    .chain(rows.iter().map(|row| row[at..].as_ptr()));
                let others = Ahead::new(wanted.skip(i).step_by(forward));
                ntt(Step::FinishTile { len: n, start }, &mut row[start..next], &others);
            }
            for (sum, row) in sums.iter().zip(&mut rows) {
                let run = |out: &mut [u32]| {
                    self.times.measure(Kernel::HadaMult, || sum.run(kernels, converted, start, out))
                };
                let out = &mut row[at..at + tile];
                if let (Then::Permute(table), Some(scratch)) = (then, &mut scratch) {
                    run(scratch);
                    let permute = || kernels.permute(&table[at..at + tile], scratch, out);
                    self.times.measure(Kernel::Frobenius, permute);
                } else {
                    run(out);
                }
            }
            let (values, coefficients) = rows.split_at_mut(kept);
            for (i, row) in coefficients.iter_mut().enumerate().take(inverse) {
                // With no forward transform to hide behind, the next tile's operands come now.
                let wanted = operands.iter().copied().chain(values.iter().map(|row| &row[..]));
                let wanted =
                    wanted.filter(|_| forward == 0 && next < n).map(|row| row[next..].as_ptr());
                let others = Ahead::new(tables(false, next).chain(wanted).skip(i).step_by(inverse));
                let source = values.get(i).map(|row| &row[..]);
                ntt(Step::BeginInverseTile { source, start }, row, &others);
            }
        }
        if let Then::Invert { factor, .. } = then {
            rows[kept..]
                .iter_mut()
                .for_each(|row| ntt(Step::FinishInverse { factor }, row, &Ahead::NONE));
        }
        Ok(rows)
    }
}
