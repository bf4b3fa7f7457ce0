//! The sign function as a chain of odd minimax polynomials.
//!
//! Each stage takes `[gap, 1]` as near to 1 as its degree allows, and so leaves the next a wider
//! gap. The search keeps, for each total depth, the widest gap for each count of products.

use super::remez::{Parity, Problem, series};
use super::whole_width;
use crate::{Polynomial, Result};

const DEGREES: [usize; 11] = [3, 5, 7, 9, 11, 13, 15, 23, 27, 31, 63];
/// Enough for the narrowest gap and the least error that can be asked for.
const MAX_DEPTH: usize = 48;
/// Each stage is fitted this far, relatively, beyond both ends of its input, to leave room for noise.
const MARGIN: f64 = 1.0 / 512.0;

/// Stages on `[−1, 1]`. Each but the last is scaled so that its largest value is 1.
#[derive(Clone, Default)]
pub(super) struct Chain {
    stages: Vec<Vec<f64>>,
    products: usize,
    /// Outside the gap, the chain is within this of ±1.
    pub error: f64,
}

impl Chain {
    /// The chain of least depth, and then of fewest products, that is `enough` for this gap.
    pub fn search(gap: f64, enough: impl Fn(&Self) -> bool) -> Option<Self> {
        let mut by_depth = vec![vec![Self::default()]];
        for depth in 1..=MAX_DEPTH {
            let extensions = DEGREES.iter().filter_map(|&degree| {
                let before = depth.checked_sub(degree.ilog2() as usize + 1)?;
                Some(by_depth[before].iter().filter_map(move |chain| chain.then(degree, gap)))
            });
            let mut chains: Vec<Self> = extensions.flatten().collect();
            chains.sort_by(|a, b| a.products.cmp(&b.products).then(a.error.total_cmp(&b.error)));
            chains.dedup_by(|dearer, kept| dearer.error >= kept.error);
            if let Some(chain) = chains.iter().find(|chain| enough(chain)) {
                return Some(chain.clone());
            }
            by_depth.push(chains);
        }
        None
    }

    fn then(&self, degree: usize, first_gap: f64) -> Option<Self> {
        let top = 1.0 + self.error;
        let gap = if self.stages.is_empty() { first_gap } else { (1.0 - self.error) / top };
        let (low, high) = (gap * (1.0 - MARGIN), 1.0 + MARGIN);
        let fit = Problem { f: &|_| 1.0, low, high, parity: Parity::Odd, degree }.solve()?;
        // A degree far beyond what a wide gap needs is ill-conditioned, and wild inside the gap.
        let inside = |i: u32| series(&fit.coefficients, low * f64::from(i) / 32.0);
        if fit.error >= 1.0 || !(0..=32).map(inside).is_sorted() {
            return None;
        }
        let products = Polynomial::chebyshev(&fit.coefficients, -1.0..=1.0).ok()?.products();
        let mut stages = self.stages.clone();
        stages.last_mut().into_iter().flatten().for_each(|c| *c /= top);
        stages.push(fit.coefficients);
        // The exchange finds each extremum only so closely, and rounding adds its own.
        let error = fit.error * (1.0 + 1e-4 * (1.0 - fit.error)) + 1e-14;
        Some(Self { stages, products: self.products + products, error })
    }

    pub fn evaluate(&self, x: f64) -> f64 {
        self.stages.iter().fold(x, |x, stage| series(stage, x))
    }

    /// The stages of `shift + factor · sign(x)` for `|x| ≤ bound`.
    pub fn polynomials(&self, bound: f64, factor: f64, shift: f64) -> Result<Vec<Polynomial>> {
        // Inner stages meet on [−2, 2], which takes no level to map onto.
        let stage = |(i, stage): (usize, &Vec<f64>)| {
            let (factor, shift) =
                if i + 1 < self.stages.len() { (2.0, 0.0) } else { (factor, shift) };
            let mut coefficients: Vec<f64> = stage.iter().map(|c| c * factor).collect();
            coefficients[0] = shift;
            let bound = if i == 0 { bound } else { 2.0 };
            Polynomial::chebyshev(&coefficients, -bound..=bound)
        };
        self.stages.iter().enumerate().map(stage).collect()
    }
}

/// The bound of a first stage that covers `[low, high]`. Widening it is cheaper than a mapping level.
pub(super) fn bound_for((low, high): (f64, f64)) -> f64 {
    let bound = high.max(-low);
    whole_width(2.0 * bound).map_or(bound, |width| width / 2.0)
}
