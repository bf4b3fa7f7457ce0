//! HMULT, CMULT and products with constants. Each is a sum of one term.

use fhe_math::cpu::Row;
use fhe_math::kernels::{Poly, Target};
use num_complex::Complex64;

use super::{Evaluator, Terms};
use crate::{Ciphertext, Plaintext, Result, Slot};

impl Evaluator {
    /// `x · y`, relinearized and rescaled. It takes one level.
    pub fn mul(&self, x: &Ciphertext, y: &Ciphertext) -> Result<Ciphertext> {
        self.sum_of_products(&Terms::new().product(x, y))
    }

    /// `x · x`. It takes one level.
    pub fn square(&self, x: &Ciphertext) -> Result<Ciphertext> {
        self.mul(x, x)
    }

    /// `x · values`, padded with zeros. It takes one level.
    pub fn mul_plain(&self, x: &Ciphertext, values: &[f64]) -> Result<Ciphertext> {
        self.mul_encoded(x, &self.encode_for(x, values)?)
    }

    /// `x · values`, padded with zeros. It takes one level.
    pub fn mul_plain_complex(&self, x: &Ciphertext, values: &[Complex64]) -> Result<Ciphertext> {
        self.mul_encoded(x, &self.encode_for(x, values)?)
    }

    /// `x · plain`. It takes one level.
    pub fn mul_encoded(&self, x: &Ciphertext, plain: &Plaintext) -> Result<Ciphertext> {
        self.sum_of_products(&Terms::new().encoded(x, plain))
    }

    /// `x · value`. It takes one level, whatever the value; [`mul_int`](Self::mul_int) takes none.
    pub fn mul_const(&self, x: &Ciphertext, value: f64) -> Result<Ciphertext> {
        self.sum_of_products(&Terms::new().scaled(x, value))
    }

    /// `x · value`. It takes one level.
    pub fn mul_const_complex(&self, x: &Ciphertext, value: Complex64) -> Result<Ciphertext> {
        self.check_constant(value.norm())?;
        self.mul_plain_complex(x, &vec![value; self.params().slots()])
    }

    /// `x · value`, exactly and without taking a level. The noise grows with the values.
    pub fn mul_int(&self, x: &Ciphertext, value: i64) -> Result<Ciphertext> {
        self.check_constant(value as f64)?;
        let (x, moduli) = (self.accept(x)?, self.context().ring().moduli());
        let scalar: Vec<u32> =
            moduli.iter().map(|q| value.rem_euclid(q.value().into()) as u32).collect();
        Ok(x.with(self.scale_parts(&x, &scalar, Target::new(x.batch_size(), x.basis()))?))
    }

    /// `x · i`, exactly and without taking a level.
    pub fn mul_i(&self, x: &Ciphertext) -> Result<Ciphertext> {
        let (x, ring) = (self.accept(x)?, self.context().ring());
        // X^(N/2), whose values are one square root of −1 and then the other.
        let rows = x.basis().iter().map(|prime| {
            let root = ring.twiddles(prime).forward.values[1];
            Row::from_vec(vec![root, ring.modulus(prime).neg(root)])
        });
        let unit = self.backend().upload(&Poly::from_rows(x.basis(), rows))?;
        let [c0, c1] =
            x.parts.each_ref().map(|part| self.backend().hada_mult(part, &unit, x.basis()));
        Ok(x.with([c0?, c1?]).assume_real(false))
    }

    /// The paper's HMULT: `x · y`, relinearized but not yet rescaled.
    ///
    /// Such products of one level can be added before one [`rescale`](Self::rescale). Any other
    /// operation rescales them first, and their `level()` already counts the step.
    pub fn mul_unrescaled(&self, x: &Ciphertext, y: &Ciphertext) -> Result<Ciphertext> {
        self.sum_terms(&Terms::new().product(x, y), false)
    }

    /// The paper's CMULT: `x · plain`, not yet rescaled, as in [`mul_unrescaled`](Self::mul_unrescaled).
    pub fn mul_encoded_unrescaled(&self, x: &Ciphertext, plain: &Plaintext) -> Result<Ciphertext> {
        self.sum_terms(&Terms::new().encoded(x, plain), false)
    }

    pub(super) fn encode_for<T: Slot>(&self, x: &Ciphertext, values: &[T]) -> Result<Plaintext> {
        x.check(self.context(), self.keys.key_id())?;
        self.context().encode(values, x.level())
    }
}
