//! Development commands, run as `cargo xtask COMMAND`.

mod lint;
mod sim;
mod verify;

use std::process::ExitCode;

use clap::Parser;

/// Development commands of TensorFHE.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Run every test, layer by layer
    Verify {
        /// Also run the long tests, one at a time
        #[arg(long)]
        full: bool,
    },
    /// Run rustfmt, clippy and rustdoc, and ruff and mypy for Python
    Lint,
    /// Run a command on the CUDA simulator
    Sim(sim::Options),
}

fn main() -> ExitCode {
    let result = match Task::parse() {
        Task::Verify { full } => verify::run(full),
        Task::Lint => lint::run(),
        Task::Sim(options) => sim::run(options),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
