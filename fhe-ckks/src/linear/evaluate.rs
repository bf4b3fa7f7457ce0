//! Baby steps and giant steps with double hoisting.
//!
//! The baby steps share one ModUp and are never divided by the special primes: the diagonals are
//! encoded over those primes too. Each giant step divides only the part that it must switch, and
//! one last division takes out the special primes and the level together.

use std::sync::Arc;

use fhe_math::frobenius;
use fhe_math::kernels::{Baby, Diagonal, Diagonals, Poly, Sum, Target, Term};

use super::Matrix;
use crate::encoding::check_vector;
use crate::evaluator::Switcher;
use crate::keys::Role;
use crate::params::MAX_SCALED_BITS;
use crate::{Ciphertext, Context, Error, Evaluator, Result};

/// A [`Matrix`] encoded once for many products.
///
/// It works with ciphertexts of any level, but saves time only at the level it was encoded for.
#[derive(Clone)]
pub struct EncodedMatrix {
    context: Context,
    matrix: Matrix,
    level: usize,
    /// Each turned back by its giant step.
    diagonals: Arc<[Diagonal]>,
}

impl EncodedMatrix {
    /// The level that it was encoded for.
    pub fn level(&self) -> usize {
        self.level
    }

    /// The memory that it takes on its device.
    pub fn bytes(&self) -> usize {
        self.diagonals.iter().map(|diagonal| diagonal.poly.bytes()).sum()
    }
}

impl std::fmt::Debug for EncodedMatrix {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Encoded{:?} at level {}", self.matrix, self.level)
    }
}

impl Context {
    /// Encodes `matrix` for ciphertexts at `level`, which is at least 1.
    pub fn encode_matrix(&self, matrix: &Matrix, level: usize) -> Result<EncodedMatrix> {
        self.params().check_level(level)?;
        self.encode_matrix_within(matrix, level, self.params().max_value())
    }

    /// The same at any level there is, and with entries that may pass `max_value`.
    #[doc(hidden)]
    pub fn encode_bootstrap_matrix(&self, matrix: &Matrix, level: usize) -> Result<EncodedMatrix> {
        self.encode_matrix_within(matrix, level, f64::MAX)
    }

    fn encode_matrix_within(
        &self,
        matrix: &Matrix,
        level: usize,
        max_value: f64,
    ) -> Result<EncodedMatrix> {
        let (params, schedule) = (self.params(), matrix.schedule());
        if matrix.slots() != params.slots() {
            return Err(Error::SlotMismatch { matrix: matrix.slots(), slots: params.slots() });
        }
        if level == 0 {
            return Err(Error::OutOfLevels { needed: 1, available: 0 });
        }
        let scale = params.layout().product_scale(level) / params.scale(level);
        let max_value = max_value.min((MAX_SCALED_BITS + 1.0).exp2() / scale);
        matrix
            .periods()
            .try_for_each(|(d, period)| check_vector(d, period, matrix.slots(), max_value))?;
        let basis = params.layout().switch(level).extended();
        let diagonals =
            self.host().each(matrix.periods().collect(), |(d, period)| -> Result<_> {
                let ((baby, giant), mut turned) = (schedule.split(d), period.to_vec());
                turned.rotate_right(giant % period.len());
                Ok(Diagonal {
                    baby: schedule.babies.partition_point(|&step| step < baby),
                    giant: schedule.giants.partition_point(|&step| step < giant),
                    poly: self.encode_periods(&[turned], scale, basis)?,
                })
            })?;
        Ok(EncodedMatrix {
            context: self.clone(),
            matrix: matrix.clone(),
            level,
            diagonals: diagonals.into(),
        })
    }
}

impl Evaluator {
    /// `matrix · x`. It takes one level, and the keys of [`Matrix::key_request`].
    pub fn mul_matrix(&self, x: &Ciphertext, matrix: &Matrix) -> Result<Ciphertext> {
        let x = self.rescale(x)?;
        self.keys().check(&matrix.key_request().up_to_level(x.level()))?;
        self.transform(&x, &self.context().encode_matrix(matrix, x.level())?)
    }

    /// [`mul_matrix`](Self::mul_matrix) without the time to encode.
    pub fn mul_encoded_matrix(&self, x: &Ciphertext, matrix: &EncodedMatrix) -> Result<Ciphertext> {
        self.params().check_same(matrix.context.params())?;
        if x.level() == matrix.level && self.context().is(&matrix.context) {
            self.transform(&self.rescale(x)?, matrix)
        } else {
            self.mul_matrix(x, &matrix.matrix)
        }
    }

    fn transform(&self, x: &Ciphertext, matrix: &EncodedMatrix) -> Result<Ciphertext> {
        let (backend, one, level) = (self.backend(), self.one(), x.level());
        let (switcher, schedule) = (Switcher::of(self, x), matrix.matrix.schedule());
        let galois = |step| frobenius::rotation(self.params().n(), step);

        let mut parts = self.baby_steps(&switcher, x, matrix)?;

        for (pair, &step) in
            parts.chunks_mut(2).zip(&schedule.giants).filter(|(_, step)| **step != 0)
        {
            let key = self.keys().get(Role::Rotation(step), level)?;
            let [c0, c1] = [0, 1].map(|i| switcher.plain(&pair[i]));
            let input = backend.sum_products(&[c1], switcher.mod_down())?.remove(0);
            let target = switcher.target().mapped(galois(step));
            let rotated =
                switcher.switch(switcher.plain(&input), key, &[c0, Sum::default()], target)?;
            pair.clone_from_slice(&rotated);
        }

        let sums =
            [0, 1].map(|i| Sum::new(parts.chunks(2).map(|pair| Term::Scaled(&pair[i], one))));
        let target = switcher.target().switched_to(self.params().basis(level - 1));
        let y = x.with(backend.sum_products(&sums, target)?);
        Ok(Ciphertext { stored_level: level - 1, real: x.real && matrix.matrix.is_real(), ..y })
    }

    /// A pair for each giant step, times the special primes, over the extended basis.
    fn baby_steps(
        &self,
        switcher: &Switcher<'_>,
        x: &Ciphertext,
        matrix: &EncodedMatrix,
    ) -> Result<Vec<Poly>> {
        let (schedule, Target { batch, over, .. }) = (matrix.matrix.schedule(), switcher.target());
        let raised = if schedule.babies == [0] { Vec::new() } else { switcher.hoist(x)? };
        let baby = |&step: &usize| {
            let sums = match step {
                0 => {
                    x.parts.each_ref().map(|part| Sum::new([Term::Scaled(part, &switcher.special)]))
                }
                _ => {
                    switcher.hoisted(x, &raised, self.keys().get(Role::Rotation(step), x.level())?)
                }
            };
            Ok(Baby { sums, galois: frobenius::rotation(self.params().n(), step) })
        };
        let babies = &schedule.babies.iter().map(baby).collect::<Result<Vec<_>>>()?;
        let (diagonals, giants) = (&*matrix.diagonals, schedule.giants.len());
        Ok(self.backend().sum_diagonals(&Diagonals { babies, diagonals, giants, batch, over })?)
    }
}
