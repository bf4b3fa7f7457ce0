//! Objects that are written and read again.

use std::io::{self, Read, Write};

use fhe_ckks::{
    Ciphertext, Context, Device, Error, EvaluationKeys, Evaluator, KeyRequest, Params, Preset,
    PublicKey, Result, SecretKey,
};

use super::forge::saved;
use crate::support::{Party, complexes, reals, rotated, small};

/// Gives at most `most` bytes a call, is interrupted every other call, and counts the calls.
struct Pipe<'a> {
    bytes: &'a [u8],
    most: usize,
    calls: usize,
}

impl Read for Pipe<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.calls += 1;
        if self.calls % 2 == 1 {
            return Err(io::ErrorKind::Interrupted.into());
        }
        let len = buffer.len().min(self.most);
        self.bytes.read(&mut buffer[..len])
    }
}

#[test]
fn objects_follow_one_another_in_a_stream() {
    let party = Party::new(small(2), &KeyRequest::new().rotations([1, -3]).conjugation());
    let (values, mut stream) = (reals(party.slots, 1), Vec::new());
    party.secret.context().params().write_to(&mut stream).unwrap();
    party.secret.write_to(&mut stream).unwrap();
    party.public.write_to(&mut stream).unwrap();
    party.eval.keys().write_to(&mut stream).unwrap();
    party.secret.encrypt(&values).unwrap().write_to(&mut stream).unwrap();

    let pipe: &mut dyn Read = &mut Pipe { bytes: &stream, most: 7, calls: 0 };
    let context = Context::new(&Params::read_from(pipe).unwrap()).unwrap();
    let secret = SecretKey::read_from(&context, pipe).unwrap();
    let public = PublicKey::read_from(&context, pipe).unwrap();
    let eval = Evaluator::new(&EvaluationKeys::read_from(&context, pipe).unwrap());
    let x = Ciphertext::read_from(&context, pipe).unwrap();
    assert!(matches!(Ciphertext::read_from(&context, pipe), Err(Error::EndOfFile { .. })));

    let y = eval.mul(&x, &public.encrypt(&values).unwrap()).unwrap();
    let y = eval.conjugate(&eval.rotate(&y, -3).unwrap()).unwrap();
    let squares: Vec<f64> = values.iter().map(|v| v * v).collect();
    party.assert_close(&y, &rotated(&squares, -3), 1e-7);
    assert_eq!(secret.decrypt(&y).unwrap(), party.secret.decrypt(&y).unwrap());
}

#[test]
fn every_state_of_a_ciphertext_comes_back_bit_for_bit() {
    let party = Party::new(small(3), &KeyRequest::new());
    let (context, eval) = (party.secret.context(), &party.eval);
    let rows: Vec<_> = (0..40).map(|seed| reals(party.slots, seed)).collect();
    let seeded = party.secret.encrypt_batch(&rows).unwrap();
    let states = [
        party.public.encrypt_batch(&rows).unwrap(),
        party.secret.encrypt_complex(&complexes(party.slots, 1)).unwrap(),
        seeded.select([7, 2]).unwrap(),
        eval.add_const(&seeded, 1.0).unwrap(),
        eval.neg(&seeded).unwrap(),
        eval.mul_unrescaled(&seeded, &seeded).unwrap(),
        eval.lower_to(&seeded, 0).unwrap(),
        seeded,
    ];
    for x in states {
        let bytes = saved(|file| x.write_to(file));
        let back = Ciphertext::read_from(context, &mut &bytes[..]).unwrap();
        assert_eq!(back.residues().unwrap(), x.residues().unwrap());
        assert_eq!((back.level(), back.is_real()), (x.level(), x.is_real()));
        let [got, want] = [&back, &x].map(|x| party.secret.decrypt_batch(x).unwrap());
        assert_eq!(got, want);
        assert_eq!(saved(|file| back.write_to(file)), bytes);
    }
}

#[test]
fn every_back_end_writes_the_same_bytes() {
    let params = small(2).build().unwrap();
    let [cpu, reference] = [Device::Cpu, Device::Reference].map(|device| {
        let party = Party::on(&params, device, &KeyRequest::new().rotations([5]));
        let x = party.encrypt(&reals(party.slots, 1));
        saved(|file| {
            party.secret.write_to(file)?;
            party.public.write_to(file)?;
            party.eval.keys().write_to(file)?;
            party.eval.rotate(&party.eval.mul(&x, &x)?, 5)?.write_to(file)
        })
    });
    assert_eq!(cpu, reference);
}

#[test]
fn built_parameters_and_presets_come_back_equal() {
    let built = [small(0), small(9).slots(4).dnum(2), Params::builder().depth(3).max_value(1e9)];
    let all = built.iter().map(|builder| builder.build()).chain([Params::preset(Preset::SetA)]);
    for params in all.map(Result::unwrap) {
        let bytes = saved(|file| params.write_to(file));
        assert_eq!(Params::read_from(&mut &bytes[..]).unwrap(), params);
    }
}

#[test]
fn saved_objects_load_twice_under_rebuilt_parameters() {
    let party = Party::new(small(2), &KeyRequest::new());
    let keys = saved(|file| party.eval.keys().write_to(file));
    let x = saved(|file| party.encrypt(&[3.0]).write_to(file));
    let rebuilt = || Context::new(&small(2).build().unwrap()).unwrap();
    let eval = Evaluator::new(&EvaluationKeys::read_from(&rebuilt(), &mut &keys[..]).unwrap());
    let [first, second] = [(); 2].map(|()| Ciphertext::read_from(&rebuilt(), &mut &x[..]).unwrap());
    party.assert_close(&eval.mul(&first, &second).unwrap(), &[9.0], 1e-7);
}

#[test]
fn another_secrets_files_are_refused_where_they_are_used() {
    let party = Party::new(small(1), &KeyRequest::new());
    let (context, mine) = (party.secret.context(), party.encrypt(&[1.0]));
    let other = SecretKey::generate(context).unwrap();
    let stream = saved(|file| {
        other.write_to(file)?;
        other.public_key()?.write_to(file)?;
        other.evaluation_keys(&KeyRequest::new())?.write_to(file)?;
        other.encrypt(&[1.0])?.write_to(file)
    });
    let file = &mut &stream[..];
    let secret = SecretKey::read_from(context, file).unwrap();
    let public = PublicKey::read_from(context, file).unwrap();
    let eval = Evaluator::new(&EvaluationKeys::read_from(context, file).unwrap());
    let theirs = Ciphertext::read_from(context, file).unwrap();
    let errors = [
        secret.decrypt(&mine).unwrap_err(),
        party.secret.decrypt(&public.encrypt(&[1.0]).unwrap()).unwrap_err(),
        eval.mul(&mine, &mine).unwrap_err(),
        party.eval.add(&mine, &theirs).unwrap_err(),
    ];
    for error in errors {
        assert!(matches!(error, Error::WrongKey { .. }), "{error}");
        assert!(error.to_string().contains(&other.key_id().to_string()));
    }
}

#[test]
fn the_size_of_keys_is_known_before_they_are_made() {
    let mixed = KeyRequest::empty().sum_slots().up_to_level(1).conjugation().rotations([1]);
    for request in [KeyRequest::empty(), KeyRequest::new(), mixed] {
        let party = Party::new(small(5).log_n(10), &request);
        let (context, keys) = (party.secret.context(), party.eval.keys());
        let bytes = saved(|file| keys.write_to(file));
        assert_eq!(request.file_bytes(context.params()).unwrap(), bytes.len() as u64);
        // Half of each key is a seed, and a residue has at most 30 of its word's 32 bits.
        assert!(bytes.len() <= keys.bytes() / 2 * 30 / 32 + 1000);
        let back = EvaluationKeys::read_from(context, &mut &bytes[..]).unwrap();
        assert_eq!(back.bytes(), keys.bytes());
        assert_eq!(saved(|file| back.write_to(file)), bytes);
    }
}

#[test]
fn keys_stream_in_large_reads_with_no_second_copy() {
    let party = Party::new(small(6).log_n(11), &KeyRequest::new().sum_slots());
    let (backend, keys) = (party.secret.context().backend(), party.eval.keys());
    backend.reset_peak();
    let bytes = saved(|file| keys.write_to(file));
    assert!(backend.memory().peak - backend.memory().used < keys.bytes() / 10);

    let context = Context::on(keys.context().params(), Device::Cpu).unwrap();
    let mut pipe = Pipe { bytes: &bytes, most: usize::MAX, calls: 0 };
    let back = EvaluationKeys::read_from(&context, &mut pipe).unwrap();
    assert_eq!(context.backend().memory().peak, back.bytes());
    assert_eq!(pipe.calls / 2, 1 + bytes.len().div_ceil((1 << 16) + 8));
}

#[test]
fn a_secret_key_encryption_is_half_the_size() {
    let party = Party::new(small(2), &KeyRequest::empty());
    let [seeded, whole] = [party.secret.encrypt(&[1.0]).unwrap(), party.encrypt(&[1.0])]
        .map(|x| saved(|file| x.write_to(file)).len());
    assert!(seeded < whole / 2 + 100, "{seeded} against {whole}");
}

#[test]
fn a_full_disk_is_reported_even_behind_a_buffer() {
    let (params, mut disk) = (small(1).build().unwrap(), [0; 100]);
    let mut buffered = io::BufWriter::new(&mut disk[..]);
    let error = params.write_to(&mut buffered as &mut dyn Write).unwrap_err();
    assert!(matches!(&error, Error::Io(cause) if cause.kind() == io::ErrorKind::WriteZero));
}
