//! Bootstrapping through its public calls.

mod full_size;
mod refresh;
mod requests;
mod support;
