//! Packed bootstrapping: many full ciphertexts refreshed together.

use fhe_batch::Program;
use serde::{Deserialize, Serialize};

use crate::error::check_range;
use crate::{MAX_SLOTS, Result};

/// The levels that each ciphertext gets back. Plan the program with this depth.
pub const DEPTH: usize = 12;
/// The paper's batch.
const MAX_GROUP: usize = 32;

/// The size of a request.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shape {
    /// The ciphertexts in one request, up to 32. They go two to a bootstrap.
    pub group: usize,
    /// The values in each, a power of two. The default is 32,768.
    pub slots: usize,
}

impl Shape {
    /// For this many ciphertexts, in the fewest requests of one size.
    pub fn new(count: usize) -> Self {
        let count = count.max(1);
        Self { group: count.div_ceil(count.div_ceil(MAX_GROUP)), slots: MAX_SLOTS }
    }

    /// A bootstrap of each input, whose values are within ±1.
    pub fn program(&self) -> Result<Program> {
        check_range("the group of ciphertexts", self.group as f64, 1.0..=MAX_GROUP as f64)?;
        let program = Program::new(self.slots);
        for _ in 0..self.group {
            program.output(program.input("values", -1.0..=1.0).bootstrap());
        }
        Ok(program)
    }

    /// Test vectors for the request with this number: both ends of `[−1, 1]`, and then values spread
    /// evenly over it. They are the same in every process.
    pub fn inputs(&self, request: usize) -> Vec<Vec<f64>> {
        let vector = |number: usize| {
            let spread = (2..).map(|slot| uniform(((number as u64) << 20) + slot));
            [-1.0, 1.0].into_iter().chain(spread).take(self.slots.min(MAX_SLOTS)).collect()
        };
        (request * self.group..).take(self.group.min(MAX_GROUP)).map(vector).collect()
    }
}

/// SplitMix64's mixing, onto `[−1, 1)`.
fn uniform(counter: u64) -> f64 {
    let mut x = counter.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    (x >> 11) as f64 / (1u64 << 52) as f64 - 1.0
}
