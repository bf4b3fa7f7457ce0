//! The seven kernels: the reference against their meaning, and the tuned ones against the reference.

use fhe_math::cpu::Row;
use fhe_math::frobenius;
use fhe_math::kernels::{Backend, Poly, Sum, Target, Term};
use fhe_math::reference::Reference;
use fhe_math::rns::{Basis, Ring};
use num_bigint::BigInt;
use proptest::prelude::*;

use crate::support::{Operands, same, seeded, tuned};

fn product(ring: &Ring, basis: Basis) -> BigInt {
    basis.iter().map(|prime| BigInt::from(ring.modulus(prime).value())).product()
}

/// Coefficient `i` of the first item, nearest to zero.
fn lift(ring: &Ring, a: &Poly, basis: Basis, i: usize) -> BigInt {
    let all = product(ring, basis);
    let term = |prime: usize| {
        let q = BigInt::from(ring.modulus(prime).value());
        let others = &all / &q;
        others.modinv(&q).unwrap() * others * a.row(prime, 0)[i]
    };
    let x = basis.iter().map(term).sum::<BigInt>() % &all;
    if &x * 2 > all { x - all } else { x }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn tuned_kernels_equal_the_reference(log_n in 6u32..=13, large in 1usize..32, batch in 1usize..4, seed: u64) {
        let mut r = Operands::new(log_n, if log_n > 9 { large % 4 + 1 } else { large }, seed);
        let (a, b, short) = (r.left(batch), r.right(batch), r.poly(batch, 64));
        let (basis, from, galois) = (r.basis(), r.basis(), r.galois());
        let all = |k: &dyn Backend| [
            k.ntt(&a, basis), k.intt(&a, basis), k.ntt(&short, basis), k.intt(&short, basis),
            k.hada_mult(&a, &b, basis), k.ele_add(&a, &b, basis), k.ele_sub(&a, &b, basis),
            k.frobenius(&a, galois, basis), k.conjugate(&a, basis), k.conv(&a, from, basis),
            k.merge(&[&k.ntt(&a, from).unwrap()], basis, batch),
        ].map(Result::unwrap);
        let want = all(&Reference::new(r.ring.clone()));
        for cpu in tuned(&r.ring) {
            for (i, (got, want)) in all(&cpu).iter().zip(&want).enumerate() {
                prop_assert!(same(got, want), "kernel {i} on {}", cpu.name());
            }
        }
    }

    #[test]
    fn conv_takes_the_representative_nearest_zero(large in 1usize..30, seed: u64) {
        let mut r = Operands::new(6, large, seed);
        let (a, from, ring) = (r.poly(1, 64), r.basis(), r.ring.clone());
        let got = Reference::new(ring.clone()).conv(&a, from, ring.basis()).unwrap();
        let (q, conv) = (product(&ring, from), ring.conv(from));
        let slack: BigInt = from.iter().map(|i| (&q * ring.modulus(i).value()) >> conv.shift).sum();
        for i in 0..64 {
            let (want, got) = (lift(&ring, &a, from, i), lift(&ring, &got, ring.basis(), i));
            let a_tie = got.magnitude() <= (&q / 2u32 + &slack + 1u32).magnitude();
            prop_assert!(got == want || (a_tie && (got - want).magnitude() == q.magnitude()));
        }
    }

    #[test]
    fn a_change_of_basis_multiplies_and_rounds(large in 2usize..8, seed: u64) {
        let mut r = Operands::new(6, large, seed);
        let (a, over, to, ring) = (r.poly(1, 64), r.basis(), r.basis(), r.ring.clone());
        let (k, one) = (Reference::new(ring.clone()), ring.one());
        let values = k.ntt(&a, over).unwrap();
        let sum = Sum::new([Term::Scaled(&values, one)]);
        let got = k.sum_products(&[sum], Target::new(1, over).switched_to(to)).unwrap();
        let got = k.intt(&got[0], to).unwrap();
        let (before, after) = (product(&ring, over), product(&ring, to));
        for i in 0..64 {
            // |got − x · after / before| ≤ 0.52, modulo `after`.
            let error = lift(&ring, &got, to, i) * &before - lift(&ring, &a, over, i) * &after;
            let error = error.magnitude().clone().min((&before * &after).magnitude() - error.magnitude());
            prop_assert!(error * 100u32 <= before.magnitude() * 52u32);
        }
    }

    #[test]
    fn frobenius_substitutes_a_power_of_x(log_n in 6u32..9, seed: u64) {
        let mut r = Operands::new(log_n, 1, seed);
        let (n, basis, galois) = (r.ring.n(), Basis::range(0..1), r.galois());
        let (a, k, q) = (r.poly(1, n), Reference::new(r.ring.clone()), r.ring.modulus(0));
        let mut want = vec![0; n];
        for (i, &c) in a.row(0, 0).iter().enumerate() {
            let power = i * galois as usize % (2 * n);
            want[power % n] = if power < n { c } else { q.neg(c) };
        }
        let values = k.ntt(&a, basis).unwrap();
        let mapped = k.frobenius(&values, galois, basis).unwrap();
        prop_assert_eq!(k.intt(&mapped, basis).unwrap().to_words(), want);
        prop_assert!(same(&k.frobenius(&mapped, frobenius::inverse(n, galois), basis).unwrap(), &values));
        let conjugated = k.frobenius(&values, frobenius::conjugation(n), basis).unwrap();
        prop_assert!(same(&k.conjugate(&values, basis).unwrap(), &conjugated));
    }
}

#[test]
fn conv_holds_the_largest_sums() {
    let ring = Operands::new(6, 60, 0).ring;
    for count in [11, 12, 13, 20, 21, 50] {
        // Every y is q − 1.
        let (from, to) = (Basis::range(0..count), Basis::range(count..63));
        let conv = ring.conv(from);
        let row = |i: usize| Row::from_vec(vec![ring.modulus(i).neg(conv.weights(i)[i]); 64]);
        let a = Poly::from_rows(from, from.iter().map(row));
        let want = Reference::new(ring.clone()).conv(&a, from, to).unwrap();
        assert!(tuned(&ring).iter().all(|cpu| same(&cpu.conv(&a, from, to).unwrap(), &want)));
    }
}
