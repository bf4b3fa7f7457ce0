//! Many threads and one scheduler.

use std::time::Duration;

use fhe_batch::{Error, Plan, Program, Runner, Scheduler};
use fhe_ckks::SecretKey;

use crate::running::network;
use crate::support::{assert_close, bits, keys, requests, small};

const FOREVER: Duration = Duration::MAX;

fn squares() -> Plan {
    let program = Program::new(2);
    let x = program.input("x", 0.0..=100.0);
    program.output(x * x);
    program.output(x.rotate(1));
    small(&program).build().unwrap()
}

fn client(plan: &Plan, seed: u64, batch_size: usize) -> (SecretKey, Runner) {
    let (secret, keys) = keys(plan, seed);
    (secret, Runner::builder(plan, &keys).batch_size(batch_size).build().unwrap())
}

#[test]
fn sixteen_threads_with_bad_requests_lose_and_swap_nothing() {
    let plan = squares();
    let clients = [1, 2, 3].map(|seed| client(&plan, seed, 7));
    let scheduler = Scheduler::builder().queue_limit(10).build().unwrap();
    let thread = |id: usize| {
        let ((secret, runner), (stranger, _)) = (&clients[id % 3], &clients[(id + 1) % 3]);
        let mut tickets = Vec::new();
        for round in 0..40 {
            // One to three vectors, each with a label of its own.
            let row = |k: usize| vec![id as f64, round as f64 + k as f64 / 4.0];
            let rows: Vec<_> = (0..=round % 3).map(row).collect();
            let inputs = [plan.encrypt_input(secret, 0, &rows).unwrap()];
            let bad = match (id + round) % 8 {
                0 => vec![plan.encrypt_input(stranger, 0, &rows).unwrap()],
                1 => vec![secret.encrypt_at(&rows, 0).unwrap()],
                2 => Vec::new(),
                3 => {
                    drop(scheduler.submit(runner, &inputs).unwrap());
                    continue;
                }
                _ => {
                    tickets.push((rows, scheduler.submit(runner, &inputs).unwrap()));
                    continue;
                }
            };
            assert!(scheduler.submit(runner, &bad).is_err());
        }
        assert_eq!(tickets.len(), 20);
        for (rows, ticket) in tickets {
            let outputs = ticket.wait().unwrap();
            let [squares, turned] = [0, 1].map(|k| secret.decrypt_batch(&outputs[k]).unwrap());
            assert_eq!(squares.len(), rows.len());
            for ((row, square), turned) in rows.iter().zip(squares).zip(turned) {
                assert_close(&square, &[row[0] * row[0], row[1] * row[1]], 1e-4);
                assert_close(&turned, &[row[1], row[0]], 1e-4);
            }
        }
    };
    std::thread::scope(|scope| (0..16).for_each(|id| drop(scope.spawn(move || thread(id)))));
}

#[test]
fn results_do_not_depend_on_the_order_of_arrival() {
    let plan = small(&network(16, 2)).depth(5).build().unwrap();
    let (secret, runner) = client(&plan, 1, 2);
    let all = requests(&plan, &secret, 4);
    let own = |i: usize| all.iter().map(|x| x.select([i]).unwrap()).collect::<Vec<_>>();
    let alone = [0, 1, 2, 3].map(|i| bits(&runner.run(&own(i)).unwrap()));
    // With no end to the wait, only full batches run.
    let scheduler = Scheduler::builder().max_wait(FOREVER).build().unwrap();
    for order in [[0, 1, 2, 3], [3, 1, 0, 2]] {
        for (i, ticket) in order.map(|i| (i, scheduler.submit(&runner, &own(i)).unwrap())) {
            assert!(bits(&ticket.wait().unwrap()) == alone[i]);
        }
    }
}

#[test]
fn a_lone_request_runs_after_the_wait_or_when_the_scheduler_ends() {
    let plan = squares();
    let (secret, runner) = client(&plan, 1, 64);
    let inputs = plan.encrypt(&secret, &[[3.0]]).unwrap();
    let waiting = |wait| Scheduler::builder().max_wait(wait).build().unwrap();
    let brief = waiting(Duration::from_millis(5));
    let after_its_end = waiting(FOREVER).submit(&runner, &inputs);
    for ticket in [brief.submit(&runner, &inputs), after_its_end] {
        let outputs = ticket.unwrap().wait().unwrap();
        assert_close(&secret.decrypt(&outputs[0]).unwrap(), &[9.0, 0.0], 1e-6);
    }
    assert!(Scheduler::builder().queue_limit(0).build().is_err());
}

#[test]
fn a_full_queue_refuses_and_cancelled_requests_leave_it() {
    // The first request alone would take minutes, so the queue stays as it is until that is cancelled.
    let slow = small(&network(16, 8)).depth(5).build().unwrap();
    let (secret, runner) = client(&slow, 1, 1);
    let quick = requests(&slow, &secret, 1);
    let long = [quick[0].select(vec![0; 5000]).unwrap(), quick[1].clone(), quick[2].clone()];
    let scheduler = Scheduler::builder().queue_limit(1).build().unwrap();
    let running = scheduler.submit(&runner, &long).unwrap();
    let queued = scheduler.submit(&runner, &quick).unwrap();
    assert!(matches!(scheduler.try_submit(&runner, &quick), Err(Error::QueueFull { limit: 1 })));
    drop(queued);
    let next = scheduler.try_submit(&runner, &quick).unwrap();
    drop(running);
    assert_eq!(next.wait().unwrap().len(), 2);
}
