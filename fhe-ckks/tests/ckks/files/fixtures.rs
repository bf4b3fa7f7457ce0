//! Files of format version 1, which every release must open. Never make them again, and never let
//! these tests depend on a builder or a seed.

use std::fs;

use fhe_ckks::{
    Ciphertext, Complex64, Context, Device, EvaluationKeys, Evaluator, Params, PublicKey, Result,
    SecretKey, Security,
};

use super::forge::saved;
use crate::support::{Party, rotated};

/// Reads a fixture whole, and checks that writing it gives the same bytes.
fn open<T>(
    name: &str,
    read: impl FnOnce(&mut &[u8]) -> Result<T>,
    write: impl FnOnce(&T, &mut Vec<u8>) -> Result<()>,
) -> T {
    let bytes = fs::read(format!("{}/tests/fixtures/v1/{name}.fhe", env!("CARGO_MANIFEST_DIR")));
    let bytes = bytes.unwrap();
    let object = read(&mut &bytes[..]).unwrap();
    assert!(saved(|file| write(&object, file)) == bytes, "{name} is written differently");
    object
}

fn params(name: &str) -> Params {
    open(name, |file| Params::read_from(file), Params::write_to)
}

#[test]
fn secure_parameters_open_and_work() {
    let params = params("secure-params");
    assert_eq!((params.log_n(), params.depth(), params.security()), (13, 2, Security::Bits128));
    let party = Party::on(&params, Device::Cpu, &Default::default());
    party.assert_close(&party.eval.square(&party.encrypt(&[-1.5])).unwrap(), &[2.25], 1e-6);
}

#[test]
fn a_key_with_digits_of_its_own_opens_and_multiplies() {
    let params = params("wide-params");
    assert_eq!((params.dnum(), params.layout().product_digits.len()), (7, 3));
    let context = &Context::on(&params, Device::Cpu).unwrap();
    let keys =
        open("wide-keys", |f| EvaluationKeys::read_from(context, f), EvaluationKeys::write_to);
    let secret = open("wide-secret", |f| SecretKey::read_from(context, f), SecretKey::write_to);
    let party = Party {
        public: secret.public_key().unwrap(),
        secret,
        eval: Evaluator::new(&keys),
        slots: 32,
    };
    let square = party.eval.square(&party.encrypt(&[0.5, -1.5])).unwrap();
    party.assert_close(&party.eval.rotate(&square, -1).unwrap(), &[0.0, 0.25, 2.25], 1e-8);
}

#[test]
fn every_kind_opens_and_decrypts_to_its_values() {
    for device in [Device::Cpu, Device::Reference] {
        let context = &Context::on(&params("params"), device).unwrap();
        let keys =
            open("keys", |f| EvaluationKeys::read_from(context, f), EvaluationKeys::write_to);
        let party = Party {
            secret: open("secret", |file| SecretKey::read_from(context, file), SecretKey::write_to),
            public: open("public", |file| PublicKey::read_from(context, file), PublicKey::write_to),
            eval: Evaluator::new(&keys),
            slots: 32,
        };
        let [seeded, complex, product] = ["seeded", "complex", "product"].map(|name| {
            open(name, |file| Ciphertext::read_from(context, file), Ciphertext::write_to)
        });
        let states = [&seeded, &complex, &product].map(|x| (x.level(), x.is_real()));
        assert_eq!(states, [(3, true), (1, false), (2, true)]);

        let ramp: Vec<f64> = (0..32).map(|i| f64::from(i) / 8.0 - 2.0).collect();
        let squares: Vec<f64> = ramp.iter().map(|x| x * x).collect();
        let (items, eval) = (seeded.unstack().unwrap(), &party.eval);
        party.assert_close(&items[0], &ramp, 1e-8);
        party.assert_close(&items[1], &[1000.0, -0.001], 1e-8);
        party.assert_close(&complex, &[Complex64::new(1.0, -2.0)], 1e-8);
        party.assert_close(&product, &squares, 1e-8);

        let x = eval.mul(&items[0], &party.encrypt(&ramp)).unwrap();
        party.assert_close(&eval.rotate(&x, -3).unwrap(), &rotated(&squares, -3), 1e-8);
        party.assert_close(&eval.conjugate(&complex).unwrap(), &[Complex64::new(1.0, 2.0)], 1e-8);
        assert!(eval.conjugate(&x).is_err(), "that key was cut to level 1");
    }
}
