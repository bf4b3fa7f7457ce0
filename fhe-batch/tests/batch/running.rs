//! Batches, memory, progress and bad requests.

use std::ops::ControlFlow;

use fhe_batch::{Error, Plan, Program, Report, Runner, Value};
use fhe_ckks::{Approximation, Ciphertext, Device, KeyRequest, Matrix, Polynomial};

use crate::support::{assert_close, bits, keys, requests, small, vectors};

/// Three lanes through a matrix and a polynomial, `rounds` times over.
pub fn network(slots: usize, rounds: usize) -> Program {
    let diagonals = vectors(1, 12, slots).into_iter().map(|d| d.iter().map(|x| x / 6.0).collect());
    let matrix =
        Matrix::from_diagonals(slots, (0..).zip(diagonals.collect::<Vec<Vec<_>>>())).unwrap();
    let sine = Polynomial::interpolate(f64::sin, -2.0..=2.0, 7).unwrap();
    let program = Program::new(slots);
    let mut lanes = ["a", "b", "c"].map(|name| program.input(name, -1.0..=1.0));
    for mask in vectors(2, rounds, slots) {
        lanes = lanes.map(|x| x.mul_matrix(&matrix).polynomial(&sine) * &mask);
    }
    program.output(lanes[0] * lanes[1] + lanes[2] * lanes[2].rotate(1));
    program.output(lanes[1]);
    program
}

fn measured(runner: &Runner, inputs: &[Ciphertext]) -> (Vec<Ciphertext>, Report) {
    runner.run_with(inputs, |_| ControlFlow::Continue(())).unwrap()
}

fn count(report: &Report, name: &str) -> usize {
    report.operations.iter().find(|timing| timing.name == name).map_or(0, |timing| timing.count)
}

#[test]
fn results_do_not_depend_on_batch_size_budget_or_devices() {
    let program = network(16, 2);
    let plan = small(&program).depth(5).build().unwrap();
    assert_eq!(plan.bootstraps(), 2, "a pair and a single: {plan:#}");
    let (secret, keys) = keys(&plan, 1);
    let inputs = requests(&plan, &secret, 5);
    let whole = plan.run(&keys, &inputs).unwrap();

    let builder = || Runner::builder(&plan, &keys);
    let two = builder().devices([Device::Cpu, Device::Reference]);
    let sizes = [1, 2, 4, 64].map(|size| builder().batch_size(size));
    for builder in sizes.into_iter().chain([builder().memory_budget(plan.peak_bytes()), two]) {
        let outputs = builder.build().unwrap().run(&inputs).unwrap();
        assert!(bits(&outputs) == bits(&whole), "{builder:?}");
    }
    for i in 0..5 {
        let own =
            |all: &[Ciphertext]| all.iter().map(|x| x.select([i]).unwrap()).collect::<Vec<_>>();
        let alone = plan.run(&keys, &own(&inputs)).unwrap();
        assert!(bits(&alone) == bits(&own(&whole)));
        let clear: Vec<_> = own(&inputs).iter().map(|x| secret.decrypt(x).unwrap()).collect();
        let expected = program.run_clear(&clear).unwrap();
        assert_close(&secret.decrypt(&alone[0]).unwrap(), &expected[0], 1e-4);
    }
}

#[test]
fn a_single_vector_serves_every_request_from_any_higher_level() {
    let program = Program::new(2);
    let (x, w) = (program.input("x", -1.0..=1.0), program.input("w", -1.0..=1.0));
    program.output(x * x * w);
    let plan = small(&program).build().unwrap();
    let (secret, keys) = keys(&plan, 1);
    let inputs = [requests(&plan, &secret, 3).remove(0), secret.encrypt(&[0.5, -1.0]).unwrap()];
    let outputs = secret.decrypt_batch(&plan.run(&keys, &inputs).unwrap()[0]).unwrap();
    assert_eq!(outputs.len(), 3);
    for (found, x) in outputs.iter().zip(vectors(0, 3, 2)) {
        assert_close(found, &[0.5 * x[0] * x[0], -x[1] * x[1]], 1e-6);
    }
}

fn peak_is_as_planned(plan: &Plan) {
    for (count, batch) in [(1, 1), (6, 2), (4, 12)] {
        let (secret, keys) = keys(plan, 1);
        let inputs = requests(plan, &secret, count);
        drop(secret);
        let runner = Runner::builder(plan, &keys).batch_size(batch).build().unwrap();
        // Each thread has some scratch rows, so their number is fixed.
        let threads = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
        let (_, report) = threads.install(|| measured(&runner, &inputs));
        let ratio = report.peak_bytes as f64 / report.planned_bytes as f64;

        assert!((0.8..1.2).contains(&ratio), "{ratio} for {count} in batches of {batch}: {plan}");
    }
}

#[test]
fn the_plan_knows_its_memory() {
    peak_is_as_planned(&small(&network(512, 1)).build().unwrap());
    peak_is_as_planned(&small(&network(512, 2)).depth(5).build().unwrap());
    let functions = [
        Approximation::sigmoid(-8.0..=8.0, 1e-2),
        Approximation::sigmoid(-16.0..=16.0, 1e-5),
        Approximation::exp(-2.0..=1.0, 1e-8),
        Approximation::relu(-1.0..=1.0, 1e-2),
    ];
    for f in functions {
        let program = Program::new(512);
        program.output(program.input("x", -1.0..=1.0).approximate(&f.unwrap()));
        peak_is_as_planned(&small(&program).build().unwrap());
    }
    let bodies: [for<'p> fn(Value<'p>, Value<'p>) -> Value<'p>; 3] = [
        |x, y| x * y,
        |x, y| (x * y).sum_slots() * y * y,
        |x, y| (x.rotate(1) + x.rotate(2) + x.rotate(3)) * y * x,
    ];
    for body in bodies {
        let program = Program::new(512);
        program.output(body(program.input("x", -1.0..=1.0), program.input("y", -1.0..=1.0)));
        peak_is_as_planned(&small(&program).build().unwrap());
    }
}

#[test]
fn a_budget_splits_the_work_or_refuses_it() {
    let plan = small(&network(128, 2)).build().unwrap();
    let (secret, keys) = keys(&plan, 1);
    let inputs = requests(&plan, &secret, 16);
    let within = |bytes| Runner::builder(&plan, &keys).batch_size(48).memory_budget(bytes).build();
    let error = within(plan.peak_bytes() - 1).unwrap_err();
    assert!(matches!(error, Error::OverBudget { needed, .. } if needed == plan.peak_bytes()));

    let [least, some, ample] =
        [1, 3, 100].map(|times| measured(&within(times * plan.peak_bytes()).unwrap(), &inputs).1);
    assert_eq!((least.batch_size, ample.batch_size), (1, 48));
    assert!((2..48).contains(&some.batch_size), "{some}");
    // Two matrices and two masks, once in all or once in each pass.
    assert_eq!((count(&ample, "Encode"), count(&least, "Encode")), (4, 4 * 16));
}

#[test]
fn a_runner_keeps_its_plaintexts_once_it_is_used_again() {
    let plan = small(&network(16, 1)).build().unwrap();
    let (secret, keys) = keys(&plan, 1);
    let (runner, inputs) = (Runner::new(&plan, &keys).unwrap(), requests(&plan, &secret, 1));
    assert_eq!([(); 3].map(|()| count(&measured(&runner, &inputs).1, "Encode")), [2, 2, 0]);
}

#[test]
fn progress_rises_to_one_and_can_cancel() {
    let plan = small(&network(16, 2)).depth(5).build().unwrap();
    let (secret, keys) = keys(&plan, 1);
    let runner = Runner::builder(&plan, &keys).batch_size(2).build().unwrap();
    let (inputs, mut seen) = (requests(&plan, &secret, 3), Vec::new());
    let (_, report) = runner
        .run_with(&inputs, |progress| {
            seen.push(progress.fraction);
            ControlFlow::Continue(())
        })
        .unwrap();
    assert!(seen.is_sorted() && seen[0] < 0.1 && seen[seen.len() - 1] == 1.0, "{seen:?}");
    assert_eq!((report.requests, report.bootstraps, count(&report, "Matrix")), (3, 6, 18));
    assert!(report.kernels.iter().any(|(name, time)| *name == "NTT" && !time.is_zero()));
    assert!(report.to_string().contains("Hada-Mult"), "{report}");

    let mut calls = 0;
    let cancelled = runner.run_with(&inputs, |_| {
        calls += 1;
        if calls == 3 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    assert!(matches!(cancelled, Err(Error::Cancelled)) && calls == 3);
    assert!(runner.run(&inputs).is_ok());
}

#[test]
fn bad_keys_options_and_inputs_are_refused_before_any_work() {
    let plan = small(&network(16, 1)).build().unwrap();
    let ((secret, keys), (stranger, _)) = (keys(&plan, 1), keys(&plan, 2));
    let few = secret.evaluation_keys(&KeyRequest::new()).unwrap();
    assert!(matches!(Runner::new(&plan, &few), Err(Error::MissingKey(_))));
    assert!(Runner::builder(&plan, &keys).batch_size(0).build().is_err());
    assert!(Runner::builder(&plan, &keys).devices([]).build().is_err());
    let other = small(&network(16, 2)).build().unwrap();
    assert!(Runner::new(&other, &keys).is_err() && other.encrypt(&secret, &[[0.0]; 3]).is_err());

    assert!(matches!(plan.encrypt(&secret, &[[0.0]]), Err(Error::InputCount { .. })));
    assert!(matches!(plan.encrypt(&secret, &[[0.0], [1.5], [0.0]]), Err(Error::OutOfRange { .. })));
    assert!(matches!(plan.encrypt_input(&secret, 3, &[[0.0]]), Err(Error::NoSuchInput { .. })));

    let good = requests(&plan, &secret, 3);
    let with = |b: Ciphertext| plan.run(&keys, &[good[0].clone(), b, good[2].clone()]).unwrap_err();
    let errors = [
        with(stranger.encrypt(&[0.0]).unwrap()),
        with(secret.encrypt_at(&[[0.0]], 1).unwrap()),
        with(secret.encrypt_complex(&[1.0.into()]).unwrap()),
        with(good[1].select(0..2).unwrap()),
    ];
    errors.iter().for_each(|error| assert!(error.to_string().contains("`b`"), "{error}"));
    assert!(matches!(plan.run(&keys, &good[..2]), Err(Error::InputCount { .. })));
}

/// At this size the bootstrapper cuts a batch into parts, which must not pair two requests.
#[test]
#[ignore = "full"]
fn secure_bootstraps_keep_requests_apart() {
    let program = network(16, 2);
    let plan = Plan::builder(&program).depth(5).build().unwrap();
    let boot = plan.bootstrap_params().unwrap();
    let count = boot.working_bytes(usize::MAX) / boot.working_bytes(1) + 1;
    let (secret, keys) = keys(&plan, 1);
    let inputs = requests(&plan, &secret, count);
    let runner = Runner::builder(&plan, &keys).batch_size(count).build().unwrap();
    let (whole, report) = measured(&runner, &inputs);
    let ratio = report.peak_bytes as f64 / report.planned_bytes as f64;
    assert!((0.8..1.2).contains(&ratio), "{report}");

    let first = |all: &[Ciphertext]| all.iter().map(|x| x.select([0]).unwrap()).collect::<Vec<_>>();
    let alone = runner.run(&first(&inputs)).unwrap();
    assert!(bits(&alone) == bits(&first(&whole)));
    let clear: Vec<_> = (0..3).map(|index| vectors(index, 1, 16).remove(0)).collect();
    assert_close(&secret.decrypt(&alone[0]).unwrap(), &program.run_clear(&clear).unwrap()[0], 1e-4);
}
