//! N = 2^16 at 128-bit security. Each takes about 7 GB.

use fhe_bootstrap::{BootstrapParams, Sine};

use crate::support::Party;

#[test]
#[ignore = "full"]
fn twenty_bits_alone_and_in_a_batch() {
    let party = Party::new(BootstrapParams::builder().depth(12));
    party.assert_refreshes(1, 20.0);
    party.assert_refreshes(5, 20.0);
}

#[test]
#[ignore = "full"]
fn nineteen_bits_of_a_larger_bound() {
    Party::new(BootstrapParams::builder().depth(12).bound(2000.0)).assert_refreshes(1, 19.0);
}

#[test]
#[ignore = "full"]
fn sparse_slots() {
    Party::new(BootstrapParams::builder().depth(12).slots(256)).assert_refreshes(2, 20.0);
}

#[test]
#[ignore = "full"]
fn the_papers_taylor_sine() {
    Party::new(BootstrapParams::builder().depth(12).sine(Sine::Taylor)).assert_refreshes(1, 20.0);
}
