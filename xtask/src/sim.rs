//! Runs a command on the CUDA simulator.

use std::ffi::OsString;

use anyhow::{Context, Result};
use cuda_sim::{Arch, Simulator};

#[derive(clap::Args)]
pub struct Options {
    /// How many devices to present
    #[arg(long, default_value_t = 1, value_name = "N")]
    devices: usize,
    /// Their architecture
    #[arg(long, default_value = "80", value_name = "75|80")]
    arch: Arch,
    /// The memory of each [default: 16 GiB]
    #[arg(long, value_name = "BYTES")]
    memory: Option<u64>,
    /// The program to run, and its arguments
    #[arg(last = true, required = true)]
    command: Vec<OsString>,
}

/// Exits with the command's own status if it fails.
pub fn run(options: Options) -> Result<()> {
    let mut simulator = Simulator::new().devices(options.devices).arch(options.arch).log(true);
    if let Some(bytes) = options.memory {
        simulator = simulator.memory(bytes);
    }
    let (program, arguments) = options.command.split_first().context("no command given")?;
    let mut command = simulator.command(program)?;
    // Settings that have no flag are left to the caller's environment.
    command.envs(std::env::vars_os().filter(|(name, _)| {
        let name = name.to_string_lossy();
        name == "CUDA_SIM_DRIVER" || name == "CUDA_SIM_LOG" || name.starts_with("CUDA_SIM_REPLACE")
    }));
    let status = command.args(arguments).status();
    let status = status.with_context(|| format!("could not run {}", program.display()))?;
    match status.code() {
        Some(0) => Ok(()),
        Some(code) => std::process::exit(code),
        None => anyhow::bail!("{} ended with {status}", program.display()),
    }
}
