use std::fmt::Write;

use anyhow::{Context, Result};
use fhe_apps::Table;
use fhe_apps::helr::{Dataset, Model, Shape, Training};
use fhe_batch::Program;

use super::Job;
use crate::args::{self, Step};
use crate::files::load;
use crate::summary::Summary;

/// The slots of the smallest ring that `--insecure` bootstraps on.
pub(super) const TOY_SLOTS: usize = 512;
/// Of the bundled table, every fifth row is held out.
const HELD_OUT: usize = 5;
/// A longer model is printed only as JSON.
const LISTED: usize = 40;

pub struct Helr<'a> {
    args: &'a args::Helr,
    /// The rows to train on, and any to test on.
    tables: Option<(Dataset, Option<Dataset>)>,
    training: Option<Training>,
    model: Option<Model>,
}

impl<'a> Helr<'a> {
    pub fn open(args: &'a args::Helr) -> Result<Self> {
        let parse = |bytes: &[u8]| Table::parse(bytes, args.decimal);
        let tables = match &args.train {
            _ if args.steps.step == Some(Step::Compute) => None,
            Some(path) => {
                let train =
                    load(path, |bytes| Dataset::new(&parse(bytes)?, args.label.as_deref()))?;
                let test =
                    args.test.as_ref().map(|path| load(path, |bytes| train.like(&parse(bytes)?)));
                Some((train, test.transpose()?))
            }
            None => {
                let (train, test) = Dataset::patients().hold_out(HELD_OUT);
                Some((train, Some(test)))
            }
        };
        Ok(Self { args, tables, training: None, model: None })
    }

    fn train(&self) -> Result<&Dataset> {
        self.tables.as_ref().map(|tables| &tables.0).context("the server has no table")
    }

    fn training(&self) -> Result<&Training> {
        self.training.as_ref().context("the table is not prepared")
    }
}

impl Job for Helr<'_> {
    const NAME: &'static str = "helr";
    type Shape = Shape;

    fn group(_: &Shape) -> usize {
        1
    }

    fn outputs(_: &Shape) -> usize {
        2
    }

    fn count(&self) -> Option<usize> {
        Some(1)
    }

    fn shape(&self, insecure: bool, _: bool) -> Result<Shape> {
        let train = self.train()?;
        let mut shape = Shape::new(train.rows(), train.features().len());
        shape.iterations = self.args.iterations.map_or(shape.iterations, |n| n as usize);
        shape.bound = self.args.bound.unwrap_or(shape.bound);
        if insecure {
            shape.max_slots = TOY_SLOTS;
        }
        Ok(shape)
    }

    fn shape_flags(&self) -> Vec<(&'static str, Option<f64>)> {
        vec![("iterations", self.args.iterations.map(f64::from)), ("bound", self.args.bound)]
    }

    fn program(&self, shape: &Shape) -> Result<Program> {
        Ok(shape.program()?)
    }

    fn prepare(&mut self, shape: &Shape) -> Result<usize> {
        self.training = Some(Training::new(shape, self.train()?, self.args.rate)?);
        Ok(1)
    }

    fn inputs(&self, _: &Shape, _: usize) -> Result<Vec<Vec<f64>>> {
        Ok(self.training()?.inputs())
    }

    fn absorb(&mut self, _: &Shape, outputs: &[Vec<f64>]) -> Result<()> {
        self.model = Some(self.training()?.model(outputs)?);
        Ok(())
    }

    fn report(&mut self, _: usize, summary: &mut Summary) -> Result<()> {
        let (train, training) = (self.train()?, self.training()?);
        let model = self.model.as_ref().context("there is no model")?;
        let (names, [negative, positive]) = (train.features(), train.classes());
        let width = names.iter().take(LISTED).map(|name| name.chars().count()).fold(11, usize::max);
        let mut table =
            format!("Log-odds that {} is {positive} and not {negative}:", train.label());
        write!(table, "\n{:<width$}  {:>11.4e}", "(intercept)", model.intercept)?;
        for (name, weight) in names.iter().zip(&model.weights).take(LISTED) {
            write!(table, "\n{name:<width$}  {weight:>11.4e}")?;
        }
        if names.len() > LISTED {
            write!(table, "\nand {} more, which --json and --output give", names.len() - LISTED)?;
        }
        summary.block(table);

        let test = self.tables.as_ref().and_then(|tables| tables.1.as_ref());
        let (judge, kind) = test.map_or((train, "training"), |test| (test, "test"));
        let [accuracy, plain] = [model, &training.plain_model()].map(|model| model.accuracy(judge));
        let (rows, rate) = (train.rows(), training.rate());
        let lowered = if rate < self.args.rate { ", lowered to suit the table" } else { "" };
        summary.line(
            "Trained on",
            format_args!("{rows} rows of {} features, at rate {rate:.3}{lowered}", names.len()),
        );
        summary.line(
            "Accuracy",
            format_args!("{:.2}% on {} {kind} rows", 100.0 * accuracy, judge.rows()),
        );
        summary.line(
            "Plain model",
            format_args!("{:.2}% with no encryption and the exact sigmoid", 100.0 * plain),
        );
        summary.field("accuracy", accuracy);
        summary.field("plain_accuracy", plain);
        summary.field("accuracy_on", kind);
        summary.field("rows", rows);
        summary.field("rate", rate);
        summary.field("features", names);
        summary.field("classes", train.classes().to_vec());
        summary.field("weights", model.weights.clone());
        summary.field("intercept", model.intercept);
        Ok(())
    }
}
