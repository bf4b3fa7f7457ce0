//! Vectorised forms of the common arithmetic instructions.

use super::rows::{Mask, Registers};
use super::simd::Lanes;
use crate::ptx::isa::{Alu, Inst, Reg, SINK, Ty, ZERO};

/// Each line gives a name, the instructions it serves, and its value. Operands are
/// named by position: `a`, `b`, `c`, `e` are low words, and `ah`, `bh`, `ch` high words.
macro_rules! fast {
    (|$alu:ident, $ty:ident, $wide:ident, $adds:ident, $whole:ident|
     [$a:ident $ah:ident $b:ident $bh:ident $c:ident $ch:ident $e:ident]
     $($name:ident: $serves:pat $(if $only:expr)? => $low:expr $(, high $high:expr)?;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Fast {
            $($name,)*
        }

        impl Fast {
            pub fn choose($alu: Alu, $ty: Ty, d: [Reg; 2], s: &[Reg]) -> Option<Fast> {
                let $wide = d[1] != SINK;
                let $adds = s.iter().skip(4).any(|&row| row != ZERO);
                let $whole = $ty.bits == 32 || $ty.bits == 64;
                match ($alu, $ty) {
                    $($serves $(if $only)? => Some(Fast::$name),)*
                    _ => None,
                }
            }

            #[inline(always)]
            #[allow(unused_variables, reason = "each line uses some of the operands")]
            pub fn execute(self, inst: &Inst, mask: Mask, regs: &mut Registers) {
                match self {
                    $(Fast::$name => {
                        let (d, s) = (&inst.d, &inst.s);
                        let ($a, $ah) = (regs.get(s[0]), regs.get(s[1]));
                        let ($b, $bh) = (regs.get(s[2]), regs.get(s[3]));
                        let ($c, $ch, $e) = (regs.get(s[4]), regs.get(s[5]), regs.get(s[6]));
                        let low = $low;
                        $(regs.set(d[1], mask, $high);)?
                        regs.set(d[0], mask, low);
                    })*
                }
            }
        }
    };
}

/// The high word of a sum. A true comparison is -1.
#[inline(always)]
fn add_hi(a: Lanes, ah: Lanes, b: Lanes, bh: Lanes) -> Lanes {
    ah + bh - (a + b).below(a)
}

#[inline(always)]
fn signed_mul_hi(a: Lanes, b: Lanes) -> Lanes {
    a.mul_hi(b) - (sign(a) & b) - (sign(b) & a)
}

/// The upper half of a 128-bit product. No sum of a word product and two words overflows.
#[inline(always)]
fn mul_hi64(a: Lanes, ah: Lanes, b: Lanes, bh: Lanes) -> [Lanes; 2] {
    let [first, first_hi] = mad_wide(ah, b, a.mul_hi(b));
    let [_, second_hi] = mad_wide(a, bh, first);
    let [top, top_hi] = mad_wide(ah, bh, first_hi);
    [top + second_hi, add_hi(top, top_hi, second_hi, 0.into())]
}

#[inline(always)]
fn mad_wide(a: Lanes, b: Lanes, c: Lanes) -> [Lanes; 2] {
    [a * b + c, add_hi(a * b, a.mul_hi(b), c, 0.into())]
}

#[inline(always)]
fn sign(a: Lanes) -> Lanes {
    a.below_signed(0)
}

/// The word that a left shift of (high, low) leaves on top, for any distance.
#[inline(always)]
fn funnel_left(low: Lanes, high: Lanes, by: Lanes) -> Lanes {
    high << by | low >> (Lanes::from(32) - by) | low << (by - 32)
}

#[inline(always)]
fn funnel_right(low: Lanes, high: Lanes, by: Lanes) -> Lanes {
    low >> by | high << (Lanes::from(32) - by) | high >> (by - 32)
}

#[inline(always)]
fn ones(count: Lanes) -> Lanes {
    !(Lanes::from(!0) << (count & 0xff))
}

#[inline(always)]
fn less64(a: Lanes, ah: Lanes, b: Lanes, bh: Lanes) -> Lanes {
    ah.below(bh) | ah.equals(bh) & a.below(b)
}

#[inline(always)]
fn permute(a: Lanes, b: Lanes, selectors: Lanes) -> Lanes {
    let mut out = Lanes::from(0);
    for i in 0..4 {
        let selector = selectors >> (4 * i);
        let byte = (selector & 4).equals(0).select(a, b) >> ((selector & 3) << 3);
        out = out | ((selector & 8).equals(0).select(byte, sign(byte << 24)) & 0xff) << (8 * i);
    }
    out
}

#[inline(always)]
fn reverse(mut a: Lanes) -> Lanes {
    for by in [1, 2, 4, 8, 16] {
        let lower = u32::MAX / ((1 << by) + 1);
        a = a >> by & lower | (a & lower) << by;
    }
    a
}

/// Flipping it orders signed numbers as unsigned ones.
const TOP: u32 = 1 << 31;

/// Types that fit one row, where the result's low bits do not depend on the operands' upper bits.
macro_rules! narrow {
    () => {
        Ty { bits: ..=32, .. }
    };
}

/// A conversion without saturation.
macro_rules! convert {
    ($to:pat) => {
        Alu::Convert { to: $to, saturate: false }
    };
}

fast! {
    |alu, ty, wide, adds, whole| [a ah b bh c ch e]
    Mov: (Alu::Mov, narrow!()) => a;
    Mov64: (Alu::Mov, _) => a, high ah;
    Cut: (convert!(Ty::U32 | Ty::S32), _) if whole && !wide => a;
    Widen: (convert!(Ty::U64 | Ty::S64), Ty::U32) => a, high 0;
    WidenSigned: (convert!(Ty::U64 | Ty::S64), Ty::S32) => a, high sign(a);
    Byte: (convert!(Ty::U32), Ty::U8) if !wide => a & 0xff;
    Half: (convert!(Ty::U32), Ty::U16) | (convert!(Ty::U16), Ty::U32) if !wide => a & 0xffff;
    Add: (Alu::Add, narrow!()) => a + b;
    Add64: (Alu::Add, _) => a + b, high add_hi(a, ah, b, bh);
    Sub: (Alu::Sub, narrow!()) => a - b;
    Sub64: (Alu::Sub, _) => a - b, high ah - bh + a.below(b);
    Mad: (Alu::MadLo, narrow!()) => a * b + c;
    Mad64: (Alu::MadLo, _) => a * b + c, high add_hi(a * b, a.mul_hi(b), c, ch) + a * bh + ah * b;
    MadHi: (Alu::MadHi, Ty::U32) => a.mul_hi(b) + c;
    MadHiSigned: (Alu::MadHi, Ty::S32) => signed_mul_hi(a, b) + c;
    MulHi64: (Alu::MadHi, Ty::U64) if !adds =>
        mul_hi64(a, ah, b, bh)[0], high mul_hi64(a, ah, b, bh)[1];
    MulWide: (Alu::MadWide, Ty::U32) if !adds => a * b, high a.mul_hi(b);
    MadWide: (Alu::MadWide, Ty::U32) => a * b + c, high add_hi(a * b, a.mul_hi(b), c, ch);
    MadWideSigned: (Alu::MadWide, Ty::S32) =>
        a * b + c, high add_hi(a * b, signed_mul_hi(a, b), c, ch);
    Min: (Alu::Min, Ty::U32) => a.min(b);
    Max: (Alu::Max, Ty::U32) => a.max(b);
    MinSigned: (Alu::Min, Ty::S32) => a.below_signed(b).select(a, b);
    MaxSigned: (Alu::Max, Ty::S32) => a.below_signed(b).select(b, a);
    Min64: (Alu::Min, Ty::U64) => less64(a, ah, b, bh).select(a, b), high ah.min(bh);
    And: (Alu::And, narrow!()) => a & b;
    And64: (Alu::And, _) => a & b, high ah & bh;
    Or: (Alu::Or, narrow!()) => a | b;
    Or64: (Alu::Or, _) => a | b, high ah | bh;
    Xor: (Alu::Xor, narrow!()) => a ^ b;
    Xor64: (Alu::Xor, _) => a ^ b, high ah ^ bh;
    Shl: (Alu::Shl, narrow!()) => a << b;
    Shl64: (Alu::Shl, _) => a << b, high funnel_left(a, ah, b);
    Shr: (Alu::Shr, Ty::U32) => a >> b;
    Shr64: (Alu::Shr, Ty::U64) => funnel_right(a, ah, b), high ah >> b;
    ShrSigned: (Alu::Shr, Ty::S32) => (a ^ sign(a)) >> b ^ sign(a);
    ShrSigned64: (Alu::Shr, Ty::S64) => funnel_right(a ^ sign(ah), ah ^ sign(ah), b) ^ sign(ah),
        high (ah ^ sign(ah)) >> b ^ sign(ah);
    FunnelLeft: (Alu::Funnel { left: true, clamp: false }, Ty::U32) => funnel_left(a, b, c & 31);
    FunnelRight: (Alu::Funnel { left: false, clamp: false }, Ty::U32) => funnel_right(a, b, c & 31);
    Bfe: (Alu::Bfe, Ty::U32) => a >> (b & 0xff) & ones(c);
    Bfi: (Alu::Bfi, Ty::U32) => (ones(e) << (c & 0xff)).select(a << (c & 0xff), b);
    Bfi64: (Alu::Bfi, Ty::U64) => (ones(e) << (c & 0xff)).select(a << (c & 0xff), b),
        high funnel_left(ones(e), ones((e & 0xff).max(32) - 32), c & 0xff)
            .select(funnel_left(a, ah, c & 0xff), bh);
    Brev: (Alu::Brev, Ty::U32) => reverse(a);
    Prmt: (Alu::Prmt, Ty::U32) => permute(a, b, c);
    Select: (Alu::Select, narrow!()) => c.equals(0).select(b, a);
    Select64: (Alu::Select, _) => c.equals(0).select(b, a), high c.equals(0).select(bh, ah);
    Eq: (Alu::Eq, Ty::U32 | Ty::S32) => a.equals(b);
    Ne: (Alu::Ne, Ty::U32 | Ty::S32) => !a.equals(b);
    Lt: (Alu::Lt, Ty::U32) => a.below(b);
    Le: (Alu::Le, Ty::U32) => b.at_least(a);
    LtSigned: (Alu::Lt, Ty::S32) => a.below_signed(b);
    LeSigned: (Alu::Le, Ty::S32) => !b.below_signed(a);
    Eq64: (Alu::Eq, Ty::U64 | Ty::S64) => a.equals(b) & ah.equals(bh);
    Ne64: (Alu::Ne, Ty::U64 | Ty::S64) => !(a.equals(b) & ah.equals(bh));
    Lt64: (Alu::Lt, Ty::U64) => less64(a, ah, b, bh);
    Le64: (Alu::Le, Ty::U64) => !less64(b, bh, a, ah);
    LtSigned64: (Alu::Lt, Ty::S64) => less64(a, ah ^ TOP, b, bh ^ TOP);
    LeSigned64: (Alu::Le, Ty::S64) => !less64(b, bh ^ TOP, a, ah ^ TOP);
}

#[cfg(test)]
mod tests {
    use super::super::{rows::ALL, rows::row, scalar};
    use super::*;
    use crate::ptx::isa::Op;

    #[test]
    fn every_form_equals_the_scalar_definition() {
        use Alu::*;
        let types = [8, 16, 32, 64].map(|bits| [false, true].map(|signed| Ty { bits, signed }));
        let mut functions = vec![Mov, Add, Sub, MadLo, MadHi, MadWide, Min, Max, And, Or, Xor];
        functions.extend([Shl, Shr, Bfe, Bfi, Brev, Prmt, Select, Eq, Ne, Lt, Le]);
        functions.extend([false, true].map(|left| Funnel { left, clamp: false }));
        functions.extend(types.as_flattened().iter().map(|&to| Convert { to, saturate: false }));
        let mut state = 1u64;
        let mut sample = || {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            let word = (state >> 32) as u32;
            [word, word, word % 70, word % 300, 0, !0, TOP, TOP - 1][(state >> 29) as usize % 8]
        };
        let mut seen = std::collections::BTreeSet::new();
        for (alu, ty) in
            functions.iter().flat_map(|&alu| types.as_flattened().iter().map(move |&ty| (alu, ty)))
        {
            let bits = match alu {
                MadWide => ty.doubled().bits,
                Convert { to, .. } => to.bits.max(32),
                Eq | Ne | Lt | Le => 32,
                _ => ty.bits,
            };
            for operands in [4, 8] {
                let s = std::array::from_fn(|i| if i < operands { 2 + i as Reg } else { ZERO });
                let d = [10, if bits == 64 { 11 } else { SINK }];
                let Some(fast) = Fast::choose(alu, ty, d, &s) else { continue };
                seen.insert(fast as usize);
                let inst = Inst { op: Op::Fast(fast), d: [d[0], d[1], SINK, SINK], s, ..Inst::NOP };
                let mut regs = Registers::new(12);
                let result = |regs: &Registers| -> [u64; 32] {
                    std::array::from_fn(|l| {
                        (u64::from(regs[11][l]) << 32 | u64::from(regs[10][l])) << (64 - bits)
                    })
                };
                for _ in 0..200 {
                    (2..10).for_each(|reg| regs[reg] = row(|_| sample()));
                    fast.execute(&inst, ALL, &mut regs);
                    let found = result(&regs);
                    assert!(scalar::execute(alu, ty, &inst, ALL, &mut regs).is_ok());
                    assert_eq!(found, result(&regs), "{fast:?} for {alu:?} on {ty:?}");
                }
            }
        }
        assert_eq!(seen.len(), Fast::LeSigned64 as usize + 1, "a form went untested");
    }
}
