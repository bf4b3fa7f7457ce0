//! The basic operations, against SEAL, OpenFHE, Lattigo and Poulpy.

use anyhow::Result;

use super::Section;
use crate::Options;
use crate::measure::on_threads;
use crate::peers::Peer;
use crate::record::{OURS, Record, Results, Target};
use crate::sets::{BATCH, RINGS, Set};

pub const SECTION: Section = Section {
    name: "ops",
    about: "operations at the top level; products include their rescale, \
            and encrypt (public-key) and decrypt their encoding",
    run,
    child: None,
};

const WORKS: [&str; 8] =
    ["hmult", "hrotate", "cmult", "rescale", "hadd", "encrypt", "decrypt", "encode"];
const PEERS: [Peer; 4] = [Peer::Seal, Peer::Openfhe, Peer::Lattigo, Peer::Poulpy];

fn run(options: &Options, results: &mut Results) -> Result<()> {
    let batched: Vec<&str> = WORKS.into_iter().filter(|&work| work != "encode").collect();
    for log_n in options.rings(RINGS) {
        let set = Set::new(log_n)?;
        for _ in 0..options.rounds {
            eprintln!("{OURS}: ops {log_n}");
            results.add(on_threads(1, || set.measure(&WORKS, 1))?)?;
            results.add(on_threads(1, || set.measure(&batched, BATCH))?)?;
            for peer in options.chosen_peers(&PEERS) {
                peer.take_turn("ops", log_n, results);
            }
        }
    }
    // No peer has batches, so its time for each vector is that of a single one.
    for (ours, peer) in results.pairs(|_, other| other.library != OURS) {
        results.compare_speed(&ours, &peer, target(&ours, &peer));
        if ours.work == "hmult"
            && ours.batch == 1
            && peer.library == Peer::Seal.name()
            && let Some((our_bits, seal_bits)) = ours.bits.zip(peer.bits)
        {
            let target = Some(Target::AtLeast(-1.5));
            results.compare(&ours, Some(&peer), "bits gained", our_bits - seal_bits, target);
        }
    }
    Ok(())
}

/// How many times faster we mean to be.
fn target(ours: &Record, peer: &Record) -> Option<f64> {
    let against = |library: Peer| peer.library == library.name();
    match (ours.work.as_str(), ours.batch) {
        ("hmult", BATCH) if against(Peer::Poulpy) => Some(3.0),
        ("hrotate", BATCH) if against(Peer::Poulpy) => Some(1.5),
        _ if against(Peer::Poulpy) => None,
        ("hmult", _) if against(Peer::Seal) && ours.log_n == 16 => Some(15.0),
        ("hmult", BATCH) if against(Peer::Seal) => Some(3.0),
        ("hadd", _) => None,
        _ => Some(1.0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_operation_decrypts_to_what_it_should() {
        let records = on_threads(1, || Set::new(13)?.measure(&WORKS, 2)).unwrap();
        assert_eq!(records.len(), WORKS.len());
        for record in records {
            assert!(record.bits.unwrap() > 20.0, "{record:?}");
        }
    }
}
