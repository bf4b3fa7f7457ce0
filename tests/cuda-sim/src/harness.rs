//! Starts programs and tests on the simulator.

use std::cell::Cell;
use std::env::{self, consts};
use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::Simulator;

/// Whether the simulator can stand in for the driver on this operating system: only on Linux.
pub const SUPPORTED: bool = cfg!(target_os = "linux");

/// In a re-run test: which of the test's calls of [`Simulator::enter`] this process serves.
const ENTERED: &str = "CUDA_SIM_ENTERED";

/// A directory under the target directory that holds the simulator as `libcuda.so`.
///
/// Cargo builds the shared library whenever it builds this crate, so it normally lies beside the
/// running program. Otherwise it is built now.
pub fn library_dir() -> io::Result<PathBuf> {
    if !SUPPORTED {
        return Err(io::Error::new(ErrorKind::Unsupported, "the CUDA simulator needs Linux"));
    }
    let file = format!("{}cuda_sim{}", consts::DLL_PREFIX, consts::DLL_SUFFIX);
    let program = env::current_exe()?;
    let mut nearby = program.ancestors().skip(1).take(2).map(|dir| dir.join("deps").join(&file));
    let library = match nearby.find(|path| path.is_file()) {
        Some(path) => path,
        None => build(&file)?,
    };
    let dir = library.with_file_name("cuda-sim");
    std::fs::create_dir_all(&dir)?;
    #[cfg(unix)]
    match std::os::unix::fs::symlink(Path::new("..").join(file), dir.join("libcuda.so")) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
        _ => {}
    }
    Ok(dir)
}

fn build(file: &str) -> io::Result<PathBuf> {
    let output = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()))
        .args(["build", "--lib", "--message-format=json-render-diagnostics", "--manifest-path"])
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("Cargo.toml"))
        .output()?;
    let messages = String::from_utf8_lossy(&output.stdout);
    let library = messages.split('"').map(PathBuf::from).find(|path| path.ends_with(file));
    library.ok_or_else(|| {
        let errors = String::from_utf8_lossy(&output.stderr);
        io::Error::other(format!("could not build the CUDA simulator:\n{errors}"))
    })
}

impl Simulator {
    /// A command that runs `program`, and whatever that starts, on this simulator.
    pub fn command(&self, program: impl AsRef<OsStr>) -> io::Result<Command> {
        self.validate().map_err(|reason| io::Error::new(ErrorKind::InvalidInput, reason))?;
        let inherited = env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
        // An empty entry would stand for the working directory.
        let others = env::split_paths(&inherited).filter(|dir| !dir.as_os_str().is_empty());
        let path = env::join_paths(std::iter::once(library_dir()?).chain(others));
        let mut command = Command::new(program);
        command.env("LD_LIBRARY_PATH", path.map_err(io::Error::other)?).envs(self.variables());
        Ok(command)
    }

    /// Runs `body` on this simulator, in a process of its own. Call it from a `#[test]`.
    ///
    /// The test runs again in a child process, where only this call executes its body. A test may
    /// call it several times, say once per architecture, if the calls always come in one order.
    /// Where the simulator is not [`SUPPORTED`], the body is skipped.
    ///
    /// # Panics
    /// If the body panics, or the child never reaches it.
    pub fn enter(&self, body: impl FnOnce()) {
        thread_local!(static CALLS: Cell<u32> = const { Cell::new(0) });
        let thread = std::thread::current();
        let test = thread.name().expect("call `enter` on the test's own thread");
        let call = format!("{test}#{}", CALLS.replace(CALLS.get() + 1));
        let done = format!("[simulated {call}]");
        if let Ok(entered) = env::var(ENTERED) {
            if entered == call {
                body();
                println!("{done}");
            }
        } else if SUPPORTED {
            let run = || {
                self.command(env::current_exe()?)?
                    .args([test, "--exact", "--include-ignored", "--nocapture"])
                    .env(ENTERED, &call)
                    .output()
            };
            let output = run().expect("could not run the test on the simulator");
            let printed = String::from_utf8_lossy(&output.stdout);
            print!("{printed}");
            eprint!("{}", String::from_utf8_lossy(&output.stderr));
            let passed = output.status.success() && printed.contains(&done);
            assert!(
                passed,
                "{test} failed or never reached its body ({}) on {self:?}",
                output.status
            );
        }
    }
}
