//! ModUp, the inner product and ModDown as one pipeline.
//!
//! It takes one item at a time, so that the coefficients which every output limb reads stay in the
//! last-level cache, and a few output limbs at a time (convert, transform, multiply into the key,
//! subtract, divide), so that neither the raised digits nor their sum is ever written out whole.

use std::sync::Arc;

use super::conv::{ConvOutput, GROUP};
use super::elementwise::Operand;
use super::limb_sum::{Left, LimbSum};
use super::{Cpu, Row};
use crate::Result;
use crate::kernels::{Digit, Kernel, Poly, Sum, Target};
use crate::rns::{Basis, Conv};

/// One polynomial's coefficients, ready to be converted to other primes: the rows `y`, then `v`.
pub(super) struct Source {
    conv: Arc<Conv>,
    rows: Vec<Row>,
}

/// What [`Cpu::finish`] computes: sums, and for a key switch an input whose digits join them.
pub(super) struct Job<'a> {
    pub sums: &'a [Sum<'a>],
    pub switch: Option<(&'a Poly, &'a [Digit<'a>])>,
    pub target: Target,
}

/// The constants of a job's division, by prime.
struct Division {
    incoming: Vec<u32>,
    inverse_outgoing: Vec<u32>,
}

fn slices(rows: &[Row]) -> Vec<&[u32]> {
    rows.iter().map(|row| &row[..]).collect()
}

/// Regroups a list of rows of `count` outputs each into `count` lists.
fn transpose<T>(lists: impl IntoIterator<Item = Vec<T>>, count: usize) -> Vec<Vec<T>> {
    let mut columns: Vec<Vec<T>> = (0..count).map(|_| Vec::new()).collect();
    for list in lists {
        columns.iter_mut().zip(list).for_each(|(column, entry)| column.push(entry));
    }
    columns
}

/// A polynomial from the limbs of each item.
pub(super) fn from_items(basis: Basis, items: Vec<Vec<impl Into<Arc<Row>>>>) -> Poly {
    Poly::from_rows(basis, transpose(items, basis.len()).into_iter().flatten())
}

/// `basis` in groups for Conv, as even as can be and a multiple of the threads in number.
pub(super) fn groups(basis: Basis, batch: usize) -> Vec<Basis> {
    let primes: Vec<usize> = basis.iter().collect();
    let threads = rayon::current_num_threads().div_ceil(batch);
    let count = primes.len().div_ceil(GROUP).next_multiple_of(threads).min(primes.len());
    let bound = |i: usize| i * primes.len() / count;
    (0..count).map(|i| primes[bound(i)..bound(i + 1)].iter().copied().collect()).collect()
}

impl Cpu {
    /// From the rows `y` of [`Conv`].
    pub(super) fn source(&self, conv: Arc<Conv>, mut rows: Vec<Row>) -> Result<Source> {
        let mut v = self.row()?;
        self.times.measure(Kernel::Conv, || self.kernels.overflow(&conv, &slices(&rows), &mut v));
        rows.push(v);
        Ok(Source { conv, rows })
    }

    /// The digits of one item of `a`, which holds values.
    fn decompose(&self, a: &Poly, item: usize, digits: &[Basis]) -> Result<Vec<Source>> {
        self.each(digits.to_vec(), |digit| {
            let conv = self.ring.conv(digit);
            let rows =
                self.each(digit.iter().zip(&conv.inverse).collect(), |(prime, &factor)| {
                    let mut row = self.row()?;
                    self.inverse_ntt(prime, Some(a.row(prime, item)), &mut row, factor);
                    Ok(row)
                })?;
            self.source(conv, rows)
        })
    }

    /// Coefficients in `[0, 4p)` for each prime of a group.
    pub(super) fn convert(&self, source: &Source, group: Basis) -> Result<Vec<Row>> {
        let mut rows = self.rows(group.len())?;
        let output = |(prime, row)| ConvOutput {
            modulus: self.ring.modulus(prime),
            weights: source.conv.weights(prime),
            row,
        };
        let mut outputs: Vec<_> =
            group.iter().zip(rows.iter_mut().map(|row| &mut row[..])).map(output).collect();
        self.times
            .measure(Kernel::Conv, || self.kernels.convert(&slices(&source.rows), &mut outputs));
        Ok(rows)
    }

    /// Converts each source to the primes of `group` that it wants, then hands `consume` one prime
    /// at a time with the sources' coefficients there.
    fn extend<T>(
        &self,
        sources: &[(&Source, Basis)],
        group: Basis,
        mut consume: impl FnMut(usize, Vec<Option<Row>>) -> Result<T>,
    ) -> Result<Vec<T>> {
        let convert = |&(source, wanted): &(&Source, Basis)| {
            let primes = (group & wanted) - source.conv.from;
            Ok((primes, self.convert(source, primes)?.into_iter()))
        };
        let mut converted = sources.iter().map(convert).collect::<Result<Vec<_>>>()?;
        let limb = |prime: usize| {
            let rows = converted
                .iter_mut()
                .map(|(primes, rows)| primes.contains(prime).then(|| rows.next())?);
            consume(prime, rows.collect())
        };
        group.iter().map(limb).collect()
    }

    pub(super) fn raise(&self, a: &Poly, digits: &[Basis], over: Basis) -> Result<Vec<Poly>> {
        let items = self.each((0..a.batch()).collect(), |item| -> Result<_> {
            let sources = self.decompose(a, item, digits)?;
            let sources: Vec<_> = sources.iter().map(|source| (source, over)).collect();
            let limbs = self.each(groups(over, a.batch()), |group| {
                self.extend(&sources, group, |prime, mut rows| {
                    self.evaluate(prime, Vec::new(), &mut rows, None)?;
                    let own = || a.row(prime, item).clone();
                    Ok(rows.into_iter().map(|row| row.map_or_else(own, Arc::new)).collect())
                })
            })?;
            Ok(transpose(limbs.into_iter().flatten(), digits.len()))
        })?;
        Ok(transpose(items, digits.len()).into_iter().map(|x| from_items(over, x)).collect())
    }

    pub(super) fn finish(&self, job: &Job<'_>) -> Result<Vec<Poly>> {
        let (target, count) = (job.target, job.sums.len());
        let permutation = (target.galois != 1).then(|| self.ring.permutation(target.galois));
        let permutation = permutation.as_deref();
        if job.switch.is_none() && target.over == target.to {
            // No limb depends on another, so a whole batch goes past each limb of a shared operand.
            let rows = self.each(
                Poly::row_indices(target.to, target.batch).collect(),
                |(prime, item)| {
                    self.evaluate(
                        prime,
                        self.limb_sums(job, prime, item, 1, &[]),
                        &mut [],
                        permutation,
                    )
                },
            )?;
            let outputs = transpose(rows, count).into_iter();
            return Ok(outputs.map(|rows| Poly::from_rows(target.to, rows)).collect());
        }
        let division = Division {
            incoming: self.ring.product(target.incoming()),
            inverse_outgoing: self.ring.inverse_product(target.outgoing()),
        };
        let items = self.each((0..target.batch).collect(), |item| -> Result<_> {
            self.finish_item(job, &division, item, permutation)
        })?;
        Ok(transpose(items, count).into_iter().map(|x| from_items(target.to, x)).collect())
    }

    /// The limbs of each output, for one item.
    fn finish_item(
        &self,
        job: &Job<'_>,
        division: &Division,
        item: usize,
        permutation: Option<&[u32]>,
    ) -> Result<Vec<Vec<Row>>> {
        let (target, count) = (job.target, job.sums.len());
        let digits = match job.switch {
            Some((a, digits)) => {
                self.decompose(a, item, &digits.iter().map(|d| d.limbs).collect::<Vec<_>>())?
            }
            None => Vec::new(),
        };
        let mut sources: Vec<_> = digits.iter().map(|source| (source, target.over)).collect();

        // First the limbs that are divided out: their coefficients are the remainders.
        let conv = self.ring.conv(target.outgoing());
        let limbs = self.each(groups(conv.from, target.batch), |group| {
            self.extend(&sources, group, |prime, mut raised| {
                let sums = self.limb_sums(job, prime, item, division.incoming[prime], &raised);
                let mut rows = self.evaluate(prime, sums, &mut raised, None)?;
                let factor = conv.inverse[conv.from.position(prime)];
                rows.iter_mut().for_each(|row| self.inverse_ntt(prime, None, row, factor));
                Ok(rows)
            })
        })?;
        let outputs = if conv.from.is_empty() { 0 } else { count };
        let remainders = transpose(limbs.into_iter().flatten(), outputs);
        let remainders = self.each(remainders, |rows| self.source(conv.clone(), rows))?;
        sources.extend(remainders.iter().map(|source| (source, target.to)));

        let limbs = self.each(groups(target.to, target.batch), |group| {
            self.extend(&sources, group, |prime, mut rows| {
                let (q, inverse) = (self.ring.modulus(prime), division.inverse_outgoing[prime]);
                let factor = q.mul(division.incoming[prime], inverse);
                let mut sums = self.limb_sums(job, prime, item, factor, &rows);
                for (sum, remainder) in sums.iter_mut().zip(digits.len()..rows.len()) {
                    sum.add_scaled(q.neg(inverse), Left::Converted(remainder));
                }
                self.evaluate(prime, sums, &mut rows, permutation)
            })
        })?;
        Ok(transpose(limbs.into_iter().flatten(), count))
    }

    /// `factor` times each sum of the job. A digit that was not `raised` has this prime itself.
    fn limb_sums<'a>(
        &self,
        job: &Job<'a>,
        prime: usize,
        item: usize,
        factor: u32,
        raised: &[Option<Row>],
    ) -> Vec<LimbSum<'a>> {
        let limb_sum = |(i, sum): (usize, &Sum<'a>)| {
            let mut total = LimbSum::new(self.ring.modulus(prime));
            if let Some((a, digits)) = job.switch.filter(|_| factor != 0) {
                let product = |(j, digit): (usize, &Digit<'a>)| {
                    let own = || Left::Row(a.row(prime, item));
                    let left = raised[j].as_ref().map_or_else(own, |_| Left::Converted(j));
                    (left, Operand::Row(digit.key[i].row(prime, 0)))
                };
                total.add_products(factor, digits.iter().enumerate().map(product).collect());
            }
            total.add_sum(factor, sum, prime, item);
            total
        };
        job.sums.iter().enumerate().map(limb_sum).collect()
    }
}
