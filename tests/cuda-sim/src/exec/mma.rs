//! The tensor-core product D = A · B + C on unsigned bytes.

use super::layouts::Fragments;
use super::rows::{Registers, row};
use super::simd::vectorised;
use crate::ptx::isa::{Inst, Shape};

/// The rows of a fragment, indexed by place.
type Words = [u32; 128];

/// Returns the number of multiply-adds.
#[inline(never)]
pub fn execute(shape: Shape, inst: &Inst, regs: &mut Registers) -> u64 {
    vectorised(
        #[inline(always)]
        || {
            let layout = Fragments::of(shape);
            let (mut a, mut b) = ([0; 128], [0; 64]);
            for (i, words) in a.as_chunks_mut().0.iter_mut().chain(b.as_chunks_mut().0).enumerate()
            {
                *words = regs[inst.s[i]];
            }
            let mut columns = [[0; 8]; 8];
            for (words, places) in columns.iter_mut().zip(&layout.b).take(layout.words) {
                *words = places.map(|place| b[usize::from(place) % 64]);
            }
            let product = multiply(layout, &a, &columns);
            // All of C is read first, since D may name the same registers in another order.
            let mut sums = [[0; 32]; 4];
            for (i, (sum, places)) in
                sums.iter_mut().zip(&layout.c).enumerate().take(layout.rows / 4)
            {
                let c = &regs[inst.s[6 + i]];
                *sum = row(|l| c[l].wrapping_add(product[usize::from(places[l]) % 128]));
            }
            for (&d, sum) in inst.d.iter().zip(&sums).take(layout.rows / 4) {
                regs[d] = *sum;
            }
            (layout.rows * 8 * 4 * layout.words) as u64
        },
    )
}

/// A · B in row-major order, for B given as `[word][column]`.
#[allow(unsafe_code, reason = "SIMD intrinsics")]
#[inline(always)]
fn multiply(layout: &Fragments, a: &Words, b: &[[u32; 8]; 8]) -> Words {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: `cuInit` has checked that the processor has AVX2.
    return unsafe {
        if layout.words == 8 { avx2::<8>(layout, a, b) } else { avx2::<4>(layout, a, b) }
    };
    #[cfg(not(target_arch = "x86_64"))]
    portable(layout, a, b)
}

#[cfg(any(test, not(target_arch = "x86_64")))]
fn portable(layout: &Fragments, a: &Words, b: &[[u32; 8]; 8]) -> Words {
    let mut product = [0; 128];
    for (sums, places) in product.chunks_mut(8).zip(&layout.a).take(layout.rows) {
        for (&place, columns) in places.iter().zip(b).take(layout.words) {
            let x = a[usize::from(place)];
            for (sum, y) in sums.iter_mut().zip(columns) {
                *sum +=
                    [0, 8, 16, 24].map(|at| (x >> at & 255) * (y >> at & 255)).iter().sum::<u32>();
            }
        }
    }
    product
}

/// Even and odd bytes are spread to 16 bits, so one `vpmaddwd` makes 16 of the products.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[allow(unsafe_code, reason = "conversions between arrays and vectors")]
fn avx2<const WORDS: usize>(layout: &Fragments, a: &Words, b: &[[u32; 8]; 8]) -> Words {
    use std::arch::x86_64::*;
    use std::mem::transmute;
    const EVEN: u32 = 0x00ff_00ff;
    let (mut a_even, mut a_odd) = ([0; 128], [0; 128]);
    for i in 0..if WORDS == 8 { 128 } else { 32 } {
        (a_even[i], a_odd[i]) = ((a[i] & EVEN) as i32, (a[i] >> 8 & EVEN) as i32);
    }
    // SAFETY: both types are 256 bytes of plain integers.
    let b = unsafe { transmute::<[[u32; 8]; 8], [__m256i; 8]>(*b) };
    let mut product = [_mm256_setzero_si256(); 16];
    for (sum, places) in product.iter_mut().zip(&layout.a).take(2 * WORDS) {
        for word in 0..WORDS {
            let place = usize::from(places[word]) % 128;
            let b_even = _mm256_and_si256(b[word], _mm256_set1_epi32(EVEN as i32));
            let even = _mm256_madd_epi16(_mm256_set1_epi32(a_even[place]), b_even);
            let odd =
                _mm256_madd_epi16(_mm256_set1_epi32(a_odd[place]), _mm256_srli_epi16(b[word], 8));
            *sum = _mm256_add_epi32(*sum, _mm256_add_epi32(even, odd));
        }
    }
    // SAFETY: both types are 512 bytes of plain integers.
    unsafe { transmute::<[__m256i; 16], Words>(product) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_portable_product_equals_the_dispatched_one() {
        let noise = |i: usize| (i as u32 + 1).wrapping_mul(0x9e37_79b9);
        let a = std::array::from_fn(noise);
        let b = std::array::from_fn(|k| std::array::from_fn(|n| noise(200 + 8 * k + n)));
        for layout in [Shape::M8N8K16, Shape::M16N8K32].map(Fragments::of) {
            assert_eq!(portable(layout, &a, &b), multiply(layout, &a, &b));
        }
    }
}
