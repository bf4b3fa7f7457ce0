//! The tuned fused kernels against their default bodies on the reference back end.

use fhe_math::kernels::{Baby, Backend, Diagonal, Diagonals, Digit, Poly, Sum, Target, Term};
use fhe_math::reference::Reference;
use fhe_math::rns::Basis;
use proptest::prelude::*;
use rand::RngExt;

use crate::support::{Operands, same, seeded, tuned};

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn fused_kernels_equal_their_default_bodies(
        log_n in prop_oneof![5 => 6u32..10, 1 => 12u32..14],
        large in 1usize..24,
        batch in 1usize..4,
        seed: u64,
    ) {
        let mut r = Operands::new(log_n, if log_n > 9 { large % 3 + 1 } else { large }, seed);
        let n = r.ring.n();
        let parts: Vec<_> = (0..6).map(|_| (r.left(batch), r.right(batch), r.scalar())).collect();
        let mut sum = || {
            let term = |_| {
                let (a, b, scalar) = &parts[r.rng.random_range(0..parts.len())];
                let all = [Term::Product(a, b), Term::Scaled(a, scalar), Term::Constant(scalar)];
                all[r.rng.random_range(0..5) % 3]
            };
            let count = [0, 1, 3, 30][(seed % 4) as usize];
            let terms: Vec<_> = (0..count).map(term).collect();
            Sum { terms, scale: r.rng.random::<bool>().then_some(&parts[0].2[..]) }
        };
        let (input, sums) = (sum(), [sum(), sum()]);
        let mut target = Target::new(batch, r.basis());
        if r.rng.random_bool(0.7) {
            target = target.switched_to(r.basis());
        }
        if r.rng.random() {
            target = target.mapped(r.galois());
        }
        let (a, primes) = (r.poly(batch, n), target.over.iter().collect::<Vec<_>>());
        let primes = &primes[..r.rng.random_range(1..=primes.len())];
        let size = r.rng.random_range(1..=primes.len());
        let limbs: Vec<Basis> = primes.chunks(size).map(|c| c.iter().copied().collect()).collect();
        let keys: Vec<[Poly; 2]> = limbs.iter().map(|_| [r.poly(1, n), r.poly(1, n)]).collect();
        let digits: Vec<_> = limbs.iter().zip(&keys).map(|(&limbs, key)| Digit { limbs, key }).collect();

        let baby = |i: usize| {
            let sums = if i < 2 { sums.clone() } else { [1, 2].map(|j| Sum::new([Term::Product(&a, &parts[(i + j) % 6].1)])) };
            Baby { sums, galois: if i == 0 { 1 } else { r.galois() } }
        };
        let babies: Vec<_> = (0..14).map(baby).collect();
        // The first giant step has more diagonals than a pass holds, and the last has none.
        let diagonal = |i: usize| Diagonal { baby: i % 14, giant: i / 14, poly: r.right(1) };
        let diagonals: Vec<_> = (0..16).map(diagonal).collect();
        let matrix = Diagonals { babies: &babies, diagonals: &diagonals, giants: 3, batch, over: target.over };

        let all = |k: &dyn Backend| [
            k.sum_products(&sums, target),
            k.sum_diagonals(&matrix),
            k.mod_up(&a, &limbs, target.over),
            k.key_switch(&Sum::new([Term::Scaled(&a, &parts[1].2)]), &digits, &sums, target),
            k.key_switch(&input, &digits, &sums, target),
        ].map(Result::unwrap);
        let want = all(&Reference::new(r.ring.clone()));
        for cpu in tuned(&r.ring) {
            for (i, (got, want)) in all(&cpu).iter().zip(&want).enumerate() {
                prop_assert_eq!(got.len(), want.len());
                prop_assert!(got.iter().zip(want).all(|(a, b)| same(a, b)), "kernel {i} on {}", cpu.name());
            }
            prop_assert_eq!(cpu.memory().used, 0);
        }
    }
}
