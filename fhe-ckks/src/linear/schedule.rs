//! Splitting a matrix's diagonals into baby steps and giant steps.

use std::collections::BTreeSet;

use fhe_math::kernels::Diagonals;

use crate::params::Switch;

/// A giant step is a whole key switch. A baby step is only a product with its key.
const GIANT_COST: f64 = 2.5;

/// Diagonal `d` is applied as a rotation by a baby step, a product, and a rotation by a giant step.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schedule {
    /// Sorted, below the slot count, and with 0 where it is used.
    pub babies: Vec<usize>,
    /// The same.
    pub giants: Vec<usize>,
    slots: usize,
    /// Giant steps are multiples of this.
    spacing: isize,
    /// Baby steps start this far below zero.
    offset: isize,
    /// Diagonals from this one on count as negative.
    wrap: usize,
}

impl Schedule {
    /// The cheapest split of these diagonals, each below `slots`.
    pub fn new(diagonals: &[usize], slots: usize) -> Self {
        let stride = 1 << diagonals.iter().fold(slots, |all, d| all | d).trailing_zeros();
        let multiples = (1..=2 * diagonals.len().isqrt() + 8).map(|count| count * stride);
        let spacings =
            multiples.chain((0..=slots.ilog2()).map(|bit| 1 << bit)).filter(|&s| s <= slots);
        let candidates = spacings.flat_map(|spacing| {
            let centred = spacing / stride / 2 * stride;
            [(slots, 0), (slots / 2 + 1, 0), (slots / 2 + 1, centred)]
                .map(|(wrap, offset)| Self::with(diagonals, slots, spacing, offset, wrap))
        });
        candidates.min_by(|a, b| a.cost().total_cmp(&b.cost())).expect("a spacing of 1 always fits")
    }

    fn with(diagonals: &[usize], slots: usize, spacing: usize, offset: usize, wrap: usize) -> Self {
        let (spacing, offset) = (spacing as isize, offset as isize);
        let rule = Self { babies: Vec::new(), giants: Vec::new(), slots, spacing, offset, wrap };
        let (babies, giants): (BTreeSet<_>, BTreeSet<_>) =
            diagonals.iter().map(|&d| rule.split(d)).unzip();
        Self { babies: Vec::from_iter(babies), giants: Vec::from_iter(giants), ..rule }
    }

    /// A diagonal's baby step and giant step.
    pub fn split(&self, diagonal: usize) -> (usize, usize) {
        let slots = self.slots as isize;
        let signed = diagonal as isize - if diagonal >= self.wrap { slots } else { 0 };
        let baby = (signed + self.offset).rem_euclid(self.spacing) - self.offset;
        (baby.rem_euclid(slots) as usize, (signed - baby).rem_euclid(slots) as usize)
    }

    /// The distinct steps that need a key.
    pub fn rotations(&self) -> BTreeSet<usize> {
        self.babies.iter().chain(&self.giants).copied().filter(|&step| step != 0).collect()
    }

    /// The rows that one vector's product holds at its peak, beside its input and a key switch's own.
    pub fn working_rows(&self, switch: &Switch) -> usize {
        let extended = switch.extended().len();
        let (raised, turning) = (switch.digits.len() * extended, switch.basis.len() + 2 * extended);
        2 * extended * self.giants.len() + raised.max(turning)
    }

    /// And those that a GPU holds beside them.
    pub fn unfused_rows(&self, switch: &Switch) -> usize {
        let fused = self.giants.len() <= Diagonals::FUSED_GIANTS;
        if fused { 0 } else { 2 * switch.extended().len() * self.babies.len() }
    }

    fn cost(&self) -> f64 {
        let moving = |steps: &[usize]| steps.iter().filter(|&&step| step != 0).count() as f64;
        moving(&self.babies) + GIANT_COST * moving(&self.giants)
    }
}
