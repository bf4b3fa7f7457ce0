//! Requests from many threads, merged into batches.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use fhe_ckks::Ciphertext;

use crate::run::Admitted;
use crate::{Error, Result, Runner, lock};

type Outcome = Result<Vec<Ciphertext>>;

/// Takes requests from any number of threads, and runs those for one [`Runner`] as one batch.
///
/// A runner has one plan and one client's keys, so different keys are never mixed. Batches run one
/// at a time, that of the oldest request first. Dropping the scheduler waits for those it has taken.
///
/// ```
/// use fhe_batch::{Program, Runner, Scheduler};
///
/// let program = Program::new(1);
/// let x = program.input("x", 0.0..=8.0);
/// program.output(x * x);
/// let plan = program.plan()?;
/// let (secret, keys) = plan.generate_keys()?;
///
/// let (scheduler, runner) = (Scheduler::new()?, Runner::new(&plan, &keys)?);
/// let first = scheduler.submit(&runner, &plan.encrypt(&secret, &[[3.0]])?)?;
/// let second = scheduler.submit(&runner, &plan.encrypt(&secret, &[[4.0]])?)?;
/// assert!((secret.decrypt(&second.wait()?[0])?[0] - 16.0).abs() < 1e-5);
/// assert!((secret.decrypt(&first.wait()?[0])?[0] - 9.0).abs() < 1e-5);
/// # Ok::<(), fhe_batch::Error>(())
/// ```
pub struct Scheduler {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

/// Options for a scheduler. Start from [`Scheduler::builder`].
#[derive(Clone, Debug)]
#[must_use]
pub struct SchedulerBuilder {
    queue_limit: usize,
    max_wait: Duration,
}

/// The claim to one request's result. Dropping it cancels the request.
#[derive(Debug)]
#[must_use = "dropping a ticket cancels its request"]
pub struct Ticket {
    outcome: Receiver<Outcome>,
    _interest: Arc<()>,
}

struct Request {
    runner: Runner,
    admitted: Admitted,
    arrived: Instant,
    reply: SyncSender<Outcome>,
    interest: Weak<()>,
}

impl Request {
    fn is_wanted(&self) -> bool {
        self.interest.strong_count() > 0
    }
}

#[derive(Default)]
struct Queue {
    requests: VecDeque<Request>,
    closing: bool,
}

struct Shared {
    options: SchedulerBuilder,
    queue: Mutex<Queue>,
    arrival: Condvar,
    room: Condvar,
}

impl SchedulerBuilder {
    /// The most requests that wait at once, beside the batch that runs. The default is 256.
    pub fn queue_limit(self, queue_limit: usize) -> Self {
        Self { queue_limit, ..self }
    }

    /// The longest that a request is held back for others to join it. The default is 2 ms.
    pub fn max_wait(self, max_wait: Duration) -> Self {
        Self { max_wait, ..self }
    }

    /// Starts the scheduler's thread.
    pub fn build(&self) -> Result<Scheduler> {
        let limit = self.queue_limit;
        fhe_ckks::Error::check_option(limit > 0, "queue_limit", limit, "at least 1")?;
        let shared = Arc::new(Shared {
            options: self.clone(),
            queue: Mutex::default(),
            arrival: Condvar::new(),
            room: Condvar::new(),
        });
        let theirs = shared.clone();
        let serve = move || std::iter::from_fn(|| theirs.next_batch()).for_each(answer);
        let thread = std::thread::Builder::new().name("fhe-batch".into()).spawn(serve);
        let thread = thread.map_err(|error| Error::Scheduler { reason: error.to_string() })?;
        Ok(Scheduler { shared, thread: Some(thread) })
    }
}

impl Scheduler {
    /// With the default options.
    pub fn new() -> Result<Self> {
        Self::builder().build()
    }

    /// Options for the queue.
    pub fn builder() -> SchedulerBuilder {
        SchedulerBuilder { queue_limit: 256, max_wait: Duration::from_millis(2) }
    }

    /// Queues `inputs` for `runner`, waiting while the queue is full. A bad request is refused here.
    pub fn submit(&self, runner: &Runner, inputs: &[Ciphertext]) -> Result<Ticket> {
        self.enqueue(runner, inputs, true)
    }

    /// [`submit`](Self::submit), but a full queue is [`Error::QueueFull`].
    pub fn try_submit(&self, runner: &Runner, inputs: &[Ciphertext]) -> Result<Ticket> {
        self.enqueue(runner, inputs, false)
    }

    fn enqueue(&self, runner: &Runner, inputs: &[Ciphertext], waits: bool) -> Result<Ticket> {
        let (shared, admitted) = (&self.shared, runner.admit(inputs)?);
        let (limit, mut queue) = (shared.options.queue_limit, lock(&shared.queue));
        while queue.requests.len() >= limit {
            queue.requests.retain(Request::is_wanted);
            if queue.requests.len() < limit {
                shared.room.notify_all();
            } else if waits {
                queue = shared.room.wait(queue).unwrap_or_else(PoisonError::into_inner);
            } else {
                return Err(Error::QueueFull { limit });
            }
        }
        let ((reply, outcome), interest) = (sync_channel(1), Arc::new(()));
        queue.requests.push_back(Request {
            runner: runner.clone(),
            admitted,
            arrived: Instant::now(),
            reply,
            interest: Arc::downgrade(&interest),
        });
        shared.arrival.notify_one();
        Ok(Ticket { outcome, _interest: interest })
    }
}

impl Shared {
    /// The oldest request and its like, once they fill a batch or the queue, or its wait is over.
    fn next_batch(&self) -> Option<Vec<Request>> {
        let mut queue = lock(&self.queue);
        loop {
            let before = queue.requests.len();
            queue.requests.retain(Request::is_wanted);
            if queue.requests.len() < before {
                self.room.notify_all();
            }
            let Some(oldest) = queue.requests.front() else {
                if queue.closing {
                    return None;
                }
                queue = self.arrival.wait(queue).unwrap_or_else(PoisonError::into_inner);
                continue;
            };
            let (runner, full) = (oldest.runner.clone(), oldest.runner.full_batch());
            let like = queue.requests.iter().filter(|request| request.runner.is(&runner));
            let gathered: usize = like.map(|request| request.admitted.count).sum();
            let left = self.options.max_wait.saturating_sub(oldest.arrived.elapsed());
            let crowded = queue.requests.len() >= self.options.queue_limit;
            if gathered < full && !crowded && !left.is_zero() && !queue.closing {
                queue = self
                    .arrival
                    .wait_timeout(queue, left)
                    .unwrap_or_else(PoisonError::into_inner)
                    .0;
                continue;
            }
            let (mut batch, mut count) = (Vec::new(), 0);
            for request in std::mem::take(&mut queue.requests) {
                if count < full && request.runner.is(&runner) {
                    count += request.admitted.count;
                    batch.push(request);
                } else {
                    queue.requests.push_back(request);
                }
            }
            self.room.notify_all();
            return Some(batch);
        }
    }
}

/// Runs a batch. If it fails, each request is run alone, so that only the one at fault does.
fn answer(batch: Vec<Request>) {
    let all: Vec<_> = batch.iter().map(|request| &request.admitted).collect();
    let wanted: Vec<_> = batch.iter().map(|request| &request.interest).collect();
    let mut progress = |_| match wanted.iter().any(|interest| interest.strong_count() > 0) {
        true => ControlFlow::Continue(()),
        false => ControlFlow::Break(()),
    };
    let run = AssertUnwindSafe(|| batch[0].runner.run_admitted(&all, &mut progress, false));
    let panicked = |_| Err(Error::Scheduler { reason: "its run panicked".into() });
    // A send fails only when the ticket is gone, and then nobody is waiting.
    match catch_unwind(run).unwrap_or_else(panicked) {
        Ok((outputs, _)) => {
            batch.iter().zip(outputs).for_each(|(request, own)| drop(request.reply.send(Ok(own))));
        }
        Err(error) if batch.len() == 1 => drop(batch[0].reply.send(Err(error))),
        Err(_) => batch.into_iter().filter(Request::is_wanted).for_each(|one| answer(vec![one])),
    }
}

impl Ticket {
    /// Waits for the request's outputs.
    pub fn wait(self) -> Result<Vec<Ciphertext>> {
        let outcome = self.outcome.recv();
        outcome.unwrap_or_else(|_| Err(Error::Scheduler { reason: "its thread has ended".into() }))
    }
}

impl Drop for Scheduler {
    fn drop(&mut self) {
        lock(&self.shared.queue).closing = true;
        self.shared.arrival.notify_one();
        // Panics in runs are caught, and any other has reached the tickets as an error.
        drop(self.thread.take().map(JoinHandle::join));
    }
}

impl std::fmt::Debug for Scheduler {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Scheduler({} requests waiting)", lock(&self.shared.queue).requests.len())
    }
}
