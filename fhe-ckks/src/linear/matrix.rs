use std::collections::BTreeMap;
use std::sync::Arc;

use num_complex::Complex64;

use super::Schedule;
use crate::encoding::{check_vector, encoded_row_len, is_real, one_period};
use crate::{Error, KeyRequest, Params, Result, Slot};

/// An unencrypted square matrix over a vector's slots, stored by its non-zero diagonals.
///
/// Diagonal `d` holds the entries `(i, i + d)`, cyclically. A product with the matrix takes one
/// level, and about `2√D` rotation keys for `D` evenly spaced diagonals.
///
/// ```
/// use fhe_ckks::{Context, Evaluator, Matrix, Params, SecretKey};
///
/// let params = Params::builder().depth(1).build()?;
/// let matrix = Matrix::from_rows(params.slots(), &[[1.0, 2.0, 3.0], [0.0, -1.0, 0.5]])?;
/// let secret = SecretKey::generate(&Context::new(&params)?)?;
/// let eval = Evaluator::new(&secret.evaluation_keys(&matrix.key_request())?);
///
/// let y = eval.mul_matrix(&secret.encrypt(&[1.0, 1.0, 2.0])?, &matrix)?;
/// assert!((secret.decrypt(&y)?[0] - 9.0).abs() < 1e-5);
/// # Ok::<(), fhe_ckks::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Matrix(Arc<Inner>);

#[derive(PartialEq)]
struct Inner {
    slots: usize,
    /// One period of each. There is at least one.
    diagonals: BTreeMap<usize, Vec<Complex64>>,
    schedule: Schedule,
    real: bool,
}

fn check_slots(slots: usize) -> Result<()> {
    let valid = slots.is_power_of_two() && slots <= 1 << 16;
    Error::check_option(valid, "slots", slots, "a power of two up to 65536")
}

impl Matrix {
    /// From rows of one length, in the top left corner of a matrix that is otherwise zero.
    pub fn from_rows<T: Slot>(slots: usize, rows: &[impl AsRef<[T]>]) -> Result<Self> {
        check_slots(slots)?;
        let columns = rows.first().ok_or(Error::Empty { what: "the matrix" })?.as_ref().len();
        if rows.len() > slots {
            return Err(Error::TooLong { len: rows.len(), slots });
        }
        let mut diagonals = BTreeMap::new();
        for (i, row) in rows.iter().map(AsRef::as_ref).enumerate() {
            if row.len() != columns {
                return Err(Error::RaggedMatrix { row: i, len: row.len(), columns });
            }
            check_vector(i, row, slots, f64::MAX)?;
            for (j, entry) in
                row.iter().map(|&x| x.into()).enumerate().filter(|x| x.1 != Complex64::ZERO)
            {
                let zeros = || vec![Complex64::ZERO; rows.len()];
                diagonals.entry((j + slots - i) % slots).or_insert_with(zeros)[i] = entry;
            }
        }
        let periods = diagonals.into_iter().map(|(d, values)| (d, one_period(&values, slots)));
        Ok(Self::new(slots, periods.collect(), is_real::<T>()))
    }

    /// From diagonals `(d, values)`, which give `y[i] = Σ values[i] · x[i + d]`.
    ///
    /// Each is padded with zeros. Diagonals that are equal modulo `slots` are added.
    pub fn from_diagonals<T: Slot>(
        slots: usize,
        diagonals: impl IntoIterator<Item = (isize, impl AsRef<[T]>)>,
    ) -> Result<Self> {
        check_slots(slots)?;
        let mut periods = BTreeMap::<usize, Vec<Complex64>>::new();
        for (i, (d, values)) in diagonals.into_iter().enumerate() {
            check_vector(i, values.as_ref(), slots, f64::MAX)?;
            let (d, mut period) =
                (d.rem_euclid(slots as isize) as usize, one_period(values.as_ref(), slots));
            if let Some(known) = periods.get(&d) {
                let sum = known.iter().cycle().zip(period.iter().cycle()).map(|(a, b)| a + b);
                period = one_period(&sum.take(slots).collect::<Vec<_>>(), slots);
            }
            periods.insert(d, period);
        }
        Ok(Self::new(slots, periods, is_real::<T>()))
    }

    fn new(slots: usize, mut diagonals: BTreeMap<usize, Vec<Complex64>>, real: bool) -> Self {
        diagonals.retain(|_, period| period[..] != [Complex64::ZERO]);
        if diagonals.is_empty() {
            diagonals.insert(0, vec![Complex64::ZERO]);
        }
        let schedule = Schedule::new(&diagonals.keys().copied().collect::<Vec<_>>(), slots);
        Self(Arc::new(Inner { slots, diagonals, schedule, real }))
    }

    /// The length of the vectors that it multiplies.
    pub fn slots(&self) -> usize {
        self.0.slots
    }

    /// The number of diagonals that are stored.
    pub fn diagonal_count(&self) -> usize {
        self.0.diagonals.len()
    }

    /// Whether it was built from real numbers.
    pub fn is_real(&self) -> bool {
        self.0.real
    }

    /// The rotation steps that a product needs keys for.
    pub fn rotations(&self) -> Vec<isize> {
        self.0.schedule.rotations().into_iter().map(|step| step as isize).collect()
    }

    /// Those keys and no others, to [`merge`](KeyRequest::merge) into a request.
    pub fn key_request(&self) -> KeyRequest {
        KeyRequest::empty().rotations(self.rotations())
    }

    /// The product with an unencrypted vector, padded with zeros.
    pub fn apply<T: Slot>(&self, x: &[T]) -> Result<Vec<Complex64>> {
        let slots = self.slots();
        check_vector(0, x, slots, f64::MAX)?;
        let mut y = vec![Complex64::ZERO; slots];
        for (d, period) in self.periods() {
            for (i, (y, entry)) in y.iter_mut().zip(period.iter().cycle()).enumerate() {
                *y += x.get((i + d) & (slots - 1)).map_or(Complex64::ZERO, |&x| entry * x.into());
            }
        }
        Ok(y)
    }

    /// The memory that it takes once encoded for `level`.
    pub fn encoded_bytes(&self, params: &Params, level: usize) -> Result<usize> {
        params.check_level(level)?;
        Ok(Self::bytes_for(params, level, self.periods().map(|(_, period)| period.len())))
    }

    /// The memory of encoded diagonals with these periods.
    #[doc(hidden)]
    pub fn bytes_for(params: &Params, level: usize, periods: impl Iterator<Item = usize>) -> usize {
        let words: usize = periods.map(|period| encoded_row_len(params.n(), period)).sum();
        4 * words * params.layout().switch(level).extended().len()
    }

    #[doc(hidden)]
    pub fn schedule(&self) -> &Schedule {
        &self.0.schedule
    }

    /// Each diagonal's index, and one period of it.
    #[doc(hidden)]
    pub fn periods(&self) -> impl Iterator<Item = (usize, &[Complex64])> {
        self.0.diagonals.iter().map(|(&d, period)| (d, &period[..]))
    }
}

impl std::fmt::Debug for Matrix {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Matrix({} diagonals over {} slots)", self.diagonal_count(), self.slots())
    }
}
