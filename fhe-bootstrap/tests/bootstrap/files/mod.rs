//! Bootstrap parameters and their keys as files.

#[path = "../../../../fhe-ckks/tests/ckks/files/dice.rs"]
mod dice;
mod hostile;

use std::fs::File;
use std::io::Seek;
use std::time::Instant;

use fhe_bootstrap::{BootstrapParams, Bootstrapper, Error, Sine};
use fhe_ckks::internal::Level;
use fhe_ckks::{Ciphertext, Context, Device, EvaluationKeys, Params, SecretKey};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use self::hostile::{attempt, forged};
use crate::support::small;

fn saved(boot: &BootstrapParams) -> Vec<u8> {
    let mut file = Vec::new();
    boot.write_to(&mut file).unwrap();
    file
}

fn refusal(mut file: &[u8]) -> String {
    BootstrapParams::read_from(&mut file).unwrap_err().to_string()
}

#[test]
fn parameters_come_back_equal_from_one_stream() {
    let builders =
        [small(1), small(2).sine(Sine::Taylor).slots(1), small(1).bound(2000.0).dft_levels(1, 7)];
    let all = builders.map(|builder| builder.build().unwrap());
    let stream: Vec<u8> = all.iter().flat_map(saved).collect();
    let stream = &mut &stream[..];
    for boot in all {
        assert_eq!(BootstrapParams::read_from(stream).unwrap(), boot);
    }
    let end = BootstrapParams::read_from(stream);
    assert!(matches!(end, Err(Error::Ckks(fhe_ckks::Error::EndOfFile { .. }))));
}

/// Files of format version 1, which every release must open. Never make them again: a change to the
/// stages or their schedule that fails here would also orphan the keys that users have stored.
#[test]
fn stored_parameters_and_keys_still_bootstrap() {
    for name in ["full-slots", "sparse-taylor"] {
        let bytes =
            std::fs::read(format!("{}/tests/fixtures/v1/{name}.fhe", env!("CARGO_MANIFEST_DIR")));
        let bytes = bytes.unwrap();
        let file = &mut &bytes[..];
        let boot = BootstrapParams::read_from(file).unwrap();
        assert!(bytes.starts_with(&saved(&boot)));
        let context = Context::on(boot.params(), Device::Cpu).unwrap();
        let secret = SecretKey::read_from(&context, file).unwrap();
        let keys = EvaluationKeys::read_from(&context, file).unwrap();
        let x = Ciphertext::read_from(&context, file).unwrap();

        let fresh = Bootstrapper::new(&boot, &keys).unwrap().bootstrap(&x).unwrap();
        assert_eq!(fresh.level(), x.level() + 1);
        let values = secret.decrypt(&fresh).unwrap();
        for (got, want) in values.iter().zip([1.0, -0.5, 0.25, 0.0]) {
            assert!((got / boot.bound() - want).abs() < 1e-6, "{name}: {got} for {want}");
        }
    }
}

#[test]
fn bad_files_name_their_fault() {
    let boot = small(1).dft_levels(2, 2).build().unwrap();
    let (params, file, dft) = (boot.params(), saved(&boot), &[3, 4][..]);
    assert_eq!(forged(params, 1.0, 1, [dft, dft]), file);
    let (mut flipped, mut plain) = (file.clone(), Vec::new());
    flipped[100] ^= 1;
    params.write_to(&mut plain).unwrap();
    let cases = [
        (file[..file.len() - 1].to_vec(), "cut short"),
        (flipped, "damaged"),
        (plain, "expected bootstrap parameters, but the file holds parameters"),
        (forged(params, f64::NAN, 1, [dft, dft]), "bound"),
        (forged(params, 1e9, 1, [dft, dft]), "bound"),
        (forged(params, 1.0, 3, [dft, dft]), "no sine 3"),
        (forged(params, 1.0, 2, [dft, dft]), "levels"),
        (forged(params, 1.0, 1, [dft, &[7]]), "levels"),
        (forged(params, 1.0, 1, [&[], dft]), "stages"),
        (forged(params, 1.0, 1, [dft, &[8, u32::MAX]]), "stages"),
        (forged(params, 1.0, 1, [dft, &[0; 17]]), "17 stages are more than the 16"),
    ];
    for (file, words) in cases {
        assert!(refusal(&file).contains(words), "{}", refusal(&file));
    }
    let error = Params::read_from(&mut &file[..]).unwrap_err();
    assert!(error.to_string().contains("holds bootstrap parameters"));
}

#[test]
fn a_bottom_modulus_too_large_for_the_matrices_is_refused() {
    let boot = small(1).dft_levels(1, 1).build().unwrap();
    // Eight more primes at every level change no rescale, and so no scale.
    let mut layout = boot.params().layout().clone();
    let first = layout.levels[0].primes.end - 1;
    layout.primes.splice(first..first, fhe_math::ntt_primes(256, 1 << 28).take(8));
    layout.levels.iter_mut().for_each(|Level { primes, .. }| primes.end += 8);
    layout.digits = vec![1; layout.limbs() + 8];
    layout.primes.extend(fhe_math::ntt_primes(256, 1 << 27).take(2));
    let file = forged(&Params::from_layout(layout).unwrap(), 1.0, 1, [&[7], &[7]]);
    assert!(refusal(&file).contains("level 1's matrix is too large"), "{}", refusal(&file));
}

fn try_hostile_recipes(cases: u32) {
    let ran = std::cell::Cell::new(0);
    let case = |bytes: Vec<u8>| {
        ran.set(ran.get() + u32::from(attempt(&bytes)));
        Ok(())
    };
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    TestRunner::new(config).run(&prop::collection::vec(any::<u8>(), 0..200), case).unwrap();
    assert!(ran.get() >= cases / 30, "only {ran:?} of {cases} ran");
}

#[test]
fn hostile_recipes_are_refused_or_run() {
    try_hostile_recipes(300);
}

#[test]
#[ignore = "full"]
fn many_more_hostile_recipes() {
    try_hostile_recipes(5000);
}

#[test]
fn full_size_keys_take_at_most_3_gb() {
    let boot = BootstrapParams::builder().depth(12).build().unwrap();
    let bytes = boot.key_request().file_bytes(boot.params()).unwrap();
    assert!(bytes <= 3_000_000_000, "{bytes} bytes");
}

/// It takes about 7 GB.
#[test]
#[ignore = "full"]
fn full_size_keys_stream_past_2_gb_and_bootstrap() {
    let boot = BootstrapParams::builder().depth(12).build().unwrap();
    let file_bytes = |request: &fhe_ckks::KeyRequest| request.file_bytes(boot.params()).unwrap();
    let mut more = (0..).map(|count| boot.key_request().rotations(101..101 + count));
    let request = more.find(|request| file_bytes(request) > 1 << 31).unwrap();
    let (mut file, context) =
        (tempfile::tempfile().unwrap(), || Context::new(boot.params()).unwrap());
    let write = |file: &mut File| {
        let secret = SecretKey::generate(&context()).unwrap();
        let (keys, start) = (secret.evaluation_keys(&request).unwrap(), Instant::now());
        keys.write_to(file).unwrap();
        println!("wrote {} bytes in {:.1?}", file_bytes(&request), start.elapsed());
        assert_eq!(file.stream_position().unwrap(), file_bytes(&request));
        secret.write_to(file).unwrap();
    };
    write(&mut file);

    file.rewind().unwrap();
    let (context, start) = (context(), Instant::now());
    let keys = EvaluationKeys::read_from(&context, &mut file).unwrap();
    println!("read {} bytes of keys in {:.1?}", keys.bytes(), start.elapsed());
    assert!(context.backend().memory().peak < keys.bytes() + keys.bytes() / 10);
    let secret = SecretKey::read_from(&context, &mut file).unwrap();
    let x = secret.encrypt(&[0.75]).unwrap();
    let fresh = Bootstrapper::new(&boot, &keys).unwrap().bootstrap(&x).unwrap();
    assert!((secret.decrypt(&fresh).unwrap()[0] - 0.75).abs() < 1e-6);
}
