//! What the operating system says of this machine.

use std::fs::read_to_string;

/// Where the system does not say.
const USUAL_CACHE: usize = 16 << 20;

fn number(text: &str) -> Option<usize> {
    text.trim().trim_end_matches(char::is_alphabetic).trim().parse().ok()
}

fn field(path: &str, name: &str) -> Option<usize> {
    read_to_string(path).ok()?.lines().find_map(|line| number(line.strip_prefix(name)?))
}

/// The bytes that this process could still take, within its container's limit. Only Linux says.
pub(super) fn free_memory() -> Option<usize> {
    let machine = field("/proc/meminfo", "MemAvailable:").map(|kibibytes| kibibytes << 10);
    let containers = [
        ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon "),
        (
            "/sys/fs/cgroup/memory/memory.limit_in_bytes",
            "/sys/fs/cgroup/memory/memory.stat",
            "total_rss ",
        ),
    ];
    let room = |(limit, stat, taken): (&str, &str, &str)| {
        Some(field(limit, "")?.saturating_sub(field(stat, taken).unwrap_or(0)))
    };
    containers.into_iter().filter_map(room).chain(machine).min()
}

/// The bytes of the last-level cache.
pub(super) fn cache() -> usize {
    let size = |index| field(&format!("/sys/devices/system/cpu/cpu0/cache/index{index}/size"), "");
    size(3).or_else(|| size(2)).map_or(USUAL_CACHE, |kibibytes| kibibytes << 10)
}
