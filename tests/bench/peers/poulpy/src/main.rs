//! Times Poulpy on its fastest back end for this processor.
//!
//! `ops LOG_N` and `bootstrap REPETITIONS` print what the Python drivers do (see ../common.py).
//! To try other choices: `ops LOG_N fft|ntt BASE2K DSIZE`.

use std::collections::HashMap;
use std::time::Instant;

use poulpy_ckks::api::*;
use poulpy_ckks::presets::bootstrapping;
use poulpy_ckks::test_suite::presets::{BootstrappingPresetRun, CIBackend, preset_for_backend};
use poulpy_ckks::test_suite::{CKKSTestParams, helpers::*, reference_encoder::ReferenceEncoder};
use poulpy_ckks::{GLWEPlaintextMeta, Scale, SlotsKind};
use poulpy_core::layouts::LWEInfos;
#[cfg(feature = "avx2")]
use poulpy_cpu_avx::{FFT64Avx as Fft, FFT64AvxEncodingTable as Table, NTT4x30Avx as Ntt};
#[cfg(feature = "ifma")]
use poulpy_cpu_avx512::NTT3x42Ifma as Ntt;
#[cfg(all(feature = "avx512", not(feature = "ifma")))]
use poulpy_cpu_avx512::NTT4x30Avx512 as Ntt;
#[cfg(feature = "avx512")]
use poulpy_cpu_avx512::{FFT64Avx512 as Fft, FFT64Avx512EncodingTable as Table};
use poulpy_hal::api::*;
use poulpy_hal::layouts::{HostBytesBackend, Module};

const PRESET: &str = "n16_d35_k733_p20_s2c";
const SCALE_BITS: usize = 40;
/// A radix may overflow a product with probability 2^-40 at most: lenient, in Poulpy's favour.
const FAILURE_BITS: usize = 40;

/// The depth, and the largest key modulus in bits that is 128-bit secure.
fn depth_and_bound(log_n: usize) -> (usize, usize) {
    [(2, 214), (7, 430), (15, 868), (29, 1747)][log_n - 13]
}

/// The back ends, radices and digit sizes to time. Each operation is given its best.
/// These came out ahead among the layouts that are secure and do not overflow.
fn layouts(log_n: usize) -> [(&'static str, usize, usize); 2] {
    match log_n {
        13 => [("ntt", 48, 1), ("fft", 20, 2)],
        14 => [("ntt", 49, 1), ("fft", 20, 1)],
        15 => [("ntt", 55, 3), ("fft", 19, 2)],
        _ if cfg!(feature = "ifma") => [("ntt", 51, 8), ("fft", 19, 5)],
        _ => [("ntt", 54, 4), ("fft", 19, 5)],
    }
}

fn best_seconds(mut run: impl FnMut()) -> f64 {
    let (first, mut times) = (Instant::now(), Vec::new());
    while times.len() < 3 || first.elapsed().as_secs_f64() < 0.2 {
        let start = Instant::now();
        run();
        times.push(start.elapsed().as_secs_f64());
    }
    times.into_iter().fold(f64::INFINITY, f64::min)
}

/// Values spread over [-1, 1].
fn message(slots: usize, seed: u64) -> Vec<f64> {
    let step = |x: &u64| Some(x.wrapping_mul(6364136223846793005).wrapping_add(1));
    let words = std::iter::successors(Some(seed), step).skip(1).take(slots);
    words.map(|word| (word >> 11) as f64 / (1u64 << 52) as f64 - 1.0).collect()
}

fn worst_bits(got: &[f64], want: impl Fn(usize) -> f64) -> f64 {
    let errors = got.iter().enumerate().map(|(i, value)| (value - want(i)).abs());
    -errors.max_by(f64::total_cmp).expect("at least one slot").log2()
}

fn short_name<B>() -> &'static str {
    let path = std::any::type_name::<B>().split('<').next().unwrap_or_default();
    path.rsplit("::").next().unwrap_or_default()
}

// A macro, because a generic function would have to spell out dozens of Poulpy's bounds.
macro_rules! ops {
    ($backend:ty, $log_n:expr, $base2k:expr, $dsize:expr) => {{
        let (log_n, base2k, dsize) = ($log_n, $base2k, $dsize);
        let (depth, bound) = depth_and_bound(log_n);
        let (n, k) = (1 << log_n, 60 + SCALE_BITS * depth);
        let prec_meta = GLWEPlaintextMeta {
            scale: Scale::Log(SCALE_BITS),
            slots: SlotsKind::Complex,
            log_sparsity: 0,
        };
        let params =
            CKKSTestParams { n, base2k, k, prec_meta, prec_log_budget: 8, hw: n / 2, dsize, rank: 1 };
        let key_bits = params.tsk_layout().k().as_usize();
        assert!(key_bits <= bound, "keys of {key_bits} bits pass the bound of {bound}");
        let largest = Module::<$backend>::max_base2k(n, k.div_ceil(base2k), FAILURE_BITS, false);
        assert!(base2k <= largest, "the radix can be 2^{largest} at most");

        let module = Module::<$backend>::new(n as u64);
        let host = Module::<HostBytesBackend>::new(n as u64);
        let encoder = ReferenceEncoder::<Table>::new(n / 2).expect("an encoder");
        let (raw, secret) = gen_sk_with_raw(&params, &module, &host, [0; 32]);
        let mut scratch = alloc_scratch(&params, &module);
        let tensor_key = gen_tsk(&params, &module, &raw, &mut scratch.borrow());
        let galois = module.ckks_galois_element(1);
        let rotation_key = gen_atk(&params, &module, galois, &raw, &mut scratch.borrow());
        let rotation_keys = HashMap::from([(galois, rotation_key)]);

        let (x, y, zeros) = (message(n / 2, 1), message(n / 2, 2), vec![0.0; n / 2]);
        let [a, b] = [&x, &y].map(|values| {
            let scratch = &mut scratch.borrow();
            ckks_encrypt(&params, &module, &host, &encoder, &secret, k, values, &zeros, scratch)
        });
        let name = short_name::<$backend>();
        let note = format!(
            "{name}, radix 2^{base2k}, dsize {dsize}, keys of {key_bits} bits; secret-key inputs"
        );
        for work in ["hmult", "hrotate", "hadd"] {
            let mut out = alloc_ct(&params, &module, k);
            let seconds = best_seconds(|| {
                let scratch = &mut scratch.borrow();
                match work {
                    "hmult" => module.ckks_mul_into(&mut out, &a, &b, &tensor_key, scratch),
                    "hrotate" => module.ckks_rotate_into(1, &mut out, &a, &rotation_keys, scratch),
                    _ => module.ckks_add_into(&mut out, &a, &b, scratch),
                }
                .expect(work)
            });
            let scratch = &mut scratch.borrow();
            let (got, _) = ckks_decrypt_decode::<$backend, f64, _>(
                &params, &module, &encoder, &out, &secret, scratch,
            );
            let bits = worst_bits(&got, |i| match work {
                "hmult" => x[i] * y[i],
                "hrotate" => x[(i + 1) % x.len()],
                _ => x[i] + y[i],
            });
            println!(
                r#"{{"work":"{work}","log_n":{log_n},"seconds":{seconds},"bits":{bits},"note":"{note}"}}"#
            );
        }
    }};
}

/// On the NTT back end, which peaks near 22 GB. The FFT's small radix would take more.
fn bootstrap(repetitions: usize) {
    let presets = bootstrapping::all().expect("the presets");
    let preset = presets.iter().find(|preset| preset.name() == PRESET).expect(PRESET);
    let preset = preset_for_backend::<Ntt, CIBackend<Ntt>>(preset).expect("a radix");
    let note = format!(
        "{PRESET} on {}, radix 2^{}, {} bits between bootstraps",
        short_name::<Ntt>(),
        preset.base2k(),
        preset.output_k() - preset.input_k(),
    );
    let start = Instant::now();
    let mut run = BootstrappingPresetRun::<Ntt>::setup(preset);
    let setup_and_one = start.elapsed().as_secs_f64();
    let times = (0..repetitions).map(|_| {
        let start = Instant::now();
        run.bootstrap();
        start.elapsed().as_secs_f64()
    });
    let seconds = times.fold(f64::INFINITY, f64::min);
    let (real, imaginary) = run.precision();
    let bits = real.min_log2_prec.min(imaginary.min_log2_prec);
    // Poulpy's set-up ends with a trial bootstrap, which is not set-up.
    let (setup, peak) = (setup_and_one - seconds, peak_gb());
    println!(
        r#"{{"work":"bootstrap","log_n":16,"seconds":{seconds},"bits":{bits},"setup_seconds":{setup},"peak_gb":{peak},"note":"{note}"}}"#
    );
}

/// As JSON: `null` where the system does not tell.
fn peak_gb() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let field = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let kib = field.and_then(|text| text.split_whitespace().next()?.parse::<f64>().ok());
    kib.map_or("null".into(), |kib| (kib * 1024.0 / 1e9).to_string())
}

fn ops(log_n: usize, (backend, base2k, dsize): (&str, usize, usize)) {
    match backend {
        "fft" => ops!(Fft, log_n, base2k, dsize),
        _ => ops!(Ntt, log_n, base2k, dsize),
    }
}

fn main() {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let number = |text: &str| text.parse::<usize>().expect("a number");
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["ops", log_n] => layouts(number(log_n)).into_iter().for_each(|l| ops(number(log_n), l)),
        ["ops", log_n, backend @ ("fft" | "ntt"), base2k, dsize] => {
            ops(number(log_n), (backend, number(base2k), number(dsize)))
        }
        ["bootstrap", repetitions] => bootstrap(number(repetitions)),
        _ => panic!("usage: ops LOG_N | bootstrap REPETITIONS"),
    }
}
