//! A client and a server as separate processes that share nothing but files.
//!
//! The test starts this same program once for each step. The server's folder never holds the secret
//! key, and the client's folder does not exist while the server runs.

use std::error::Error;
use std::fs::{self, File};
use std::process::Command;

use fhe_bootstrap::{BootstrapParams, Bootstrapper};
use fhe_ckks::{
    Ciphertext, Context, EvaluationKeys, Evaluator, KeyRequest, Params, PublicKey, SecretKey,
    Security,
};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

const STEP: &str = "TENSORFHE_TEST_STEP";
const INPUTS: [[f64; 3]; 2] = [[0.5, -0.75, 0.25], [0.9, 0.0, -0.125]];

/// One computation, as what each side does in its own working folder.
struct Exchange {
    test: &'static str,
    /// Writes the parameters to the request, and says which keys the server needs.
    choose: fn(&mut File) -> Result<(Params, KeyRequest)>,
    serve: fn(&mut File) -> Result<Ciphertext>,
    /// The first slot of the result for one input.
    expected: fn([f64; 3]) -> f64,
}

impl Exchange {
    fn ask(&self) -> Result {
        let (mut request, mut private) = (File::create("request")?, File::create("private")?);
        let (params, wanted) = (self.choose)(&mut request)?;
        let secret = SecretKey::generate(&Context::new(&params)?)?;
        params.write_to(&mut private)?;
        secret.write_to(&mut private)?;
        secret.evaluation_keys(&wanted)?.write_to(&mut request)?;
        secret.encrypt_batch(&INPUTS.map(Vec::from))?.write_to(&mut request)?;
        Ok(secret.public_key()?.write_to(&mut request)?)
    }

    fn answer(&self) -> Result {
        Ok((self.serve)(&mut File::open("request")?)?.write_to(&mut File::create("reply")?)?)
    }

    fn decrypt(&self) -> Result {
        let mut private = File::open("private")?;
        let context = Context::new(&Params::read_from(&mut private)?)?;
        let secret = SecretKey::read_from(&context, &mut private)?;
        let reply = Ciphertext::read_from(&context, &mut File::open("reply")?)?;
        let firsts = secret.decrypt_batch(&reply)?.into_iter().map(|row| format!("{}\n", row[0]));
        Ok(fs::write("result", firsts.collect::<String>())?)
    }

    /// Runs one step as a process in a new folder that has only `inputs`, and returns `outputs`.
    fn spawn<const N: usize>(
        &self,
        step: &str,
        inputs: &[(&str, &[u8])],
        outputs: [&str; N],
    ) -> Result<[Vec<u8>; N]> {
        let folder = tempfile::tempdir()?;
        let path = |name: &str| folder.path().join(name);
        inputs.iter().try_for_each(|(name, bytes)| fs::write(path(name), bytes))?;
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["--exact", self.test]).env(STEP, step).current_dir(&folder);
        let output = command.output()?;
        assert!(output.status.success(), "{step}: {}", String::from_utf8_lossy(&output.stdout));
        Ok(outputs.map(|name| fs::read(path(name)).expect("the step wrote its file")))
    }

    fn run(&self) -> Result {
        match std::env::var(STEP).as_deref() {
            Ok("ask") => return self.ask(),
            Ok("answer") => return self.answer(),
            Ok("decrypt") => return self.decrypt(),
            _ => {}
        }
        let [request, private] = self.spawn("ask", &[], ["request", "private"])?;
        // The last 16 bytes of the secret's coefficients, before their checksum.
        let secret = &private[private.len() - 24..][..16];
        assert!(!request.windows(16).any(|bytes| bytes == secret));
        let [reply] = self.spawn("answer", &[("request", &request)], ["reply"])?;
        let [result] =
            self.spawn("decrypt", &[("private", &private), ("reply", &reply)], ["result"])?;

        let result = String::from_utf8(result)?;
        assert_eq!(result.lines().count(), INPUTS.len());
        for (line, input) in result.lines().zip(INPUTS) {
            let (got, want) = (line.parse::<f64>()?, (self.expected)(input));
            assert!((got - want).abs() < 1e-5, "{got} for {want}");
        }
        Ok(())
    }
}

#[test]
fn a_server_computes_at_128_bit_security() -> Result {
    Exchange {
        test: "a_server_computes_at_128_bit_security",
        choose: |request| {
            let params = Params::builder().depth(2).build()?;
            params.write_to(request)?;
            Ok((params, KeyRequest::new().rotations([1])))
        },
        serve: |request| {
            let context = Context::new(&Params::read_from(request)?)?;
            assert_eq!(context.params().security(), Security::Bits128);
            let eval = Evaluator::new(&EvaluationKeys::read_from(&context, request)?);
            let x = Ciphertext::read_from(&context, request)?;
            let own = PublicKey::read_from(&context, request)?.encrypt(&[10.0])?;
            Ok(eval.mul(&eval.add(&eval.square(&x)?, &eval.rotate(&x, 1)?)?, &own)?)
        },
        expected: |[first, second, _]| 10.0 * (first * first + second),
    }
    .run()
}

#[test]
fn a_server_bootstraps() -> Result {
    Exchange {
        test: "a_server_bootstraps",
        choose: |request| {
            let builder = BootstrapParams::builder().depth(1).security(Security::Insecure);
            let boot = builder.log_n(8).build()?;
            boot.write_to(request)?;
            Ok((boot.params().clone(), boot.key_request()))
        },
        serve: |request| {
            let boot = BootstrapParams::read_from(request)?;
            let context = Context::new(boot.params())?;
            let keys = EvaluationKeys::read_from(&context, request)?;
            let (eval, bootstrapper) = (Evaluator::new(&keys), Bootstrapper::new(&boot, &keys)?);
            let square = eval.square(&Ciphertext::read_from(&context, request)?)?;
            Ok(eval.square(&bootstrapper.bootstrap(&square)?)?)
        },
        expected: |[first, ..]| first.powi(4),
    }
    .run()
}
