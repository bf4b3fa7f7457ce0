//! The network on packed sentences.
//!
//! A vector has four blocks, one for each gate, and a block runs by unit and then by sentence. So
//! one polynomial gives all the gates, and a rotation by whole units mixes no sentences. The cell
//! lives in the first block. Embeddings and the state are repeated in all four.
//!
//! Sentences end together. Before a sentence starts, an encrypted flag holds its state and its cell
//! at zero. The same flag clears the other three blocks.

use fhe_batch::{Program, Value};
use fhe_ckks::{Approximation, Matrix};

use super::network::{GATES, tanh_factor};
use super::{Network, Shape};
use crate::error::check_range;
use crate::{Error, Result, first_output, largest};

/// Errors add up over units and steps: this gives logits within about 0.02.
const TANH_ERROR: f64 = 2.5e-4;

impl Network {
    /// The slots of a block.
    fn block(&self, shape: &Shape) -> Result<usize> {
        let (group, most) = (shape.group, self.max_group());
        let (valid, allowed) =
            (group.is_power_of_two() && group <= most, format!("a power of two up to {most}"));
        fhe_ckks::Error::check_option(valid, "the group of sentences", group, allowed)?;
        check_range("the number of tokens", shape.steps as f64, 1.0..=1024.0)?;
        check_range("the bound", shape.bound, 1.0..=64.0)?;
        Ok(self.width() * group)
    }

    pub(super) fn check_sentences(&self, shape: &Shape, sentences: &[Vec<usize>]) -> Result<()> {
        self.block(shape)?;
        for tokens in sentences {
            if tokens.len() > shape.steps {
                let [made_for, needed] = [shape.steps, tokens.len()].map(|n| format!("{n} tokens"));
                return Err(Error::DoesNotFit { made_for, needed });
            }
            let last = self.words() as f64 - 1.0;
            tokens
                .iter()
                .try_for_each(|&token| check_range("a token", token as f64, 0.0..=last))?;
        }
        Ok(())
    }

    /// A vector over the gates, with `value(row, unit)` scaled so that `±bound` becomes `±2`.
    fn over_gates(&self, shape: &Shape, value: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let (width, units) = (self.width(), self.units());
        let scaled = |(gate, unit): (usize, usize)| {
            let factor = tanh_factor(gate) * 2.0 / shape.bound;
            if unit < units { factor * value(gate * units + unit, unit) } else { 0.0 }
        };
        let values = (0..GATES * width).map(|at| scaled((at / width, at % width)));
        values.flat_map(|value| std::iter::repeat_n(value, shape.group)).collect()
    }

    fn matrix(&self, shape: &Shape, weights: &[Vec<f64>]) -> Result<Matrix> {
        let width = self.width();
        let diagonal = |d: usize| {
            let entry =
                |row: usize, unit: usize| weights[row].get((unit + d) % width).map_or(0.0, |w| *w);
            ((d * shape.group) as isize, self.over_gates(shape, entry))
        };
        Ok(Matrix::from_diagonals(GATES * width * shape.group, (0..width).map(diagonal))?)
    }

    /// Every step for one group of sentences, from [`inputs`](Self::inputs) to [`logits`](Self::logits).
    pub fn program(&self, shape: &Shape) -> Result<Program> {
        let block = self.block(shape)? as isize;
        let program = Program::new(GATES * block as usize);
        let from_input = self.matrix(shape, &self.input_weights)?;
        let from_state = self.matrix(shape, &self.state_weights)?;
        let bias = self.over_gates(shape, |row, _| self.bias[row]);
        let reach = self.embeddings.iter().map(|row| largest(row)).fold(1.0, f64::max);

        // With gates λ·tanh, a sigmoid is (gate + λ)/2λ, and (input + λ)·candidate is already the
        // cell's change scaled from ±bound to ±2. The other two 1/2λ ride on the flag.
        let lambda = shape.bound.sqrt().recip();
        let tanh = |factor: f64| {
            let tanh = |scaled: f64| factor * (scaled * shape.bound / 2.0).tanh();
            Approximation::of(tanh, -2.0..=2.0, factor * TANH_ERROR)
        };
        let (gate_tanh, cell_tanh) = (tanh(lambda)?, tanh(1.0)?);

        let mut carried: Option<(Value<'_>, Value<'_>)> = None;
        for _ in 0..shape.steps {
            let mut gates =
                program.input("embeddings", -reach..=reach).mul_matrix(&from_input) + &bias;
            let flag = program.input("flags", 0.0..=1.0) * (0.5 / lambda);
            if let Some((state, _)) = carried {
                gates += state.sum_strided(GATES, block).within(-1.1..=1.1).mul_matrix(&from_state);
            }
            // Bootstrapping here leaves the matrices the lowest, and so the cheapest, level.
            let gates = gates.named("gates").within(-2.0..=2.0).bootstrap();
            let kept = carried.map(|(_, kept)| kept.bootstrap());
            let gates = gates.approximate(&gate_tanh);
            let [input, forget, candidate, output] =
                [0, 1, 2, 3].map(|gate| gates.rotate(gate * block));
            let change = (input + lambda) * candidate;
            let cell = kept.map_or(change, |kept| change + (forget + lambda) * kept);
            let cell = cell.named("cell").within(-2.0..=2.0);
            carried = Some(((output + lambda) * flag * cell.approximate(&cell_tanh), cell * flag));
        }
        let classifier = self.classifier.iter().flat_map(|&w| std::iter::repeat_n(w, shape.group));
        if let Some((state, _)) = carried {
            let products = state * classifier.collect::<Vec<_>>();
            program
                .output(products.sum_strided(self.width(), shape.group as isize) + self.class_bias);
        }
        Ok(program)
    }

    /// The program's inputs for one group of sentences: the embeddings and the flags of each step.
    pub fn inputs(&self, shape: &Shape, sentences: &[Vec<usize>]) -> Result<Vec<Vec<f64>>> {
        check_range("the number of sentences", sentences.len() as f64, 1.0..=shape.group as f64)?;
        self.check_sentences(shape, sentences)?;
        let block = self.block(shape)?;
        let step = |step: usize| {
            let token = |slot: usize| {
                let tokens = sentences.get(slot % shape.group)?;
                Some(tokens[(step + tokens.len()).checked_sub(shape.steps)?])
            };
            let feature =
                |slot: usize| self.embeddings[token(slot)?].get(slot / shape.group).copied();
            let embeddings: Vec<f64> =
                (0..block).map(|slot| feature(slot).unwrap_or(0.0)).collect();
            [
                embeddings.repeat(GATES),
                (0..block).map(|slot| token(slot).map_or(0.0, |_| 1.0)).collect(),
            ]
        };
        Ok((0..shape.steps).flat_map(step).collect())
    }

    /// The logit of every sentence of a group, from the program's outputs.
    pub fn logits(&self, shape: &Shape, outputs: &[Vec<f64>]) -> Result<Vec<f64>> {
        Ok(first_output(outputs, shape.group)?.to_vec())
    }
}
