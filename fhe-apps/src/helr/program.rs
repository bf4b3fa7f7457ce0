//! The server's side.
//!
//! A vector is `width` runs of slots. The weights hold one feature in each run. The table is cut
//! into panels, and a panel is stored by its diagonals: in its vector `j`, slot `r` of run `f` holds
//! feature `f + j` of row `(f mod shifts, r)`. So a panel's inner products fill one vector and share
//! one sigmoid, and only the sum over a run needs a mask.

use fhe_batch::{Program, Value};
use fhe_ckks::Approximation;

use super::Shape;
use crate::error::check_range;
use crate::{MAX_SLOTS, Result, sigmoid};

/// The largest scaled feature.
pub(super) const MAX_FEATURE: f64 = 4.0;
/// The slots of the receipt, which passes through unchanged.
pub(super) const RECEIPT: usize = 8;
const SIGMOID_ERROR: f64 = 0.02;
/// The most vectors of a table, times the iterations.
const MAX_WORK: f64 = 1e6;

#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    /// The features and the intercept, rounded up to a power of two.
    pub width: usize,
    pub run: usize,
    pub shifts: usize,
    pub panels: usize,
}

impl Layout {
    pub fn slots(self) -> usize {
        self.width * self.run
    }

    /// The row and the feature at a slot of one of the table's vectors.
    pub fn entry(self, vector: usize, slot: usize) -> (usize, usize) {
        let (panel, shift, run) = (vector / self.shifts, vector % self.shifts, slot / self.run);
        let row = (panel * self.shifts + run % self.shifts) * self.run + slot % self.run;
        (row, (run + shift) % self.width)
    }

    /// An iteration's key switches: three for each shift, and a sum and a sigmoid for each panel.
    fn cost(self) -> usize {
        let panel = 7 + (self.width / self.shifts).ilog2() as usize + self.shifts / 4;
        3 * self.shifts + self.panels * panel
    }
}

impl Shape {
    pub(super) fn layout(&self) -> Result<Layout> {
        check_range("the number of rows", self.rows as f64, 1.0..=1e9)?;
        check_range("the number of features", self.features as f64, 1.0..=MAX_SLOTS as f64 - 1.0)?;
        check_range("the number of iterations", self.iterations as f64, 1.0..=1000.0)?;
        check_range("the bound", self.bound, 1.0..=128.0)?;
        check_range("max_slots", self.max_slots as f64, RECEIPT as f64..=MAX_SLOTS as f64)?;
        let width = (self.features + 1).next_power_of_two();
        let most = (self.max_slots.next_power_of_two() / width).max(1);
        let run = self.rows.max(RECEIPT).next_power_of_two().min(most);
        let vectors = self.rows.div_ceil(run);
        let work = vectors as f64 * self.iterations as f64;
        check_range("the table's ciphertexts times the iterations", work, 1.0..=MAX_WORK)?;
        let with = |shifts: usize| Layout { width, run, shifts, panels: vectors.div_ceil(shifts) };
        let layouts = (0..=width.ilog2()).map(|bits| with(1 << bits));
        Ok(layouts.min_by_key(|layout| layout.cost()).unwrap_or(with(1)))
    }

    /// `factor · σ(−x)`, for `x` scaled from `±bound` to `±2`, where a polynomial maps nothing.
    pub(super) fn slope(&self, factor: f64) -> Result<Approximation> {
        let slope = |scaled: f64| factor * sigmoid(-scaled * self.bound / 2.0);
        Ok(Approximation::of(slope, -2.0..=2.0, factor * SIGMOID_ERROR)?)
    }

    /// The training, from [`Training::inputs`](super::Training::inputs) to the scaled weights.
    pub fn program(&self) -> Result<Program> {
        let layout = self.layout()?;
        let Layout { width, run, shifts, panels } = layout;
        let (program, step) = (Program::new(layout.slots()), run as isize);
        let receipt = program.input("receipt", 0.0..=1.0);
        let input = |_| program.input("rows", -MAX_FEATURE..=MAX_FEATURE);
        let table: Vec<Vec<_>> = (0..panels).map(|_| (0..shifts).map(input).collect()).collect();
        // The mean's 1/rows is split between two steps, so that no sum is very large or very small.
        let half_mean = (self.rows as f64).sqrt().recip();
        let slope = self.slope(half_mean)?;

        // The weights one momentum ahead, and the weights themselves times 1 + that momentum.
        let mut state: Option<(Value<'_>, Value<'_>, f64)> = None;
        for momentum in self.momenta() {
            let slopes = state.map(|(ahead, ..)| {
                let shifted = shifted(ahead, shifts, step);
                let slopes = table.iter().map(|panel| {
                    let products = sum(panel.iter().zip(&shifted).map(|(&z, &w)| z * w));
                    let margins = products.sum_strided(width / shifts, step * shifts as isize);
                    margins.named("margins").within(-2.0..=2.0).approximate(&slope)
                });
                slopes.collect::<Vec<_>>()
            });
            // Weights of zero give every row the same slope, so the first step needs no product.
            let diagonal = |shift: usize| match &slopes {
                Some(slopes) => sum(table.iter().zip(slopes).map(|(panel, &s)| panel[shift] * s)),
                None => sum(table.iter().map(|panel| panel[shift])),
            };
            let gradient = unshifted(0..shifts, step, &diagonal).sum_window(run);
            let known = if slopes.is_some() { 1.0 } else { 0.5 * half_mean };
            let factor = known * half_mean * (1.0 + momentum) * 2.0 / self.bound;
            let firsts = (0..layout.slots()).map(|slot| if slot % run == 0 { factor } else { 0.0 });
            let change = (gradient * firsts.collect::<Vec<_>>()).within(-8.0..=8.0);
            let change = change.sum_strided(run, -1).within(-8.0..=8.0);

            let (ahead, weights) = match state {
                Some((ahead, before, factor)) => {
                    let weights = change + ahead * (1.0 + momentum);
                    (weights - before * (momentum / factor), weights)
                }
                None => (change, change),
            };
            let weights = weights.named("weights").within(-4.0..=4.0);
            state = Some((ahead.within(-2.0..=2.0), weights, 1.0 + momentum));
        }
        state.into_iter().for_each(|(_, weights, _)| program.output(weights));
        program.output(receipt);
        Ok(program)
    }
}

fn sum<'p>(terms: impl Iterator<Item = Value<'p>>) -> Value<'p> {
    terms.reduce(|sum, term| sum + term).expect("a layout has a panel and a shift")
}

/// `x` rotated by each multiple of `step` below `count`, with keys for powers of two alone.
fn shifted(x: Value<'_>, count: usize, step: isize) -> Vec<Value<'_>> {
    let mut all = vec![x];
    for shift in 1..count {
        let top = 1 << shift.ilog2();
        all.push(all[shift - top].rotate(step * top as isize));
    }
    all
}

/// `Σ term(j)`, each rotated back by `j − shifts.start` steps, with as few keys.
fn unshifted<'p>(
    shifts: std::ops::Range<usize>,
    step: isize,
    term: &impl Fn(usize) -> Value<'p>,
) -> Value<'p> {
    let (half, start) = (shifts.len() / 2, shifts.start);
    if half == 0 {
        return term(start);
    }
    let low = unshifted(start..start + half, step, term);
    low + unshifted(start + half..shifts.end, step, term).rotate(-step * half as isize)
}
