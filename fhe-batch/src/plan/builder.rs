//! Choosing between parameter sets, with and without bootstraps.

use fhe_bootstrap::BootstrapParams;
use fhe_ckks::{Params, Security};
use rayon::prelude::*;

use super::fuse::{Fused, fuse};
use super::placement::{Costs, Placed, Timeline, Timing, depths};
use super::ranges::{self, Ranges};
use super::step::{Constants, Kind, Plain, Step, Term};
use super::workflow::Workflow;
use super::{Call, Chain, Plan};
use crate::program::{Graph, Range};
use crate::{Error, Program, Result};

/// Up to this depth, a chain long enough is always cheaper than one that can bootstrap.
const SHALLOW: usize = 16;
/// No ring has the primes for a deeper chain.
const DEEPEST: usize = 64;
/// Levels between bootstraps from which the search starts.
const USUAL_DEPTH: usize = 12;
/// How far an inferred range may pass every stated one and still be a bootstrap's bound. Beyond it,
/// the true values are likely to drown in the bootstrap's error.
const TRUSTED_GROWTH: f64 = 256.0;
/// Beyond this many steps, fewer depths are tried.
const MANY_STEPS: usize = 10_000;

/// Options for planning. Start from [`Plan::builder`].
#[derive(Clone, Debug)]
#[must_use]
pub struct PlanBuilder<'p> {
    program: &'p Program,
    depth: Option<usize>,
    scale_bits: u32,
    log_n: Option<u32>,
    security: Security,
}

impl<'p> PlanBuilder<'p> {
    pub(super) fn new(program: &'p Program) -> Self {
        Self { program, depth: None, scale_bits: 40, log_n: None, security: Security::Bits128 }
    }

    /// Fixes the multiplications between two bootstraps. By default it is the cheapest found.
    ///
    /// A program that needs no bootstrap gets only the levels that it uses.
    pub fn depth(self, depth: usize) -> Self {
        Self { depth: Some(depth), ..self }
    }

    /// Every level's scale is at least 2 to this power. The default is 40.
    pub fn scale_bits(self, scale_bits: u32) -> Self {
        Self { scale_bits, ..self }
    }

    /// Fixes the ring degree at `2^log_n`. By default it is the smallest that is secure.
    pub fn log_n(self, log_n: u32) -> Self {
        Self { log_n: Some(log_n), ..self }
    }

    /// The default is [`Security::Bits128`].
    pub fn security(self, security: Security) -> Self {
        Self { security, ..self }
    }

    /// The plan, or an error that says what to change. Equal programs and options give equal plans.
    pub fn build(&self) -> Result<Plan> {
        let graph = self.program.read();
        let uses = graph.uses()?;
        let ranges = ranges::infer(&graph, &uses)?;
        let fused = fuse(&graph, &uses, &ranges.nodes);
        let constants = Constants {
            slots: graph.slots,
            vectors: graph.vectors.items.clone(),
            matrices: graph.matrices.items.clone(),
            polynomials: graph.polynomials.items.clone(),
        };
        let search = Search {
            options: self,
            graph: &graph,
            max_value: max_value(&constants, &fused.steps, &ranges),
            trusted: TRUSTED_GROWTH * ranges.largest_stated.max(1.0),
            constants: &constants,
            fused: &fused,
        };
        let Candidate { chain, workflow, .. } = search.cheapest()?;
        Plan::new(chain, workflow, constants, graph.inputs.clone())
    }
}

/// A power of two beyond every value and constant.
fn max_value(constants: &Constants, steps: &[Step], ranges: &Ranges) -> f64 {
    let vectors: Vec<_> = constants.vectors.iter().map(|v| Range::of(v, 0).magnitude()).collect();
    let plain = |plain: &Plain| match constants.vectors[plain.vector].len() {
        0 => 0.0,
        _ => vectors[plain.vector] * plain.factor.get().abs(),
    };
    let in_step = |step: &Step| {
        let Kind::Sum(sum) = &step.kind else { return step.range.magnitude() };
        let terms = sum.terms.iter().map(|term| match term {
            Term::Product(factor) | Term::Whole(factor) => factor.abs() as f64,
            Term::Plain(vector) => plain(vector),
            Term::Scaled(factor) => factor.get().abs(),
        });
        let others = sum.addends.iter().map(plain).chain([sum.constant.get().abs()]);
        terms.chain(others).fold(step.range.magnitude(), f64::max)
    };
    let largest = steps.iter().map(in_step).fold(ranges.largest_inside, f64::max);
    round_up(2.0 * largest.max(8.0), 0)
}

/// Keeps only `bits` of the fraction, so that last-place differences between two machines'
/// mathematical functions do not reach the parameters.
fn round_up(value: f64, bits: u32) -> f64 {
    let dropped = (1 << (f64::MANTISSA_DIGITS - 1 - bits)) - 1;
    f64::from_bits(((value * (1.0 - 1e-9)).to_bits() + dropped) & !dropped)
}

struct Candidate {
    chain: Chain,
    workflow: Workflow,
    cost: f64,
}

struct Search<'a> {
    options: &'a PlanBuilder<'a>,
    graph: &'a Graph,
    constants: &'a Constants,
    fused: &'a Fused,
    max_value: f64,
    /// The largest bound that a bootstrap may have.
    trusted: f64,
}

impl Search<'_> {
    fn cheapest(&self) -> Result<Candidate> {
        let depth = depths(&self.fused.steps).into_iter().max().unwrap_or(0);
        if self.fused.steps.iter().any(|step| step.kind.is_bootstrap()) || depth > DEEPEST {
            return self.bootstrapped();
        }
        match self.options.depth {
            Some(most) if depth > most => return self.bootstrapped(),
            Some(_) => return self.levelled(),
            None => {}
        }
        match self.levelled() {
            result if depth <= SHALLOW => result,
            Ok(levelled) => {
                Ok(self.bootstrapped().ok().filter(|c| c.cost < levelled.cost).unwrap_or(levelled))
            }
            Err(_) => self.bootstrapped(),
        }
    }

    fn candidate(&self, chain: Chain, placed: &Placed) -> Candidate {
        let workflow = Workflow::new(placed, &chain);
        let per_row = f64::from(chain.params.log_n()) * chain.params.row_bytes() as f64;
        let cost = |call: &Call| chain.cost(call, self.constants) * call.lanes.len() as f64;
        let rows: f64 = workflow.calls.iter().map(cost).sum();
        Candidate { chain, workflow, cost: rows * per_row }
    }

    fn levelled(&self) -> Result<Candidate> {
        let (Fused { steps, outputs }, options) = (self.fused, self.options);
        let builder = Params::builder()
            .depth(depths(steps).into_iter().max().unwrap_or(0))
            .slots(self.graph.slots)
            .max_value(self.max_value)
            .scale_bits(options.scale_bits)
            .security(options.security);
        let params = options.log_n.map_or(builder.clone(), |log_n| builder.log_n(log_n)).build()?;
        let segments = vec![0; steps.len()];
        let placed = Placed { steps: steps.clone(), segments, outputs: outputs.clone() };
        Ok(self.candidate(Chain::new(params, None), &placed))
    }

    fn boot_params(&self, depth: usize, bound: f64) -> Result<BootstrapParams> {
        let options = self.options;
        let builder = BootstrapParams::builder()
            .depth(depth)
            .bound(bound)
            .slots(self.graph.slots)
            .max_value(self.max_value)
            .scale_bits(options.scale_bits)
            .security(options.security);
        Ok(options.log_n.map_or(builder.clone(), |log_n| builder.log_n(log_n)).build()?)
    }

    /// A set to take costs from: the usual depth, or a smaller one if that spares the largest ring.
    fn reference(&self, least: usize) -> Result<BootstrapParams> {
        let mut depths = vec![USUAL_DEPTH.max(least), (USUAL_DEPTH * 2 / 3).max(least), least];
        depths.dedup();
        let mut found = None;
        for depth in self.options.depth.map_or(depths, |fixed| vec![fixed]) {
            match self.boot_params(depth, 1.0) {
                Ok(boot) if boot.params().log_n() < 17 => return Ok(boot),
                next => found = found.filter(Result::is_ok).or(Some(next)),
            }
        }
        found.expect("there is a depth to try")
    }

    /// Parameters take long to find, so depths are ranked on estimates and only the best are built.
    fn bootstrapped(&self) -> Result<Candidate> {
        let steps = &self.fused.steps;
        let deepest = steps.iter().max_by_key(|step| step.depth()).expect("there is an output");
        let least = deepest.depth().max(1);
        if let Some(depth) = self.options.depth.filter(|&depth| depth < deepest.depth()) {
            let node = self.graph.describe(deepest.node);
            return Err(Error::TooDeep { node, needed: least, depth });
        }
        let reference = self.reference(least)?;
        let (mut best, mut failure) = (None::<Candidate>, None);
        let (mut built, mut too_deep) = (0, usize::MAX);
        for (depth, placed) in self.ranked(&reference, least) {
            if depth >= too_deep || built == 2 {
                continue;
            }
            let bound = match self.bound(&placed) {
                Ok(Some(bound)) => bound,
                Ok(None) => return self.levelled(),
                Err(error) => {
                    failure.get_or_insert(error);
                    continue;
                }
            };
            let fits = |boot: &BootstrapParams| {
                depth <= reference.depth() || boot.params().log_n() <= reference.params().log_n()
            };
            match self.boot_params(depth, bound) {
                Ok(boot) if fits(&boot) && boot.input_level() == reference.input_level() => {
                    let chain = Chain::new(boot.params().clone(), Some(boot));
                    let next = self.candidate(chain, &placed);
                    best = best.filter(|best| best.cost <= next.cost).or(Some(next));
                    built += 1;
                }
                result => (too_deep, failure) = (depth, failure.or(result.err())),
            }
        }
        best.ok_or_else(|| failure.expect("the reference's own depth either fits or fails"))
    }

    /// A placement for each depth worth trying, the cheapest first.
    fn ranked(&self, reference: &BootstrapParams, least: usize) -> Vec<(usize, Placed)> {
        let (Fused { steps, outputs }, usual) = (self.fused, reference.depth());
        let weights: Vec<f64> = steps.iter().map(|s| self.constants.weight(&s.kind)).collect();
        // All bootstraps share the largest bound, so a narrow value is worth a little time.
        let penalty = |step: &Step| match step.range.magnitude() {
            wide if wide > self.trusted => 1e4,
            magnitude => 0.02 * round_up(magnitude.max(1.0), 0).log2(),
        };
        let penalties: Vec<f64> = steps.iter().map(penalty).collect();
        let timelines = [Timing::Late, Timing::Early]
            .map(|when| Timeline::new(steps, &weights, &penalties, when));

        let (layout, top) = (reference.params().layout(), reference.params().depth());
        let base = layout.switch(0).cost();
        let manual = steps.iter().filter(|step| step.kind.is_bootstrap()).count() as f64;
        let place = |depth: usize| {
            // A level more is more limbs under the whole bootstrap, and fewer for special primes.
            let dearer = 1.06_f64.powi(depth as i32 - usual as i32);
            let costs = Costs {
                floor: reference.input_level(),
                top: reference.input_level() + depth,
                base,
                slope: (layout.switch(top).cost() - base) / top as f64,
                single: dearer * reference.cost(true),
                pair: dearer * reference.cost(false),
            };
            let [late, early] = timelines.each_ref().map(|line| line.place(&costs, outputs));
            let (cost, placed) = if late.0 <= early.0 { late } else { early };
            (cost + manual * costs.single, depth, placed)
        };
        let tried: Vec<usize> = match self.options.depth {
            Some(fixed) => vec![fixed],
            None if steps.len() > MANY_STEPS => vec![usual, usual + 2],
            None => (least.max(usual / 2)..=usual + 4).collect(),
        };
        let mut ranked: Vec<_> = tried.into_par_iter().map(place).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        ranked.into_iter().map(|(_, depth, placed)| (depth, placed)).collect()
    }

    /// The largest magnitude that is bootstrapped, if any is.
    fn bound(&self, placed: &Placed) -> Result<Option<f64>> {
        let refreshed = placed.steps.iter().filter(|step| step.kind.is_bootstrap());
        let widest = refreshed.max_by(|a, b| a.range.magnitude().total_cmp(&b.range.magnitude()));
        match widest.map(|step| (step.node, step.range.magnitude())) {
            Some((node, magnitude)) if magnitude > self.trusted => {
                let (node, purpose) = (self.graph.describe(node), "for a precise bootstrap");
                Err(Error::RangeTooWide { node, magnitude, purpose })
            }
            widest => Ok(widest.map(|(_, magnitude)| round_up(magnitude.max(1.0 / 1024.0), 3))),
        }
    }
}
