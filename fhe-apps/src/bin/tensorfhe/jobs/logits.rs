//! The results of the two classifiers.

use std::fmt::Write;
use std::path::Path;

use anyhow::{Result, ensure};
use fhe_apps::Table;

use super::distance;
use crate::files::load;
use crate::summary::Summary;

/// A list for each item. A list of one holds the log-odds of class 1.
#[derive(Default)]
pub struct Logits {
    pub found: Vec<Vec<f64>>,
    /// From the exact model with no encryption, if the items were given.
    pub plain: Vec<Vec<f64>>,
    /// If the items have them.
    pub labels: Vec<usize>,
    reference: Vec<Vec<f64>>,
}

fn class(logits: &[f64]) -> usize {
    match logits {
        [only] => usize::from(*only > 0.0),
        _ => (0..logits.len()).max_by(|&a, &b| logits[a].total_cmp(&logits[b])).unwrap_or(0),
    }
}

impl Logits {
    /// With a `reference` file of `width` columns, and a row for each of `count` items.
    pub fn new(reference: Option<&Path>, width: usize, count: usize) -> Result<Self> {
        let Some(path) = reference else { return Ok(Self::default()) };
        let reference = load(path, |bytes| Table::parse(bytes, None)?.numbers())?;
        let (name, rows, columns) = (path.display(), reference.len(), reference[0].len());
        ensure!(columns == width, "{name} has {columns} columns, but the model has {width} logits");
        ensure!(rows >= count, "{name} has {rows} rows, but there are {count} inputs");
        Ok(Self { reference, ..Self::default() })
    }

    pub fn report(&mut self, count: usize, what: &str, summary: &mut Summary) -> Result<()> {
        self.found.truncate(count);
        let classes: Vec<usize> = self.found.iter().map(|logits| class(logits)).collect();
        let mut table = format!("{what:<8}  Class  Label  Logits");
        for (i, logits) in self.found.iter().enumerate() {
            let label = self.labels.get(i).map_or("-".into(), usize::to_string);
            write!(table, "\n{:>8}  {:>5}  {label:>5} ", i + 1, classes[i])?;
            logits.iter().try_for_each(|logit| write!(table, " {logit:>6.2}"))?;
        }
        summary.block(table);
        if !self.labels.is_empty() {
            let right = classes.iter().zip(&self.labels).filter(|(a, b)| a == b).count();
            summary.field("accuracy", right as f64 / count as f64);
            summary.line("Accuracy", format_args!("{right} of {count}"));
        }
        let others =
            [("plain", "Plain model", &self.plain), ("reference", "Reference", &self.reference)];
        for (field, label, other) in others.into_iter().filter(|other| !other.2.is_empty()) {
            let same = classes.iter().zip(other).filter(|(a, b)| **a == class(b)).count();
            let (error, of) = (distance(&self.found, other), count.min(other.len()));
            summary.field(&format!("{field}_max_error"), error);
            summary.field(&format!("{field}_same_class"), same);
            summary.line(
                label,
                format_args!("logits within {error:.4}, and the same class on {same} of {of}"),
            );
        }
        summary.field("classes", classes);
        summary.field("logits", self.found.clone());
        Ok(())
    }
}
