//! Two threads against one.

use anyhow::Result;

use super::{Section, bootstrap};
use crate::measure::on_threads;
use crate::record::{OURS, Results};
use crate::sets::{BATCH, RINGS, Set};
use crate::{Options, machine};

pub const SECTION: Section =
    Section { name: "threads", about: "two threads against one", run, child: None };

const TARGET: f64 = 1.7;

fn run(options: &Options, results: &mut Results) -> Result<()> {
    if machine::cores() < 2 {
        results.skip("two threads", "there is only one core");
        return Ok(());
    }
    for log_n in options.rings(RINGS) {
        eprintln!("{OURS}: threads {log_n}");
        let set = Set::new(log_n)?;
        for _ in 0..options.rounds {
            for (batch, threads) in [(1, 1), (1, 2), (BATCH, 1), (BATCH, 2)] {
                results.add(on_threads(threads, || set.measure(&["hmult"], batch))?)?;
            }
        }
    }
    if options.rings(RINGS).contains(&16) {
        results.add(bootstrap::ours(options)?)?;
    }
    for (two, one) in results.pairs(|a, b| a.batch == b.batch && a.threads > b.threads) {
        results.compare_speed(&two, &one, Some(TARGET));
    }
    Ok(())
}
