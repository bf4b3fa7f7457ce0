//! Small inputs on which other CKKS libraries have failed their users.

use fhe_ckks::{
    Ciphertext, Context, Device, Error, EvaluationKeys, Evaluator, KeyRequest, Params, Plaintext,
    PublicKey, SecretKey,
};

use crate::support::{Party, reals, rotated, small};

fn party(depth: usize) -> Party {
    Party::new(small(depth), &KeyRequest::new())
}

#[test]
fn mixed_levels_align() {
    let party = party(3);
    let (x, y) = (party.encrypt(&[1.0]), party.encrypt(&[2.0]));
    party.assert_close(
        &party.eval.add(&party.eval.mul(&x, &x).unwrap(), &y).unwrap(),
        &[3.0],
        1e-8,
    );
}

#[test]
fn running_out_of_depth_says_how_to_get_more() {
    let (party, weights) = (party(2), [4.0, 3.0, 2.0, 1.0, 0.0]);
    let times = |x: &Ciphertext| party.eval.mul_plain(x, &weights);
    let x = times(&times(&party.encrypt(&[1.0; 5])).unwrap()).unwrap();
    party.assert_close(&x, &[16.0, 9.0, 4.0, 1.0], 1e-7);
    for error in
        [times(&x), party.eval.square(&x), party.eval.mul_const(&x, 0.5)].map(Result::unwrap_err)
    {
        assert!(matches!(error, Error::OutOfLevels { needed: 1, available: 0 }));
        assert!(error.to_string().contains("larger depth"));
    }
}

#[test]
fn zero_results_are_ordinary() {
    let party = party(2);
    let (eval, x) = (&party.eval, party.encrypt(&[1.0, 2.0, 3.0]));
    let zeros = [
        eval.sub(&x, &x),
        eval.mul_plain(&x, &[0.0; 3]),
        eval.mul_plain(&x, &[]),
        eval.mul_const(&x, 0.0),
    ];
    for zero in zeros.map(Result::unwrap) {
        party.assert_close(&zero, &[0.0], 1e-8);
        party.assert_close(
            &eval.add(&eval.mul(&zero, &x).unwrap(), &x).unwrap(),
            &[1.0, 2.0, 3.0],
            1e-8,
        );
    }
}

#[test]
fn a_value_that_is_no_number_is_named_by_slot() {
    let party = party(1);
    let x = party.encrypt(&[1.0]);
    for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, -8.7e306] {
        let values = [1.0, 2.0, bad];
        let (public, secret) = (party.public.encrypt(&values), party.secret.encrypt(&values));
        for result in
            [public, secret, party.eval.mul_plain(&x, &values), party.eval.add_plain(&x, &values)]
        {
            let error = result.unwrap_err();
            assert!(matches!(
                error,
                Error::NotFinite { slot: 2, .. } | Error::TooLarge { slot: 2, .. }
            ));
            assert!(error.to_string().contains("slot 2"));
        }
        for result in [party.eval.mul_const(&x, bad), party.eval.add_const(&x, bad)] {
            assert!(matches!(result, Err(Error::BadConstant { .. })));
        }
    }
}

#[test]
fn wide_values_and_constants_are_right_or_refused() {
    for (scale_bits, max_value) in [(40, 1e5), (40, 1e18), (55, 1e15)] {
        let party =
            Party::new(small(1).scale_bits(scale_bits).max_value(max_value), &KeyRequest::new());
        let (eval, one) = (&party.eval, party.encrypt(&[1.0; 128]));
        for wide in [max_value, -max_value, max_value / 3e3, -1.1e3] {
            let (want, tolerance) = ([wide; 128], wide.abs() * 1e-8);
            let zero = eval.sub(&one, &one).unwrap();
            let results = [
                party.public.encrypt(&want),
                party.secret.encrypt(&want),
                eval.mul_const(&one, wide),
                eval.mul_plain(&one, &want),
                eval.add_const(&zero, wide),
                eval.add_const(&eval.mul_unrescaled(&zero, &one).unwrap(), wide),
                eval.add_plain(&zero, &want),
            ];
            results.into_iter().for_each(|x| party.assert_close(&x.unwrap(), &want, tolerance));
        }
        assert!(matches!(party.public.encrypt(&[max_value * -1.01]), Err(Error::TooLarge { .. })));
        assert!(matches!(eval.mul_const(&one, max_value * 1.01), Err(Error::BadConstant { .. })));
    }
}

#[test]
fn a_result_beyond_max_value_is_right_or_an_error() {
    let party = party(2);
    let values: Vec<f64> = reals(128, 1).iter().map(|x| x * 1e4).collect();
    let square = party.eval.square(&party.encrypt(&values)).unwrap();
    party.assert_close(&square, &values.iter().map(|x| x * x).collect::<Vec<_>>(), 1e-3);
    let wrapped = party.secret.decrypt(&party.eval.square(&square).unwrap());
    assert!(matches!(wrapped, Err(Error::Overflow { vector: 0, .. })));
}

#[test]
fn too_many_values_give_both_numbers() {
    let party = party(1);
    for result in
        [party.public.encrypt(&[0.0; 129]), party.eval.mul_plain(&party.encrypt(&[]), &[0.0; 129])]
    {
        assert!(matches!(result, Err(Error::TooLong { len: 129, slots: 128 })));
    }
}

#[test]
fn rotations_are_cyclic_at_any_level() {
    let steps = [0, -3, 128, 129, isize::MIN, isize::MAX];
    let party = Party::new(small(4), &KeyRequest::empty().rotations(steps));
    let values = reals(128, 1);
    for level in 0..=4 {
        let x = party.eval.lower_to(&party.encrypt(&values), level).unwrap();
        for step in steps {
            party.assert_close(
                &party.eval.rotate(&x, step).unwrap(),
                &rotated(&values, step),
                1e-8,
            );
        }
    }
}

#[test]
fn a_missing_key_is_composed_or_named() {
    let party = Party::new(small(1).log_n(12), &KeyRequest::empty().rotations([1, 2, 4]));
    let values = reals(2048, 1);
    let x = party.encrypt(&values);
    party.assert_close(&party.eval.rotate(&x, 3).unwrap(), &rotated(&values, 3), 1e-7);
    assert!(matches!(
        party.eval.rotate(&x, 1000),
        Err(Error::MissingRotationKey { step: 1000, .. })
    ));
    assert!(matches!(party.eval.conjugate(&x), Err(Error::MissingKey { key: "conjugation", .. })));
    assert!(matches!(party.eval.square(&x), Err(Error::MissingKey { key: "relinearization", .. })));
}

#[test]
fn key_sizes_are_known_beforehand() {
    let request = KeyRequest::new().rotations([1, 129, 0, -3]).conjugation();
    let party = Party::new(small(5), &request);
    let params = party.eval.context().params();
    assert_eq!(request.count(params).unwrap(), 4);
    assert_eq!(request.bytes(params).unwrap(), party.eval.keys().bytes());

    let large = Params::builder().depth(29).build().unwrap();
    let key = 2 * large.dnum() * (large.limbs() + large.special_limbs()) * (4 << 16);
    assert_eq!(KeyRequest::new().sum_slots().bytes(&large).unwrap(), 16 * key);
}

#[test]
fn equal_parameters_work_together() {
    let (party, params) = (party(2), small(2).build().unwrap());
    assert_eq!(&params, party.eval.context().params());
    let other = Context::on(&params, Device::Reference).unwrap();
    let eval = Evaluator::new(&party.eval.keys().to_context(&other).unwrap());
    let y = eval.square(&party.encrypt(&[3.0])).unwrap();
    assert_eq!(y.context().device(), Device::Reference);
    party.assert_close(&party.eval.add(&y, &y).unwrap(), &[18.0], 1e-7);
}

#[test]
fn another_secrets_objects_are_refused() {
    let (party, deeper) = (party(2), party(3));
    let stranger = SecretKey::generate(party.eval.context()).unwrap();
    let (eval, ours, theirs) =
        (&party.eval, party.encrypt(&[1.0]), stranger.encrypt(&[1.0]).unwrap());
    assert!(matches!(party.secret.decrypt(&theirs), Err(Error::WrongKey { .. })));
    let results = [
        eval.add(&ours, &theirs),
        eval.mul(&theirs, &ours),
        eval.rotate(&theirs, 0),
        eval.neg(&theirs),
    ];
    assert!(results.iter().all(|result| matches!(result, Err(Error::WrongKey { .. }))));
    assert!(matches!(eval.add(&ours, &deeper.encrypt(&[1.0])), Err(Error::WrongParams { .. })));
    let plain = deeper.eval.context().encode(&[1.0], 2).unwrap();
    assert!(matches!(eval.mul_encoded(&ours, &plain), Err(Error::WrongParams { .. })));
}

#[test]
fn eight_threads_get_one_threads_results() {
    fn shareable<T: Send + Sync + 'static>() {}
    shareable::<(
        Context,
        SecretKey,
        PublicKey,
        EvaluationKeys,
        Evaluator,
        Ciphertext,
        Plaintext,
        Error,
    )>();

    let party = Party::new(small(2).log_n(12), &KeyRequest::new().rotations([1]));
    let x = party.encrypt(&reals(2048, 1));
    let work = || {
        let y = party.eval.rotate(&party.eval.square(&x).unwrap(), 1).unwrap();
        party.secret.decrypt(&party.eval.mul_plain(&y, &[0.5, 2.0]).unwrap()).unwrap()
    };
    let results =
        std::thread::scope(|scope| [(); 8].map(|()| scope.spawn(work)).map(|t| t.join().unwrap()));
    let alone = work();
    assert!(results.iter().all(|result| *result == alone));
}
