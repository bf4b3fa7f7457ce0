//! Each workload's flags, files and results, behind one trait that the steps drive.

mod bootstrap;
mod helr;
mod logits;
mod lstm;
mod resnet;

use std::num::NonZeroUsize;

use anyhow::{Result, ensure};
use fhe_batch::Program;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::bootstrap::Bootstrap;
pub use self::helr::Helr;
pub use self::lstm::Lstm;
pub use self::resnet::Resnet;
use crate::summary::Summary;

/// A workload with the files that this step may read. For `compute` that is the model alone.
///
/// Its items (a table, images, sentences or vectors) go in groups, and each group is a request.
pub trait Job {
    const NAME: &'static str;
    /// The levels between bootstraps, where the planner is not to choose.
    const DEPTH: Option<usize> = None;
    /// What the keys are made for. The server learns it.
    type Shape: Serialize + DeserializeOwned;

    fn group(shape: &Self::Shape) -> usize;

    /// The ciphertexts that one request gives back.
    fn outputs(shape: &Self::Shape) -> usize;

    /// The shape of one item by itself, if a whole run is to time that too.
    fn alone(_shape: &Self::Shape) -> Option<Self::Shape> {
        None
    }

    /// The number of items, if they were given.
    fn count(&self) -> Option<usize>;

    /// From the flags and the data. A `snug` one need not fit any other data.
    fn shape(&self, insecure: bool, snug: bool) -> Result<Self::Shape>;

    /// The flags that set the shape's fields of the same names, and their values if they were given.
    fn shape_flags(&self) -> Vec<(&'static str, Option<f64>)> {
        Vec::new()
    }

    fn program(&self, shape: &Self::Shape) -> Result<Program>;

    /// Checks that the items fit the shape and the polynomials' domains, and counts them.
    fn prepare(&mut self, shape: &Self::Shape) -> Result<usize>;

    /// Only after `prepare`.
    fn inputs(&self, shape: &Self::Shape, request: usize) -> Result<Vec<Vec<f64>>>;

    /// Takes the next request's outputs.
    fn absorb(&mut self, shape: &Self::Shape, outputs: &[Vec<f64>]) -> Result<()>;

    /// The results for `count` items, once all are absorbed.
    fn report(&mut self, count: usize, summary: &mut Summary) -> Result<()>;
}

fn first<T>(mut items: Vec<T>, count: Option<NonZeroUsize>, what: &str) -> Result<Vec<T>> {
    let (held, count) = (items.len(), count.map_or(items.len(), NonZeroUsize::get));
    ensure!(count <= held, "--count is {count}, but the file has {held} {what}");
    items.truncate(count);
    Ok(items)
}

fn group_of<T>(items: &[T], group: usize, request: usize) -> &[T] {
    items.chunks(group).nth(request).unwrap_or_default()
}

/// The largest distance between two lists of vectors.
fn distance(a: &[Vec<f64>], b: &[Vec<f64>]) -> f64 {
    let pairs = a.iter().zip(b).flat_map(|(a, b)| a.iter().zip(b));
    pairs.map(|(a, b)| (a - b).abs()).max_by(f64::total_cmp).unwrap_or(0.0)
}
