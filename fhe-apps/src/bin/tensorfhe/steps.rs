//! A workload run whole, in the clear, or as one of the four steps of real use.

use std::ops::Range;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context as _, Result, ensure};
use fhe_batch::Plan;
use fhe_ckks::{Ciphertext, Context, Device, EvaluationKeys, SecretKey};
use rayon::prelude::*;

use crate::args::{Options, Step, Steps};
use crate::files::{Draft, Header, Kind, Source};
use crate::jobs::Job;
use crate::session::{self, Session, describe_params, describe_plan};
use crate::stored::Stored;
use crate::summary::{Summary, size};

pub fn run<J: Job>(job: J, files: &Steps, options: &Options) -> Result<Summary> {
    let mut run = Run { job, files, session: Session::new(options) };
    run.session.summary.field("workload", J::NAME);
    run.session.summary.field("encrypted", !options.clear);
    ensure!(!options.clear || files.step.is_none(), "--clear runs a workload whole, with no step");
    match files.step {
        None if options.clear => run.clear()?,
        None => run.whole()?,
        Some(Step::Keygen) => run.keygen()?,
        Some(Step::Encrypt) => run.encrypt()?,
        Some(Step::Compute) => run.compute()?,
        Some(Step::Decrypt) => run.decrypt()?,
    }
    Ok(run.session.finish())
}

struct Run<'a, J> {
    job: J,
    files: &'a Steps,
    session: Session<'a>,
}

/// The `count` batches of the round that starts at request `start` of `requests`.
fn read_round(
    source: &mut Source,
    context: &Context,
    count: usize,
    (start, requests): (usize, usize),
) -> Result<(Vec<Ciphertext>, Range<usize>)> {
    source.read(|reader| {
        let batches = (0..count).map(|_| Ciphertext::read_from(context, reader));
        let batches = batches.collect::<Result<Vec<_>, _>>()?;
        let size = batches.first().map_or(0, Ciphertext::batch_size);
        let fits = (1..=requests - start).contains(&size)
            && batches.iter().all(|x| x.batch_size() == size);
        ensure!(fits, "its ciphertexts are not the {requests} requests that it announces");
        Ok((batches, start..start + size))
    })
}

fn write_round(draft: &mut Draft, batches: &[Ciphertext]) -> Result<()> {
    draft.write(|writer| Ok(batches.iter().try_for_each(|batch| batch.write_to(writer))?))
}

impl<J: Job> Run<'_, J> {
    /// Under the `stored` parameters of keys, or else under the best for this shape.
    fn plan(&mut self, shape: &J::Shape, stored: Option<&Stored>, requests: usize) -> Result<Plan> {
        let insecure = self.session.options.insecure;
        let plan = self.session.phase("plan", || {
            let program = self.job.program(shape)?;
            match stored {
                Some(stored) => {
                    stored.plan(&program).context("the keys were made for another model")
                }
                None => session::plan::<J>(&program, insecure),
            }
        })?;
        describe_plan(&mut self.session.summary, &plan, requests);
        self.session.summary.line("Parameters", plan.params());
        Ok(plan)
    }

    /// The number of items, and of requests.
    fn prepare(&mut self, shape: &J::Shape) -> Result<(usize, usize)> {
        let count = self.session.phase("prepare", || self.job.prepare(shape))?;
        Ok((count, count.div_ceil(J::group(shape))))
    }

    fn seal(
        &mut self,
        shape: &J::Shape,
        plan: &Plan,
        secret: &SecretKey,
        round: Range<usize>,
    ) -> Result<Vec<Ciphertext>> {
        self.session.phase("encrypt", || {
            let requests = round.map(|request| self.job.inputs(shape, request));
            session::encrypt(plan, secret, &requests.collect::<Result<Vec<_>>>()?)
        })
    }

    fn open(&mut self, shape: &J::Shape, secret: &SecretKey, outputs: &[Ciphertext]) -> Result<()> {
        let requests = self.session.phase("decrypt", || session::decrypt(secret, outputs))?;
        requests.iter().try_for_each(|outputs| self.job.absorb(shape, outputs))
    }

    fn commit(&mut self, draft: Draft, path: &Path, field: &str) -> Result<()> {
        let bytes = self.session.phase("write", || draft.commit())?;
        self.session.summary.field(field, bytes);
        self.session.summary.line("Wrote", format_args!("{}, {}", path.display(), size(bytes)));
        Ok(())
    }

    fn clear(&mut self) -> Result<()> {
        let insecure = self.session.options.insecure;
        let shape = self.job.shape(insecure, true)?;
        let (count, requests) = self.prepare(&shape)?;
        let program = self.session.phase("plan", || self.job.program(&shape))?;
        let plan = self.session.phase("plan", || session::plan::<J>(&program, insecure))?;
        describe_plan(&mut self.session.summary, &plan, requests);
        self.session.summary.line("Encryption", "none");
        let (show, threads) = (self.session.progress(), rayon::current_num_threads());
        for start in (0..requests).step_by(threads) {
            let round = start..requests.min(start + threads);
            let inputs = round.clone().map(|request| self.job.inputs(&shape, request));
            let inputs = inputs.collect::<Result<Vec<_>>>()?;
            let outputs: Vec<_> = self.session.phase("compute", || {
                inputs.par_iter().map(|inputs| Ok(program.run_clear(inputs)?)).collect()
            })?;
            outputs.iter().try_for_each(|outputs| self.job.absorb(&shape, outputs))?;
            show(round.end as f64 / requests as f64);
        }
        self.job.report(count, &mut self.session.summary)
    }

    fn whole(&mut self) -> Result<()> {
        let insecure = self.session.options.insecure;
        let shape = self.job.shape(insecure, true)?;
        let (count, requests) = self.prepare(&shape)?;
        let plan = self.plan(&shape, None, requests)?;
        let context = self.session.context(plan.params())?;
        self.session.check_memory(&plan, &context)?;
        let secret = SecretKey::generate(&context)?;
        let keys =
            self.session.phase("keygen", || Ok(secret.evaluation_keys(&plan.key_request())?))?;

        let after_keys = Instant::now();
        let runner = self.session.runner(&plan, &keys)?;
        for round in self.session.rounds(&plan, requests)? {
            let inputs = self.seal(&shape, &plan, &secret, round.clone())?;
            let outputs = self.session.compute(&runner, &inputs, &round, requests)?;
            self.open(&shape, &secret, &outputs)?;
        }
        drop(runner);
        self.session.summary.field("seconds_after_keys", after_keys.elapsed().as_secs_f64());
        self.job.report(count, &mut self.session.summary)?;
        match J::alone(&shape) {
            Some(alone) => self.compare_with_one(&alone, count, (&secret, &keys)),
            None => Ok(()),
        }
    }

    /// Times one item by itself, under the same keys. The better of two runs counts.
    fn compare_with_one(
        &mut self,
        shape: &J::Shape,
        count: usize,
        (secret, keys): (&SecretKey, &EvaluationKeys),
    ) -> Result<()> {
        let plan = session::plan::<J>(&self.job.program(shape)?, self.session.options.insecure)?;
        let runner = self.session.runner(&plan, keys)?;
        let inputs = session::encrypt(&plan, secret, &[self.job.inputs(shape, 0)?])?;
        let time = || -> Result<f64> {
            let (_, report) = runner.run_with(&inputs, |_| std::ops::ControlFlow::Continue(()))?;
            Ok(report.elapsed.as_secs_f64())
        };
        let alone = self.session.phase("one alone", || Ok(time()?.min(time()?)))?;
        let (each, summary) =
            (self.session.seconds("compute") / count as f64, &mut self.session.summary);
        summary.field("seconds_each", each);
        summary.field("seconds_alone", alone);
        summary.line("Each", format_args!("{each:.3} s in the batch, and {alone:.3} s alone"));
        Ok(())
    }

    fn keygen(&mut self) -> Result<()> {
        let (files, insecure) = (self.files, self.session.options.insecure);
        ensure!(files.secret_key != files.keys, "--secret-key and --keys name the same file");
        let mut secret_file = Draft::secret(&files.secret_key, files.force)?;
        let mut keys_file = Draft::public(&files.keys)?;
        let shape = self.job.shape(insecure, false)?;
        let plan = self.plan(&shape, None, 1)?;
        let header = Header::new(J::NAME, serde_json::to_value(&shape)?, &plan);
        let secret = SecretKey::generate(&Context::on(plan.params(), Device::Cpu)?)?;
        let keys =
            self.session.phase("keygen", || Ok(secret.evaluation_keys(&plan.key_request())?))?;
        self.session.phase("write", || {
            secret_file.write(|writer| {
                header.write(Kind::SecretKey, 0, writer)?;
                Stored::write(&plan, writer)?;
                Ok(secret.write_to(writer)?)
            })?;
            keys_file.write(|writer| {
                header.write(Kind::EvaluationKeys, 0, writer)?;
                Stored::write(&plan, writer)?;
                Ok(keys.write_to(writer)?)
            })
        })?;
        self.commit(secret_file, &files.secret_key, "secret_key_bytes")?;
        self.commit(keys_file, &files.keys, "key_file_bytes")
    }

    /// The secret key under its own stored parameters, and the shape that it was made for.
    fn secret_key(&self) -> Result<(Source, Stored, SecretKey, J::Shape)> {
        let mut source = Source::open(&self.files.secret_key, Kind::SecretKey, J::NAME)?;
        let stored = Stored::read(&mut source)?;
        let context = Context::on(stored.params(), Device::Cpu)?;
        let secret = source.read(|reader| SecretKey::read_from(&context, reader))?;
        let shape = source.shape(&self.job.shape_flags())?;
        Ok((source, stored, secret, shape))
    }

    fn encrypt(&mut self) -> Result<()> {
        let (source, stored, secret, shape) = self.secret_key()?;
        let mut draft = Draft::public(&self.files.request)?;
        let (count, requests) = self.prepare(&shape)?;
        let plan = self.plan(&shape, Some(&stored), requests)?;
        draft.write(|writer| source.header.write(Kind::Request, count, writer))?;
        for round in self.session.rounds(&plan, requests)? {
            let inputs = self.seal(&shape, &plan, &secret, round)?;
            self.session.phase("write", || write_round(&mut draft, &inputs))?;
        }
        self.commit(draft, &self.files.request, "request_bytes")
    }

    fn compute(&mut self) -> Result<()> {
        let mut keys_file = Source::open(&self.files.keys, Kind::EvaluationKeys, J::NAME)?;
        let mut request = Source::open(&self.files.request, Kind::Request, J::NAME)?;
        request.check_made_with(&keys_file)?;
        let shape = keys_file.shape(&self.job.shape_flags())?;
        let mut draft = Draft::public(&self.files.response)?;
        let requests = request.header.count.div_ceil(J::group(&shape).max(1));
        let plan = self.plan(&shape, Some(&Stored::read(&mut keys_file)?), requests)?;
        let context = self.session.context(plan.params())?;
        self.session.check_memory(&plan, &context)?;
        let read_keys = || keys_file.read(|reader| EvaluationKeys::read_from(&context, reader));
        let keys = self.session.phase("read", read_keys)?;
        let runner = self.session.runner(&plan, &keys)?;

        let header = Header { bootstraps: requests * plan.bootstraps(), ..request.header.clone() };
        draft.write(|writer| header.write(Kind::Response, header.count, writer))?;
        let mut done = 0;
        while done < requests {
            let read = || read_round(&mut request, &context, plan.input_count(), (done, requests));
            let (inputs, round) = self.session.phase("read", read)?;
            keys_file.check_key(&request, keys.key_id(), &inputs)?;
            let outputs = self.session.compute(&runner, &inputs, &round, requests)?;
            self.session.phase("write", || write_round(&mut draft, &outputs))?;
            done = round.end;
        }
        self.commit(draft, &self.files.response, "response_bytes")
    }

    fn decrypt(&mut self) -> Result<()> {
        let (source, _, secret, shape) = self.secret_key()?;
        let mut response = Source::open(&self.files.response, Kind::Response, J::NAME)?;
        response.check_made_with(&source)?;
        let (count, context) = (response.header.count, secret.context());
        describe_params(&mut self.session.summary, context.params(), response.header.bootstraps);
        self.session.summary.line("Parameters", context.params());
        if let Some(given) = self.job.count() {
            ensure!(
                given == count,
                "the response has {count} results, but {given} inputs were given; use --count as for encrypt"
            );
            self.prepare(&shape)?;
        }
        let (mut done, requests) = (0, count.div_ceil(J::group(&shape).max(1)));
        while done < requests {
            let read = || read_round(&mut response, context, J::outputs(&shape), (done, requests));
            let (outputs, round) = self.session.phase("read", read)?;
            source.check_key(&response, secret.key_id(), &outputs)?;
            self.open(&shape, &secret, &outputs)?;
            done = round.end;
        }
        self.job.report(count, &mut self.session.summary)
    }
}
