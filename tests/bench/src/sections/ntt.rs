//! The NTT of one limb, against `tfhe-ntt`.

use std::hint::black_box;

use anyhow::{Result, ensure};
use fhe_math::Ntt;

use super::Section;
use crate::Options;
use crate::measure::best;
use crate::peers::Peer;
use crate::record::{OURS, Record, Results};

pub const SECTION: Section = Section {
    name: "ntt",
    about: "the NTT and its inverse for one 30-bit prime",
    run,
    child: None,
};

pub const RINGS: [u32; 5] = [12, 13, 14, 15, 16];
/// The prime of the peer's driver too.
pub const PRIME: u32 = 1_073_479_681;
const TARGET: f64 = 1.15;

fn run(options: &Options, results: &mut Results) -> Result<()> {
    for log_n in options.rings(RINGS) {
        let ntt = Ntt::new(1 << log_n, PRIME)?;
        for _ in 0..options.rounds {
            results.add(measure(&ntt, log_n)?)?;
            for peer in options.chosen_peers(&[Peer::TfheNtt]) {
                peer.take_turn("ntt", log_n, results);
            }
        }
    }
    for (ours, peer) in results.pairs(|_, other| other.library != OURS) {
        results.compare_speed(&ours, &peer, Some(TARGET));
    }
    Ok(())
}

/// Times both directions on data that is aligned to 64 bytes, as the peer's is.
pub fn measure(ntt: &Ntt, log_n: u32) -> Result<Vec<Record>> {
    let n = 1 << log_n;
    let input: Vec<u32> = (0..n as u32).map(|i| i.wrapping_mul(0x9e37_79b9) % PRIME).collect();
    check(ntt, &input)?;
    let mut storage = vec![0u32; n + 16];
    let offset = storage.as_ptr().align_offset(64);
    let data = &mut storage[offset..offset + n];
    data.copy_from_slice(&input);

    // Several calls to a reading, so that the clock's own cost does not count.
    let calls = (1 << 18) / n + 1;
    let mut time = |work, transform: fn(&Ntt, &mut [u32])| {
        let (seconds, ()) = best(|| {
            (0..calls).for_each(|_| transform(ntt, black_box(&mut *data)));
            anyhow::Ok(())
        })?;
        Ok(Record::timed(work, log_n, seconds / calls as f64))
    };
    [time("ntt", Ntt::forward), time("intt", Ntt::inverse)].into_iter().collect()
}

/// A product with X through the transform must be a negacyclic shift.
fn check(ntt: &Ntt, input: &[u32]) -> Result<()> {
    let (mut product, mut x) = (input.to_vec(), vec![0; input.len()]);
    x[1] = 1;
    ntt.forward(&mut product);
    ntt.forward(&mut x);
    for (a, &b) in product.iter_mut().zip(&x) {
        *a = (u64::from(*a) * u64::from(b) % u64::from(PRIME)) as u32;
    }
    ntt.inverse(&mut product);

    let mut shifted = input.to_vec();
    shifted.rotate_right(1);
    shifted[0] = (PRIME - shifted[0]) % PRIME;
    ensure!(product == shifted, "the NTT of size {} multiplies wrongly", input.len());
    Ok(())
}
