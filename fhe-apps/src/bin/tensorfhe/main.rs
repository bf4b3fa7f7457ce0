//! The `tensorfhe` command.
#![forbid(unsafe_code)]

mod args;
mod files;
mod info;
mod jobs;
mod session;
mod steps;
mod stored;
mod summary;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;

use self::args::{Cli, Command, Options, Steps, Workload};
use self::files::Draft;
use self::jobs::Job;
use self::summary::Summary;

fn main() -> ExitCode {
    let (message, code) = match Cli::try_parse() {
        Ok(cli) => match run(&cli) {
            Ok(()) => return ExitCode::SUCCESS,
            Err(error) => (format!("error: {error:#}"), 1),
        },
        Err(error) => {
            let text = error.to_string();
            if !text.starts_with("error") {
                error.exit();
            }
            let parts = text
                .split("\n\n")
                .filter(|p| !p.starts_with("Usage") && !p.starts_with("For more"));
            (format!("{}; see --help", parts.map(str::trim).collect::<Vec<_>>().join("; ")), 2)
        }
    };
    eprintln!("{}", message.lines().map(str::trim).collect::<Vec<_>>().join(" "));
    ExitCode::from(code)
}

fn run(Cli { command, options }: &Cli) -> Result<()> {
    if let Some(threads) = options.threads {
        rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build_global()?;
    }
    // A path that cannot be written should fail before the work, not after it.
    let output = options.output.as_deref().map(Draft::public).transpose()?;
    let summary = match command {
        Command::Run(workload) => dispatch(workload, options, false)?,
        Command::Info { workload: Some(workload) } => dispatch(workload, options, true)?,
        Command::Info { workload: None } => info::overview()?,
    };
    let text = if options.json { summary.json() } else { summary.text() };
    let printed = writeln!(std::io::stdout(), "{text}");
    if let Some(mut output) = output {
        output.write(|file| Ok(writeln!(file, "{}", summary.json())?))?;
        output.commit()?;
    }
    match printed {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        printed => printed.context("cannot print the result"),
    }
}

fn dispatch(workload: &Workload, options: &Options, info: bool) -> Result<Summary> {
    fn start(job: impl Job, steps: &Steps, options: &Options, info: bool) -> Result<Summary> {
        if info { info::cost(&job, options) } else { steps::run(job, steps, options) }
    }
    match workload {
        Workload::Helr(args) => start(jobs::Helr::open(args)?, &args.steps, options, info),
        Workload::Resnet20(args) => start(jobs::Resnet::open(args)?, &args.steps, options, info),
        Workload::Lstm(args) => start(jobs::Lstm::open(args)?, &args.steps, options, info),
        Workload::Bootstrap(args) => start(jobs::Bootstrap::open(args), &args.steps, options, info),
    }
}
