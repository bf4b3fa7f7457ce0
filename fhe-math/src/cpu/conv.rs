//! The Conv kernel on rows: see [`Conv`] for the formulas.

use super::simd::{Field, Lanes, Split, Wide};
use crate::Modulus;
use crate::rns::Conv;

/// Outputs made in one sweep over the inputs: as many as have their sums in registers.
pub(super) const GROUP: usize = 4;
/// Words ahead that each row is prefetched. There are more rows than the hardware will follow.
const AHEAD: usize = 128;

/// An input, and its weight for each output. The weights are whole vectors, since a broadcast would
/// take an arithmetic unit.
type Term<'a, S, const G: usize> = (&'a [u32], [<S as Lanes>::V; G]);

/// One output limb: its prime, a weight for each input, and its row.
pub(crate) struct ConvOutput<'a> {
    pub modulus: Modulus,
    pub weights: &'a [u32],
    pub row: &'a mut [u32],
}

/// The row `v`: how many times the product of the basis is to be taken away.
#[inline(always)]
pub(super) fn overflow<S: Lanes>(s: S, conv: &Conv, limbs: &[&[u32]], out: &mut [u32]) {
    const UNROLL: usize = 4;
    let (power, rest) = (Split::splat(s, 1 << 31), Split::splat(s, 1 << (conv.shift - 32)));
    let half = Wide::product(s, power, rest);
    for (block, out) in out.chunks_exact_mut(UNROLL * S::WIDTH).enumerate() {
        let mut sums = [half; UNROLL];
        for (limb, &reciprocal) in limbs.iter().zip(&conv.reciprocal) {
            let (words, reciprocal) =
                (&limb[block * out.len()..][..out.len()], Split::splat(s, reciprocal));
            for (i, sum) in sums.iter_mut().enumerate() {
                *sum = sum.mul_add(s, Split::new(s, s.load(&words[i * S::WIDTH..])), reciprocal);
            }
        }
        for (sum, out) in sums.iter().zip(out.chunks_exact_mut(S::WIDTH)) {
            s.store(out, s.shift_right(sum.high(s), conv.shift - 32));
        }
    }
}

/// Weighted sums of `inputs`, each in `[0, 4p)`, for up to [`GROUP`] outputs.
///
/// The inputs are limbs, at most `2^30 − 128`, and then one row of at most their count.
#[inline(always)]
pub(super) fn convert<S: Lanes>(s: S, inputs: &[&[u32]], outputs: &mut [ConvOutput<'_>]) {
    match outputs {
        [] => {}
        [a] => sweep(s, inputs, [a]),
        [a, b] => sweep(s, inputs, [a, b]),
        [a, b, c] => sweep(s, inputs, [a, b, c]),
        [a, b, c, d] => sweep(s, inputs, [a, b, c, d]),
        _ => unreachable!("limbs are converted {GROUP} at a time"),
    }
}

#[inline(always)]
fn sweep<S: Lanes, const G: usize>(s: S, inputs: &[&[u32]], outputs: [&mut ConvOutput<'_>; G]) {
    let n = inputs[0].len();
    assert!(n.is_multiple_of(S::WIDTH) && inputs.iter().all(|input| input.len() == n));
    let mut terms: Vec<Term<'_, S, G>> = Vec::with_capacity(inputs.len());
    for (i, &input) in inputs.iter().enumerate() {
        let mut weights = [s.splat(0); G];
        for (weight, output) in weights.iter_mut().zip(&outputs) {
            *weight = s.splat(output.modulus.to_montgomery(output.weights[i]));
        }
        terms.push((input, weights));
    }
    let mut fields = [Field::new(s, outputs[0].modulus); G];
    for (field, output) in fields.iter_mut().zip(&outputs) {
        *field = Field::new(s, output.modulus);
    }
    // The last input is so small that it fits in the slack of the others, and is not counted.
    let (&(last, last_weights), terms) = terms.split_last().expect("there is always a row v");
    let (first, rest) = terms.split_at(terms.len().min(Wide::<S>::CAPACITY));
    let rows = outputs.map(|output| &mut output.row[..n]);
    for at in (0..n / S::WIDTH).map(|i| i * S::WIDTH) {
        let v = Split::new(s, s.load(&last[at..]));
        let mut sums = [Wide::zero(s); G];
        for (sum, &weight) in sums.iter_mut().zip(&last_weights) {
            *sum = Wide::product(s, v, Split { even: weight, odd: weight });
        }
        add_terms(s, &mut sums, first, at);
        for more in rest.chunks(Wide::<S>::CAPACITY - Wide::<S>::SHRUNK) {
            for (sum, field) in sums.iter_mut().zip(&fields) {
                *sum = field.shrink(*sum);
            }
            add_terms(s, &mut sums, more, at);
        }
        for i in 0..G {
            s.prefetch(rows[i].as_ptr().wrapping_add(at + AHEAD));
            s.store(&mut rows[i][at..], fields[i].montgomery(sums[i]));
        }
    }
}

#[inline(always)]
fn add_terms<S: Lanes, const G: usize>(
    s: S,
    sums: &mut [Wide<S>; G],
    terms: &[Term<'_, S, G>],
    at: usize,
) {
    for (input, weights) in terms {
        s.prefetch(input.as_ptr().wrapping_add(at + AHEAD));
        // SAFETY: `sweep` checked that every input is as long as the rows that `at` runs over.
        #[allow(unsafe_code, reason = "the bounds check is a fifth of this loop")]
        let y = Split::new(s, s.load(unsafe { input.get_unchecked(at..at + S::WIDTH) }));
        for (sum, &weight) in sums.iter_mut().zip(weights) {
            *sum = sum.mul_add(s, y, Split { even: weight, odd: weight });
        }
    }
}
