//! Functions of an encrypted value, as one polynomial or a chain of them.

mod composite;
mod remez;
mod single;

use std::ops::RangeInclusive;
use std::sync::Arc;

use self::composite::{Chain, bound_for};
use crate::polynomial::check_interval;
use crate::{Ciphertext, Error, Evaluator, Polynomial, Result};

/// The least gap of a sign, and the least error of a ReLU, relative to the domain's reach.
const FINEST: f64 = 1e-8;
const LEAST_SIGN_ERROR: f64 = 1e-12;

/// A function on an interval, to a stated absolute error, in as few levels and products as were found.
///
/// Inputs must lie in the domain, the zeros that pad a short vector included. Far outside it a
/// polynomial grows so fast that the whole vector can be lost.
///
/// ```
/// use fhe_ckks::{Approximation, Context, Evaluator, KeyRequest, Params, SecretKey};
///
/// let sigmoid = Approximation::sigmoid(-8.0..=8.0, 1e-2)?;
/// let context = Context::new(&Params::builder().depth(sigmoid.depth()).build()?)?;
/// let secret = SecretKey::generate(&context)?;
/// let eval = Evaluator::new(&secret.evaluation_keys(&KeyRequest::new())?);
///
/// let y = eval.approximate(&secret.encrypt(&[2.0])?, &sigmoid)?;
/// assert!((secret.decrypt(&y)?[0] - 0.8808).abs() < 1e-2);
/// # Ok::<(), fhe_ckks::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Approximation {
    stages: Arc<[Polynomial]>,
    domain: (f64, f64),
    error: f64,
    multiplies_input: bool,
}

/// The least width from `width` up whose interval takes no level to map onto.
fn whole_width(width: f64) -> Option<f64> {
    let slopes = (1..=(4.0 / width).min(1024.0) as u32).rev().map(f64::from);
    slopes.map(|slope| 4.0 / slope).find(|width| (4.0 / width).fract() == 0.0)
}

fn check_at_least(option: &'static str, value: f64, least: f64) -> Result<()> {
    let valid = value.is_finite() && value >= least;
    Error::check_option(valid, option, value, format_args!("finite and at least {least:.1e}"))
}

impl Approximation {
    /// Any continuous `f`, by the minimax polynomial of the least degree that is within `error`.
    pub fn of(f: impl Fn(f64) -> f64, domain: RangeInclusive<f64>, error: f64) -> Result<Self> {
        let domain = check_interval(&domain)?;
        Error::check_option(error > 0.0 && error.is_finite(), "the error", error, "positive")?;
        let (polynomial, error) = single::cheapest(&f, domain, error)?;
        Ok(Self { stages: [polynomial].into(), domain, error, multiplies_input: false })
    }

    /// `1 / (1 + e^−x)`.
    pub fn sigmoid(domain: RangeInclusive<f64>, error: f64) -> Result<Self> {
        Self::of(|x| 0.5 + 0.5 * (x / 2.0).tanh(), domain, error)
    }

    /// `tanh x`.
    pub fn tanh(domain: RangeInclusive<f64>, error: f64) -> Result<Self> {
        Self::of(f64::tanh, domain, error)
    }

    /// `e^x`.
    pub fn exp(domain: RangeInclusive<f64>, error: f64) -> Result<Self> {
        Self::of(f64::exp, domain, error)
    }

    /// `1 / x`, on a domain without 0.
    pub fn inverse(domain: RangeInclusive<f64>, error: f64) -> Result<Self> {
        let (low, high) = check_interval(&domain)?;
        let allowed = "above 0 for an inverse, unless the end is below 0";
        Error::check_option(low > 0.0 || high < 0.0, "the domain's start", low, allowed)?;
        Self::of(f64::recip, domain, error)
    }

    /// `1 / √x`, on a domain above 0.
    pub fn inverse_sqrt(domain: RangeInclusive<f64>, error: f64) -> Result<Self> {
        let (low, _) = check_interval(&domain)?;
        Error::check_option(low > 0.0, "the domain's start", low, "above 0 for a square root")?;
        Self::of(|x| x.sqrt().recip(), domain, error)
    }

    /// The sign of `x`, within `error` wherever `|x| ≥ gap`. Inside the gap it rises from −1 to 1.
    pub fn sign(domain: RangeInclusive<f64>, gap: f64, error: f64) -> Result<Self> {
        let domain = check_interval(&domain)?;
        let (bound, reach) = (bound_for(domain), domain.1.max(-domain.0));
        check_at_least("the gap", gap, FINEST * bound)?;
        Error::check_option(gap < reach, "the gap", gap, format_args!("below {reach}"))?;
        check_at_least("the error", error, LEAST_SIGN_ERROR)?;
        let chain = Chain::search(gap / bound, |chain| chain.error <= error);
        let chain = chain.ok_or_else(|| out_of_reach(error))?;
        let stages = chain.polynomials(bound, 1.0, 0.0)?.into();
        Ok(Self { stages, domain, error: chain.error, multiplies_input: false })
    }

    /// `max(x, 0)`, as `x · (1 + sign x) / 2`, within `error` on the whole domain.
    pub fn relu(domain: RangeInclusive<f64>, error: f64) -> Result<Self> {
        let domain = check_interval(&domain)?;
        let bound = bound_for(domain);
        check_at_least("the error", error, FINEST * bound)?;
        // Inside a gap g, a sign with ripple e is near erf(k·x/g) with 2k² = ln(1/e), so the ReLU's
        // error peaks at 0.12·g/k. Outside it is e/2. This gap makes the two about equal.
        let relative = (error / bound).min(0.1);
        let gap = relative * (-(2.0 * relative).ln() / 2.0).sqrt() / 0.125;
        let gap = gap.min(0.5);
        let error_of = |chain: &Chain| {
            let points = (1..=256).map(|i| gap * f64::from(i) / 256.0);
            let inside = points.map(|x| 1.001 * x * (1.0 - chain.evaluate(x)).abs());
            bound / 2.0 * inside.fold(chain.error, f64::max)
        };
        let enough = |chain: &Chain| chain.error * bound <= 2.0 * error && error_of(chain) <= error;
        let chain = Chain::search(gap, enough).ok_or_else(|| out_of_reach(error))?;
        let stages = chain.polynomials(bound, 0.5, 0.5)?.into();
        Ok(Self { stages, domain, error: error_of(&chain), multiplies_input: true })
    }

    /// The inputs that it holds for.
    pub fn domain(&self) -> RangeInclusive<f64> {
        self.domain.0..=self.domain.1
    }

    /// The levels that it takes.
    pub fn depth(&self) -> usize {
        let stages: usize = self.stages.iter().map(Polynomial::depth).sum();
        stages + usize::from(self.multiplies_input)
    }

    /// The key switches that it takes.
    pub fn products(&self) -> usize {
        let stages: usize = self.stages.iter().map(Polynomial::products).sum();
        stages + usize::from(self.multiplies_input)
    }

    /// Its largest absolute error, which is at most the one asked for. Encryption noise adds to it.
    pub fn error(&self) -> f64 {
        self.error
    }

    /// Its value at an unencrypted `x`.
    pub fn evaluate(&self, x: f64) -> f64 {
        let y = self.stages.iter().fold(x, |y, stage| stage.evaluate(y));
        if self.multiplies_input { x * y } else { y }
    }

    /// The polynomials that are applied in turn.
    pub fn stages(&self) -> &[Polynomial] {
        &self.stages
    }

    /// Whether the last stage's value is then multiplied by the input, as a ReLU's is.
    pub fn multiplies_input(&self) -> bool {
        self.multiplies_input
    }
}

fn out_of_reach(error: f64) -> Error {
    let allowed = "larger: no chain of polynomials comes that close".into();
    Error::InvalidOption { option: "the error", value: error, allowed }
}

impl Evaluator {
    /// `f(x)` in every slot. It takes [`Approximation::depth`] levels.
    pub fn approximate(&self, x: &Ciphertext, f: &Approximation) -> Result<Ciphertext> {
        let (needed, available) = (f.depth(), x.level());
        if needed > available {
            return Err(Error::OutOfLevels { needed, available });
        }
        let y = f.stages.iter().try_fold(x.clone(), |y, stage| self.polynomial(&y, stage))?;
        if f.multiplies_input { self.mul(x, &y) } else { Ok(y) }
    }

    /// The larger of `a` and `b` in every slot, as `b + relu(a − b)`.
    ///
    /// `relu` is an [`Approximation::relu`] whose domain holds `a − b`. This has its depth and error.
    pub fn max(&self, a: &Ciphertext, b: &Ciphertext, relu: &Approximation) -> Result<Ciphertext> {
        if !relu.multiplies_input {
            let reason = "a maximum needs an approximation made by Approximation::relu".into();
            return Err(Error::InvalidParams { reason });
        }
        self.add(b, &self.approximate(&self.sub(a, b)?, relu)?)
    }
}
