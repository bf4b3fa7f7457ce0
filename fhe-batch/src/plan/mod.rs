//! Planning: parameters, keys, levels, bootstraps and the order of work, from the program alone.

mod builder;
mod display;
mod encrypt;
mod fuse;
mod memory;
mod placement;
mod ranges;
mod search;
mod step;
mod workflow;

use std::collections::BTreeSet;
use std::sync::Arc;

use fhe_bootstrap::BootstrapParams;
use fhe_ckks::internal::Switch;
use fhe_ckks::{Ciphertext, Context, EvaluationKeys, KeyRequest, Params, SecretKey};

pub use self::builder::PlanBuilder;
pub use self::encrypt::EncryptionKey;
pub(crate) use self::memory::{Encoding, Footprint, Shape};
pub(crate) use self::step::{Constants, Kind, Plain, Sum, Term};
pub(crate) use self::workflow::{Call, Lane, Workflow};
use crate::program::Input;
use crate::{Program, Result, Runner};

/// How a [`Program`] will run under encryption. A clone shares it.
///
/// It follows from the program and the options alone, so a client and a server each make their own.
/// `{}` prints its workflow, and `{:#}` prints even a long one whole.
#[derive(Clone)]
pub struct Plan(pub(crate) Arc<Inner>);

pub(crate) struct Inner {
    pub chain: Chain,
    pub workflow: Workflow,
    pub constants: Constants,
    pub inputs: Vec<Input>,
    /// By input. One that no output depends on has level 0.
    pub input_levels: Vec<usize>,
    /// By call: the estimated time of one lane.
    pub costs: Vec<f64>,
    pub keys: KeyRequest,
    pub key_count: usize,
    pub key_bytes: usize,
    pub footprint: Footprint,
}

/// The parameters and the bootstrap if there is one, with what is slow to work out from them.
pub(crate) struct Chain {
    pub params: Params,
    pub boot: Option<BootstrapParams>,
    /// By level.
    pub switches: Vec<Switch>,
    /// Of one real vector, and of a pair or a complex one.
    boot_costs: [f64; 2],
    /// The working memory of one bootstrap, and how many go through together.
    pub boot_part: (usize, usize),
}

impl Chain {
    pub fn new(params: Params, boot: Option<BootstrapParams>) -> Self {
        let part = |boot: &BootstrapParams| {
            let each = boot.working_bytes(1);
            (each, boot.working_bytes(usize::MAX) / each)
        };
        Self {
            switches: (0..=params.depth()).map(|level| params.layout().switch(level)).collect(),
            boot_costs: [true, false].map(|real| boot.as_ref().map_or(0.0, |boot| boot.cost(real))),
            boot_part: boot.as_ref().map_or((0, 1), part),
            params,
            boot,
        }
    }

    /// The time of one lane of `call`, in NTTs of one row.
    pub fn cost(&self, call: &Call, constants: &Constants) -> f64 {
        match &call.kind {
            Kind::Bootstrap { real: true } => self.boot_costs[0],
            Kind::Bootstrap { real: false } | Kind::BootstrapPair => self.boot_costs[1],
            kind => {
                let level = (call.level + call.key_level(constants)).div_ceil(2);
                constants.weight(kind) * self.switches[level].cost()
            }
        }
    }
}

impl Call {
    /// The highest level at which it switches a key or multiplies by a plaintext.
    pub fn key_level(&self, constants: &Constants) -> usize {
        self.level
            + match &self.kind {
                Kind::Sum(sum) => usize::from(sum.rescales()),
                Kind::Matrix(_) => 1,
                Kind::Polynomial(index) => constants.polynomials[*index].depth(),
                _ => 0,
            }
    }

    fn key_request(&self, constants: &Constants) -> KeyRequest {
        let request = match &self.kind {
            Kind::Sum(sum) if sum.relinearizes() => KeyRequest::new(),
            Kind::Polynomial(index) if constants.polynomials[*index].degree() > 1 => {
                KeyRequest::new()
            }
            Kind::Rotate(steps) => KeyRequest::empty().rotations(steps.iter().map(|&s| s as isize)),
            Kind::Conjugate => KeyRequest::empty().conjugation(),
            Kind::Matrix(index) => constants.matrices[*index].key_request(),
            _ => KeyRequest::empty(),
        };
        request.up_to_level(self.key_level(constants))
    }
}

impl Plan {
    /// Options for planning `program`. [`Program::plan`] takes the defaults.
    pub fn builder(program: &Program) -> PlanBuilder<'_> {
        PlanBuilder::new(program)
    }

    fn new(
        chain: Chain,
        workflow: Workflow,
        constants: Constants,
        inputs: Vec<Input>,
    ) -> Result<Self> {
        let for_bootstraps = chain.boot.as_ref().map(BootstrapParams::key_request);
        let requests = workflow.calls.iter().map(|call| call.key_request(&constants));
        let keys = requests.chain(for_bootstraps).fold(KeyRequest::empty(), |all, r| all.merge(&r));
        let mut input_levels = vec![0; inputs.len()];
        for &(index, value) in &workflow.inputs {
            input_levels[index] = workflow.levels[value];
        }
        Ok(Self(Arc::new(Inner {
            costs: workflow.calls.iter().map(|call| chain.cost(call, &constants)).collect(),
            key_count: keys.count(&chain.params)?,
            key_bytes: keys.bytes(&chain.params)?,
            footprint: Footprint::new(&chain, &workflow, &constants)?,
            chain,
            workflow,
            constants,
            inputs,
            input_levels,
            keys,
        })))
    }

    /// The parameters to make a context from.
    pub fn params(&self) -> &Params {
        &self.0.chain.params
    }

    /// The depth, bound and precision of its bootstraps, if it has any.
    pub fn bootstrap_params(&self) -> Option<&BootstrapParams> {
        self.0.chain.boot.as_ref()
    }

    /// The bootstraps in one request. Two real values that share one count as one.
    pub fn bootstraps(&self) -> usize {
        let calls = self.0.workflow.calls.iter().filter(|call| call.kind.is_bootstrap());
        calls.map(|call| call.lanes.len()).sum()
    }

    /// The number of ciphertexts that a request has.
    pub fn input_count(&self) -> usize {
        self.0.inputs.len()
    }

    /// The number of ciphertexts that a result has.
    pub fn output_count(&self) -> usize {
        self.0.workflow.outputs.len()
    }

    /// Exactly the keys that it uses, each cut to the highest level that it serves.
    pub fn key_request(&self) -> KeyRequest {
        self.0.keys.clone()
    }

    /// The memory of those keys.
    pub fn key_bytes(&self) -> usize {
        self.0.key_bytes
    }

    /// The least memory in which one request runs on the CPU: keys, tables, inputs, and all values at
    /// their peak. A [`Runner`] with more uses it for batches and to keep plaintexts encoded.
    pub fn peak_bytes(&self) -> usize {
        let inner = &self.0;
        inner.key_bytes + inner.footprint.tables + inner.peak(Shape::ONE, false, &BTreeSet::new())
    }

    /// A new secret key, and the keys that a server needs for this plan, on the best device here.
    pub fn generate_keys(&self) -> Result<(SecretKey, EvaluationKeys)> {
        let secret = SecretKey::generate(&Context::new(self.params())?)?;
        let keys = secret.evaluation_keys(&self.0.keys)?;
        Ok((secret, keys))
    }

    /// The outputs for `inputs`. A [`Runner`] has the options, and is faster for a second run.
    pub fn run(&self, keys: &EvaluationKeys, inputs: &[Ciphertext]) -> Result<Vec<Ciphertext>> {
        Runner::new(self, keys)?.run(inputs)
    }
}

impl std::fmt::Debug for Plan {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (calls, bootstraps) = (self.0.workflow.calls.len(), self.bootstraps());
        write!(f, "Plan({calls} calls, {bootstraps} bootstraps, {})", self.params())
    }
}
