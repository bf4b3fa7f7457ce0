//! What is known of a value's size without the data.

use fhe_ckks::Complex64;

use crate::{Error, Result};

/// An interval of real numbers, or else a disc of complex ones with `low = −high`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Range {
    pub low: f64,
    pub high: f64,
    pub real: bool,
}

impl Range {
    pub fn real(low: f64, high: f64) -> Self {
        Self { low, high, real: true }
    }

    pub fn disc(radius: f64) -> Self {
        Self { low: -radius, high: radius, real: false }
    }

    pub fn magnitude(self) -> f64 {
        self.low.abs().max(self.high.abs())
    }

    /// `Ok` if every value is inside, but for rounding. A complex one counts by its magnitude.
    pub fn check(
        self,
        values: &[Complex64],
        limit: &'static str,
        node: impl FnOnce() -> String,
    ) -> Result<()> {
        let (Self { low, high, .. }, slack) = (self, 1e-9 * self.magnitude());
        let outside = |(slot, z): (usize, &Complex64)| {
            let (value, inside) = match z.im {
                0.0 => (z.re, (low - slack..=high + slack).contains(&z.re)),
                _ => (z.norm(), z.norm() <= self.magnitude() + slack),
            };
            (!inside).then_some((slot, value))
        };
        match values.iter().enumerate().find_map(outside) {
            Some((slot, value)) => {
                Err(Error::OutOfRange { node: node(), slot, value, limit, low, high })
            }
            None => Ok(()),
        }
    }
}
