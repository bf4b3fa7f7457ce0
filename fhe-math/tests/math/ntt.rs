use fhe_math::cpu::{Row, fast_primes};
use fhe_math::kernels::{Backend, Poly};
use fhe_math::ntt::gemm::{GemmNtt, Product};
use fhe_math::ntt::plain::definition;
use fhe_math::reference::Reference;
use fhe_math::rns::Ring;
use fhe_math::{Error, Isa, Ntt, ntt_primes};
use proptest::prelude::*;

use crate::support::{Operands, same, seeded, tuned};

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn every_form_equals_the_definition(log_n in 2u32..=10, bits in 15u32..=34, seed: u64) {
        let n = 1 << log_n;
        let q = ntt_primes(n, 1 << bits.min(30)).next().unwrap();
        let input = Operands::new(6, 1, seed).residues(q, n);
        let plan = Ntt::new(n, q).unwrap();
        let want: Vec<u32> = (0..n).map(|i| definition(plan.modulus(), plan.root(), &input, i)).collect();
        let gemm = GemmNtt::new(n, q).unwrap();
        for product in [Product::Words, Product::Bytes, Product::FoldedBytes] {
            prop_assert_eq!(&gemm.forward(product, &input), &want);
            prop_assert_eq!(&gemm.inverse(product, &want), &input);
        }
        for isa in Isa::available() {
            // Two polynomials at once, one word off any alignment.
            let (plan, mut words) = (Ntt::with_isa(n, q, isa).unwrap(), [&[0], &input[..], &input].concat());
            plan.forward(&mut words[1..]);
            prop_assert_eq!(&words[1..], want.repeat(2));
            plan.inverse(&mut words[1..]);
            prop_assert_eq!(&words[1..], input.repeat(2));
        }
    }
}

#[test]
fn every_size_matches_the_definition_at_spread_outputs() {
    let mut operands = Operands::new(6, 1, 1);
    for n in (1..=17).map(|log_n| 1 << log_n) {
        let q = ntt_primes(n, 1 << 30).next().unwrap();
        for isa in Isa::available() {
            let (plan, input) = (Ntt::with_isa(n, q, isa).unwrap(), operands.residues(q, n));
            let mut words = input.clone();
            plan.forward(&mut words);
            for i in (0..n).step_by(n / 16 + 1) {
                assert_eq!(
                    words[i],
                    definition(plan.modulus(), plan.root(), &input, i),
                    "{plan:?}"
                );
            }
            plan.inverse(&mut words);
            assert!(words == input, "{plan:?}");
        }
    }
}

/// These have butterflies of their own, whose ranges are tightest at either end of the primes.
#[test]
fn primes_of_the_fast_form_match_the_plain_transform() {
    let mut operands = Operands::new(6, 1, 2);
    for n in (6..=17).map(|log_n| 1 << log_n) {
        let all: Vec<u32> = fast_primes(n, 1 << 30).collect();
        // This one has the form, but is too small for it.
        let beyond = (n < 1 << 16).then_some(65_537);
        for q in [all[0], all[1], all[all.len() / 2], all[all.len() - 1]].into_iter().chain(beyond)
        {
            let ring = Ring::new(n, &[q]).unwrap();
            let rows = (0..6).map(|_| Row::from_vec(operands.residues(q, n)));
            let (x, basis) = (Poly::from_rows(ring.basis(), rows), ring.basis());
            let both = |k: &dyn Backend| [k.ntt(&x, basis).unwrap(), k.intt(&x, basis).unwrap()];
            let want = both(&Reference::new(ring.clone()));
            for cpu in tuned(&ring) {
                assert!(both(&cpu).iter().zip(&want).all(|(a, b)| same(a, b)), "{q} at {n}");
            }
        }
    }
}

#[test]
fn gemm_sums_do_not_overflow_at_the_largest_size() {
    let (n, q) = (1 << 17, ntt_primes(1 << 17, 1 << 30).next().unwrap());
    let (input, gemm) = (vec![q - 1; n], GemmNtt::new(n, q).unwrap());
    let mut want = input.clone();
    Ntt::new(n, q).unwrap().forward(&mut want);
    assert!(gemm.forward(Product::Words, &input) == want);
    assert!(gemm.forward(Product::Bytes, &input) == want);
}

#[test]
fn bad_input_is_an_error() {
    assert!(matches!(Ntt::new(1000, 12_289), Err(Error::Degree { n: 1000, .. })));
    assert!(matches!(Ntt::new(0, 12_289), Err(Error::Degree { .. })));
    assert_eq!(Ntt::new(4096, 12_289).err(), Some(Error::NoRoot { q: 12_289, n: 4096 }));
    for q in [0, 1, 2, 2049, 2_013_265_921] {
        assert_eq!(Ntt::new(1024, q).err(), Some(Error::Modulus { q }));
    }
    let plan = Ntt::new(4, 17).unwrap();
    assert_eq!(plan.try_forward(&mut [0; 5]), Err(Error::Length { len: 5, n: 4 }));
    let unreduced = Error::Unreduced { index: 2, value: 17, q: 17 };
    assert_eq!(plan.try_inverse(&mut [0, 1, 17, 3]), Err(unreduced));
}
