//! Encryption, on the host: the message and the randomness never reach another device.

use fhe_math::kernels::{Backend, Poly, Sum, Target, Term};
use fhe_math::rns::Basis;
use num_complex::Complex64;

use crate::encoding::{Integers, check_batch, is_real};
use crate::keys::mask;
use crate::sampling::{self, Entropy, Sampler, Seed};
use crate::{Ciphertext, Context, KeyId, PublicKey, Result, SecretKey, Slot};

/// The calls that both keys offer, on top of their own `encrypt_at`.
macro_rules! encrypt_at_full_depth {
    () => {
        /// Encrypts one vector, padded with zeros.
        pub fn encrypt(&self, values: &[f64]) -> Result<Ciphertext> {
            self.encrypt_at(&[values], self.context.params().depth())
        }

        /// Encrypts one vector of complex numbers, padded with zeros.
        pub fn encrypt_complex(&self, values: &[Complex64]) -> Result<Ciphertext> {
            self.encrypt_at(&[values], self.context.params().depth())
        }

        /// Encrypts vectors as one batch, each padded with zeros.
        pub fn encrypt_batch(&self, rows: &[Vec<f64>]) -> Result<Ciphertext> {
            self.encrypt_at(rows, self.context.params().depth())
        }

        /// Encrypts vectors of complex numbers as one batch, each padded with zeros.
        pub fn encrypt_batch_complex(&self, rows: &[Vec<Complex64>]) -> Result<Ciphertext> {
            self.encrypt_at(rows, self.context.params().depth())
        }
    };
}

impl SecretKey {
    encrypt_at_full_depth!();

    /// Encrypts a batch with only `level` multiplications left, which is smaller and faster.
    pub fn encrypt_at<T: Slot>(
        &self,
        rows: &[impl AsRef<[T]>],
        level: usize,
    ) -> Result<Ciphertext> {
        let context = &self.context;
        let tasks = tasks(context, &self.entropy, rows, level)?;
        let (seed, basis) = (self.entropy.sampler()?.bytes(), context.params().basis(level));
        let host = context.secret_host();
        let items = host.each(tasks, |(row, mut sampler)| {
            noisy_message(context, row, level, 1, &mut sampler)
        })?;
        let a = sampling::uniform(context.host(), &seed, 0..rows.len(), basis)?;
        let b = mask(context, &a, &self.values, &Integers::values(host, &items, basis)?, None)?;
        fresh::<T>(context, self.id, &[b, a], level, Some(seed))
    }
}

impl PublicKey {
    encrypt_at_full_depth!();

    /// Encrypts a batch with only `level` multiplications left, which is smaller and faster.
    pub fn encrypt_at<T: Slot>(
        &self,
        rows: &[impl AsRef<[T]>],
        level: usize,
    ) -> Result<Ciphertext> {
        let context = &self.context;
        let tasks = tasks(context, &self.entropy, rows, level)?;
        // Encrypting `p · m` under one more prime `p`, and dividing by it, leaves rounding as the
        // only noise.
        let (params, host) = (context.params(), context.secret_host());
        let (special, basis) = (params.layout().special().start, params.basis(level));
        let (p, over) = (params.layout().primes[special], basis | Basis::from_iter([special]));
        let one = context.ring().product(Basis::default());
        let items = host.each(tasks, |(row, mut sampler)| -> Result<_> {
            let u = Integers::small_values(host, &sampler.ternary(params.n()), over)?;
            let noise = [
                Integers::values(
                    host,
                    &[noisy_message(context, row, level, p, &mut sampler)?],
                    over,
                )?,
                Integers::small_values(host, &sampler.error(params.n()), over)?,
            ];
            let sum = |i: usize| {
                Sum::new([Term::Product(&u, &self.parts[i]), Term::Scaled(&noise[i], &one)])
            };
            Ok(host.sum_products(&[sum(0), sum(1)], Target::new(1, over).switched_to(basis))?)
        })?;
        let part =
            |i: usize| Poly::pick_rows(&items.iter().map(|item| (&item[i], 0)).collect::<Vec<_>>());
        fresh::<T>(context, self.id, &[part(0), part(1)], level, None)
    }
}

/// Each checked row with a sampler of its own.
fn tasks<'a, T: Slot>(
    context: &Context,
    entropy: &Entropy,
    rows: &'a [impl AsRef<[T]>],
    level: usize,
) -> Result<Vec<(&'a [T], Sampler)>> {
    context.params().check_level(level)?;
    check_batch(context.params(), rows)?;
    Ok(rows.iter().map(AsRef::as_ref).zip(entropy.samplers(rows.len())?).collect())
}

/// `factor · message + error`. Its size follows the parameters and never the values.
fn noisy_message<T: Slot>(
    context: &Context,
    values: &[T],
    level: usize,
    factor: u32,
    sampler: &mut Sampler,
) -> Result<Vec<(u32, Integers)>> {
    let (params, host) = (context.params(), context.secret_host());
    let (n, scale) = (params.n(), params.scale(level));
    let w = context.embeddings().get(params.slots()).coefficients(values, scale);
    let message = Integers::spread(host, n, scale * params.max_value(), &w)?;
    Ok(vec![(factor, message), (1, Integers::small(host, &sampler.error(n))?)])
}

fn fresh<T: Slot>(
    context: &Context,
    key: KeyId,
    [c0, c1]: &[Poly; 2],
    level: usize,
    seed: Option<Seed>,
) -> Result<Ciphertext> {
    Ok(Ciphertext {
        context: context.clone(),
        key,
        parts: [context.backend().upload(c0)?, context.backend().upload(c1)?],
        stored_level: level,
        unrescaled: false,
        real: is_real::<T>(),
        seed,
    })
}
