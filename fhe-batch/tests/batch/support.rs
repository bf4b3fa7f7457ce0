use fhe_batch::{Plan, PlanBuilder, Program};
use fhe_ckks::{Ciphertext, Context, Device, EvaluationKeys, SecretKey, Security};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

/// On a ring far too small to be secure.
pub fn small(program: &Program) -> PlanBuilder<'_> {
    let log_n = (program.slots().ilog2() + 1).max(8);
    Plan::builder(program).security(Security::Insecure).log_n(log_n)
}

pub fn keys(plan: &Plan, seed: u64) -> (SecretKey, EvaluationKeys) {
    let context = Context::on(plan.params(), Device::Cpu).unwrap();
    let secret = SecretKey::insecure_from_seed_for_tests(&context, seed).unwrap();
    let keys = secret.evaluation_keys(&plan.key_request()).unwrap();
    (secret, keys)
}

/// Vectors of values from −1 to 1.
pub fn vectors(seed: u64, count: usize, len: usize) -> Vec<Vec<f64>> {
    let mut rng = StdRng::seed_from_u64(seed);
    (0..count).map(|_| (0..len).map(|_| rng.random_range(-1.0..1.0)).collect()).collect()
}

/// Inputs for `count` requests, each as one batch.
pub fn requests(plan: &Plan, secret: &SecretKey, count: usize) -> Vec<Ciphertext> {
    let rows = |index: usize| vectors(index as u64, count, plan.params().slots());
    (0..plan.input_count()).map(|i| plan.encrypt_input(secret, i, &rows(i)).unwrap()).collect()
}

pub fn bits(outputs: &[Ciphertext]) -> Vec<Vec<u32>> {
    outputs.iter().map(|x| x.residues().unwrap()).collect()
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (slot, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!((found - expected).abs() < tolerance, "slot {slot}: {found} is not {expected}");
    }
}

/// The encrypted run equals the cleartext one on inputs from −1 to 1.
#[track_caller]
pub fn assert_runs_as_in_the_clear(program: &Program, plan: &Plan, tolerance: f64) {
    let (secret, keys) = keys(plan, 1);
    let inputs = vectors(7, plan.input_count(), program.slots());
    let outputs = plan.run(&keys, &plan.encrypt(&secret, &inputs).unwrap()).unwrap();
    let expected = program.run_clear(&inputs).unwrap();
    assert_eq!(outputs.len(), expected.len());
    for (output, expected) in outputs.iter().zip(expected) {
        assert_close(&secret.decrypt(output).unwrap(), &expected, tolerance);
    }
}

/// How many operations of this name the plan prints, and in how many calls.
pub fn printed(plan: &Plan, name: &str) -> (usize, usize) {
    let text = plan.to_string();
    let table = text.split("\n\n").nth(1).unwrap();
    table.lines().find_map(|line| line.strip_prefix(name)).map_or((0, 0), |rest| {
        let mut numbers = rest.split_whitespace().map(|word| word.parse().unwrap());
        (numbers.next().unwrap(), numbers.next().unwrap())
    })
}
