//! What decryption cannot show: that keys and ciphertexts are as random as security needs.

use fhe_math::kernels::{Backend, Poly};
use fhe_math::rns::Basis;

use super::Role;
use crate::encoding::centred_coefficients;
use crate::sampling::tests::{assert_errors, assert_fits};
use crate::{Context, Device, KeyRequest, Params, SecretKey};

fn secret() -> SecretKey {
    let params = Params::builder().depth(2).build().unwrap();
    SecretKey::insecure_from_seed_for_tests(&Context::on(&params, Device::Cpu).unwrap(), 7).unwrap()
}

fn coefficients(secret: &SecretKey, values: &Poly, basis: Basis) -> Vec<i64> {
    let cpu = secret.context.host();
    let centred = centred_coefficients(cpu, &cpu.intt(values, basis).unwrap(), 0).unwrap();
    centred.iter().map(|&x| x as i64).collect()
}

/// `b + a·s`.
fn phase(secret: &SecretKey, [b, a]: &[Poly; 2], basis: Basis) -> Vec<i64> {
    let cpu = secret.context.host();
    let product = cpu.hada_mult(a, &secret.values, basis).unwrap();
    coefficients(secret, &cpu.ele_add(b, &product, basis).unwrap(), basis)
}

/// Every limb of each part is uniform, in its high bits and in its low ones.
fn assert_uniform(secret: &SecretKey, parts: &[Poly; 2]) {
    for part in parts {
        let part = secret.context.host().intt(part, part.basis()).unwrap();
        for prime in part.basis().iter() {
            let (q, row) =
                (secret.context.ring().modulus(prime).value() as usize, part.row(prime, 0));
            assert_fits(row.iter().map(|&x| x as usize * 32 / q), &[1.0 / 32.0; 32]);
            assert_fits(row.iter().map(|&x| x as usize % 32), &[1.0 / 32.0; 32]);
        }
    }
}

#[test]
fn the_secret_is_uniform_ternary() {
    let secret = secret();
    let s = coefficients(&secret, &secret.values, secret.values.basis());
    assert_fits(s.chunks(2).map(|pair| (3 * pair[0] + pair[1] + 4) as usize), &[1.0 / 9.0; 9]);
}

#[test]
fn keys_and_secret_key_encryptions_are_uniform_with_binomial_errors() {
    let secret = secret();
    for parts in [secret.public_key().unwrap().parts, secret.encrypt(&[]).unwrap().parts] {
        assert_errors(phase(&secret, &parts, parts[0].basis()).into_iter());
        assert_uniform(&secret, &parts);
    }
    let keys = secret.evaluation_keys(&KeyRequest::new()).unwrap();
    let special = Basis::range(secret.context.params().layout().special());
    let digits = &keys.get(Role::Relinearization, 2).unwrap().digits;
    let errors: Vec<_> = digits.iter().map(|(_, pair)| phase(&secret, pair, special)).collect();
    for ((_, pair), error) in digits.iter().zip(&errors) {
        assert_errors(error.iter().copied());
        assert_uniform(&secret, pair);
    }
    assert_ne!(errors[0], errors[1]);
    assert_ne!(digits[0].1[1].to_words(), digits[1].1[1].to_words());
}

#[test]
fn public_key_encryptions_are_uniform_with_rounding_noise() {
    let secret = secret();
    let x = secret.public_key().unwrap().encrypt(&[]).unwrap();
    assert_uniform(&secret, &x.parts);
    let noise = phase(&secret, &x.parts, x.basis());
    let variance = noise.iter().map(|&e| (e * e) as f64).sum::<f64>() / noise.len() as f64;
    let rounding = (1.0 + noise.len() as f64 * 2.0 / 3.0) / 12.0;
    assert!((variance / rounding - 1.0).abs() < 0.1, "{variance} against {rounding}");
}

#[test]
fn nothing_repeats() {
    let context = secret().context;
    let [one, two] = [(); 2].map(|()| SecretKey::generate(&context).unwrap());
    assert_ne!(one.values.to_words(), two.values.to_words());
    assert_ne!(one.key_id(), two.key_id());
    let (public, rows) = (one.public_key().unwrap(), vec![vec![1.0]; 2]);
    let batches = [
        public.encrypt_batch(&rows),
        public.encrypt_batch(&rows),
        one.encrypt_batch(&rows),
        one.encrypt_batch(&rows),
    ];
    let items = batches.into_iter().flat_map(|batch| batch.unwrap().unstack().unwrap());
    let parts = items
        .flat_map(|x| x.parts)
        .map(|part| context.backend().download(&part).unwrap().to_words());
    assert_eq!(parts.collect::<std::collections::HashSet<_>>().len(), 16);
}
