//! What the development commands and the benchmark share: paths, child processes and Python
//! environments.
//!
//! ```
//! assert!(xtask::root().join("Cargo.toml").is_file());
//! ```

mod shell;
mod table;
mod venv;

pub use shell::{cargo, output, root, run, target_dir};
pub use table::table;
pub use venv::Venv;
