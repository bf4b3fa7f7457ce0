//! The paper's operations, ready to run on a GPU, each with the CPU's answer.

use anyhow::{Result, ensure};
use fhe_ckks::{
    Ciphertext, Context, Device, EvaluationKeys, Evaluator, KeyRequest, NttKind, Params, Plaintext,
    Preset, SecretKey,
};
use fhe_math::cpu::Row;
use fhe_math::kernels::Poly;

use crate::measure::message;

/// As the paper has them: HMULT and CMULT do not rescale. An NTT takes all of a polynomial's limbs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Work {
    Ntt,
    Intt,
    Hmult,
    Hrotate,
    Rescale,
    Hadd,
    Cmult,
}

impl Work {
    pub fn name(self, kind: NttKind) -> String {
        format!("{}, {kind}", format!("{self:?}").to_uppercase())
    }

    /// The paper's measured time on an A100, for each item.
    pub fn papers_seconds(self, preset: Preset, kind: NttKind) -> Option<f64> {
        // Milliseconds for a batch, with each NTT.
        let of_default = |times: [f64; 3]| {
            let column = NttKind::ALL.iter().position(|&k| k == kind)?;
            Some(times[column] / 1e3 / super::BATCH as f64)
        };
        // Items a second, at sets A, B and C.
        let of_sets = |rates: [f64; 3]| {
            let column =
                [Preset::SetA, Preset::SetB, Preset::SetC].iter().position(|&p| p == preset)?;
            (kind == NttKind::TensorCores).then(|| 1.0 / rates[column])
        };
        match (self, preset == Preset::PaperDefault) {
            (Self::Hmult, true) => of_default([2124.0, 1651.2, 851.0]),
            (Self::Hrotate, true) => of_default([2111.0, 1523.2, 852.0]),
            (Self::Rescale, true) => of_default([35.0, 9.2, 7.7]),
            (Self::Hadd, true) => of_default([6.0; 3]),
            (Self::Cmult, true) => of_default([7.7; 3]),
            (Self::Ntt, false) => of_sets([910_134.0, 449_974.0, 209_337.0]),
            (Self::Intt, false) => of_sets([913_267.0, 449_084.0, 209_178.0]),
            (Self::Hmult, false) => of_sets([88_048.0, 27_564.0, 3825.0]),
            _ => None,
        }
    }
}

pub enum Output {
    Poly(Poly),
    Ciphertext(Ciphertext),
}

/// One work's operands on one device.
pub struct Job {
    work: Work,
    eval: Evaluator,
    x: Ciphertext,
    y: Ciphertext,
    poly: Poly,
    plain: Plaintext,
}

impl Job {
    pub fn run(&self) -> fhe_ckks::Result<Output> {
        let Self { eval, x, y, poly, plain, .. } = self;
        let backend = eval.context().backend();
        Ok(match self.work {
            Work::Ntt => Output::Poly(backend.ntt(poly, poly.basis())?),
            Work::Intt => Output::Poly(backend.intt(poly, poly.basis())?),
            Work::Hmult => Output::Ciphertext(eval.mul_unrescaled(x, y)?),
            Work::Hrotate => Output::Ciphertext(eval.rotate(x, 1)?),
            Work::Rescale => Output::Ciphertext(eval.rescale(x)?),
            Work::Hadd => Output::Ciphertext(eval.add(x, y)?),
            Work::Cmult => Output::Ciphertext(eval.mul_encoded_unrescaled(x, plain)?),
        })
    }

    /// The residues of a result's last item.
    fn last(&self, output: &Output) -> Result<Vec<u32>> {
        let backend = self.eval.context().backend();
        Ok(match output {
            Output::Poly(a) => backend.download(&backend.pick(&[(a, a.batch() - 1)])?)?.to_words(),
            Output::Ciphertext(x) => x.select([x.batch_size() - 1])?.residues()?,
        })
    }
}

/// One item of a work on the CPU, with the one key that it needs.
pub struct Case {
    pub params: Params,
    job: Job,
    answer: Vec<u32>,
}

impl Case {
    pub fn new(preset: Preset, work: Work) -> Result<Self> {
        let params = Params::preset(preset)?;
        let context = Context::on(&params, Device::Cpu)?;
        let secret = SecretKey::generate(&context)?;
        let eval = Evaluator::new(&secret.evaluation_keys(&match work {
            Work::Hmult => KeyRequest::new(),
            Work::Hrotate => KeyRequest::empty().rotations([1]),
            _ => KeyRequest::empty(),
        })?);
        let [x, y] = [1, 2].map(|seed| secret.encrypt(&message(params.slots(), seed)));
        let (mut x, y) = (x?, y?);
        let plain = context.encode(&message(params.slots(), 3), x.level())?;
        let (residues, basis) = (x.residues()?, params.layout().levels[x.level()].basis());
        let rows = residues.chunks(1 << params.log_n()).take(basis.len());
        let poly = Poly::from_rows(basis, rows.map(|row| Row::from_vec(row.to_vec())));
        if work == Work::Rescale {
            x = eval.mul_encoded_unrescaled(&x, &plain)?;
        }
        let job = Job { work, eval, x, y, poly, plain };
        Ok(Self { answer: job.last(&job.run()?)?, job, params })
    }

    /// The keys on the first GPU.
    pub fn keys(&self, kind: NttKind) -> Result<EvaluationKeys> {
        Ok(self.job.eval.keys().to_context(&Context::on_cuda(&self.params, 0, kind)?)?)
    }

    /// `batch` copies of the item, where `keys` are.
    pub fn job(&self, keys: &EvaluationKeys, batch: usize) -> fhe_ckks::Result<Job> {
        let (context, Job { work, x, y, poly, .. }) = (keys.context(), &self.job);
        let copies = |x: &Ciphertext| x.to_context(context)?.select(vec![0; batch]);
        let poly = context.backend().upload(poly)?;
        Ok(Job {
            work: *work,
            eval: Evaluator::new(keys),
            x: copies(x)?,
            y: copies(y)?,
            poly: context.backend().pick(&vec![(&poly, 0); batch])?,
            plain: context.encode(&message(self.params.slots(), 3), y.level())?,
        })
    }

    pub fn check(&self, job: &Job, output: &Output) -> Result<()> {
        let (work, context) = (job.work, job.eval.context());
        ensure!(job.last(output)? == self.answer, "{work:?} on {context:?} differs from the CPU's");
        Ok(())
    }
}
