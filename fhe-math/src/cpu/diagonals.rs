//! Baby steps and their products with a matrix's diagonals, a tile at a time.
//!
//! The steps' results never leave the cache, and a batch reads each tile of a key or a diagonal once.

use std::sync::Arc;

use super::Cpu;
use super::elementwise::Operand;
use super::limb_sum::{Left, LimbSum, NO_TILES, Passes};
use super::ntt::TILE;
use super::tiles::by_position;
use crate::Result;
use crate::kernels::{Diagonals, Poly};

impl Cpu {
    pub(super) fn diagonals(&self, job: &Diagonals<'_>) -> Result<Vec<Poly>> {
        let (n, tile, count) = (self.ring.n(), self.ring.n().min(TILE), 2 * job.giants);
        let tables: Vec<_> = job.babies.iter().map(|baby| self.permutation(baby.galois)).collect();
        let limbs = self.each(job.over.iter().collect(), |prime| -> Result<_> {
            let items: Vec<_> = (0..job.batch).map(|item| self.passes(job, prime, item)).collect();
            let mut rows = self.rows(job.batch * count)?;
            let outputs = by_position(rows.iter_mut().map(Some), (n, tile));
            self.each((0..).step_by(tile).zip(outputs).collect(), |(at, mut outputs)| {
                let mut items = items.iter().zip(outputs.chunks_mut(count));
                items.try_for_each(|(sums, outputs)| self.diagonals_at(at, &tables, sums, outputs))
            })?;
            Ok(rows)
        })?;
        let mut outputs: Vec<Vec<_>> = (0..count).map(|_| Vec::new()).collect();
        for (i, row) in limbs.into_iter().flatten().enumerate() {
            outputs[i % count].push(row);
        }
        Ok(outputs.into_iter().map(|rows| Poly::from_rows(job.over, rows)).collect())
    }

    /// The tiles at `at` of one item's outputs. Each baby step has a table unless it does not rotate.
    fn diagonals_at(
        &self,
        at: usize,
        tables: &[Option<Arc<[u32]>>],
        sums: &[Passes<'_>],
        outputs: &mut [&mut [u32]],
    ) -> Result<()> {
        let (tile, (babies, giants)) = (outputs[0].len(), sums.split_at(2 * tables.len()));
        let mut steps = babies.iter().map(|_| self.pool.row(tile)).collect::<Result<Vec<_>>>()?;
        let mut steps: Vec<&mut [u32]> = steps.iter_mut().map(|row| &mut row[..]).collect();
        for ((table, sums), pair) in tables.iter().zip(babies.chunks(2)).zip(steps.chunks_mut(2)) {
            let table = table.as_ref().map(|table| &table[at..]);
            let start = table.map_or(at, |table| table[0] as usize & !(tile - 1));
            self.sum_tiles(sums, NO_TILES, start, table, pair)?;
        }
        self.sum_tiles(giants, &steps, at, None, outputs)
    }

    /// The two sums of each baby step, and then of each giant step.
    fn passes<'a>(&self, job: &Diagonals<'a>, prime: usize, item: usize) -> Vec<Passes<'a>> {
        let (q, first) = (self.ring.modulus(prime), 2 * job.babies.len());
        let mut sums: Vec<_> = (0..first + 2 * job.giants).map(|_| LimbSum::new(q)).collect();
        // The baby steps keep the factor that their reduction leaves, and the giant steps undo it.
        for (total, sum) in sums.iter_mut().zip(job.babies.iter().flat_map(|baby| &baby.sums)) {
            total.add_sum(q.montgomery_scale(), sum, prime, item);
        }
        for diagonal in job.diagonals {
            let factor = Operand::new(diagonal.poly.row(prime, 0), self.ring.n());
            for i in 0..2 {
                let step = Left::Tile(2 * diagonal.baby + i);
                sums[first + 2 * diagonal.giant + i].add_product(q.to_montgomery(1), step, factor);
            }
        }
        sums.into_iter().map(LimbSum::into_passes).collect()
    }
}
