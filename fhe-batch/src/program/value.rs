use std::ops::RangeInclusive;
use std::panic::Location;

use fhe_ckks::{Approximation, Matrix, Polynomial};

use super::graph::Site;
use super::{Graph, Id, Op, Program};

/// An encrypted vector in a [`Program`]. It is a handle, and free to copy.
///
/// `+`, `-` and `*` work slot by slot, with any [`Operand`](crate::Operand) on the right or a number
/// on the left. A product takes a level, unless it is with a whole number.
#[derive(Clone, Copy)]
#[must_use = "a value that reaches no output is never computed"]
pub struct Value<'p> {
    pub(super) program: &'p Program,
    pub(super) id: Id,
}

impl Value<'_> {
    /// Slot `i` takes slot `i + step`, cyclically.
    #[track_caller]
    pub fn rotate(self, step: isize) -> Self {
        match step.rem_euclid(self.program.slots() as isize) {
            0 => self,
            step => self.then(|_, _| Op::Rotate(self.id, step as usize)),
        }
    }

    /// The complex conjugate of every slot.
    #[track_caller]
    pub fn conjugate(self) -> Self {
        self.then(|_, _| Op::Conjugate(self.id))
    }

    /// The sum of all slots, in every slot.
    #[track_caller]
    pub fn sum_slots(self) -> Self {
        self.sum_window(self.program.slots())
    }

    /// Slot `i` takes the sum of the `width` slots from `i` on, cyclically.
    #[track_caller]
    pub fn sum_window(self, width: usize) -> Self {
        self.sum_strided(width, 1)
    }

    /// Slot `i` takes the sum of `count` slots: `i`, `i + stride`, `i + 2·stride` and so on.
    ///
    /// It takes about `log₂ count` rotations. The stride may be negative.
    #[track_caller]
    pub fn sum_strided(self, count: usize, stride: isize) -> Self {
        let (slots, site) = (self.program.slots(), Location::caller());
        if !(1..=slots).contains(&count) {
            let allowed = format_args!("from 1 to the {slots} slots");
            let checked = fhe_ckks::Error::check_option(false, "its length", count, allowed);
            self.program.edit(|graph| graph.require(checked, "the sum", site));
            return self;
        }
        // `block` sums 2^bit slots, and `rest` as many as the lower bits of the count say.
        let (stride, mut block, mut rest) = (stride % slots as isize, self, None::<Self>);
        for bit in 0..=count.ilog2() {
            if count >> bit & 1 == 1 {
                rest = Some(match rest {
                    Some(rest) => block + rest.rotate(stride << bit),
                    None => block,
                });
            }
            if bit < count.ilog2() {
                block += block.rotate(stride << bit);
            }
        }
        rest.unwrap_or(block)
    }

    /// `matrix · self`, for a matrix over the program's slots. It takes one level.
    #[track_caller]
    pub fn mul_matrix(self, matrix: &Matrix) -> Self {
        self.then(|graph, site| Op::Matrix(self.id, graph.matrix(matrix, site)))
    }

    /// `polynomial(x)` in every slot. Every slot must be real and within its domain, if it has one.
    #[track_caller]
    pub fn polynomial(self, polynomial: &Polynomial) -> Self {
        self.then(|graph, _| Op::Polynomial(self.id, graph.polynomial(polynomial)))
    }

    /// `f(x)` in every slot. Every slot must be real and within the domain of `f`.
    #[track_caller]
    pub fn approximate(self, f: &Approximation) -> Self {
        // Stage by stage, so that a bootstrap can go between two.
        let (x, error) = (self.within(f.domain()), 2.0 * f.error());
        let mut y = x;
        for stage in f.stages() {
            y = y.polynomial(stage);
        }
        if f.multiplies_input() {
            y = (x * y).within(-error..=f.domain().end().max(0.0) + error);
        }
        y
    }

    /// The larger of the two in every slot, as `other + relu(self − other)`.
    ///
    /// `relu` is an [`Approximation::relu`] whose domain holds the difference.
    #[track_caller]
    pub fn max(self, other: Self, relu: &Approximation) -> Self {
        if !relu.multiplies_input() {
            let (reason, site) = ("it needs an Approximation::relu".into(), Location::caller());
            let cause = fhe_ckks::Error::InvalidParams { reason };
            self.program.edit(|graph| graph.require(Err(cause), "the maximum", site));
        }
        other + (self - other).approximate(relu)
    }

    /// Bootstraps here, whether or not the planner would.
    #[track_caller]
    pub fn bootstrap(self) -> Self {
        self.then(|_, _| Op::Bootstrap(self.id))
    }

    /// Promises that every slot is within `range`, which the cleartext run checks. A complex value
    /// is held to the range's magnitude.
    ///
    /// Without it a range follows from the operands' by interval arithmetic, which is safe but can be
    /// far too wide. A bootstrap's error is in proportion to the range.
    pub fn within(self, range: RangeInclusive<f64>) -> Self {
        self.program.edit(|graph| graph.declare(self.id, *range.start(), *range.end()));
        self
    }

    /// Gives it a name for errors to use.
    pub fn named(self, name: &str) -> Self {
        self.program.edit(|graph| graph.nodes[self.id].name = Some(name.into()));
        self
    }

    /// Records the operation that `op` makes, at the caller's line.
    #[track_caller]
    pub(super) fn then(self, op: impl FnOnce(&mut Graph, Site) -> Op) -> Self {
        let site = Location::caller();
        let id = self.program.edit(|graph| {
            let op = op(graph, site);
            graph.record(op, site)
        });
        Self { id, ..self }
    }
}

impl std::fmt::Debug for Value<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Value({})", self.program.read().describe(self.id))
    }
}
