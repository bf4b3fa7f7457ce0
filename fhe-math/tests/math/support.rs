use std::sync::Arc;

use fhe_math::cpu::{Cpu, Row, fast_primes};
use fhe_math::kernels::Poly;
use fhe_math::rns::{Basis, Ring};
use fhe_math::{Isa, ntt_primes};
use proptest::test_runner::{Config, RngSeed};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// The tuned back end on every instruction set here, and on 16 lanes whatever the processor.
pub fn tuned(ring: &Arc<Ring>) -> Vec<Cpu> {
    let native = Isa::available().into_iter().map(|isa| Cpu::new(ring.clone(), isa));
    native.chain([Cpu::with_portable_lanes::<16>(ring.clone())]).map(Result::unwrap).collect()
}

/// Random operands that lean on the edges of every range.
pub struct Operands {
    pub rng: StdRng,
    pub ring: Arc<Ring>,
}

impl Operands {
    /// A ring of `large` of the largest primes, then two of 25 bits and the smallest there is. Half
    /// of them have the faster butterflies.
    pub fn new(log_n: u32, large: usize, seed: u64) -> Self {
        let n = 1 << log_n;
        let mixed = |limit: u32, count: usize| {
            let fast: Vec<u32> = fast_primes(n, limit).take(count.div_ceil(2)).collect();
            let others = ntt_primes(n, limit).filter(|q| !fast.contains(q)).take(count / 2);
            fast.iter().copied().chain(others).collect::<Vec<_>>()
        };
        let smallest = Vec::from_iter(ntt_primes(n, 1 << 21).last());
        let primes = [mixed(1 << 30, large), mixed(1 << 25, 2), smallest].concat();
        Self { rng: StdRng::seed_from_u64(seed), ring: Ring::new(n, &primes).unwrap() }
    }

    pub fn residues(&mut self, q: u32, len: usize) -> Vec<u32> {
        let kind = self.rng.random_range(0..4);
        let residue = |_| match kind {
            0 => q - 1,
            1 => [0, q - 1][self.rng.random_range(0..2)],
            _ => self.rng.random_range(0..q),
        };
        (0..len).map(residue).collect()
    }

    pub fn poly(&mut self, batch: usize, len: usize) -> Poly {
        let (ring, basis) = (self.ring.clone(), self.ring.basis());
        let row = |(prime, _)| Row::from_vec(self.residues(ring.modulus(prime).value(), len));
        Poly::from_rows(basis, Poly::row_indices(basis, batch).map(row))
    }

    /// A full-length operand for a result of `batch` items: as many, or one.
    pub fn left(&mut self, batch: usize) -> Poly {
        let batch = if self.rng.random() { batch } else { 1 };
        self.poly(batch, self.ring.n())
    }

    /// The same, or a short one.
    pub fn right(&mut self, batch: usize) -> Poly {
        let len = [self.ring.n() / 16, 2, 1][self.rng.random_range(0..3)];
        if self.rng.random() { self.left(batch) } else { self.poly(batch, len) }
    }

    pub fn scalar(&mut self) -> Vec<u32> {
        self.ring.clone().moduli().iter().map(|q| self.residues(q.value(), 1)[0]).collect()
    }

    /// Some of the primes, at least one.
    pub fn basis(&mut self) -> Basis {
        let (count, density) = (self.ring.moduli().len(), self.rng.random_range(0.1..1.3));
        let sure = self.rng.random_range(0..count);
        (0..count).filter(|&prime| prime == sure || self.rng.random::<f64>() < density).collect()
    }

    pub fn galois(&mut self) -> u32 {
        2 * self.rng.random_range(0..self.ring.n() as u32) + 1
    }
}

pub fn same(a: &Poly, b: &Poly) -> bool {
    a.basis() == b.basis() && a.batch() == b.batch() && a.to_words() == b.to_words()
}
