//! `cargo xtask bench`: builds and starts the program in tests/bench.

use std::ffi::OsString;

use anyhow::Result;

/// Runs the benchmark in a default release build, which is what a downstream crate gets.
pub fn run(args: &[OsString]) -> Result<()> {
    let mut cargo = xtask::cargo();
    cargo.args(["run", "--release", "--package", "tensorfhe-bench", "--"]).args(args);
    xtask::run(cargo.env_remove("RUSTFLAGS").env_remove("CARGO_ENCODED_RUSTFLAGS"))
}
