//! Two threads against one.

use anyhow::Result;

use super::{Section, bootstrap};
use crate::measure::on_threads;
use crate::record::{OURS, Record, Results, Target};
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
        for batch in [1, BATCH] {
            let turn = |threads| on_threads(threads, || set.measure(&["hmult"], batch));
            let turns = (0..4 * options.rounds + 1).flat_map(|_| [1, 2]).map(turn);
            compare(results, &turns.collect::<Result<Vec<_>>>()?.concat())?;
        }
    }
    if options.rings(RINGS).contains(&16) {
        let records = bootstrap::ours(options)?;
        for work in bootstrap::WORKS {
            compare(results, &Vec::from_iter(records.iter().filter(|r| r.work == work).cloned()))?;
        }
    }
    Ok(())
}

/// From `turns` at one work, on one thread and on two alternately.
///
/// The speed is the median over neighbouring turns. Two best times would not compare: on a shared
/// machine, one quiet core is far more likely than two at once.
fn compare(results: &mut Results, turns: &[Record]) -> Result<()> {
    results.add(turns.iter().cloned())?;
    let ratio = |pair: &[Record]| Some(pair[0].seconds? / pair[1].seconds?);
    let mut ratios: Vec<f64> = turns.chunks_exact(2).filter_map(ratio).collect();
    ratios.sort_by(f64::total_cmp);
    if let [one, two, ..] = turns {
        let (median, target) = (ratios[ratios.len() / 2], Some(Target::AtLeast(TARGET)));
        results.compare(two, Some(one), "speed", median, target);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_middle_pair_decides() {
        let turn = |(threads, seconds)| Record { threads, ..Record::timed("hmult", 13, seconds) };
        let turns = [(1, 4.0), (2, 4.0), (1, 6.0), (2, 2.0), (1, 9.0), (2, 5.0)].map(turn);
        let mut results = Results::new("threads");
        compare(&mut results, &turns).unwrap();
        assert_eq!((results.comparisons[0].value, results.records.len()), (1.8, 2));
    }
}
