//! What a bootstrap does at each level, and the factors that its matrices carry.

use fhe_ckks::Params;

use crate::Sine;
use crate::dft::{self, MAX_LAYERS, Stage};
use crate::sine::{RATIO, Reduction};

/// The least `max_value`, which the sine's constants need.
pub(crate) const MIN_MAX_VALUE: f64 = 1024.0;

/// The choices that, with a `Params`, define a bootstrap.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Recipe {
    /// The largest input magnitude.
    pub bound: f64,
    pub sine: Sine,
    /// The butterfly layers in each stage of SlotToCoeff, nearest slots first.
    pub to_coefficients: Vec<u32>,
    /// The same for CoeffToSlot, which applies them last to first.
    pub to_slots: Vec<u32>,
}

/// A stage of a DFT with the level of its input, and the factor that it applies.
pub(crate) struct Placed {
    pub stage: Stage,
    pub level: usize,
    pub gain: f64,
}

impl Recipe {
    /// What the sine takes for the largest message. Below 1, the scale limits precision anyway.
    pub fn full_scale(&self) -> f64 {
        self.bound.max(1.0)
    }

    /// The level of the sine's input.
    pub fn sine_level(&self, params: &Params) -> usize {
        params.depth() + self.sine.depth()
    }

    pub fn top_level(&self, params: &Params) -> usize {
        self.sine_level(params) + self.to_slots.len()
    }

    /// SlotToCoeff, which leaves each coefficient at `q₀ / RATIO` times a slot over the full scale.
    pub fn slot_to_coeff(&self, params: &Params) -> Vec<Placed> {
        let scale = params.layout().levels[0].scale;
        let gain = bottom_modulus(params) / (scale * RATIO * self.full_scale());
        place(
            &self.to_coefficients,
            false,
            self.to_coefficients.len(),
            gain * root_of_slots(params),
        )
    }

    /// CoeffToSlot, which leaves half of the sine's input: adding the conjugate doubles it.
    pub fn coeff_to_slot(&self, params: &Params) -> Vec<Placed> {
        let (top, copies) = (self.top_level(params), ring_slots(params) / params.slots());
        let gain = params.layout().levels[top].scale / bottom_modulus(params) / copies as f64;
        place(&self.to_slots, true, top, gain * Reduction::INPUT_GAIN / 2.0 / root_of_slots(params))
    }

    /// Why this cannot run on `params`, if it cannot.
    pub fn misfit(&self, params: &Params) -> Option<&'static str> {
        let layout = params.layout();
        let spans = |widths: &[u32]| {
            (1..=16).contains(&widths.len())
                && widths.iter().all(|&width| width <= MAX_LAYERS)
                && widths.iter().sum::<u32>() == params.slots().ilog2()
        };
        let multiplies = |level: usize| {
            (layout.product_scale(level) / layout.levels[level].scale.powi(2) - 1.0).abs() < 1e-14
        };
        if !(self.bound > 0.0 && self.bound.max(MIN_MAX_VALUE) <= params.max_value()) {
            Some("the bound is not within max_value")
        } else if !spans(&self.to_coefficients) || !spans(&self.to_slots) {
            Some("the DFT's stages do not span the slots")
        } else if self.to_coefficients.len() >= params.depth()
            || self.top_level(params) + 1 != layout.levels.len()
            || !(params.depth() + 1..=self.sine_level(params)).all(multiplies)
        {
            Some("the levels are not those of this bootstrap")
        } else {
            None
        }
    }
}

/// The stages from `level` down. Sharing the gain evenly keeps every stage's result between the
/// first's size and the last's, so none of them drowns in its rounding.
fn place(widths: &[u32], inverse: bool, level: usize, gain: f64) -> Vec<Placed> {
    let gain = gain.powf(1.0 / widths.len() as f64);
    let stages = dft::stages(widths, inverse).into_iter().enumerate();
    stages.map(|(i, stage)| Placed { stage, level: level - i, gain }).collect()
}

pub(crate) fn bottom_modulus(params: &Params) -> f64 {
    let layout = params.layout();
    layout.primes[layout.levels[0].primes.clone()].iter().map(|&q| f64::from(q)).product()
}

fn ring_slots(params: &Params) -> usize {
    1 << (params.log_n() - 1)
}

/// The embedding is this many times a unitary map.
fn root_of_slots(params: &Params) -> f64 {
    (params.slots() as f64).sqrt()
}

/// With fewer slots than the ring has, adding these rotations in turn cancels whatever ModRaise put
/// outside the slots' subring.
pub(crate) fn trace_steps(params: &Params) -> impl Iterator<Item = usize> {
    (params.slots().ilog2()..ring_slots(params).ilog2()).map(|bit| 1 << bit)
}
