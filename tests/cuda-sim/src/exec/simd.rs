//! A row of 32 words as a value, in AVX2 registers on x86-64.
//!
//! Left to the compiler, many of these loops stay scalar. So the simulator needs AVX2 on x86-64,
//! and `cuInit` fails without it; other processors take the plain loops.
#![allow(unsafe_code, reason = "SIMD intrinsics")]

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;
use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Not, Shl, Shr, Sub};

use super::rows::{Mask, Row};

/// Whether this processor can run kernels. Nothing else here may be used unless it can.
pub fn is_available() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx2") && is_x86_feature_detected!("popcnt");
    #[cfg(not(target_arch = "x86_64"))]
    true
}

/// Runs `work`, an always-inlined closure, as a function in which `Lanes` operations are inlined.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx2,popcnt")]
        fn avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: `cuInit` has checked `is_available`.
        unsafe { avx2(work) }
    }
    #[cfg(not(target_arch = "x86_64"))]
    work()
}

#[cfg(target_arch = "x86_64")]
type Inner = [__m256i; 4];
#[cfg(not(target_arch = "x86_64"))]
type Inner = Row;

/// Arithmetic wraps, shifts of 32 or more give 0, and comparisons give 0 or !0.
#[derive(Clone, Copy)]
pub struct Lanes(Inner);

impl From<Row> for Lanes {
    #[inline(always)]
    fn from(row: Row) -> Self {
        // SAFETY: both are 128 bytes of plain integers.
        unsafe { std::mem::transmute::<Row, Lanes>(row) }
    }
}

impl From<u32> for Lanes {
    #[inline(always)]
    fn from(word: u32) -> Self {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `cuInit` has checked `is_available`.
        return Self([unsafe { _mm256_set1_epi32(word as i32) }; 4]);
        #[cfg(not(target_arch = "x86_64"))]
        Self([word; 32])
    }
}

/// Each operation, as an instruction on eight lanes and as its definition on one.
macro_rules! operations {
    (|$a:ident, $b:ident| $($name:ident $(for $operator:ident)?: $vector:expr, $scalar:expr;)*) => {
        $(operations!(@define $name [$($operator)?] |x, y| {
            #[cfg(target_arch = "x86_64")]
            for i in 0..4 {
                let ($a, $b) = (x.0[i], y.0[i]);
                // SAFETY: `cuInit` has checked `is_available`.
                x.0[i] = unsafe { $vector };
            }
            #[cfg(not(target_arch = "x86_64"))]
            for i in 0..32 {
                let ($a, $b) = (x.0[i], y.0[i]);
                x.0[i] = $scalar;
            }
        });)*

        #[test]
        fn instructions_equal_their_definitions() {
            assert!(is_available());
            let words = [0, 1, 31, 32, 0x1234_5678, 0x7fff_ffff, 0x8000_0000, u32::MAX];
            for ($a, $b) in words.into_iter().flat_map(|a| words.map(|b| (a, b))) {
                $(assert_eq!(Lanes::from($a).$name($b).row(), [$scalar; 32], stringify!($name));)*
            }
        }
    };
    (@define $name:ident [$operator:ident] |$x:ident, $y:ident| $body:block) => {
        impl<T: Into<Lanes>> $operator<T> for Lanes {
            type Output = Lanes;
            operations!(@method [] $name T |$x, $y| $body);
        }
    };
    (@define $name:ident [] |$x:ident, $y:ident| $body:block) => {
        impl Lanes {
            operations!(@method [pub] $name impl Into<Lanes> |$x, $y| $body);
        }
    };
    (@method [$($public:tt)?] $name:ident $other:ty |$x:ident, $y:ident| $body:block) => {
        #[inline(always)]
        $($public)? fn $name(self, other: $other) -> Lanes {
            let (mut $x, $y): (Lanes, Lanes) = (self, other.into());
            $body
            $x
        }
    };
}

operations! {
    |a, b|
    add for Add: _mm256_add_epi32(a, b), a.wrapping_add(b);
    sub for Sub: _mm256_sub_epi32(a, b), a.wrapping_sub(b);
    mul for Mul: _mm256_mullo_epi32(a, b), a.wrapping_mul(b);
    bitand for BitAnd: _mm256_and_si256(a, b), a & b;
    bitor for BitOr: _mm256_or_si256(a, b), a | b;
    bitxor for BitXor: _mm256_xor_si256(a, b), a ^ b;
    shl for Shl: _mm256_sllv_epi32(a, b), a.unbounded_shl(b);
    shr for Shr: _mm256_srlv_epi32(a, b), a.unbounded_shr(b);
    min: _mm256_min_epu32(a, b), a.min(b);
    max: _mm256_max_epu32(a, b), a.max(b);
    equals: _mm256_cmpeq_epi32(a, b), super::rows::truth(a == b);
    below_signed: _mm256_cmpgt_epi32(b, a), super::rows::truth((a as i32) < b as i32);
    mul_hi: _mm256_blend_epi32(
        _mm256_srli_epi64(_mm256_mul_epu32(a, b), 32),
        _mm256_mul_epu32(_mm256_srli_epi64(a, 32), _mm256_srli_epi64(b, 32)),
        0xaa,
    ), ((u64::from(a) * u64::from(b)) >> 32) as u32;
}

impl Not for Lanes {
    type Output = Lanes;

    #[inline(always)]
    fn not(self) -> Lanes {
        self ^ u32::MAX
    }
}

impl Lanes {
    /// Each lane's number.
    #[inline(always)]
    pub fn index() -> Self {
        const INDEX: Row = {
            let (mut index, mut lane) = ([0; 32], 0);
            while lane < 32 {
                index[lane] = lane as u32;
                lane += 1;
            }
            index
        };
        INDEX.into()
    }

    /// True in the lanes of `mask`.
    #[inline(always)]
    pub fn of_mask(mask: Mask) -> Self {
        let bits = Self::from(1) << Self::index();
        (bits & mask).equals(bits)
    }

    #[inline(always)]
    pub fn row(self) -> Row {
        // SAFETY: both are 128 bytes of plain integers.
        unsafe { std::mem::transmute::<Lanes, Row>(self) }
    }

    /// The lanes that are true.
    #[inline(always)]
    pub fn mask(self) -> Mask {
        let mut mask = 0;
        for (i, part) in self.0.iter().enumerate() {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: `cuInit` has checked `is_available`.
            let bits =
                (unsafe { _mm256_movemask_ps(_mm256_castsi256_ps(*part)) } as u32) << (8 * i);
            #[cfg(not(target_arch = "x86_64"))]
            let bits = *part & 1 << i;
            mask |= bits;
        }
        mask
    }

    /// The bitwise or of all lanes.
    #[inline(always)]
    pub fn union(self) -> u32 {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `cuInit` has checked `is_available`.
        unsafe {
            let [a, b, c, d] = self.0;
            let eight = _mm256_or_si256(_mm256_or_si256(a, b), _mm256_or_si256(c, d));
            let four =
                _mm_or_si128(_mm256_castsi256_si128(eight), _mm256_extracti128_si256(eight, 1));
            let two = _mm_cvtsi128_si64(_mm_or_si128(four, _mm_unpackhi_epi64(four, four)));
            (two | two >> 32) as u32
        }
        #[cfg(not(target_arch = "x86_64"))]
        self.0.iter().fold(0, |all, word| all | word)
    }

    #[inline(always)]
    pub fn at_least(self, other: impl Into<Lanes>) -> Self {
        self.max(other).equals(self)
    }

    #[inline(always)]
    pub fn below(self, other: impl Into<Lanes>) -> Self {
        !self.at_least(other)
    }

    /// `set` where a bit of `self` is set, and `clear` elsewhere.
    #[inline(always)]
    pub fn select(self, set: impl Into<Lanes>, clear: impl Into<Lanes>) -> Self {
        self & set | !self & clear
    }
}
