//! A roofline model of an A100, from the simulator's counts. Nothing here is a measured time.

use anyhow::Result;
use cuda_sim::{Counters, KernelCounters};
use fhe_ckks::{NttKind, Preset};

use super::BATCH;
use super::counts::count;
use super::work::{Case, Work};
use crate::record::{Record, Results};

/// The peaks of the paper's A100-SXM with 40 GB, for each second: bytes, warp instructions (108
/// multiprocessors issue four a cycle), and byte multiply-adds (624 TOPS).
const PEAKS: [f64; 3] = [1555e9, 108.0 * 4.0 * 1.41e9, 312e12];

const COLUMNS: [&str; 6] =
    ["launches", "MB", "M warp instr.", "k mma", "MODEL bound, µs", "paper measured, µs"];
const NOTE: &str = "model rows are for each item of a batch of 128. The bound is a roofline MODEL \
                    of an A100, not a time: see docs/gpu.md";

/// For each item of the paper's batch: bytes, warp instructions, multiply-adds and `mma`s.
///
/// Every count is a constant plus a multiple of the batch, so batches of 1 and 2 determine it.
fn for_each_item(one: &KernelCounters, two: &KernelCounters) -> [f64; 4] {
    let counts = |c: &KernelCounters| {
        [32 * c.footprint_sectors, c.warp_instructions, c.mma_multiply_adds, c.mmas]
            .map(|x| x as f64)
    };
    let (one, two, batch) = (counts(one), counts(two), BATCH as f64);
    std::array::from_fn(|i| (one[i] + (batch - 1.0) * (two[i] - one[i])) / batch)
}

/// The first five columns. Each kernel is bound by the resource that it needs for longest.
fn roofline(one: &Counters, two: &Counters) -> [f64; 5] {
    let mut sums = [0.0; 5];
    // The second run is the warm one, which has no launches that write scalars.
    for (name, counted) in &two.kernels {
        let item @ [bytes, instructions, _, mmas] = for_each_item(&one.kernels[name], counted);
        let seconds = item.iter().zip(PEAKS).map(|(count, peak)| count / peak).fold(0.0, f64::max);
        let row =
            [counted.launches as f64, bytes / 1e6, instructions / 1e6, mmas / 1e3, seconds * 1e6];
        sums = std::array::from_fn(|i| sums[i] + row[i]);
    }
    sums
}

pub fn measure(preset: Preset) -> Result<Vec<Record>> {
    let mut records = Vec::new();
    for work in [Work::Ntt, Work::Hmult, Work::Hrotate, Work::Rescale] {
        let case = Case::new(preset, work)?;
        for &kind in if work == Work::Ntt { NttKind::ALL } else { &[NttKind::TensorCores] } {
            let keys = case.keys(kind)?;
            let one = count(&case, &case.job(&keys, 1)?)?;
            let two = count(&case, &case.job(&keys, 2)?)?;
            let paper = work.papers_seconds(preset, kind).map(|seconds| seconds * 1e6);
            let values = roofline(&one, &two).into_iter().chain(paper);
            records.push(Record {
                work: format!("model: {}", work.name(kind)),
                log_n: case.params.log_n(),
                figures: COLUMNS.into_iter().map(String::from).zip(values).collect(),
                note: format!("{preset:?}; {NOTE}"),
                ..Record::default()
            });
        }
    }
    Ok(records)
}

pub fn report(record: &Record, results: &mut Results) {
    for name in COLUMNS {
        if let Some(&value) = record.figures.get(name) {
            results.compare(record, None, name, value, None);
        }
    }
}
