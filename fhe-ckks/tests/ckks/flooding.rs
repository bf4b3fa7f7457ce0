//! Decryption with noise flooding.

use fhe_ckks::{Complex64, Error, Flooding, KeyRequest};

use crate::support::{Party, complexes, small};

#[test]
fn the_noise_is_as_wide_as_promised_and_new_each_time() {
    for (slots, unrescaled) in [(128, false), (128, true), (4, false)] {
        let party = Party::new(small(1).scale_bits(55).slots(slots), &KeyRequest::new());
        let (values, batch) = (complexes(slots, 1), 4096 / slots);
        let x = party.public.encrypt_batch_complex(&vec![values; batch]).unwrap();
        let x = if unrescaled { party.eval.mul_unrescaled(&x, &x).unwrap() } else { x };
        let flooding = Flooding::new(1e-13, 5000).statistical_bits(32);
        let (promised, least) =
            (flooding.deviation(&x).unwrap(), 1e-13 * 65536.0 * (60_000.0 * slots as f64).sqrt());
        assert!((least..2.0 * least).contains(&promised), "{promised} against {least}");

        let plain = party.secret.decrypt_batch_complex(&x).unwrap().concat();
        let [first, second] = [(); 2].map(|()| {
            let flooded = party.secret.decrypt_batch_complex_flooded(&x, &flooding).unwrap();
            let noise = flooded.concat().into_iter().zip(&plain).map(|(x, y)| (x - y) / promised);
            noise.collect::<Vec<_>>()
        });
        let covariance = |x: &[Complex64], y: &[Complex64]| {
            x.iter().zip(y).map(|(x, y)| (x * y.conj()).re).sum::<f64>() / (2 * y.len()) as f64
        };
        assert!((covariance(&first, &first) - 1.0).abs() < 0.1);
        assert!(covariance(&first, &second).abs() < 0.1);
        assert!(covariance(&first, &first[slots..]).abs() < 0.1);
    }
}

#[test]
fn each_form_floods() {
    let party = Party::new(small(0).scale_bits(55), &KeyRequest::empty());
    let (x, flooding, secret) = (party.encrypt(&[3.0]), Flooding::new(1e-12, 3), &party.secret);
    let firsts = [
        secret.decrypt_flooded(&x, &flooding).unwrap()[0],
        secret.decrypt_complex_flooded(&x, &flooding).unwrap()[0].re,
        secret.decrypt_batch_flooded(&x, &flooding).unwrap()[0][0],
    ];
    let deviation = flooding.deviation(&x).unwrap();
    assert!(firsts.iter().all(|x| (1e-4..6.0).contains(&((x - 3.0).abs() / deviation))));
}

#[test]
fn flooding_that_cannot_protect_or_cannot_fit_is_refused() {
    let party = Party::new(small(1), &KeyRequest::empty());
    let x = party.public.encrypt_batch(&[vec![1.0], vec![2.0]]).unwrap();
    let refusal = |flooding| party.secret.decrypt_batch_flooded(&x, &flooding).unwrap_err();
    let errors =
        [0.0, -1.0, 1e-30, f64::NAN, f64::INFINITY].map(|e| (Flooding::new(e, 2), "error"));
    let others = [
        (Flooding::new(1e-9, 1), "decryptions"),
        (Flooding::new(1e-9, 2).statistical_bits(29), "statistical_bits"),
        (Flooding::new(1e-9, 2).statistical_bits(u32::MAX), "statistical_bits"),
    ];
    for (flooding, name) in errors.into_iter().chain(others) {
        assert!(matches!(refusal(flooding), Error::InvalidOption { option, .. } if option == name));
    }
    for flooding in [Flooding::new(1.0, 2), Flooding::new(f64::MAX, u64::MAX)] {
        assert!(matches!(refusal(flooding), Error::FloodingTooWide { .. }));
    }
}
