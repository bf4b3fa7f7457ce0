//! ModUp, the inner product with a key, and ModDown.
//!
//! Each launch covers the whole batch, all limbs and up to [`PARTS`] polynomials, so the number of
//! launches depends on the number of digits alone.

use fhe_math::Result;
use fhe_math::kernels::{Digit, Poly, Sum, Target, Term};
use fhe_math::rns::Basis;

use crate::Gpu;
use crate::args::PARTS;
use crate::conv::Conversion;
use crate::ntt::{Direction, Division, Part};
use crate::packing::Step;

impl Gpu {
    /// Conv and then the NTT, and then the matching one of `divisions` if there are any.
    fn extend(
        &self,
        conversions: &[Conversion<'_>],
        to: Basis,
        divisions: &[Division],
    ) -> Result<Vec<Poly>> {
        let lifts = conversions.iter().all(|c| c.from.len() == 1);
        let blank = |c: &Conversion<'_>| self.output(to, c.coefficients.batch());
        let results = match lifts {
            true => conversions.iter().map(blank).collect::<Result<Vec<_>>>()?,
            false => self.convert(conversions, to)?,
        };
        let parts = results.iter().zip(conversions).enumerate().map(|(i, (x, c))| {
            let part = match lifts {
                true => Part::lifting(c.coefficients, c.from, x),
                false => Part::in_place(x, c.targets(to)),
            };
            part.dividing(divisions.get(i))
        });
        self.transform(Direction::Forward, &parts.collect::<Vec<_>>())?;
        Ok(results)
    }

    /// ModUp of each digit, made [`PARTS`] digits at a time as they are asked for.
    pub(crate) fn raise<'a>(
        &'a self,
        a: &'a Poly,
        digits: &'a [Basis],
        over: Basis,
    ) -> impl Iterator<Item = Result<Vec<Poly>>> {
        digits.chunks(PARTS).map(move |digits| {
            let all = digits.iter().fold(Basis::default(), |all, &digit| all | digit);
            let coefficients = &self.transformed(Direction::Inverse, a, all)?;
            let conversion =
                |&from| Conversion { coefficients, from, values: over.covers(from).then_some(a) };
            self.extend(&digits.iter().map(conversion).collect::<Vec<_>>(), over, &[])
        })
    }

    pub(crate) fn switch_key(
        &self,
        input: &Sum<'_>,
        digits: &[Digit<'_>],
        addends: &[Sum<'_>; 2],
        target: Target,
    ) -> Result<Vec<Poly>> {
        let all = Digit::union(digits);
        let a = &match input.terms[..] {
            [Term::Scaled(a, scalar)]
                if a.batch() == target.batch
                    && all.iter().all(|prime| (scalar[prime], input.scale_at(prime)) == (1, 1)) =>
            {
                a.clone()
            }
            _ => self.totals(&[self.steps(input, all)?], target.batch, all, 1)?.remove(0),
        };
        let mut halves = self.lists(addends, target.over)?;
        let limbs: Vec<Basis> = digits.iter().map(|digit| digit.limbs).collect();
        let mut keys = digits.iter().map(|digit| digit.key);
        for raised in self.raise(a, &limbs, target.over) {
            for (x, key) in raised?.into_iter().zip(&mut keys) {
                for (half, key) in halves.iter_mut().zip(key) {
                    self.assert_operand(key, target.over);
                    half.push(Step::Add(x.clone(), key.clone()));
                }
            }
            // Summing now frees these digits. At the paper's 45 digits, holding all of them would
            // take 69 GB for a batch of 128.
            if keys.len() > 0 {
                let totals = self.totals(&halves, target.batch, target.over, 1)?;
                halves =
                    totals.into_iter().map(|x| Ok(vec![self.plus(x)?])).collect::<Result<_>>()?;
            }
        }
        self.finish(halves, target)
    }

    pub(crate) fn lists(&self, sums: &[Sum<'_>], over: Basis) -> Result<Vec<Vec<Step>>> {
        sums.iter().map(|sum| self.steps(sum, over)).collect()
    }

    /// Totals the lists, and finishes them as `target` says.
    ///
    /// Only the outgoing limbs of a sum are ever stored. The others are summed by the launch that
    /// subtracts the remainder, divides and permutes. For a single product, as in a RESCALE, that is
    /// the remainder's own NTT.
    pub(crate) fn finish(&self, mut lists: Vec<Vec<Step>>, target: Target) -> Result<Vec<Poly>> {
        let Target { batch, to, galois, .. } = target;
        let (ring, from) = (&self.ring, target.outgoing());
        if !target.incoming().is_empty() {
            let incoming = self.scalar(&ring.product(target.incoming()))?;
            lists.iter_mut().for_each(|steps| steps.push(Step::Scale(incoming.clone())));
        }
        if from.is_empty() {
            return self.totals(&lists, batch, to, galois);
        }
        let minus_one = self.scalar(&ring.moduli().iter().map(|q| q.neg(1)).collect::<Vec<_>>())?;
        let one = self.one_at(ring.basis())?;
        let divisor = self.scalar(&ring.inverse_product(from))?;
        let mut results = Vec::with_capacity(lists.len());
        for lists in lists.chunks_mut(PARTS) {
            let outgoing = self.totals(lists, batch, from, 1)?;
            let parts: Vec<_> = outgoing.iter().map(|x| Part::in_place(x, from)).collect();
            self.transform(Direction::Inverse, &parts)?;
            let conversion = |coefficients| Conversion { coefficients, from, values: None };
            let conversions: Vec<_> = outgoing.iter().map(conversion).collect();
            let division = |steps: &Vec<Step>| match &steps[..] {
                [Step::Add(a, b)] => Some([a, b, &one, &divisor].map(Poly::clone)),
                [Step::Add(a, b), Step::Scale(c)] => Some([a, b, c, &divisor].map(Poly::clone)),
                _ => None,
            };
            let divisions = lists.iter().map(division).collect::<Option<Vec<_>>>();
            if let Some(divisions) = divisions.filter(|_| galois == 1) {
                results.extend(self.extend(&conversions, to, &divisions)?);
            } else {
                for (steps, remainder) in
                    lists.iter_mut().zip(self.extend(&conversions, to, &[])?)
                {
                    steps.push(Step::Add(remainder, minus_one.clone()));
                    steps.push(Step::Scale(divisor.clone()));
                }
                results.extend(self.totals(lists, batch, to, galois)?);
            }
            lists.iter_mut().for_each(Vec::clear);
        }
        Ok(results)
    }
}
