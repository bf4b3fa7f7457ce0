//! The residue number system: a ring's primes, subsets of them, and conversion between subsets.

mod basis;
mod conv;
mod ring;

pub use basis::Basis;
pub use conv::Conv;
pub use ring::Ring;
