//! A whole run, and its tables.

use std::time::SystemTime;

use serde::Serialize;

use crate::machine;
use crate::record::{Comparison, Record, Results, Target};

/// What `--json` prints.
#[derive(Serialize)]
pub struct Report {
    processor: String,
    cores: usize,
    instruction_set: String,
    date: String,
    pub sections: Vec<Results>,
}

impl Report {
    pub fn start() -> anyhow::Result<Self> {
        Ok(Self {
            processor: machine::processor(),
            cores: machine::cores(),
            instruction_set: fhe_math::Isa::detect()?.to_string(),
            date: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
            sections: Vec::new(),
        })
    }

    pub fn heading(&self) -> String {
        let Self { processor, cores, instruction_set, date, .. } = self;
        format!(
            "{processor}, {cores} cores, {instruction_set}, {date}\n\
             Best times for each vector, on one thread unless stated, and the worst slot's bits."
        )
    }

    pub fn summary(&self) -> String {
        let comparisons = self.sections.iter().flat_map(|section| &section.comparisons);
        let (met, missed): (Vec<bool>, _) = comparisons.filter_map(|c| c.met).partition(|&m| m);
        match (met.len(), missed.len()) {
            (0, 0) => String::new(),
            (met, missed) => format!("\nTargets: {met} met, {missed} missed\n"),
        }
    }
}

/// A section's times, notes, ratios and omissions.
pub fn text(results: &Results) -> String {
    let timed = results.records.iter().filter(|record| record.seconds.is_some());
    let times = grid(timed.map(|r| Cell {
        row: (r.work.clone(), r.log_n),
        column: r.label(),
        text: r.seconds.map(time).unwrap_or_default()
            + &r.bits.map(|bits| format!(", {bits:.1} bits")).unwrap_or_default(),
    }));
    let notes = distinct(results.records.iter().filter_map(note)).concat();
    let (speeds, others): (Vec<_>, Vec<_>) =
        results.comparisons.iter().partition(|c| c.quantity == "speed");
    let [speeds, others] = [speeds, others].map(|some| grid(some.into_iter().map(verdict)));
    let skipped = results.skipped.iter().map(|s| format!("skipped {}: {}\n", s.what, s.reason));
    let failed = results.error.iter().map(|error| format!("FAILED: {error}\n"));
    let blocks = [times, notes, speeds, others, skipped.chain(failed).collect()];
    blocks.iter().filter(|block| !block.is_empty()).flat_map(|block| ["\n", block]).collect()
}

fn time(seconds: f64) -> String {
    let (value, unit) = match seconds {
        1.0.. => (seconds, "s"),
        1e-3.. => (seconds * 1e3, "ms"),
        _ => (seconds * 1e6, "µs"),
    };
    let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
    format!("{value:.decimals$} {unit}")
}

fn note(record: &Record) -> Option<String> {
    let mut figures: Vec<String> = Vec::new();
    figures.extend(record.setup_seconds.map(|seconds| format!("set-up {}", time(seconds))));
    figures.extend(record.peak_gb.map(|gb| format!("peak {gb:.1} GB")));
    let rounded = |value: f64| (value * 1e4).round() / 1e4;
    figures.extend(record.figures.iter().map(|(name, &v)| format!("{name} {}", rounded(v))));
    let work = if figures.is_empty() { String::new() } else { format!(" {}", record.work) };
    figures.extend((!record.note.is_empty()).then(|| record.note.clone()));
    let (library, log_n) = (&record.library, record.log_n);
    (!figures.is_empty()).then(|| format!("{library}{work} at 2^{log_n}: {}\n", figures.join("; ")))
}

fn verdict(comparison: &Comparison) -> Cell {
    let Comparison { work, log_n, batch, quantity, against, value, target, met } = comparison;
    let unit = if *quantity == "speed" { "×" } else { "" };
    let word = if *met == Some(true) { "met" } else { "MISSED" };
    Cell {
        row: (if *batch > 1 { format!("{work}, batch {batch}") } else { work.clone() }, *log_n),
        column: match against {
            Some(other) => format!("{quantity} against {other}"),
            None => quantity.to_string(),
        },
        text: match target {
            Some(Target::AtLeast(least)) => format!("{value:.2}{unit} (≥ {least}: {word})"),
            Some(Target::AtMost(most)) => format!("{value:.2}{unit} (≤ {most}: {word})"),
            None => format!("{value:.2}{unit}"),
        },
    }
}

struct Cell {
    /// The work, and log N.
    row: (String, u32),
    column: String,
    text: String,
}

/// A table with works and columns in the order in which they first appear.
fn grid(cells: impl Iterator<Item = Cell>) -> String {
    let cells: Vec<Cell> = cells.collect();
    if cells.is_empty() {
        return String::new();
    }
    let columns = distinct(cells.iter().map(|cell| &cell.column));
    let mut rows = Vec::new();
    for work in distinct(cells.iter().map(|cell| &cell.row.0)) {
        for row in distinct(cells.iter().map(|cell| &cell.row).filter(|row| row.0 == *work)) {
            let texts = columns.iter().map(|&column| {
                let cell = cells.iter().find(|cell| cell.row == *row && cell.column == *column);
                cell.map_or("-".into(), |cell| cell.text.clone())
            });
            rows.push([work.clone(), format!("2^{}", row.1)].into_iter().chain(texts).collect());
        }
    }
    let headings: Vec<String> = columns.iter().map(|column| format!(">{column}")).collect();
    let header: Vec<&str> =
        ["work", "N"].into_iter().chain(headings.iter().map(|h| &**h)).collect();
    xtask::table(&header, &rows)
}

fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut seen = Vec::new();
    for item in items {
        if !seen.contains(&item) {
            seen.push(item);
        }
    }
    seen
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn precision_verdicts_and_omissions_are_shown() {
        let ours = Record { bits: Some(26.04), ..Record::timed("hmult", 13, 0.00125) };
        let seal = Record { library: "SEAL".into(), ..Record::timed("hmult", 13, 0.0025) };
        let mut results = Results::new("ops");
        results.compare_speed(&ours, &seal, Some(3.0));
        results.add([ours, seal]).unwrap();
        results.skip("OpenFHE", "no Python");
        let text = text(&results);
        for part in ["1.25 ms, 26.0 bits", "2.00× (≥ 3: MISSED)", "skipped OpenFHE: no Python"] {
            assert!(text.contains(part), "{part} is not in {text}");
        }
    }
}
