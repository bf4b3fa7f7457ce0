//! Times tfhe-ntt. `ntt LOG_N` prints what the Python drivers do (see ../common.py).

use std::hint::black_box;
use std::time::Instant;

use tfhe_ntt::prime32::Plan;

const PRIME: u32 = 1_073_479_681;

fn main() {
    let log_n: u32 = std::env::args().nth(2).and_then(|a| a.parse().ok()).expect("ntt LOG_N");
    let n = 1 << log_n;
    let plan = Plan::try_new(n, PRIME).expect("a plan");
    let input: Vec<u32> = (0..n as u32).map(|i| i.wrapping_mul(0x9e37_79b9) % PRIME).collect();
    let mut storage = vec![0u32; n + 16];
    let offset = storage.as_ptr().align_offset(64);
    let data = &mut storage[offset..offset + n];

    data.copy_from_slice(&input);
    plan.fwd(data);
    plan.inv(data);
    plan.normalize(data);
    assert!(data == input, "the inverse does not undo the transform");

    let forward: fn(&Plan, &mut [u32]) = Plan::fwd;
    for (work, transform) in [("ntt", forward), ("intt", Plan::inv)] {
        let calls = (1 << 18) / n + 1;
        let (first, mut seconds) = (Instant::now(), f64::INFINITY);
        while first.elapsed().as_secs_f64() < 0.2 {
            let start = Instant::now();
            (0..calls).for_each(|_| transform(&plan, black_box(&mut *data)));
            seconds = seconds.min(start.elapsed().as_secs_f64() / calls as f64);
        }
        let note = "its inverse leaves out the 1/N, which ours includes";
        println!(r#"{{"work":"{work}","log_n":{log_n},"seconds":{seconds},"note":"{note}"}}"#);
    }
}
