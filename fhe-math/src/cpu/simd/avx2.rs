use std::arch::x86_64::{__m256i, _MM_HINT_T1};

use bytemuck::cast;
use pulp::x86::V3;

use super::{Lanes, read};

/// Shuffles across the two 128-bit halves are slow, so the first step gives each input one half of
/// both outputs, the steps after it stay inside the halves, and the last one crosses back.
impl Lanes for V3 {
    const WIDTH: usize = 8;
    type V = __m256i;

    #[inline(always)]
    fn vectorize<R>(self, work: impl FnOnce() -> R) -> R {
        Self::vectorize(self, work)
    }

    #[inline(always)]
    fn splat(self, x: u32) -> Self::V {
        self.avx._mm256_set1_epi32(x as i32)
    }

    #[inline(always)]
    fn load(self, words: &[u32]) -> Self::V {
        read(words)
    }

    #[inline(always)]
    fn store(self, words: &mut [u32], v: Self::V) {
        words[..Self::WIDTH].copy_from_slice(bytemuck::cast_slice(&[v]));
    }

    #[inline(always)]
    fn prefetch(self, address: *const u32) {
        self.sse._mm_prefetch::<_MM_HINT_T1>(address.cast());
    }

    #[inline(always)]
    fn add(self, a: Self::V, b: Self::V) -> Self::V {
        self.avx2._mm256_add_epi32(a, b)
    }

    #[inline(always)]
    fn sub(self, a: Self::V, b: Self::V) -> Self::V {
        self.avx2._mm256_sub_epi32(a, b)
    }

    #[inline(always)]
    fn min(self, a: Self::V, b: Self::V) -> Self::V {
        self.avx2._mm256_min_epu32(a, b)
    }

    #[inline(always)]
    fn mul_low(self, a: Self::V, b: Self::V) -> Self::V {
        self.avx2._mm256_mullo_epi32(a, b)
    }

    #[inline(always)]
    fn mul_wide(self, a: Self::V, b: Self::V) -> Self::V {
        self.avx2._mm256_mul_epu32(a, b)
    }

    #[inline(always)]
    fn add_wide(self, a: Self::V, b: Self::V) -> Self::V {
        self.avx2._mm256_add_epi64(a, b)
    }

    #[inline(always)]
    fn shift_right(self, a: Self::V, bits: u32) -> Self::V {
        self.avx2._mm256_srlv_epi32(a, self.splat(bits))
    }

    #[inline(always)]
    fn permute(self, a: Self::V, index: Self::V) -> Self::V {
        self.avx2._mm256_permutevar8x32_epi32(a, index)
    }

    #[inline(always)]
    fn odd(self, a: Self::V) -> Self::V {
        self.avx2._mm256_shuffle_epi32::<0b11_11_01_01>(a)
    }

    #[inline(always)]
    fn high_halves(self, even: Self::V, odd: Self::V) -> Self::V {
        self.avx2._mm256_blend_epi32::<0b1010_1010>(self.odd(even), odd)
    }

    #[inline(always)]
    fn zip(self, step: u32, a: Self::V, b: Self::V) -> (Self::V, Self::V) {
        if step == 1 {
            return exchange_halves(self, a, b);
        }
        let (a, b) = (self.avx2._mm256_unpacklo_epi32(a, b), self.avx2._mm256_unpackhi_epi32(a, b));
        if step == 4 { exchange_halves(self, a, b) } else { (a, b) }
    }

    #[inline(always)]
    fn unzip(self, step: u32, a: Self::V, b: Self::V) -> (Self::V, Self::V) {
        let (a, b) = if step == 1 || step == 4 { exchange_halves(self, a, b) } else { (a, b) };
        if step == 1 {
            return (a, b);
        }
        (
            cast(self.avx._mm256_shuffle_ps::<0b10_00_10_00>(cast(a), cast(b))),
            cast(self.avx._mm256_shuffle_ps::<0b11_01_11_01>(cast(a), cast(b))),
        )
    }

    #[inline(always)]
    fn spread(self, step: u32, words: &[u32]) -> Self::V {
        let (low, high) = match step {
            1 => (self.splat(words[0]), self.splat(words[1])),
            2 => (
                self.avx._mm256_set1_epi64x(read(words)),
                self.avx._mm256_set1_epi64x(read(&words[2..])),
            ),
            _ => return read(words),
        };
        self.avx2._mm256_blend_epi32::<0b1111_0000>(low, high)
    }
}

#[inline(always)]
fn exchange_halves(simd: V3, a: __m256i, b: __m256i) -> (__m256i, __m256i) {
    (
        simd.avx2._mm256_permute2x128_si256::<0x20>(a, b),
        simd.avx2._mm256_permute2x128_si256::<0x31>(a, b),
    )
}
