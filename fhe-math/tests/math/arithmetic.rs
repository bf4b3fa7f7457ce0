use fhe_math::rns::{Basis, Ring};
use fhe_math::{Error, Modulus, is_prime, ntt_primes};
use num_bigint::BigUint;
use proptest::prelude::*;

use crate::support::seeded;

fn by_trial_division(n: u32) -> bool {
    n > 1 && (2..=n.isqrt()).all(|d| !n.is_multiple_of(d))
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn arithmetic_matches_big_integers(
        limit in prop_oneof![Just(1u32 << 30), 5u32..1 << 30],
        a in prop_oneof![Just(0), Just(u32::MAX), any::<u32>()],
        b in prop_oneof![Just(0), Just(u32::MAX), any::<u32>()],
        wide in prop_oneof![Just(u64::MAX), any::<u64>()],
    ) {
        let q = ntt_primes(1, limit).next().unwrap();
        let (m, big) = (Modulus::new(q).unwrap(), BigUint::from);
        let (a, b) = (a.min(q - 1), if b == u32::MAX { q - 1 } else { b % q });
        prop_assert_eq!(big(m.reduce(wide)), BigUint::from(wide) % q);
        prop_assert_eq!(big(m.add(a, b)), (big(a) + b) % q);
        prop_assert_eq!(big(m.sub(a, b)), (big(a) + q - b) % q);
        prop_assert_eq!(big(m.neg(a)), (big(q) - a) % q);
        prop_assert_eq!(big(m.mul(a, b)), big(a) * b % q);
        prop_assert_eq!(big(m.pow(a, wide)), big(a).modpow(&wide.into(), &big(q)));
        prop_assert_eq!(big(m.inv(a)), big(a).modinv(&big(q)).unwrap_or_default());
        prop_assert_eq!(m.montgomery_factor().wrapping_mul(q), u32::MAX);
    }

    #[test]
    fn primality_matches_trial_division(n in prop_oneof![0u32..200, any::<u32>()]) {
        prop_assert_eq!(is_prime(n), by_trial_division(n));
    }
}

#[test]
fn strong_pseudoprimes_are_not_prime() {
    assert!(![2047, 1_373_653, 25_326_001, 3_215_031_751].into_iter().any(is_prime));
}

#[test]
fn ntt_primes_are_all_found() {
    assert_eq!(ntt_primes(1 << 16, u32::MAX).count(), 822);
    assert_eq!(ntt_primes(1 << 16, 1 << 21).collect::<Vec<_>>(), [1_179_649, 786_433]);
    assert_eq!(ntt_primes(1 << 16, 786_433).count(), 0);
    assert_eq!(ntt_primes(0, 100).chain(ntt_primes(usize::MAX, 100)).count(), 0);
}

#[test]
fn the_root_is_the_least_of_its_order() {
    let q = Modulus::new(12_289).unwrap();
    assert_eq!(q.root(512).ok(), (1..12_289).find(|&x| q.pow(x, 512) == 12_288));
    assert_eq!(q.root(4096), Err(Error::NoRoot { q: 12_289, n: 4096 }));
}

#[test]
fn bases_are_ordered_sets() {
    let (a, b) = (Basis::range(60..70), Basis::from_iter([3, 64, 255]));
    assert_eq!((a & b).iter().collect::<Vec<_>>(), [64]);
    assert_eq!(((a | b).len(), (a - b).len(), (a | b).position(255)), (12, 9, 11));
    assert!((a | b).covers(b) && !a.covers(b));
}

#[test]
fn a_ring_refuses_bad_primes() {
    assert_eq!(Ring::new(64, &[257, 257]).err(), Some(Error::RepeatedPrime { q: 257 }));
    assert_eq!(Ring::new(64, &[193]).err(), Some(Error::NoRoot { q: 193, n: 64 }));
    assert_eq!(Ring::new(64, &[129]).err(), Some(Error::Modulus { q: 129 }));
}
