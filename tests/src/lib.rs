//! Support for the cross-layer tests.
