//! A plaintext matrix times an encrypted vector.

mod evaluate;
mod matrix;
mod schedule;

pub use evaluate::EncodedMatrix;
pub use matrix::Matrix;
pub use schedule::Schedule;
