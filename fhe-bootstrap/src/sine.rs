//! Reduction modulo the bottom modulus, by a sine.
//!
//! After CoeffToSlot a slot holds `x = I + m / RATIO` for a whole number `I`, and
//! `sin(2πx) ≈ 2π·m / RATIO`. That is `cos(2π(x − ¼))`: a polynomial gives the cosine of a part of
//! the angle, and double angles do the rest. The cosine is even, so the polynomial is one of half
//! the degree in the squared input.

use std::f64::consts::{PI, TAU};

use fhe_ckks::internal::SPARSE_WEIGHT;
use fhe_ckks::{Ciphertext, Evaluator, Polynomial, Terms};

/// The bottom modulus over the largest message. More makes the sine straighter, and the noise louder.
pub(crate) const RATIO: f64 = 3072.0;

/// The largest `|x − ¼|`, with a margin. `x` is a sum of `SPARSE_WEIGHT + 1` terms of at most ½, so
/// `|I| ≤ SPARSE_WEIGHT / 2` always: covering all of that, a bootstrap cannot fail by chance.
pub(crate) const RANGE: f64 = SPARSE_WEIGHT as f64 / 2.0 + 0.3;

/// How far the sine falls short of a straight line at the largest message, relative to it.
const SAG: f64 = (TAU / RATIO) * (TAU / RATIO) / 6.0;

/// What is left of that after the output is stretched by three quarters of it.
pub(crate) const CURVATURE: f64 = SAG / 4.0;

/// The polynomial at the heart of a bootstrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Sine {
    /// A Chebyshev interpolant of degree 54 and two double angles: 8 levels.
    #[default]
    Chebyshev,
    /// The paper's: a Taylor series of degree 26 and five double angles: 10 levels.
    Taylor,
}

impl Sine {
    pub(crate) fn double_angles(self) -> usize {
        match self {
            Self::Chebyshev => 2,
            Self::Taylor => 5,
        }
    }

    /// In the squared input.
    fn degree(self) -> usize {
        match self {
            Self::Chebyshev => 27,
            Self::Taylor => 13,
        }
    }

    pub(crate) fn depth(self) -> usize {
        1 + (self.degree().ilog2() as usize + 1) + self.double_angles()
    }

    /// The polynomial's largest angle.
    fn angle(self) -> f64 {
        TAU * RANGE / f64::from(1 << self.double_angles())
    }

    /// The amplitude of the cosine when this many double angles remain. Squaring `A·cos θ` and
    /// taking `A²/2` away gives `(A²/2)·cos 2θ`, so no constant ever costs a level.
    fn amplitude(gain: f64, remaining: usize) -> f64 {
        let last = gain * RATIO / TAU * (1.0 + SAG - CURVATURE);
        (0..remaining).fold(last, |amplitude, _| (2.0 * amplitude).sqrt())
    }

    /// By how much noise at each level, from the output up, is multiplied on its way to the output.
    pub(crate) fn amplification(self) -> Vec<f64> {
        let output = Self::amplitude(1.0, 0);
        // The slope of cos(2^d·θ) against cos θ, at the θ nearest to zero that a slot can have.
        let slope = |d: usize| output * f64::from(1 << d) / (PI / f64::from(2 << d)).sin();
        let last = self.double_angles();
        let mut factors: Vec<f64> =
            (0..=last).map(|d| slope(d) / Self::amplitude(1.0, d)).collect();
        // The square is flat at zero, so noise in it counts most. Each later power's counts a
        // quarter as much, down to that of a term of the sum.
        let square = slope(last) * self.angle().powi(2) / 8.0;
        let powers = (0..self.depth() - last - 1).rev();
        factors.extend(
            powers.map(|later| (square / f64::from(1 << (2 * later))).max(slope(last) / 2.0)),
        );
        // The input has the noise of a rescale twice over, from adding its conjugate.
        factors.push(output * PI * RANGE * 2.0);
        factors
    }

    /// The reduction, with its output multiplied by `gain`.
    pub(crate) fn prepare(self, gain: f64) -> fhe_ckks::Result<Reduction> {
        let amplitude = Self::amplitude(gain, self.double_angles());
        let cosine = |squared: f64| match self {
            Self::Chebyshev => squared.max(0.0).sqrt().cos(),
            Self::Taylor => (1..=self.degree())
                .rev()
                .fold(1.0, |rest, k| 1.0 - rest * squared / (2 * k * (2 * k - 1)) as f64),
        };
        // Interpolating the Taylor polynomial at its own degree only changes its basis.
        let of_square = |w: f64| amplitude * cosine(self.angle().powi(2) * (w + 2.0) / 4.0);
        Ok(Reduction {
            polynomial: Polynomial::interpolate(of_square, -2.0..=2.0, self.degree())?,
            offsets: (0..self.double_angles()).rev().map(|d| Self::amplitude(gain, d)).collect(),
        })
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Reduction {
    polynomial: Polynomial,
    /// What each double angle takes from its square.
    offsets: Vec<f64>,
}

impl Reduction {
    /// The factor on `x` that [`apply`](Self::apply) expects.
    pub const INPUT_GAIN: f64 = 2.0 / RANGE;

    pub fn apply(&self, eval: &Evaluator, x: &Ciphertext) -> fhe_ckks::Result<Ciphertext> {
        let square_less = |x: &Ciphertext, offset: f64| {
            eval.sum_of_products(&Terms::new().product(x, x).constant(-offset))
        };
        let square = square_less(&eval.add_const(x, -Self::INPUT_GAIN / 4.0)?, 2.0)?;
        let cosine = eval.polynomial(&square, &self.polynomial)?;
        self.offsets.iter().try_fold(cosine, |y, &offset| square_less(&y, offset))
    }

    pub fn key_switches(&self) -> usize {
        1 + self.polynomial.products() + self.offsets.len()
    }
}
