//! Measurements, and their comparisons with targets. These types are the JSON format.

use std::collections::BTreeMap;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

/// Our name in a [`Record`].
pub const OURS: &str = "TensorFHE";
/// A result with fewer correct bits is wrong, and its time means nothing.
const LEAST_BITS: f64 = 12.0;

/// One measurement.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Record {
    pub library: String,
    pub work: String,
    pub log_n: u32,
    pub batch: usize,
    pub threads: usize,
    /// The instruction set, where it was forced.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub isa: Option<String>,
    /// The best time for each vector of the batch. A count that has no time leaves it out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seconds: Option<f64>,
    /// The precision of the worst slot, after decryption.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bits: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub setup_seconds: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub peak_gb: Option<f64>,
    /// Any other figures, by name.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub figures: BTreeMap<String, f64>,
    /// The parameters, and whatever else it takes to read the figures fairly.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub note: String,
}

impl Default for Record {
    fn default() -> Self {
        Self {
            library: OURS.into(),
            work: String::new(),
            log_n: 0,
            batch: 1,
            threads: 1,
            isa: None,
            seconds: None,
            bits: None,
            setup_seconds: None,
            peak_gb: None,
            figures: BTreeMap::new(),
            note: String::new(),
        }
    }
}

impl Record {
    /// Our time for one vector on one thread.
    pub fn timed(work: &str, log_n: u32, seconds: f64) -> Self {
        Self { work: work.into(), log_n, seconds: Some(seconds), ..Self::default() }
    }

    /// The records that a command prints, one JSON object a line.
    pub fn printed_by(command: &mut Command) -> Result<Vec<Self>> {
        let text = xtask::output(command)?;
        let lines = text.lines().filter(|line| line.starts_with('{'));
        let records: Vec<Self> = lines
            .map(|line| serde_json::from_str(line).with_context(|| format!("cannot read {line}")))
            .collect::<Result<_>>()?;
        ensure!(!records.is_empty(), "no measurement was printed");
        Ok(records)
    }

    /// Who did the work, and how: the heading of this record's column.
    pub fn label(&self) -> String {
        let mut parts = vec![self.library.clone()];
        parts.extend(self.isa.clone());
        parts.extend((self.batch > 1).then(|| format!("batch {}", self.batch)));
        parts.extend((self.threads > 1).then(|| format!("{} threads", self.threads)));
        parts.join(", ")
    }

    pub fn same_work(&self, other: &Self) -> bool {
        self.work == other.work && self.log_n == other.log_n
    }
}

/// What a figure should be.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
}

/// A figure of ours, usually relative to another record's, and its target.
#[derive(Debug, Serialize)]
pub struct Comparison {
    pub work: String,
    pub log_n: u32,
    pub batch: usize,
    /// `speed` is how many times faster we are.
    pub quantity: &'static str,
    /// The other record's label, if there is one.
    pub against: Option<String>,
    pub value: f64,
    pub target: Option<Target>,
    pub met: Option<bool>,
}

/// Something that could not be measured here.
#[derive(Debug, Serialize)]
pub struct Skipped {
    pub what: String,
    pub reason: String,
}

/// All that one section found.
#[derive(Debug, Default, Serialize)]
pub struct Results {
    pub name: &'static str,
    pub records: Vec<Record>,
    pub comparisons: Vec<Comparison>,
    pub skipped: Vec<Skipped>,
    /// Why the section stopped early.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

impl Results {
    pub fn new(name: &'static str) -> Self {
        Self { name, ..Self::default() }
    }

    /// Adds a turn's records, or none of them if one decrypted wrongly.
    /// Of two turns at the same work, the faster is kept.
    pub fn add(&mut self, records: impl IntoIterator<Item = Record>) -> Result<()> {
        let records: Vec<Record> = records.into_iter().collect();
        for Record { work, log_n, bits, .. } in &records {
            let Some(bits) = *bits else { continue };
            ensure!(bits >= LEAST_BITS, "{work} at N = 2^{log_n} has only {bits:.1} correct bits");
        }
        for new in records {
            let same = |old: &&mut Record| old.same_work(&new) && old.label() == new.label();
            match self.records.iter_mut().find(same) {
                Some(old) if new.seconds < old.seconds => *old = new,
                Some(_) => {}
                None => self.records.push(new),
            }
        }
        Ok(())
    }

    pub fn skip(&mut self, what: &str, reason: impl Into<String>) {
        let reason = reason.into();
        if !self.skipped.iter().any(|old| old.what == what && old.reason == reason) {
            self.skipped.push(Skipped { what: what.into(), reason });
        }
    }

    /// Each of our records with each record of the same work for which `pick(ours, other)` holds.
    pub fn pairs(&self, pick: impl Fn(&Record, &Record) -> bool) -> Vec<(Record, Record)> {
        let ours = self.records.iter().filter(|record| record.library == OURS);
        ours.flat_map(|ours| self.records.iter().map(move |other| (ours, other)))
            .filter(|(ours, other)| ours.same_work(other) && pick(ours, other))
            .map(|(ours, other)| (ours.clone(), other.clone()))
            .collect()
    }

    /// States how many times faster `ours` is than `other`.
    pub fn compare_speed(&mut self, ours: &Record, other: &Record, at_least: Option<f64>) {
        if let Some((our_time, other_time)) = ours.seconds.zip(other.seconds) {
            let target = at_least.map(Target::AtLeast);
            self.compare(ours, Some(other), "speed", other_time / our_time, target);
        }
    }

    /// States any figure of `ours`, with its target.
    pub fn compare(
        &mut self,
        ours: &Record,
        other: Option<&Record>,
        quantity: &'static str,
        value: f64,
        target: Option<Target>,
    ) {
        let met = target.map(|target| match target {
            Target::AtLeast(least) => value >= least,
            Target::AtMost(most) => value <= most,
        });
        let (work, against) = (ours.work.clone(), other.map(Record::label));
        let (log_n, batch) = (ours.log_n, ours.batch);
        let comparison = Comparison { work, log_n, batch, quantity, against, value, target, met };
        self.comparisons.push(comparison);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_best_turns_are_compared() {
        let peer = |log_n, seconds| Record {
            library: "SEAL".into(),
            ..Record::timed("hmult", log_n, seconds)
        };
        let mut results = Results::new("ops");
        results.add([Record::timed("hmult", 13, 3.0), peer(13, 5.0), peer(14, 1.0)]).unwrap();
        results.add([Record::timed("hmult", 13, 2.0), peer(13, 6.0)]).unwrap();
        let [(ours, other)] = &results.pairs(|_, other| other.library != OURS)[..] else {
            panic!("one pair has the same work");
        };
        for target in [Some(2.5), Some(3.0), None] {
            results.compare_speed(ours, other, target);
        }
        let verdicts: Vec<_> = results.comparisons.iter().map(|c| (c.value, c.met)).collect();
        assert_eq!(verdicts, [(2.5, Some(true)), (2.5, Some(false)), (2.5, None)]);
    }

    #[test]
    fn a_wrong_result_voids_its_turn() {
        let wrong = Record { bits: Some(3.0), ..Record::timed("hrotate", 13, 1.0) };
        let mut results = Results::new("ops");
        let error = results.add([Record::timed("hmult", 13, 1.0), wrong]).unwrap_err();
        assert_eq!(error.to_string(), "hrotate at N = 2^13 has only 3.0 correct bits");
        assert!(results.records.is_empty());
    }
}
