//! The Remez exchange, in the Chebyshev basis of `[−1, 1]`.

use std::f64::consts::PI;

/// Samples between two extrema of the error. A parabola then finds each to about 10⁻⁵.
const SAMPLES: usize = 16;
const MAX_EXCHANGES: usize = 30;
/// The exchange ends when the extrema are this close to equal.
const LEVELLED: f64 = 1e-4;

/// Which terms a fit may use. A fit with one parity looks at `x ≥ 0` alone.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Parity {
    Any,
    Even,
    Odd,
}

/// The polynomial of `degree` that is nearest to `f` on `[low, high]`.
pub(super) struct Problem<'a> {
    pub f: &'a dyn Fn(f64) -> f64,
    pub low: f64,
    pub high: f64,
    pub parity: Parity,
    pub degree: usize,
}

/// Chebyshev coefficients, and the largest error that was measured for them.
pub(super) struct Fit {
    pub coefficients: Vec<f64>,
    pub error: f64,
}

/// `Σ c[k]·T_k(x)`, by Clenshaw's recurrence.
pub(super) fn series(c: &[f64], x: f64) -> f64 {
    let (mut next, mut after) = (0.0, 0.0);
    for c in c.iter().rev() {
        (next, after) = (c + 2.0 * x * next - after, next);
    }
    next - x * after
}

impl Problem<'_> {
    /// The best fit that any exchange gave, so one that stalls still leaves a true error.
    pub fn solve(&self) -> Option<Fit> {
        let count = self.terms().count() + 1;
        // An odd fit has no error at 0, so that point cannot be in the reference.
        let skip = if self.parity == Parity::Odd && self.low == 0.0 { 0.5 } else { 0.0 };
        let spread = |i: usize| (i as f64 + skip) / ((count - 1) as f64 + skip);
        let mut reference: Vec<f64> = (0..count).map(spread).collect();
        let mut best: Option<Fit> = None;
        for _ in 0..MAX_EXCHANGES {
            let Some((coefficients, levelled)) = self.level(&reference) else { break };
            let mut extrema = self.extrema(&coefficients, SAMPLES * count);
            let error = extrema.iter().map(|e| e.1.abs()).max_by(f64::total_cmp)?;
            if error.is_finite() && best.as_ref().is_none_or(|best| error < best.error) {
                best = Some(Fit { coefficients, error });
            }
            if extrema.len() < count || error <= levelled * (1.0 + LEVELLED) {
                break;
            }
            thin(&mut extrema, count);
            reference = extrema.into_iter().map(|e| e.0).collect();
        }
        best
    }

    fn terms(&self) -> impl Iterator<Item = usize> {
        let first = usize::from(self.parity == Parity::Odd);
        (first..=self.degree).step_by(if self.parity == Parity::Any { 1 } else { 2 })
    }

    /// The point at `t` in `[0, 1]`, spaced so that the error's extrema are about even in `t`.
    fn point(&self, t: f64) -> f64 {
        let between = |low: f64, high: f64| low + (high - low) * (PI / 2.0 * t).sin().powi(2);
        match self.parity {
            Parity::Any => between(self.low, self.high),
            _ => between(self.low.powi(2), self.high.powi(2)).sqrt(),
        }
    }

    /// The polynomial whose error alternates with one size on the reference, and that size.
    fn level(&self, reference: &[f64]) -> Option<(Vec<f64>, f64)> {
        let row = |(i, &t): (usize, &f64)| {
            let x = self.point(t);
            let mut basis = vec![1.0, x];
            (2..=self.degree).for_each(|k| basis.push(2.0 * x * basis[k - 1] - basis[k - 2]));
            let sign = if i % 2 == 0 { 1.0 } else { -1.0 };
            self.terms().map(|k| basis[k]).chain([sign, (self.f)(x)]).collect()
        };
        let solution = eliminate(reference.iter().enumerate().map(row).collect())?;
        let mut coefficients = vec![0.0; self.degree + 1];
        self.terms().zip(&solution).for_each(|(k, &c)| coefficients[k] = c);
        Some((coefficients, solution.last()?.abs()))
    }

    /// The largest error, as `(t, error)`, in each run of one sign.
    fn extrema(&self, coefficients: &[f64], steps: usize) -> Vec<(f64, f64)> {
        let at = |i: f64| {
            let x = self.point(i / steps as f64);
            (i / steps as f64, series(coefficients, x) - (self.f)(x))
        };
        let grid: Vec<_> = (0..=steps).map(|i| at(i as f64)).collect();
        let mut peaks: Vec<usize> = Vec::new();
        for (i, &(_, error)) in grid.iter().enumerate() {
            match peaks.last_mut() {
                Some(last) if (grid[*last].1 < 0.0) == (error < 0.0) => {
                    *last = if error.abs() > grid[*last].1.abs() { i } else { *last };
                }
                _ => peaks.push(i),
            }
        }
        let refined = |i: usize| {
            if i == 0 || i == steps {
                return grid[i];
            }
            let [left, middle, right] = [i - 1, i, i + 1].map(|i| grid[i].1);
            let offset = (left - right) / (2.0 * (left - 2.0 * middle + right));
            let vertex = (offset.abs() < 1.0).then(|| at(i as f64 + offset));
            vertex.filter(|vertex| vertex.1 / middle > 1.0).unwrap_or(grid[i])
        };
        peaks.into_iter().map(refined).collect()
    }
}

/// Drops the smallest extrema, singly at the ends and in pairs within, so that signs still alternate.
fn thin(extrema: &mut Vec<(f64, f64)>, count: usize) {
    while extrema.len() > count {
        let (last, size) = (extrema.len() - 1, |i: usize| extrema[i].1.abs());
        let smaller = |a: usize, b: usize| if size(b) < size(a) { b } else { a };
        let least = if last == count { smaller(0, last) } else { (0..=last).fold(0, smaller) };
        let other = if least == 0 || least == last { least } else { smaller(least - 1, least + 1) };
        extrema.drain(least.min(other)..=least.max(other));
    }
}

/// Solves rows of `[A | b]` by Gaussian elimination with partial pivoting.
fn eliminate(mut rows: Vec<Vec<f64>>) -> Option<Vec<f64>> {
    let n = rows.len();
    for k in 0..n {
        let largest = (k..n).max_by(|&a, &b| rows[a][k].abs().total_cmp(&rows[b][k].abs()))?;
        rows.swap(k, largest);
        let (pivot, below) = rows[k..].split_first_mut()?;
        for row in below {
            let factor = row[k] / pivot[k];
            row[k..].iter_mut().zip(&pivot[k..]).for_each(|(x, p)| *x -= factor * p);
        }
    }
    let mut x = vec![0.0; n];
    for (k, row) in rows.iter().enumerate().rev() {
        x[k] = (row[n] - (k + 1..n).map(|j| row[j] * x[j]).sum::<f64>()) / row[k];
    }
    x.iter().all(|x| x.is_finite()).then_some(x)
}
