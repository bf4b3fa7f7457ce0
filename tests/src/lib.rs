//! The cross-layer tests are under `tests/`. This runs the manual's examples.

#[cfg(doctest)]
#[doc = include_str!("../../docs/guide.md")]
mod guide {}

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
mod readme {}
