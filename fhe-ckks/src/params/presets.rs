use fhe_math::ntt_primes;

use super::layout::{HEADROOM, Layout, Level};
use super::{Params, Security};
use crate::Result;

/// The parameter sets of the TensorFHE paper, for comparison with it. All are 128-bit secure.
///
/// They spend one prime of 25 to 28 bits on each level, so they hold values up to 1 with about ten
/// bits of precision, and their keys are large. For real work use [`Params::builder`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Preset {
    /// Table V's default: N = 2^16, L = 44, K = 1, 1306 bits.
    PaperDefault,
    /// N = 2^16, L = 29, K = 1, 840 bits.
    ResNet20,
    /// N = 2^16, L = 38, K = 1, 1092 bits.
    LogisticRegression,
    /// N = 2^15, L = 25, K = 1, 728 bits.
    Lstm,
    /// N = 2^16, L = 57, K = 1, 1624 bits.
    PackedBootstrapping,
    /// N = 2^12, K = 2, trimmed from 108 bits to the secure 106.
    SetA,
    /// N = 2^13, K = 4, trimmed from 217 bits to the secure 214.
    SetB,
    /// N = 2^14, K = 8, trimmed from 437 bits to the secure 430.
    SetC,
}

impl Preset {
    /// Every preset, in the paper's order.
    pub const ALL: &[Self] = &[
        Self::PaperDefault,
        Self::ResNet20,
        Self::LogisticRegression,
        Self::Lstm,
        Self::PackedBootstrapping,
        Self::SetA,
        Self::SetB,
        Self::SetC,
    ];

    /// log₂ N, L, K and the most that log₂(PQ) may be.
    fn shape(self) -> (u32, usize, usize, f64) {
        match self {
            Self::PaperDefault => (16, 44, 1, 1306.0),
            Self::ResNet20 => (16, 29, 1, 840.0),
            Self::LogisticRegression => (16, 38, 1, 1092.0),
            Self::Lstm => (15, 25, 1, 728.0),
            Self::PackedBootstrapping => (16, 57, 1, 1624.0),
            Self::SetA => (12, 1, 2, 106.0),
            Self::SetB => (13, 3, 4, 214.0),
            Self::SetC => (14, 7, 8, 430.0),
        }
    }

    pub(super) fn params(self) -> Result<Params> {
        let (log_n, depth, special, log_pq) = self.shape();
        let all: Vec<u32> = ntt_primes(1 << log_n, 1 << 30).collect();
        let bits = |primes: &[u32]| primes.iter().map(|&q| f64::from(q).log2()).sum::<f64>();
        // The largest run of `count` unused primes that has at most `budget` bits.
        let run = |count: usize, budget: f64, used: &[u32]| -> Vec<u32> {
            let unused: Vec<u32> = all.iter().copied().filter(|q| !used.contains(q)).collect();
            unused.windows(count).find(|run| bits(run) <= budget).unwrap_or_default().to_vec()
        };
        // With several special primes there is one digit, so P and Q share the bits.
        let p = run(special, if special == 1 { 30.0 } else { log_pq / 2.0 }, &[]);
        let log_q = if special == 1 { log_pq - bits(&p) } else { bits(&p) - 1e-6 };
        let mut primes = run(1, (log_q + 2.0 * depth as f64) / (depth + 1) as f64, &p);
        primes.extend(run(depth, log_q - bits(&primes), &[&p[..], &primes].concat()));

        let mut levels = Vec::new();
        let mut scale = f64::from(primes[0]) / HEADROOM;
        for (level, &q) in primes.iter().enumerate() {
            scale = if level == 0 { scale } else { (scale * f64::from(q)).sqrt() };
            levels.push(Level { primes: 0..level + 1, scale });
        }
        Params::from_layout(Layout {
            log_n,
            slots: 1 << (log_n - 1),
            security: Security::Bits128,
            max_value: 1.0,
            digits: vec![special; primes.len() / special],
            product_digits: Vec::new(),
            primes: [primes, p].concat(),
            levels,
            depth,
        })
    }
}
