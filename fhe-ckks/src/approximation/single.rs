//! The cheapest single polynomial that is close enough to a function.

use super::remez::{Parity, Problem, series};
use super::whole_width;
use crate::{Error, Polynomial, Result};

const MAX_DEGREE: usize = 1023;
/// Beyond this degree the exchange is slow, and an interpolant serves.
const MAX_EXCHANGE_DEGREE: usize = 127;
/// A basis that saves the mapping level may multiply the noise by at most this,
const MAX_NOISE_GAIN: f64 = 4096.0;
/// and must keep noise of this size below the wanted error.
const NOISE: f64 = 1e-7;

/// A polynomial and its largest error.
type Candidate = (Polynomial, f64);

struct Target<'a> {
    f: &'a dyn Fn(f64) -> f64,
    low: f64,
    high: f64,
    wanted: f64,
}

pub(super) fn cheapest(
    f: &dyn Fn(f64) -> f64,
    (low, high): (f64, f64),
    wanted: f64,
) -> Result<Candidate> {
    let target = Target { f, low, high, wanted };
    // An interpolant never looks at the ends.
    for value in [low, low.midpoint(high), high].map(f) {
        let allowed = "finite on its domain";
        Error::check_option(value.is_finite(), "the function's value", value, allowed)?;
    }
    let (mut fails, mut degree, mut least) = (0, 1, f64::INFINITY);
    let mut found = loop {
        let fit = target.fit(degree)?;
        if fit.1 <= wanted {
            break fit;
        }
        least = least.min(fit.1);
        let allowed = format_args!(
            "at least {least:.1e}, the best of any degree up to {MAX_DEGREE}; \
             a narrower domain allows less"
        );
        Error::check_option(degree < MAX_DEGREE, "the error", wanted, allowed)?;
        (fails, degree) = (degree, 2 * degree + 1);
    };
    // Only degrees of this depth are left, and the lowest has about the fewest products.
    while degree - fails > 1 {
        let middle = fails.midpoint(degree);
        match target.fit(middle)? {
            fit if fit.1 <= wanted => (found, degree) = (fit, middle),
            _ => fails = middle,
        }
    }
    let others = [target.widened(&found.0), target.in_powers(&found.0)];
    let others = others.into_iter().flatten().map(|p| target.measured(p));
    let cost = |(p, _): &Candidate| (p.depth(), p.products());
    let better = |best, other| if cost(&other) < cost(&best) { other } else { best };
    Ok(others.filter(|other| other.1 <= wanted).fold(found, better))
}

impl Target<'_> {
    fn measured(&self, p: Polynomial) -> Candidate {
        let error = p.max_error(self.f, self.low..=self.high);
        (p, error)
    }

    fn fit(&self, degree: usize) -> Result<Candidate> {
        let domain = self.low..=self.high;
        let interpolant = self.measured(Polynomial::interpolate(self.f, domain.clone(), degree)?);
        if degree > MAX_EXCHANGE_DEGREE {
            return Ok(interpolant);
        }
        // The interpolant's zeros show a symmetry about the middle, which halves the terms.
        let c = interpolant.0.coefficients();
        let zero_from = |first: usize| c.iter().skip(first).step_by(2).all(|&c| c == 0.0);
        let (parity, constant) = match (zero_from(1), zero_from(2)) {
            (true, false) => (Parity::Even, 0.0),
            (false, true) if degree > 1 => (Parity::Odd, c[0]),
            _ => (Parity::Any, 0.0),
        };
        let (middle, radius) = (self.low.midpoint(self.high), (self.high - self.low) / 2.0);
        let f = |u: f64| (self.f)((middle + radius * u).clamp(self.low, self.high)) - constant;
        let low = if parity == Parity::Any { -1.0 } else { 0.0 };
        let Some(mut fit) = Problem { f: &f, low, high: 1.0, parity, degree }.solve() else {
            return Ok(interpolant);
        };
        fit.coefficients[0] += constant;
        let best = self.measured(Polynomial::chebyshev(&fit.coefficients, domain)?);
        Ok(if best.1 < interpolant.1 { best } else { interpolant })
    }

    fn bears(&self, noise_gain: f64) -> bool {
        noise_gain <= MAX_NOISE_GAIN.min(self.wanted / NOISE).max(4.0)
    }

    /// `p` in the basis of the next wider interval that takes no level to map onto.
    fn widened(&self, p: &Polynomial) -> Option<Polynomial> {
        let width = whole_width(self.high - self.low)?;
        // Ends on a binary grid keep the width exact.
        let start = ((self.low.midpoint(self.high) - width / 2.0) * 65536.0).round() / 65536.0;
        let wide = Polynomial::interpolate(|x| p.evaluate(x), start..=start + width, p.degree());
        let size = |p: &Polynomial| p.coefficients().iter().map(|c| c.abs()).sum::<f64>();
        wide.ok().filter(|wide| self.bears(size(wide) / size(p)))
    }

    /// `p` in the power basis, which maps nothing, while the powers of `x` stay small.
    fn in_powers(&self, p: &Polynomial) -> Option<Polynomial> {
        let (degree, reach) = (p.degree(), self.high.max(-self.low));
        if !(2..8).contains(&degree) || !self.bears(reach.powi(1 << degree.ilog2())) {
            return None;
        }
        // Taylor's coefficients at 0, from the derivatives of the Chebyshev series.
        let radius = (self.high - self.low) / 2.0;
        let (origin, mut c) = (-self.low.midpoint(self.high) / radius, p.coefficients().to_vec());
        let mut powers = Vec::new();
        for order in 1..=degree + 1 {
            powers.push(series(&c, origin));
            let mut derivative = vec![0.0; c.len() + 1];
            for k in (1..c.len()).rev() {
                derivative[k - 1] = derivative[k + 1] + 2.0 * k as f64 * c[k];
            }
            derivative[0] /= 2.0;
            c = derivative[..c.len() - 1].iter().map(|d| d / radius / order as f64).collect();
        }
        Polynomial::power(&powers).ok().filter(|_| powers.iter().all(|&c| self.bears(c.abs())))
    }
}
