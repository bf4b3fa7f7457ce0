//! Whole computations on the GPU give the CPU's bits.

use cuda_sim::Arch;
use fhe_bootstrap::{BootstrapParams, Bootstrapper};
use fhe_ckks::{
    Ciphertext, Context, Device, KeyRequest, Matrix, NttKind, Params, Polynomial, Preset, Result,
    Security,
};

use crate::support::{Party, on_gpu, toy, values};

/// Asserts that `run` gives the same ciphertexts on the CPU as with each NTT on the GPU.
fn same_bits(
    params: &Params,
    kinds: &[NttKind],
    run: impl Fn(&Context) -> Result<Vec<Ciphertext>>,
) {
    let bits = |context: Result<Context>| -> Vec<Vec<u32>> {
        run(&context.unwrap()).unwrap().iter().map(|x| x.residues().unwrap()).collect()
    };
    let want = bits(Context::on(params, Device::Cpu));
    for &kind in kinds {
        let got = bits(Context::on_cuda(params, 0, kind));
        let wrong = got.iter().zip(&want).position(|(got, want)| got != want);
        assert_eq!(wrong, None, "with the {kind} NTT at {params}");
    }
}

/// HMULT, RESCALE, HROTATE, CMULT and RESCALE, checked against the cleartext too.
fn the_papers_operations(context: &Context, batch: usize, error: f64) -> Result<Vec<Ciphertext>> {
    let Party { secret, eval, x, y } =
        Party::new(context, &KeyRequest::new().rotations([1]), batch);
    let product = eval.mul_unrescaled(&x, &y)?;
    let rotated = eval.rotate(&eval.rescale(&product)?, 1)?;
    let [a, b, weights] = [0, batch, 9].map(|seed| values(context, seed));
    let weighted =
        eval.mul_encoded_unrescaled(&rotated, &context.encode(&weights, rotated.level())?)?;
    let result = eval.rescale(&weighted)?;
    for (i, got) in secret.decrypt_batch(&result)?[0].iter().enumerate() {
        let next = (i + 1) % a.len();
        assert!((got - a[next] * b[next] * weights[i]).abs() < error, "slot {i} is {got}");
    }
    Ok(vec![product, rotated, weighted, result])
}

#[test]
fn a_circuit_at_secure_parameters_gives_the_cpus_bits() {
    on_gpu(&Arch::ALL, || {
        let params = Params::builder().depth(2).build().unwrap();
        assert_eq!((params.security(), params.log_n()), (Security::Bits128, 13));
        same_bits(&params, NttKind::ALL, |context| the_papers_operations(context, 2, 1e-6));
    });
}

#[test]
#[ignore = "full"]
fn a_circuit_gives_the_cpus_bits_at_every_degree() {
    on_gpu(&Arch::ALL, || {
        for log_n in 10..=17 {
            let security = if log_n < 13 { Security::Insecure } else { Security::Bits128 };
            let params =
                Params::builder().depth(2).log_n(log_n).security(security).build().unwrap();
            same_bits(&params, NttKind::ALL, |context| the_papers_operations(context, 1, 1e-5));
        }
    });
}

#[test]
#[ignore = "full"]
fn a_circuit_with_a_digit_for_each_prime_gives_the_cpus_bits() {
    on_gpu(&[Arch::Sm80], || {
        let params = Params::preset(Preset::Lstm).unwrap();
        same_bits(&params, &[NttKind::TensorCores], |context| {
            the_papers_operations(context, 1, 0.1)
        });
    });
}

#[test]
fn the_other_operations_give_the_cpus_bits() {
    on_gpu(&[Arch::Sm80], || {
        let params = toy(4);
        let row = |i: usize| (0..8).map(|j| (i as f64 - 0.5 * f64::from(j)) / 8.0).collect();
        let matrix = Matrix::from_rows(params.slots(), &(0..8).map(row).collect::<Vec<Vec<f64>>>());
        let (matrix, cubic) =
            (matrix.unwrap(), Polynomial::power(&[0.5, 0.25, -1.0, 0.125]).unwrap());
        let request =
            KeyRequest::new().rotations([1, -3]).conjugation().merge(&matrix.key_request());
        same_bits(&params, &[NttKind::TensorCores], |context| {
            let Party { eval, x, y, .. } = Party::new(context, &request, 2);
            let (singles, low) = (y.unstack()?, eval.mul_const(&x, -0.75)?);
            let mut file = Vec::new();
            singles[1].write_to(&mut file)?;
            let mut results = eval.rotate_many(&low, &[1, -3])?;
            results.extend([
                Ciphertext::read_from(context, &mut &file[..])?,
                eval.mul(&low, &singles[1])?,
                eval.sub(&eval.add_const(&low, 2.0)?, &singles[0])?,
                eval.conjugate(&eval.mul_i(&low)?)?,
                eval.mul_plain(&eval.neg(&x)?, &[1.0, 0.0, -2.0])?,
                eval.mul_const(&x, 0.0)?,
                eval.sum_batch(&eval.stack([&singles[1], &low, &singles[0]])?)?,
                eval.mul_matrix(&low, &matrix)?,
                eval.polynomial(&x, &cubic)?,
            ]);
            Ok(results)
        });
    });
}

#[test]
fn a_bootstrap_gives_the_cpus_bits() {
    on_gpu(&[Arch::Sm80], || {
        let boot = BootstrapParams::builder().depth(1).security(Security::Insecure).log_n(10);
        let boot = boot.build().unwrap();
        same_bits(boot.params(), &[NttKind::TensorCores], |context| {
            let Party { secret, eval, x, .. } = Party::new(context, &boot.key_request(), 1);
            let bootstrapper = Bootstrapper::new(&boot, eval.keys()).unwrap();
            let fresh = bootstrapper.bootstrap(&eval.lower_to(&x, boot.input_level())?).unwrap();
            let pairs = secret.decrypt(&fresh)?.into_iter().zip(values(context, 0));
            assert!(pairs.map(|(got, want)| (got - want).abs()).all(|error| error < 1e-4));
            Ok(vec![fresh])
        });
    });
}

#[test]
fn eight_threads_share_a_context() {
    on_gpu(&[Arch::Sm80], || {
        same_bits(&toy(2), &[NttKind::Butterfly], |context| {
            let Party { eval, x, y, .. } =
                &Party::new(context, &KeyRequest::new().rotations([1]), 1);
            let work = |factor: u8| {
                move || eval.rotate(&eval.mul(&eval.mul_const(x, factor.into())?, y)?, 1)
            };
            std::thread::scope(|scope| {
                let threads: Vec<_> = (0..8).map(|factor| scope.spawn(work(factor))).collect();
                threads.into_iter().map(|thread| thread.join().unwrap()).collect()
            })
        });
    });
}
