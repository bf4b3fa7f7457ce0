//! The client's side: inputs checked against their declarations, and encrypted no higher than needed.

use fhe_ckks::{Ciphertext, Context, PublicKey, SecretKey, Slot};

use super::Plan;
use crate::{Error, Result};

/// A [`PublicKey`] or a [`SecretKey`].
pub trait EncryptionKey: sealed::Sealed {}

mod sealed {
    use super::{Ciphertext, Context, Slot};

    pub trait Sealed {
        fn home(&self) -> &Context;

        fn seal<T: Slot>(&self, rows: &[Vec<T>], level: usize) -> fhe_ckks::Result<Ciphertext>;
    }
}

macro_rules! encryption_keys {
    ($($key:ty),*) => {$(
        impl EncryptionKey for $key {}

        impl sealed::Sealed for $key {
            fn home(&self) -> &Context {
                self.context()
            }

            fn seal<T: Slot>(&self, rows: &[Vec<T>], level: usize) -> fhe_ckks::Result<Ciphertext> {
                self.encrypt_at(rows, level)
            }
        }
    )*};
}

encryption_keys!(PublicKey, SecretKey);

impl Plan {
    /// One request: a vector for each input, in the order declared. A value outside its input's range
    /// is an error.
    pub fn encrypt(
        &self,
        key: &impl EncryptionKey,
        inputs: &[impl AsRef<[f64]>],
    ) -> Result<Vec<Ciphertext>> {
        if inputs.len() != self.input_count() {
            return Err(Error::InputCount { expected: self.input_count(), found: inputs.len() });
        }
        let one = |(index, values)| self.encrypt_input(key, index, &[values]);
        inputs.iter().map(AsRef::as_ref).enumerate().map(one).collect()
    }

    /// Input number `index` of as many requests as there are `rows`, real or complex, as one batch.
    pub fn encrypt_input<T: Slot>(
        &self,
        key: &impl EncryptionKey,
        index: usize,
        rows: &[impl AsRef<[T]>],
    ) -> Result<Ciphertext> {
        self.params().check_same(key.home().params())?;
        let count = self.input_count();
        let input = self.0.inputs.get(index).ok_or(Error::NoSuchInput { index, count })?;
        let rows = rows.iter().map(|row| input.admit(row.as_ref(), self.params().slots()));
        let (mut rows, level) = (rows.collect::<Result<Vec<_>>>()?, self.0.input_levels[index]);
        if !self.0.workflow.inputs.iter().any(|used| used.0 == index) {
            // The parameters need not have room for values that no output depends on.
            rows.iter_mut().for_each(Vec::clear);
        }
        Ok(key.seal(&rows, level)?.assume_real(input.range.real))
    }
}
