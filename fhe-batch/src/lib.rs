//! Write the arithmetic once, and have it planned, batched and run on encrypted data.
//!
//! ```
//! use fhe_batch::Program;
//!
//! let program = Program::new(4);
//! let x = program.input("x", -2.0..=2.0);
//! program.output((x * x + x.rotate(1)) * 0.5);
//! assert_eq!(program.run_clear(&[[1.0, 2.0]])?[0], [1.5, 2.0, 0.0, 0.5]);
//! # Ok::<(), fhe_batch::Error>(())
//! ```
#![forbid(unsafe_code)]

mod error;
mod program;

pub use error::Error;
pub use program::{Operand, Program, Value};

/// The result of a fallible call in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;
