//! What the operating system tells about the processor and the memory.

use std::fs;
use std::process::Command;

/// The processor's name, or at least its architecture.
pub fn processor() -> String {
    let macos = || xtask::output(Command::new("sysctl").args(["-n", "machdep.cpu.brand_string"]));
    let name = field("/proc/cpuinfo", "model name").or_else(|| macos().ok());
    name.as_deref().map_or(std::env::consts::ARCH, str::trim).into()
}

/// How many threads can run at once.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The memory that a new process could take, in 10^9 bytes. Linux only.
pub fn available_gb() -> Option<f64> {
    gigabytes("/proc/meminfo", "MemAvailable")
}

/// A field of one of Linux's memory reports, in 10^9 bytes.
pub fn gigabytes(file: &str, key: &str) -> Option<f64> {
    let kibibytes: f64 = field(file, key)?.strip_suffix(" kB")?.parse().ok()?;
    Some(kibibytes * 1024.0 / 1e9)
}

fn field(file: &str, key: &str) -> Option<String> {
    let text = fs::read_to_string(file).ok()?;
    let line = text.lines().find(|line| line.starts_with(key))?;
    Some(line.split_once(':')?.1.trim().into())
}
