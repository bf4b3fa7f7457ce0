//! The calls that random circuits do not reach.

use fhe_ckks::{Complex64, Error, KeyRequest, Params, Terms};

use crate::support::{Party, complexes, reals, rotated, small};

#[test]
fn secure_parameters_give_rounding_noise_alone() {
    let party = Party::new(Params::builder().depth(2), &KeyRequest::new().rotations([1]));
    let values = reals(party.slots, 1);
    let x = party.encrypt(&values);
    party.assert_close(&x, &values, 2f64.powi(-26));
    let squares: Vec<f64> = values.iter().map(|x| x * x).collect();
    party.assert_close(
        &party.eval.mul(&x, &party.encrypt(&values)).unwrap(),
        &squares,
        2f64.powi(-25),
    );
}

#[test]
fn hoisted_rotations_equal_single_ones() {
    let party = Party::new(small(3), &KeyRequest::new().rotations([1, 2, -7]));
    let x = party.public.encrypt_batch(&[reals(128, 1), reals(128, 2)]).unwrap();
    let steps = [1, 0, -7, 3, 2];
    for x in [x.clone(), party.eval.lower_to(&x, 0).unwrap()] {
        for (hoisted, step) in party.eval.rotate_many(&x, &steps).unwrap().iter().zip(steps) {
            assert!(
                hoisted.residues().unwrap()
                    == party.eval.rotate(&x, step).unwrap().residues().unwrap()
            );
            party.assert_close(&hoisted.select([1]).unwrap(), &rotated(&reals(128, 2), step), 1e-8);
        }
    }
}

#[test]
fn windows_of_every_width_are_summed() {
    let party = Party::new(small(1).slots(16), &KeyRequest::empty().sum_slots());
    let values = reals(16, 1);
    let x = party.encrypt(&values);
    for width in 1..=16 {
        let want: Vec<f64> = (0..16).map(|i| rotated(&values, i)[..width].iter().sum()).collect();
        party.assert_close(&party.eval.sum_window(&x, width).unwrap(), &want, 1e-8);
    }
    party.assert_close(&party.eval.sum_slots(&x).unwrap(), &[values.iter().sum::<f64>(); 16], 1e-8);
    for width in [0, 17] {
        assert!(matches!(party.eval.sum_window(&x, width), Err(Error::InvalidOption { .. })));
    }
}

#[test]
fn every_slot_count_and_plaintext_period_round_trips() {
    for log_slots in 0..=10 {
        let party = Party::new(small(1).log_n(11).slots(1 << log_slots), &KeyRequest::empty());
        let values = complexes(party.slots, 1);
        let x = party.secret.encrypt_complex(&values).unwrap();
        for period in (0..=log_slots).map(|bits| 1 << bits) {
            let plain = complexes(period, 2).repeat(party.slots / period);
            let y = party.eval.mul_plain_complex(&x, &plain).unwrap();
            let want: Vec<_> = values.iter().zip(&plain).map(|(x, p)| x * p + p).collect();
            party.assert_close(&party.eval.add_plain_complex(&y, &plain).unwrap(), &want, 1e-8);
        }
    }
}

#[test]
fn batches_are_stacked_split_and_summed() {
    let party = Party::new(small(2), &KeyRequest::new());
    let (eval, pair) =
        (&party.eval, party.public.encrypt_batch(&[vec![1.0], vec![2.0, 5.0]]).unwrap());
    let all = eval.stack([&pair, &eval.square(&party.encrypt(&[3.0])).unwrap()]).unwrap();
    assert_eq!((all.batch_size(), all.level()), (3, 1));
    party.assert_close(&all.select([2]).unwrap(), &[9.0], 1e-7);
    party.assert_close(&eval.sum_batch(&all).unwrap(), &[12.0, 5.0], 1e-7);

    let plain = eval.context().encode_batch(&[[2.0], [3.0]], 2).unwrap();
    let one = party.encrypt(&[7.0]);
    party.assert_close(
        &eval.mul_encoded(&one, &plain).unwrap().select([1]).unwrap(),
        &[21.0],
        1e-7,
    );
    party.assert_close(
        &eval.add_encoded(&one, &plain).unwrap().select([1]).unwrap(),
        &[10.0],
        1e-7,
    );

    assert!(matches!(eval.add(&pair, &all), Err(Error::BatchMismatch { left: 2, right: 3 })));
    assert!(matches!(eval.mul_encoded(&all, &plain), Err(Error::BatchMismatch { .. })));
    assert!(matches!(all.select([3]), Err(Error::NoSuchVector { index: 3, batch: 3 })));
    assert!(matches!(party.secret.decrypt(&all), Err(Error::NotSingle { batch: 3 })));
    let empties = [
        all.select([]),
        eval.stack([]),
        party.public.encrypt_batch(&[]),
        eval.sum_of_products(&Terms::new()),
    ];
    assert!(empties.iter().all(|result| matches!(result, Err(Error::Empty { .. }))));
}

#[test]
fn the_papers_separate_steps_add_up() {
    let party = Party::new(small(2), &KeyRequest::new());
    let (eval, x) = (&party.eval, party.encrypt(&[1.5, -2.0]));
    let plain = eval.context().encode(&[2.0, 3.0], 2).unwrap();
    let (hmult, cmult) =
        (eval.mul_unrescaled(&x, &x).unwrap(), eval.mul_encoded_unrescaled(&x, &plain).unwrap());
    let sum = eval.add(&hmult, &cmult).unwrap();
    let rescaled = eval.rescale(&sum).unwrap();
    assert_eq!((sum.level(), rescaled.level()), (1, 1));
    assert!(
        sum.bytes() == x.bytes()
            && rescaled.bytes() == eval.context().params().ciphertext_bytes(1).unwrap()
    );
    party.assert_close(&sum, &[5.25, -2.0], 1e-8);
    party.assert_close(&rescaled, &[5.25, -2.0], 1e-8);
}

#[test]
fn in_place_forms_keep_their_operand_on_error() {
    let party = Party::new(small(1), &KeyRequest::new());
    let (eval, mut x) = (&party.eval, party.encrypt(&[3.0]));
    eval.square_assign(&mut x).unwrap();
    assert!(eval.mul_const_assign(&mut x, 2.0).is_err());
    eval.add_plain_assign(&mut x, &[1.0]).unwrap();
    party.assert_close(&x, &[10.0], 1e-7);
}

#[test]
fn realness_follows_the_types() {
    let party = Party::new(small(2), &KeyRequest::new());
    let (eval, x, z) = (&party.eval, party.encrypt(&[2.0]), Complex64::new(0.5, -1.0));
    assert!(eval.mul_plain(&eval.square(&x).unwrap(), &[1.0]).unwrap().is_real());
    let y = eval.add_const_complex(&eval.mul_const_complex(&x, z).unwrap(), z).unwrap();
    assert!(!y.is_real() && !eval.add(&x, &y).unwrap().is_real());
    party.assert_close(&y, &[&[z * 3.0][..], &[z; 127]].concat(), 1e-8);
}

#[test]
fn keys_and_encryptions_can_start_low() {
    let request = KeyRequest::new().rotations([1]).up_to_level(2);
    let party = Party::new(small(8), &request);
    let params = party.eval.context().params();
    assert!(
        request.bytes(params).unwrap() < KeyRequest::new().rotations([1]).bytes(params).unwrap()
    );
    let x = party.public.encrypt_at(&[[0.0, 3.0]], 2).unwrap();
    party.assert_close(
        &party.eval.square(&party.eval.rotate(&x, 1).unwrap()).unwrap(),
        &[9.0],
        1e-7,
    );
    let high = party.encrypt(&[1.0]);
    assert!(matches!(
        party.eval.rotate(&high, 1),
        Err(Error::MissingRotationKey { step: 1, level: 8 })
    ));
    assert!(matches!(party.eval.square(&high), Err(Error::MissingKey { level: 8, .. })));
    assert!(matches!(
        party.secret.encrypt_at(&[[1.0]], 9),
        Err(Error::LevelTooHigh { level: 9, highest: 8 })
    ));
    assert!(matches!(
        party.eval.lower_to(&x, 3),
        Err(Error::LevelTooHigh { level: 3, highest: 2 })
    ));
}
