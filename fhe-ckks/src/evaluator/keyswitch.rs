//! Generalized key switching, as calls to the fused kernels.

use fhe_math::kernels::{Digit, Poly, Sum, Target, Term};
use fhe_math::rns::Basis;

use super::Evaluator;
use crate::keys::SwitchingKey;
use crate::params::Switch;
use crate::{Ciphertext, Result};

/// Key switches of one shape. Their results are over the extended basis, times the special primes
/// P′ that take part, until a target divides those out.
pub(crate) struct Switcher<'a> {
    eval: &'a Evaluator,
    shape: Switch,
    batch: usize,
    /// P′.
    pub special: Vec<u32>,
    /// `(P / P′)^−1`, which cancels the part of the key's factor that is not divided out.
    unused: Option<Vec<u32>>,
}

impl<'a> Switcher<'a> {
    pub fn new(eval: &'a Evaluator, shape: Switch, batch: usize) -> Self {
        let ring = eval.context().ring();
        let unused = Basis::range(eval.params().layout().special()) - shape.special;
        let unused = (!unused.is_empty()).then(|| ring.inverse_product(unused));
        Self { eval, special: ring.product(shape.special), unused, shape, batch }
    }

    /// For rotations of `x`, which is rescaled.
    pub fn of(eval: &'a Evaluator, x: &Ciphertext) -> Self {
        Self::new(eval, eval.params().layout().switch(x.level()), x.batch_size())
    }

    /// Leaves the result over the extended basis.
    pub fn target(&self) -> Target {
        Target::new(self.batch, self.shape.extended())
    }

    /// Divides the special primes out: ModDown.
    pub fn mod_down(&self) -> Target {
        self.target().switched_to(self.shape.basis)
    }

    /// `a` as a sum.
    pub fn plain<'b>(&self, a: &'b Poly) -> Sum<'b> {
        Sum::new([Term::Scaled(a, self.eval.one())])
    }

    /// `input`, which has no scale, switched and added to `addends`.
    pub fn switch(
        &self,
        input: Sum<'_>,
        key: &SwitchingKey,
        addends: &[Sum<'_>; 2],
        target: Target,
    ) -> Result<Vec<Poly>> {
        let digit = |&(index, limbs): &(usize, Basis)| Digit { limbs, key: key.digit(index) };
        let digits: Vec<_> = self.shape.digits.iter().map(digit).collect();
        let input = Sum { scale: self.unused.as_deref(), terms: input.terms };
        Ok(self.eval.backend().key_switch(&input, &digits, addends, target)?)
    }

    /// `x` under the key's other secret, with `galois` applied after.
    pub fn apply(&self, x: &Ciphertext, key: &SwitchingKey, galois: u32) -> Result<Ciphertext> {
        let addends = [Sum::new([Term::Scaled(&x.parts[0], &self.special)]), Sum::default()];
        Ok(x.with(self.switch(
            self.plain(&x.parts[1]),
            key,
            &addends,
            self.mod_down().mapped(galois),
        )?))
    }

    /// ModUp of `x`, to be shared by many keys.
    pub fn hoist(&self, x: &Ciphertext) -> Result<Vec<Poly>> {
        let digits: Vec<Basis> = self.shape.digits.iter().map(|digit| digit.1).collect();
        let (backend, target) = (self.eval.backend(), Target::new(self.batch, self.shape.basis));
        let input = match &self.unused {
            Some(unused) => {
                &backend.sum_products(&[self.plain(&x.parts[1]).scaled(unused)], target)?[0]
            }
            None => &x.parts[1],
        };
        Ok(backend.mod_up(input, &digits, self.shape.extended())?)
    }

    /// The sums that are `x` under the key's other secret, from its hoisted digits.
    pub fn hoisted<'b>(
        &'b self,
        x: &'b Ciphertext,
        raised: &'b [Poly],
        key: &'b SwitchingKey,
    ) -> [Sum<'b>; 2] {
        let mut sums = [0, 1].map(|i| {
            let digits = raised.iter().zip(&self.shape.digits);
            Sum::new(digits.map(|(digit, &(index, _))| Term::Product(digit, &key.digit(index)[i])))
        });
        sums[0].terms.push(Term::Scaled(&x.parts[0], &self.special));
        sums
    }
}
