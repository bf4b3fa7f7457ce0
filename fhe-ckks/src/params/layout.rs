//! The primes and scales of a parameter set as plain data, and what makes such data valid.

use std::ops::Range;

use fhe_math::rns::{Basis, Ring};

use super::Security;
use crate::{Error, Result};

/// log₂ of the ring degrees that are supported.
pub(super) const LOG_N: std::ops::RangeInclusive<u32> =
    Ring::MIN_DEGREE.ilog2()..=Ring::MAX_DEGREE.ilog2();
/// A scaled value is an `i128` on its way to residues.
pub(crate) const MAX_SCALED_BITS: f64 = 116.0;
/// A level's modulus is this many times its largest scaled value: a sign, and a guard band in which
/// decryption sees an overflow.
pub(super) const HEADROOM: f64 = 4.0;

/// Returns an error with this reason, unless the condition holds.
macro_rules! require {
    ($holds:expr, $reason:literal) => {
        let holds: bool = $holds;
        if !holds {
            return Err(Error::InvalidParams { reason: format!($reason) });
        }
    };
}

/// A run of primes with its own exact scale.
#[derive(Clone, Debug, PartialEq)]
pub struct Level {
    /// Indices into the layout's primes.
    pub primes: Range<usize>,
    /// What a rescaled ciphertext's slots are multiplied by.
    pub scale: f64,
}

impl Level {
    /// The primes as a set.
    pub fn basis(&self) -> Basis {
        Basis::range(self.primes.clone())
    }
}

/// Everything that defines a parameter set.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    /// log₂ of the ring degree.
    pub log_n: u32,
    /// Values in a vector.
    pub slots: usize,
    /// The bound that the primes are held to.
    pub security: Security,
    /// The largest magnitude in a slot.
    pub max_value: f64,
    /// Those of Q, then the special primes of P.
    pub primes: Vec<u32>,
    /// How many consecutive primes of Q each key-switching digit has.
    pub digits: Vec<usize>,
    /// The same for products, whose rescale lets digits outweigh P. Empty if they use `digits`.
    pub product_digits: Vec<usize>,
    /// From level 0 up.
    pub levels: Vec<Level>,
    /// The level of a fresh encryption. Those above it exist only inside a bootstrap.
    pub depth: usize,
}

fn runs(lengths: &[usize]) -> impl Iterator<Item = Basis> {
    lengths.iter().scan(0, |end, &len| {
        *end += len;
        Some(Basis::range(*end - len..*end))
    })
}

impl Layout {
    /// The number of primes in Q.
    pub fn limbs(&self) -> usize {
        self.digits.iter().sum()
    }

    /// The indices of the special primes.
    pub fn special(&self) -> Range<usize> {
        self.limbs()..self.primes.len()
    }

    /// Each digit's primes.
    pub fn digit_bases(&self) -> impl Iterator<Item = Basis> {
        runs(&self.digits)
    }

    /// Each digit's primes, for products.
    pub fn product_digit_bases(&self) -> impl Iterator<Item = Basis> {
        runs(if self.product_digits.is_empty() { &self.digits } else { &self.product_digits })
    }

    /// log₂ of the product of `basis`.
    pub fn bits(&self, basis: Basis) -> f64 {
        basis.iter().map(|prime| f64::from(self.primes[prime]).log2()).sum()
    }

    /// log₂ of the product of all primes.
    pub fn log_pq(&self) -> f64 {
        self.bits(Basis::range(0..self.primes.len()))
    }

    /// What a change of basis divides by: the product of `from` over that of `to`.
    pub fn ratio(&self, from: Basis, to: Basis) -> f64 {
        let product =
            |basis: Basis| basis.iter().map(|i| f64::from(self.primes[i])).product::<f64>();
        product(from - to) / product(to - from)
    }

    /// The scale at `level` that a rescale turns into that of the level below.
    pub fn product_scale(&self, level: usize) -> f64 {
        let (upper, lower) = (&self.levels[level], &self.levels[level - 1]);
        lower.scale * self.ratio(upper.basis(), lower.basis())
    }

    /// A forged file can say anything. So each test fails on a NaN, and comes before any that indexes
    /// by what it tests.
    pub(super) fn validate(&self) -> Result<()> {
        let Self { log_n, slots, max_value, depth, .. } = *self;
        let (count, levels) = (self.primes.len(), self.levels.len());
        require!(LOG_N.contains(&log_n), "the ring degree 2^{log_n} is not from 2^6 to 2^17");
        let half = 1 << (log_n - 1);
        require!(
            slots.is_power_of_two() && slots <= half,
            "{slots} slots are not a power of two up to {half}"
        );
        Ring::new(2 * half, &self.primes)
            .map_err(|e| Error::InvalidParams { reason: e.to_string() })?;
        require!(
            self.digits.iter().all(|len| (1..count).contains(len)) && self.limbs() < count,
            "a digit is empty, or the digits leave no special prime among {count}"
        );
        require!(depth < levels, "depth {depth} is beyond the last of {levels} levels");
        require!(max_value >= 1.0, "max_value is {max_value:e}, not at least 1");
        for (index, level @ Level { primes, scale }) in self.levels.iter().enumerate() {
            let limbs = self.limbs();
            require!(
                !primes.is_empty() && primes.end <= limbs,
                "level {index}'s primes {primes:?} are not among the {limbs} of Q"
            );
            let scaled_bits = (scale * max_value).log2();
            require!(
                *scale >= 1024.0 && scaled_bits <= MAX_SCALED_BITS,
                "level {index}'s scale {scale:e} is not from 2^10 to 2^{MAX_SCALED_BITS} / max_value"
            );
            require!(
                scaled_bits + HEADROOM.log2() <= self.bits(level.basis()) + 1e-6,
                "level {index} cannot hold a max_value of {max_value:e}"
            );
            if index > 0 {
                let product = self.product_scale(index);
                let removed = product / self.levels[index - 1].scale;
                require!(
                    (1024.0..1e60).contains(&removed),
                    "level {index}'s rescale divides by {removed:e}, which is not from 1024 to 1e60"
                );
                require!(
                    index > depth || (product / scale.powi(2) - 1.0).abs() < 1e-14,
                    "level {index}'s products do not rescale to the scale below"
                );
            }
        }
        let special = self.bits(Basis::range(self.special()));
        require!(
            self.digit_bases().all(|digit| self.bits(digit) <= special),
            "a digit is larger than the special primes' {special:.1} bits"
        );
        let own = &self.product_digits;
        let whole = || {
            own.iter().all(|len| (1..count).contains(len))
                && own.iter().sum::<usize>() == self.limbs()
        };
        require!(
            own.is_empty() || (whole() && *own != self.digits),
            "the products' digits are not another way to cut Q"
        );
        require!(self.products_are_quiet(), "a product's digit is too large for its rescale");
        self.check_bound(self.log_pq(), self.security.max_log_pq(self.log_n))
    }

    pub(super) fn check_bound(&self, needed: f64, bound: Option<u32>) -> Result<()> {
        match bound {
            Some(allowed) if needed > f64::from(allowed) => Err(Error::Insecure {
                log_n: self.log_n,
                needed: needed.ceil(),
                allowed,
                security: self.security,
            }),
            _ => Ok(()),
        }
    }
}
