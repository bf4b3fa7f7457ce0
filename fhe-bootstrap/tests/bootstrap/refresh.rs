use fhe_bootstrap::Sine;
use fhe_ckks::Complex64;

use crate::support::{Party, small};

#[test]
fn every_slot_count_is_refreshed_and_its_input_left_alone() {
    for log_slots in 0..=9 {
        let party = Party::new(small(1).log_n(10).slots(1 << log_slots));
        party.assert_refreshes(1, 20.0);

        let (re, im) = (party.values(1), party.values(2));
        let z: Vec<_> = re.iter().zip(&im).map(|(&re, &im)| Complex64::new(re, im)).collect();
        let x = party.secret.encrypt_complex(&z).unwrap();
        let (before, y) = (x.residues().unwrap(), party.bootstrapper.bootstrap(&x).unwrap());
        assert!(x.residues().unwrap() == before && !y.is_real());
        assert!(party.bits(&y, &[re]) > 20.0);
        assert!(party.bits(&party.eval.neg(&party.eval.mul_i(&y).unwrap()).unwrap(), &[im]) > 20.0);
    }
}

#[test]
fn large_inputs_keep_their_relative_precision() {
    let party = Party::new(small(1).bound(2000.0));
    let values: Vec<f64> = party.values(0).iter().map(|x| 1500.0 + x / 4.0).collect();
    let y = party.bootstrapper.bootstrap(&party.secret.encrypt(&values).unwrap()).unwrap();
    assert!(party.bits(&y, &[values]) > 20.0);
    for bound in [1.9, 37.5, 1e5, 1e9] {
        Party::new(small(1).bound(bound)).assert_refreshes(1, 20.0);
    }
}

#[test]
fn every_option_is_refreshed_as_estimated() {
    let options = [
        small(2).sine(Sine::Taylor),
        small(2).dft_levels(1, 7),
        small(2).dft_levels(99, 1),
        small(2).scale_bits(35).max_value(1.0),
        small(2).scale_bits(60).max_value(1e12),
    ];
    options.into_iter().for_each(|builder| Party::new(builder).assert_refreshes(1, 20.0));
    Party::new(small(1).bound(1.0 / 64.0)).assert_refreshes(1, 15.0);
}

#[test]
fn batches_and_pairs_keep_their_order() {
    let party = Party::new(small(2));
    (2..=5).for_each(|count| party.assert_refreshes(count, 20.0));

    let rows = [party.values(0), party.values(1), party.values(2), party.values(3)];
    let x = party.secret.encrypt_batch(&rows[..2]).unwrap();
    let y = party.secret.encrypt_at(&rows[2..], party.boot.input_level()).unwrap();
    let (first, second) = party.bootstrapper.bootstrap_pair(&x, &y).unwrap();
    assert!(party.bits(&first, &rows[..2]) > 20.0 && party.bits(&second, &rows[2..]) > 20.0);

    let second_of = |x: &fhe_ckks::Ciphertext| x.select([1]).unwrap();
    let (alone, _) = party.bootstrapper.bootstrap_pair(&second_of(&x), &second_of(&y)).unwrap();
    assert!(alone.residues().unwrap() == second_of(&first).residues().unwrap());
    let uneven = party.bootstrapper.bootstrap_pair(&x, &alone);
    assert!(matches!(uneven, Err(fhe_bootstrap::Error::UnevenPair { left: 2, right: 1 })));

    let together = party.bootstrapper.bootstrap_separately(&x).unwrap().select([1]).unwrap();
    let alone = party.bootstrapper.bootstrap(&x.select([1]).unwrap()).unwrap();
    assert!(together.residues().unwrap() == alone.residues().unwrap());
}

#[test]
fn twenty_rounds_stay_accurate() {
    let party = Party::new(small(4));
    let (eval, mut want) = (&party.eval, party.values(0));
    let signs: Vec<f64> = party.values(5).iter().map(|x| x.signum() * 0.999).collect();
    let (factor, mut x) =
        (party.secret.encrypt(&signs).unwrap(), party.secret.encrypt(&want).unwrap());
    for _ in 0..20 {
        while x.level() > party.boot.input_level() {
            x = eval.rotate(&eval.mul(&x, &factor).unwrap(), 1).unwrap();
            want.iter_mut().zip(&signs).for_each(|(x, sign)| *x *= sign);
            want.rotate_left(1);
        }
        x = party.bootstrapper.bootstrap(&x).unwrap();
    }
    // At worst the twenty errors of 2^−20 add up.
    assert!(party.bits(&x, &[want]) > 20.0 - 20f64.log2());
}
