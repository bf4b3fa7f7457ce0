//! Decryption, on the host.

use fhe_math::kernels::{Backend, Sum, Target, Term};
use fhe_math::rns::Basis;
use num_complex::Complex64;

use crate::encoding::{Wiped, centred_coefficients};
use crate::{Ciphertext, Error, Result, SecretKey};

/// Bits read beyond those that `max_value` needs, where the level has them, so that a result which
/// passed it still comes out right or is seen to be lost.
const SPARE_BITS: f64 = 24.0;

impl SecretKey {
    /// The real parts of a single vector's slots.
    pub fn decrypt(&self, x: &Ciphertext) -> Result<Vec<f64>> {
        Ok(self.decrypt_batch(single(x)?)?.remove(0))
    }

    /// A single vector's slots.
    pub fn decrypt_complex(&self, x: &Ciphertext) -> Result<Vec<Complex64>> {
        Ok(self.decrypt_batch_complex(single(x)?)?.remove(0))
    }

    /// The real parts of every vector's slots.
    pub fn decrypt_batch(&self, x: &Ciphertext) -> Result<Vec<Vec<f64>>> {
        self.decode(x, |z| z.re)
    }

    /// Every vector's slots.
    pub fn decrypt_batch_complex(&self, x: &Ciphertext) -> Result<Vec<Vec<Complex64>>> {
        self.decode(x, |z| z)
    }

    fn decode<T: Send>(&self, x: &Ciphertext, convert: fn(Complex64) -> T) -> Result<Vec<Vec<T>>> {
        let embedding = self.context.embeddings().get(self.context.params().slots());
        self.with_messages(x, |w| Ok(embedding.slots(w, x.scale(), convert)))
    }

    /// `finish` on each vector's scaled, noisy coefficients.
    pub(crate) fn with_messages<T: Send>(
        &self,
        x: &Ciphertext,
        finish: impl Fn(Wiped) -> Result<T> + Send + Sync,
    ) -> Result<Vec<T>> {
        x.check(&self.context, self.id)?;
        let (params, host, batch) =
            (self.context.params(), self.context.secret_host(), x.batch_size());
        let (layout, max_value) = (params.layout(), params.max_value());
        // The message is small, so a few limbs hold all of it.
        let mut basis = Basis::default();
        for prime in x.basis().iter().rev() {
            if layout.bits(basis) < (x.scale() * max_value).log2() + SPARE_BITS {
                basis = basis | Basis::from_iter([prime]);
            }
        }
        let device = x.context.backend();
        let [c0, c1] =
            x.parts.each_ref().map(|part| device.download(&device.merge(&[part], basis, batch)?));
        let (c0, c1, one) = (c0?, c1?, self.context.ring().product(Basis::default()));
        let sum = Sum::new([Term::Product(&c1, &self.values), Term::Scaled(&c0, &one)]);
        let phase = host.intt(&host.sum_products(&[sum], Target::new(batch, basis))?[0], basis)?;

        // Values up to `max_value` keep every coefficient within a quarter of the modulus.
        let limit = 0.375 * layout.bits(basis).exp2();
        host.each((0..batch).collect(), |vector| {
            let m = centred_coefficients(host, &phase, vector)?;
            if m.iter().fold(false, |wrapped, c| wrapped | (c.abs() > limit)) {
                return Err(Error::Overflow { vector, max_value });
            }
            let (gap, (low, high)) = (m.len() / 2 / params.slots(), m.split_at(m.len() / 2));
            let pairs = low.iter().step_by(gap).zip(high.iter().step_by(gap));
            finish(Wiped(pairs.map(|(&re, &im)| Complex64::new(re, im)).collect()))
        })
    }
}

pub(crate) fn single(x: &Ciphertext) -> Result<&Ciphertext> {
    match x.batch_size() {
        1 => Ok(x),
        batch => Err(Error::NotSingle { batch }),
    }
}
