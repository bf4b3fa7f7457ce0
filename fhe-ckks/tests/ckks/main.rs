//! CKKS through its public calls, against the same arithmetic in `f64`.

mod approximation;
mod circuits;
mod files;
mod flooding;
mod linear;
mod operations;
mod params;
mod pitfalls;
mod polynomial;
mod support;
