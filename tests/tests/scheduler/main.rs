//! Programs on simulated GPUs: the CPU's bits, few launches, two devices and too little memory.

use std::ops::ControlFlow;
use std::time::Duration;

use cuda_sim::{Simulator, client};
use fhe_batch::{Error, Plan, Program, Report, Runner, Scheduler};
use fhe_ckks::{Ciphertext, Context, Device, EvaluationKeys, SecretKey, Security};

/// A plan on the smallest ring that a GPU takes, with keys and requests on one device.
struct Setup {
    plan: Plan,
    secret: SecretKey,
    keys: EvaluationKeys,
}

impl Setup {
    fn new(program: &Program, device: Device) -> Self {
        let builder = Plan::builder(program).security(Security::Insecure).log_n(10);
        let plan = builder.depth(2).build().unwrap();
        let context = Context::on(plan.params(), device).unwrap();
        let secret = SecretKey::insecure_from_seed_for_tests(&context, 1).unwrap();
        let keys = secret.evaluation_keys(&plan.key_request()).unwrap();
        Self { plan, secret, keys }
    }

    fn requests(&self, count: usize) -> Vec<Ciphertext> {
        let input = |index: usize| {
            let rows: Vec<_> = (0..count).map(|i| [i as f64 / 64.0, index as f64 / 2.0]).collect();
            self.plan.encrypt_input(&self.secret, index, &rows).unwrap()
        };
        (0..self.plan.input_count()).map(input).collect()
    }

    /// The outputs as the CPU computes them.
    fn expected(&self, inputs: &[Ciphertext]) -> Vec<Vec<u32>> {
        let cpu = Runner::builder(&self.plan, &self.keys).devices([Device::Cpu]).build().unwrap();
        bits(&cpu.run(inputs).unwrap())
    }
}

/// Two lanes, a plaintext, a rotation and a sum of products.
fn program() -> Program {
    let program = Program::new(4);
    let [x, y] = ["x", "y"].map(|name| program.input(name, -1.0..=1.0));
    let [a, b] = [x, y].map(|v| (v * [0.5, -1.0, 0.25]).rotate(1));
    program.output(a * b + a * x + 0.5);
    program
}

fn bits(outputs: &[Ciphertext]) -> Vec<Vec<u32>> {
    outputs.iter().map(|x| x.residues().unwrap()).collect()
}

fn measured(runner: &Runner, inputs: &[Ciphertext]) -> (Vec<Ciphertext>, Report) {
    runner.run_with(inputs, |_| ControlFlow::Continue(())).unwrap()
}

#[test]
fn sixty_four_separate_requests_take_at_most_twice_the_launches_of_one() {
    Simulator::new().enter(|| {
        let setup = Setup::new(&program(), Device::Cuda(0));
        let runner = Runner::new(&setup.plan, &setup.keys).unwrap();
        let request = |i: u32| setup.plan.encrypt(&setup.secret, &[[f64::from(i) / 64.0], [0.5]]);
        let requests: Vec<_> = (0..64).map(|i| request(i).unwrap()).collect();
        let launches = |requests: &[Vec<Ciphertext>]| {
            client::reset();
            let scheduler = Scheduler::builder().max_wait(Duration::MAX).build().unwrap();
            let tickets: Vec<_> = requests.iter().map(|r| scheduler.submit(&runner, r)).collect();
            drop(scheduler);
            let outputs: Vec<_> = tickets.into_iter().map(|t| t.unwrap().wait().unwrap()).collect();
            (client::counters().total.launches, outputs)
        };
        launches(&requests[..1]);
        let ((one, _), (all, outputs)) = (launches(&requests[..1]), launches(&requests));
        assert!(one > 0 && all <= 2 * one, "{all} launches against {one}");
        for (request, outputs) in requests.iter().zip(outputs) {
            assert!(bits(&outputs) == setup.expected(request));
        }
    });
}

#[test]
fn two_devices_share_a_batch() {
    Simulator::new().devices(2).enter(|| {
        for home in [Device::Cuda(0), Device::Cpu] {
            let setup = Setup::new(&program(), home);
            let inputs = setup.requests(5);
            let on = |devices: &[usize]| {
                let devices = devices.iter().map(|&ordinal| Device::Cuda(ordinal));
                Runner::builder(&setup.plan, &setup.keys).devices(devices).build()
            };
            let (outputs, report) = measured(&on(&[0, 1]).unwrap(), &inputs);
            assert!(bits(&outputs) == setup.expected(&inputs));
            assert_eq!(outputs[0].context().device(), home);
            assert_eq!(report.batch_size, 3 * 2, "three requests of two lanes on the first");
            assert!(matches!(on(&[0, 2]), Err(Error::Ckks(_))));
        }
    });
}

#[test]
fn running_out_of_memory_shrinks_the_batch() {
    Simulator::new().memory(32 << 20).enter(|| {
        let setup = Setup::new(&program(), Device::Cuda(0));
        let (runner, inputs) = (Runner::new(&setup.plan, &setup.keys).unwrap(), setup.requests(16));
        let (outputs, roomy) = measured(&runner, &inputs);
        let (expected, ratio) =
            (bits(&outputs), roomy.peak_bytes as f64 / roomy.planned_bytes as f64);

        assert!(roomy.batch_size == 32 && (0.8..1.2).contains(&ratio), "{roomy}");

        // Something else fills the device behind the runner's back, all but some 3 MB.
        let rows = vec![[0.0]; (1 << 20) / setup.plan.params().ciphertext_bytes(0).unwrap()];
        let mut hoard: Vec<_> =
            std::iter::from_fn(|| setup.secret.encrypt_at(&rows, 0).ok()).collect();
        hoard.truncate(hoard.len() - 3);
        let (outputs, tight) = measured(&runner, &inputs);
        assert!(tight.batch_size < 32 && bits(&outputs) == expected, "{tight}");

        hoard.extend(std::iter::from_fn(|| setup.secret.encrypt_at(&[[0.0]], 0).ok()));
        let error = runner.run(&inputs).unwrap_err();
        assert!(matches!(error, Error::Ckks(fhe_ckks::Error::OutOfMemory { .. })), "{error}");

        drop(hoard);
        assert_eq!(measured(&runner, &inputs).1.batch_size, 32, "the shortage is over");
    });
}

#[test]
#[ignore = "full"]
fn bootstraps_on_two_devices_give_the_cpus_bits() {
    Simulator::new().devices(2).enter(|| {
        let program = Program::new(4);
        for name in ["x", "y"] {
            program.output((0..5).fold(program.input(name, -1.0..=1.0), |x, _| x * x - 1.0));
        }
        let setup = Setup::new(&program, Device::Cpu);
        assert_eq!(setup.plan.bootstraps(), 1);
        let runner = Runner::builder(&setup.plan, &setup.keys).devices([0, 1].map(Device::Cuda));
        let inputs = setup.requests(2);
        assert!(bits(&runner.build().unwrap().run(&inputs).unwrap()) == setup.expected(&inputs));
    });
}
