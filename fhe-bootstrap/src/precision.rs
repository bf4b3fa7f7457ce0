//! A model of the worst slot's error. It sizes the levels, and it reports on the result.

use fhe_ckks::Params;
use fhe_ckks::internal::{SPARSE_WEIGHT, Step};

use crate::dft::{self, Stage};
use crate::recipe::{Recipe, bottom_modulus};
use crate::sine::{CURVATURE, RANGE, RATIO};

/// The bits that each source of noise is to leave, so that all of them together leave twenty.
const SOURCE_BITS: f64 = 23.0;
/// The worst of a ring's Gaussian values, in deviations.
const WORST: f64 = 4.5;

/// The worst slot's noise from one rescale, before the scale divides it.
fn rounding(log_n: u32) -> f64 {
    1.25 * f64::from(1 << log_n)
}

/// The output's error from the rounding of a CoeffToSlot stage's entries, at a scale of 1.
fn matrix_rounding(stage: &Stage) -> f64 {
    let overflow = ((SPARSE_WEIGHT + 1) as f64 / 12.0).sqrt();
    RATIO * overflow * WORST * ((stage.diagonals().len() * stage.period()) as f64 / 6.0).sqrt()
}

/// The levels above a fresh ciphertext's, for a bottom modulus of about `bottom_bits`.
pub(crate) fn upper_levels(recipe: &Recipe, log_n: u32, bottom_bits: f64) -> Vec<Step> {
    let factors = recipe.sine.amplification().into_iter().skip(1);
    let scales: Vec<f64> =
        factors.map(|factor| (factor * rounding(log_n)).log2() + SOURCE_BITS).collect();
    // CoeffToSlot also shrinks the coefficients from the bottom modulus to the sine's scale.
    let log_slots = f64::from(recipe.to_slots.iter().sum::<u32>());
    let shrink = bottom_bits + RANGE.log2() + f64::from(log_n - 1)
        - log_slots / 2.0
        - scales[scales.len() - 1];
    let share = shrink / recipe.to_slots.len() as f64;
    let stages = dft::stages(&recipe.to_slots, true);
    let linear =
        stages.iter().rev().map(|stage| matrix_rounding(stage).log2() + SOURCE_BITS + share);
    scales.iter().copied().map(Step::NestedProduct).chain(linear.map(Step::Linear)).collect()
}

/// The worst slot's error over the bound.
pub(crate) fn relative_error(recipe: &Recipe, params: &Params) -> f64 {
    let (layout, rounding) = (params.layout(), rounding(params.log_n()));
    let scale = |level: usize| layout.levels[level].scale;
    let sine = (params.depth()..).zip(recipe.sine.amplification());
    let mut noise: Vec<f64> =
        sine.map(|(level, factor)| factor * rounding / scale(level)).collect();
    for placed in recipe.coeff_to_slot(params) {
        let plaintext_scale = layout.product_scale(placed.level) / scale(placed.level);
        noise.push(matrix_rounding(&placed.stage) / (plaintext_scale * placed.gain));
    }
    // Lowering the input, its first rotations, and the key switches around ModRaise.
    noise.push(2.0 * rounding / (scale(recipe.to_coefficients.len()) * recipe.full_scale()));
    noise.push(16.0 * rounding.sqrt() * RATIO / bottom_modulus(params));
    let noise = noise.iter().map(|x| x * x).sum::<f64>().sqrt();
    (CURVATURE + noise) * recipe.full_scale() / recipe.bound
}
