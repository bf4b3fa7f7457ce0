//! Bootstrap parameters as a file: the CKKS parameters and then the recipe, in one object.

use std::io::{Read, Write};

use fhe_ckks::internal::{Kind, Reader, Record};

use crate::recipe::{Placed, Recipe};
use crate::{BootstrapParams, Result, Sine};

/// The most stages in a DFT, which has at most this many layers.
const MAX_STAGES: u64 = 16;
/// A matrix entry times its scale must be below 2^118 to be encoded.
const MAX_ENTRY_BITS: f64 = 116.0;

impl BootstrapParams {
    /// Writes these parameters, with the [`params`](Self::params) inside them.
    pub fn write_to(&self, writer: &mut (impl Write + ?Sized)) -> Result<()> {
        let Recipe { bound, sine, to_coefficients, to_slots } = &self.recipe;
        let mut record = Record::new().params(self.params()).f64(*bound).u32(match sine {
            Sine::Chebyshev => 1,
            Sine::Taylor => 2,
        });
        for widths in [to_coefficients, to_slots] {
            record = widths.iter().copied().fold(record.size(widths.len()), Record::u32);
        }
        Ok(record.write_to(Kind::BOOTSTRAP_PARAMS, self.params(), None, writer)?)
    }

    /// Reads what [`write_to`](Self::write_to) wrote, and not a byte more.
    ///
    /// Reading is cheap, but using them is not. If someone else chose them, look first at
    /// [`key_bytes`](Self::key_bytes), [`table_bytes`](Self::table_bytes) and their security.
    pub fn read_from(reader: &mut (impl Read + ?Sized)) -> Result<Self> {
        let mut reader = Reader::open(Kind::BOOTSTRAP_PARAMS, reader)?;
        let (params, bound) = (reader.params()?, reader.f64()?);
        let sine = match reader.u32()? {
            1 => Sine::Chebyshev,
            2 => Sine::Taylor,
            code => return Err(reader.malformed(format!("there is no sine {code}")).into()),
        };
        let to_coefficients = reader.list("stages", MAX_STAGES, Reader::u32)?;
        let to_slots = reader.list("stages", MAX_STAGES, Reader::u32)?;
        let boot = Self::from_parts(params, Recipe { bound, sine, to_coefficients, to_slots })?;
        if let Some(level) = boot.unencodable_level() {
            let reason = format!("level {level}'s matrix is too large to encode");
            return Err(reader.malformed(reason).into());
        }
        reader.finish()?;
        Ok(boot)
    }

    /// A stage is unitary, so its gain bounds its entries. Forged primes can make that anything.
    fn unencodable_level(&self) -> Option<usize> {
        let (params, layout) = (self.params(), self.params().layout());
        let fits = |&Placed { level, gain, .. }: &Placed| {
            let scale = layout.product_scale(level) / layout.levels[level].scale;
            (gain * scale).log2() <= MAX_ENTRY_BITS
        };
        let stages = [self.recipe.slot_to_coeff(params), self.recipe.coeff_to_slot(params)];
        stages.iter().flatten().find(|stage| !fits(stage)).map(|stage| stage.level)
    }
}
