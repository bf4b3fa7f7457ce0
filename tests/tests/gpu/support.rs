use std::sync::{Arc, OnceLock};

use cuda_sim::{Arch, Simulator, client};
use fhe_ckks::{Ciphertext, Context, Evaluator, KeyRequest, Params, SecretKey, Security};
use fhe_kernels_gpu::{CudaError, Gpu, NttKind};
use fhe_math::cpu::Row;
use fhe_math::kernels::{Backend, Poly};
use fhe_math::ntt_primes;
use fhe_math::rns::{Basis, Ring};
use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

/// Whether this machine has a GPU that the back end claims to support.
fn has_hardware() -> bool {
    static FOUND: OnceLock<bool> = OnceLock::new();
    let supported = || {
        use CudaError::{NoDriver, NoSuchDevice, OldDevice, OldDriver};
        let opened = Gpu::open(0, ring(10, 1), Some(NttKind::Butterfly));
        !matches!(opened, Err(NoDriver | NoSuchDevice { .. } | OldDevice { .. } | OldDriver { .. }))
    };
    *FOUND.get_or_init(|| !client::is_active() && supported())
}

/// Runs `body` on the machine's GPU, or without one on each of these simulated architectures.
pub fn on_gpu(architectures: &[Arch], body: impl Fn()) {
    if has_hardware() {
        return body();
    }
    for &arch in architectures {
        Simulator::new().arch(arch).enter(&body);
    }
}

/// Checks a property on the same cases in every run.
pub fn for_all<S: Strategy>(cases: u32, strategy: S, property: impl Fn(S::Value)) {
    let (rng_seed, max_shrink_iters) = (RngSeed::Fixed(1), 8);
    let config = Config { cases, rng_seed, max_shrink_iters, ..Config::default() };
    let mut runner = TestRunner::new(Config { failure_persistence: None, ..config });
    let holds = |value| {
        property(value);
        Ok(())
    };
    runner.run(&strategy, holds).unwrap();
}

/// The largest primes there are, and then the smallest.
pub fn ring(log_n: u32, primes: usize) -> Arc<Ring> {
    let n = 1 << log_n;
    let smallest = ntt_primes(n, 1 << 21).last().filter(|_| primes > 1);
    let large = ntt_primes(n, 1 << 30).take(primes - usize::from(primes > 1));
    Ring::new(n, &large.chain(smallest).collect::<Vec<_>>()).unwrap()
}

pub fn open(ring: &Arc<Ring>, kind: NttKind) -> Gpu {
    Gpu::open(0, ring.clone(), Some(kind)).unwrap()
}

/// Random operands in host memory that lean on the edges of every range.
pub struct Operands {
    pub rng: StdRng,
    pub ring: Arc<Ring>,
}

impl Operands {
    pub fn new(ring: &Arc<Ring>, seed: u64) -> Self {
        Self { rng: StdRng::seed_from_u64(seed), ring: ring.clone() }
    }

    fn residues(&mut self, prime: usize, len: usize) -> Vec<u32> {
        let (q, kind) = (self.ring.modulus(prime).value(), self.rng.random_range(0..6));
        let residue = |_| match kind {
            0 => q - 1,
            1 => [0, q - 1][self.rng.random_range(0..2)],
            _ => self.rng.random_range(0..q),
        };
        (0..len).map(residue).collect()
    }

    pub fn poly(&mut self, basis: Basis, batch: usize, len: usize) -> Poly {
        let row = |(prime, _)| Row::from_vec(self.residues(prime, len));
        Poly::from_rows(basis, Poly::row_indices(basis, batch).map(row))
    }

    /// Full rows of every prime.
    pub fn full(&mut self, batch: usize) -> Poly {
        self.poly(self.ring.basis(), batch, self.ring.n())
    }

    /// An operand for a result of `batch` items over `basis`: it may have more limbs, or one item.
    pub fn left(&mut self, basis: Basis, batch: usize) -> Poly {
        self.loose(basis, batch, self.ring.n())
    }

    /// The same, or a short one.
    pub fn right(&mut self, basis: Basis, batch: usize) -> Poly {
        let n = self.ring.n();
        let len = [n, n, n / 16, 2, 1][self.rng.random_range(0..5)];
        self.loose(basis, batch, len)
    }

    fn loose(&mut self, basis: Basis, batch: usize, len: usize) -> Poly {
        let (basis, batch) = (basis | self.basis(), if self.rng.random() { batch } else { 1 });
        self.poly(basis, batch, len)
    }

    pub fn scalar(&mut self) -> Vec<u32> {
        self.ring.basis().iter().map(|prime| self.residues(prime, 1)[0]).collect()
    }

    /// Some of the primes, at least one.
    pub fn basis(&mut self) -> Basis {
        let (count, density) = (self.ring.moduli().len(), self.rng.random_range(0.1..1.2));
        let sure = self.rng.random_range(0..count);
        (0..count).filter(|&prime| prime == sure || self.rng.random::<f64>() < density).collect()
    }

    pub fn galois(&mut self) -> u32 {
        2 * self.rng.random_range(0..self.ring.n() as u32) + 1
    }
}

/// Asserts that `work` gives the same polynomials on the GPU as on `oracle`.
pub fn agree(gpu: &Gpu, oracle: &dyn Backend, work: impl Fn(&dyn Backend) -> Vec<Poly>) {
    let (got, want) = (work(gpu), work(oracle));
    assert_eq!(got.len(), want.len());
    for (i, (got, want)) in got.iter().zip(want).enumerate() {
        let shape = |a: &Poly| (a.basis(), a.batch(), a.row_len());
        assert_eq!(shape(got), shape(&want), "result {i} on {gpu:?}");
        let same = gpu.download(got).unwrap().to_words() == want.to_words();
        assert!(same, "result {i}, {got:?}, differs on {gpu:?}");
    }
}

/// Keys and two batches of inputs, which are the same on every device.
pub struct Party {
    pub secret: SecretKey,
    pub eval: Evaluator,
    pub x: Ciphertext,
    pub y: Ciphertext,
}

impl Party {
    pub fn new(context: &Context, request: &KeyRequest, batch: usize) -> Self {
        let secret = SecretKey::insecure_from_seed_for_tests(context, 1).unwrap();
        let eval = Evaluator::new(&secret.evaluation_keys(request).unwrap());
        let encrypt = |first: usize| {
            let rows: Vec<_> = (first..first + batch).map(|seed| values(context, seed)).collect();
            secret.encrypt_batch(&rows).unwrap()
        };
        Self { x: encrypt(0), y: encrypt(batch), eval, secret }
    }
}

/// A value in [−0.9, 0.9] for each slot.
pub fn values(context: &Context, seed: usize) -> Vec<f64> {
    (0..context.params().slots()).map(|i| 0.9 * ((i + 7 * seed) as f64).sin()).collect()
}

/// Parameters on a ring of degree 1024, for tests that need no security.
pub fn toy(depth: usize) -> Params {
    Params::builder().depth(depth).security(Security::Insecure).log_n(10).build().unwrap()
}
