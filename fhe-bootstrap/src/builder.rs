use fhe_ckks::{Error as CkksError, Params, Security};

use crate::dft::{self, MAX_LAYERS};
use crate::recipe::{MIN_MAX_VALUE, Recipe, bottom_modulus};
use crate::{BootstrapParams, Error, Result, Sine, precision};

/// Butterfly layers in a stage, unless the levels are given.
const LAYERS_PER_STAGE: u32 = 5;

/// Chooses a ring and levels for bootstrapping. Start from [`BootstrapParams::builder`].
#[derive(Clone, Debug)]
#[must_use]
pub struct BootstrapParamsBuilder {
    depth: usize,
    bound: f64,
    scale_bits: u32,
    max_value: f64,
    slots: Option<usize>,
    min_slots: usize,
    log_n: Option<u32>,
    security: Security,
    sine: Sine,
    dft_levels: Option<(usize, usize)>,
}

impl Default for BootstrapParamsBuilder {
    fn default() -> Self {
        Self {
            depth: 12,
            bound: 1.0,
            scale_bits: 40,
            max_value: 1e5,
            slots: None,
            min_slots: 1,
            log_n: None,
            security: Security::Bits128,
            sine: Sine::default(),
            dft_levels: None,
        }
    }
}

impl BootstrapParamsBuilder {
    /// Multiplications between two bootstraps. The default is 12.
    pub fn depth(self, depth: usize) -> Self {
        Self { depth, ..self }
    }

    /// The largest magnitude of a bootstrap's input, or of its real and imaginary parts. The default
    /// is 1. Precision is relative to it, and a slot beyond it loses about three bits each time it
    /// doubles.
    pub fn bound(self, bound: f64) -> Self {
        Self { bound, ..self }
    }

    /// The least scale of the levels between bootstraps, from 35 to 60 bits. The default is 40.
    pub fn scale_bits(self, scale_bits: u32) -> Self {
        Self { scale_bits, ..self }
    }

    /// The largest magnitude between bootstraps. The default is 100,000, and it is never taken to be
    /// less than the bound or than 1024.
    pub fn max_value(self, max_value: f64) -> Self {
        Self { max_value, ..self }
    }

    /// Fixes the vectors' length, a power of two: they repeat with that period over the ring's
    /// slots. Fewer slots bootstrap faster, with smaller keys. The default is N/2.
    pub fn slots(self, slots: usize) -> Self {
        Self { slots: Some(slots), ..self }
    }

    /// Takes a ring with room for at least this many slots, and leaves it all of them.
    pub fn min_slots(self, min_slots: usize) -> Self {
        Self { min_slots, ..self }
    }

    /// Fixes the ring degree at `2^log_n`. By default it is 2^16, or 2^17 if the depth needs that.
    pub fn log_n(self, log_n: u32) -> Self {
        Self { log_n: Some(log_n), ..self }
    }

    /// [`Security::Bits128`], the default, or [`Security::Insecure`] for small test rings.
    pub fn security(self, security: Security) -> Self {
        Self { security, ..self }
    }

    /// The default is [`Sine::Chebyshev`].
    pub fn sine(self, sine: Sine) -> Self {
        Self { sine, ..self }
    }

    /// The most levels that SlotToCoeff and CoeffToSlot may take. More levels need fewer keys and
    /// rotations, but a larger modulus. The default is one for every five bits of the slot count.
    pub fn dft_levels(self, slot_to_coeff: usize, coeff_to_slot: usize) -> Self {
        Self { dft_levels: Some((slot_to_coeff, coeff_to_slot)), ..self }
    }

    /// The parameters, or an error that says what to change. Nothing large is computed.
    pub fn build(&self) -> Result<BootstrapParams> {
        self.check()?;
        let wanted = self.slots.unwrap_or(1).max(self.min_slots).min(1 << 16).next_power_of_two();
        let least = if self.security == Security::Insecure { 10 } else { 16 };
        let log_n = self.log_n.unwrap_or((wanted.ilog2() + 1).max(least));
        let built = match self.on_ring(log_n) {
            Err(CkksError::Insecure { .. }) if self.log_n.is_none() && log_n < 17 => {
                self.on_ring(17)
            }
            built => built,
        };
        built.map_err(|error| match error {
            CkksError::Insecure { log_n, needed, allowed, .. } => {
                Error::Insecure { depth: self.depth, log_n, needed, allowed }
            }
            other => other.into(),
        })
    }

    fn check(&self) -> Result<()> {
        if ![Security::Bits128, Security::Insecure].contains(&self.security) {
            return Err(Error::UnsupportedSecurity { security: self.security });
        }
        let (check, bits) = (CkksError::check_option, self.scale_bits);
        let log_n = self.log_n.unwrap_or(16);
        check((1..=200).contains(&self.depth), "depth", self.depth as f64, "from 1 to 200")?;
        check(self.bound > 0.0 && self.bound <= 1e15, "bound", self.bound, "above 0, up to 1e15")?;
        check(self.max_value >= 1.0, "max_value", self.max_value, "at least 1")?;
        check((35..=60).contains(&bits), "scale_bits", bits.into(), "from 35 to 60")?;
        Ok(check((6..=17).contains(&log_n), "log_n", log_n.into(), "from 6 to 17")?)
    }

    fn on_ring(&self, log_n: u32) -> fhe_ckks::Result<BootstrapParams> {
        let (most, slots) = (1 << (log_n - 1), self.slots.unwrap_or(1 << (log_n - 1)));
        let valid = slots.is_power_of_two() && slots <= most;
        CkksError::check_option(
            valid,
            "slots",
            slots,
            format_args!("a power of two up to {most}"),
        )?;
        let layers = slots.ilog2();
        let widths = |levels: Option<usize>| {
            let levels = levels.unwrap_or(layers.div_ceil(LAYERS_PER_STAGE).max(1) as usize);
            let least = layers.div_ceil(MAX_LAYERS).max(1) as usize;
            let allowed = format_args!("at least {least} for {slots} slots");
            CkksError::check_option(levels >= least, "dft_levels", levels, allowed)
                .map(|()| dft::widths(layers, levels.min(layers.max(1) as usize) as u32))
        };
        let recipe = Recipe {
            bound: self.bound,
            sine: self.sine,
            to_coefficients: widths(self.dft_levels.map(|levels| levels.0))?,
            to_slots: widths(self.dft_levels.map(|levels| levels.1))?,
        };
        let max_value = self.max_value.max(self.bound).max(MIN_MAX_VALUE);
        let bottom_bits = f64::from(self.scale_bits) + max_value.log2() + 3.5;
        let builder = Params::builder()
            .depth(self.depth + recipe.to_coefficients.len())
            .scale_bits(self.scale_bits)
            .max_value(max_value)
            .log_n(log_n)
            .slots(slots)
            .min_slots(self.min_slots)
            .security(self.security);
        let build = |bottom_bits| {
            builder
                .clone()
                .upper_levels(precision::upper_levels(&recipe, log_n, bottom_bits))
                .build()
        };
        // The levels are sized for the bottom modulus, which is known only once they are chosen.
        let mut params = build(bottom_bits)?;
        let found = bottom_modulus(&params).log2();
        if found > bottom_bits + 3.0 {
            params = build(found)?;
        }
        BootstrapParams::from_parts(params, recipe)
    }
}
