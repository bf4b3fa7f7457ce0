//! The kernels on single rows, compiled for each instruction set behind one trait object.

use super::conv::{self, ConvOutput};
use super::elementwise::{self, Operand, Pass};
use super::ntt;
use super::simd::{Lanes, Portable};
use crate::Modulus;
use crate::ntt::Twiddles;
use crate::rns::Conv;

/// Rows are a multiple of 64 words long. The functions that these call state the ranges.
pub(crate) trait RowKernels: Send + Sync {
    /// The shortest row that the NTT kernels take.
    fn min_ntt_len(&self) -> usize;
    fn begin_ntt(&self, twiddles: &Twiddles, row: &mut [u32]);
    fn finish_ntt(&self, twiddles: &Twiddles, node: usize, tile: &mut [u32], others: &[&[u32]]);
    fn intt(&self, twiddles: &Twiddles, source: Option<&[u32]>, row: &mut [u32], factor: u32);
    fn add(&self, q: Modulus, a: &[u32], b: Operand<'_>, subtract: bool, out: &mut [u32]);
    fn accumulate(&self, q: Modulus, pass: &Pass<'_>, start: usize, out: &mut [u32]);
    fn permute(&self, indices: &[u32], source: &[u32], out: &mut [u32]);
    fn reduce(&self, q: Modulus, row: &mut [u32]);
    fn overflow(&self, conv: &Conv, limbs: &[&[u32]], out: &mut [u32]);
    fn convert(&self, inputs: &[&[u32]], outputs: &mut [ConvOutput<'_>]);

    fn ntt(&self, twiddles: &Twiddles, row: &mut [u32]) {
        self.begin_ntt(twiddles, row);
        for (node, tile) in (row.len().div_ceil(ntt::TILE)..).zip(row.chunks_mut(ntt::TILE)) {
            self.finish_ntt(twiddles, node, tile, &[]);
        }
    }
}

impl dyn RowKernels {
    /// These kernels, or narrower ones if an NTT of `len` words is too short for them.
    pub(crate) fn for_ntt_of(&self, len: usize) -> &Self {
        if len >= self.min_ntt_len() { self } else { &Portable::<4> }
    }
}

/// Methods that each run a generic kernel with the instruction set switched on.
macro_rules! vectorized {
    ($($name:ident($($arg:ident: $type:ty),*) = $kernel:path;)*) => {$(
        fn $name(&self, $($arg: $type),*) {
            let simd = *self;
            simd.vectorize(#[inline(always)] move || $kernel(simd, $($arg),*))
        }
    )*};
}

impl<S: Lanes> RowKernels for S {
    fn min_ntt_len(&self) -> usize {
        ntt::min_len::<S>()
    }

    vectorized! {
        begin_ntt(twiddles: &Twiddles, row: &mut [u32]) = ntt::begin;
        finish_ntt(twiddles: &Twiddles, node: usize, tile: &mut [u32], others: &[&[u32]]) = ntt::finish_tile;
        intt(twiddles: &Twiddles, source: Option<&[u32]>, row: &mut [u32], factor: u32) = ntt::inverse;
        add(q: Modulus, a: &[u32], b: Operand<'_>, subtract: bool, out: &mut [u32]) = elementwise::add;
        accumulate(q: Modulus, pass: &Pass<'_>, start: usize, out: &mut [u32]) = elementwise::accumulate;
        permute(indices: &[u32], source: &[u32], out: &mut [u32]) = elementwise::permute;
        reduce(q: Modulus, row: &mut [u32]) = elementwise::reduce;
        overflow(conv: &Conv, limbs: &[&[u32]], out: &mut [u32]) = conv::overflow;
        convert(inputs: &[&[u32]], outputs: &mut [ConvOutput<'_>]) = conv::convert;
    }
}
