//! Vectorised forms of the common arithmetic instructions.

use super::rows::{Mask, Registers, Row, row, truth};
use crate::ptx::isa::{Alu, Inst, Reg, SINK, Ty, ZERO};

/// Each line gives a name, the instructions it serves, and its value in one lane. Operands are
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
                        let rows = regs.operands(inst);
                        let low = row(#[inline(always)] |l| {
                            let [$a, $ah, $b, $bh, $c, $ch, $e] = lane(rows, l);
                            $low
                        });
                        $(let high = row(#[inline(always)] |l| {
                            let [$a, $ah, $b, $bh, $c, $ch, $e] = lane(rows, l);
                            $high
                        });
                        regs.set(inst.d[1], mask, &high);)?
                        regs.set(inst.d[0], mask, &low);
                    })*
                }
            }
        }
    };
}

#[inline(always)]
fn lane([a, ah, b, bh, c, ch, e]: [&Row; 7], l: usize) -> [u32; 7] {
    [a[l], ah[l], b[l], bh[l], c[l], ch[l], e[l]]
}

#[inline(always)]
fn join(low: u32, high: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

#[inline(always)]
fn mul_hi(a: u32, b: u32) -> u32 {
    ((u64::from(a) * u64::from(b)) >> 32) as u32
}

#[inline(always)]
fn signed_mul_hi(a: u32, b: u32) -> u32 {
    mul_hi(a, b).wrapping_sub(sign(a) & b).wrapping_sub(sign(b) & a)
}

/// The high word of a sum.
#[inline(always)]
fn add_hi(a: u32, ah: u32, b: u32, bh: u32) -> u32 {
    ah.wrapping_add(bh).wrapping_add(u32::from(a.wrapping_add(b) < a))
}

#[inline(always)]
fn mad_hi64(a: u64, b: u64, c: u64) -> u64 {
    (((u128::from(a) * u128::from(b)) >> 64) as u64).wrapping_add(c)
}

#[inline(always)]
fn sign(a: u32) -> u32 {
    (a as i32 >> 31) as u32
}

#[inline(always)]
fn shl(a: u32, by: u32) -> u32 {
    a.unbounded_shl(by)
}

#[inline(always)]
fn shr(a: u32, by: u32) -> u32 {
    a.unbounded_shr(by)
}

/// The word that a left shift of (high, low) leaves on top, for any distance.
#[inline(always)]
fn funnel_left(low: u32, high: u32, by: u32) -> u32 {
    shl(high, by) | shr(low, 32u32.wrapping_sub(by)) | shl(low, by.wrapping_sub(32))
}

#[inline(always)]
fn funnel_right(low: u32, high: u32, by: u32) -> u32 {
    shr(low, by) | shl(high, 32u32.wrapping_sub(by)) | shr(high, by.wrapping_sub(32))
}

#[inline(always)]
fn ones(count: u32) -> u32 {
    !shl(!0, count & 0xff)
}

#[inline(always)]
fn select(mask: u32, set: u32, clear: u32) -> u32 {
    set & mask | clear & !mask
}

#[inline(always)]
fn less64(a: u32, ah: u32, b: u32, bh: u32) -> u32 {
    truth(ah < bh) | truth(ah == bh) & truth(a < b)
}

#[inline(always)]
fn permute(a: u32, b: u32, selectors: u32) -> u32 {
    let mut out = 0;
    for i in 0..4 {
        let selector = selectors >> (4 * i);
        let byte = select(truth(selector & 4 == 0), a, b) >> (8 * (selector & 3));
        out |= (select(truth(selector & 8 == 0), byte, sign(byte << 24)) & 0xff) << (8 * i);
    }
    out
}

/// Flipping it orders signed numbers as unsigned ones.
const TOP: u32 = 1 << 31;

/// Types that fit one row, where the result's low bits do not depend on the operands' upper bits.
macro_rules! narrow {
    () => {
        Ty { bits: ..=32, .. }
    };
}

fast! {
    |alu, ty, wide, adds, whole| [a ah b bh c ch e]
    Mov: (Alu::Mov, narrow!()) => a;
    Mov64: (Alu::Mov, _) => a, high ah;
    Cut: (Alu::Convert { to: Ty { bits: 32, .. }, saturate: false }, _) if whole && !wide => a;
    Widen: (Alu::Convert { to: Ty { bits: 64, .. }, saturate: false }, Ty::U32) => a, high 0;
    WidenSigned: (Alu::Convert { to: Ty { bits: 64, .. }, saturate: false }, Ty::S32) => a, high sign(a);
    Byte: (Alu::Convert { to: Ty::U32, saturate: false }, Ty { bits: 8, signed: false }) if !wide => a & 0xff;
    Half: (Alu::Convert { to: Ty::U32, saturate: false }, Ty { bits: 16, signed: false })
        | (Alu::Convert { to: Ty { bits: 16, signed: false }, saturate: false }, Ty::U32) if !wide => a & 0xffff;
    Add: (Alu::Add, narrow!()) => a.wrapping_add(b);
    Add64: (Alu::Add, _) => a.wrapping_add(b), high add_hi(a, ah, b, bh);
    Sub: (Alu::Sub, narrow!()) => a.wrapping_sub(b);
    Sub64: (Alu::Sub, _) => a.wrapping_sub(b), high ah.wrapping_sub(bh).wrapping_sub(u32::from(a < b));
    Mad: (Alu::MadLo, narrow!()) => a.wrapping_mul(b).wrapping_add(c);
    Mad64: (Alu::MadLo, _) => a.wrapping_mul(b).wrapping_add(c),
        high add_hi(a.wrapping_mul(b), mul_hi(a, b), c, ch).wrapping_add(a.wrapping_mul(bh)).wrapping_add(ah.wrapping_mul(b));
    MadHi: (Alu::MadHi, Ty::U32) => mul_hi(a, b).wrapping_add(c);
    MadHiSigned: (Alu::MadHi, Ty::S32) => signed_mul_hi(a, b).wrapping_add(c);
    MadHi64: (Alu::MadHi, Ty::U64) => mad_hi64(join(a, ah), join(b, bh), join(c, ch)) as u32,
        high (mad_hi64(join(a, ah), join(b, bh), join(c, ch)) >> 32) as u32;
    MulWide: (Alu::MadWide, Ty::U32) if !adds => a.wrapping_mul(b), high mul_hi(a, b);
    MadWide: (Alu::MadWide, Ty::U32) => a.wrapping_mul(b).wrapping_add(c),
        high add_hi(a.wrapping_mul(b), mul_hi(a, b), c, ch);
    MadWideSigned: (Alu::MadWide, Ty::S32) => a.wrapping_mul(b).wrapping_add(c),
        high add_hi(a.wrapping_mul(b), signed_mul_hi(a, b), c, ch);
    Min: (Alu::Min, Ty::U32) => a.min(b);
    Max: (Alu::Max, Ty::U32) => a.max(b);
    MinSigned: (Alu::Min, Ty::S32) => (a as i32).min(b as i32) as u32;
    MaxSigned: (Alu::Max, Ty::S32) => (a as i32).max(b as i32) as u32;
    Min64: (Alu::Min, Ty::U64) => select(less64(a, ah, b, bh), a, b), high ah.min(bh);
    And: (Alu::And, narrow!()) => a & b;
    And64: (Alu::And, _) => a & b, high ah & bh;
    Or: (Alu::Or, narrow!()) => a | b;
    Or64: (Alu::Or, _) => a | b, high ah | bh;
    Xor: (Alu::Xor, narrow!()) => a ^ b;
    Xor64: (Alu::Xor, _) => a ^ b, high ah ^ bh;
    Shl: (Alu::Shl, narrow!()) => shl(a, b);
    Shl64: (Alu::Shl, _) => shl(a, b), high funnel_left(a, ah, b);
    Shr: (Alu::Shr, Ty::U32) => shr(a, b);
    Shr64: (Alu::Shr, Ty::U64) => funnel_right(a, ah, b), high shr(ah, b);
    ShrSigned: (Alu::Shr, Ty::S32) => shr(a ^ sign(a), b) ^ sign(a);
    ShrSigned64: (Alu::Shr, Ty::S64) => funnel_right(a ^ sign(ah), ah ^ sign(ah), b) ^ sign(ah),
        high shr(ah ^ sign(ah), b) ^ sign(ah);
    FunnelLeft: (Alu::Funnel { left: true, clamp: false }, Ty::U32) => funnel_left(a, b, c & 31);
    FunnelRight: (Alu::Funnel { left: false, clamp: false }, Ty::U32) => funnel_right(a, b, c & 31);
    Bfe: (Alu::Bfe, Ty::U32) => shr(a, b & 0xff) & ones(c);
    Bfi: (Alu::Bfi, Ty::U32) => select(shl(ones(e), c & 0xff), shl(a, c & 0xff), b);
    Bfi64: (Alu::Bfi, Ty::U64) => select(shl(ones(e), c & 0xff), shl(a, c & 0xff), b),
        high select(funnel_left(ones(e), ones((e & 0xff).saturating_sub(32)), c & 0xff), funnel_left(a, ah, c & 0xff), bh);
    Brev: (Alu::Brev, Ty::U32) => a.reverse_bits();
    Prmt: (Alu::Prmt, Ty::U32) => permute(a, b, c);
    Select: (Alu::Select, narrow!()) => select(truth(c != 0), a, b);
    Select64: (Alu::Select, _) => select(truth(c != 0), a, b), high select(truth(c != 0), ah, bh);
    Eq: (Alu::Eq, Ty::U32 | Ty::S32) => truth(a == b);
    Ne: (Alu::Ne, Ty::U32 | Ty::S32) => truth(a != b);
    Lt: (Alu::Lt, Ty::U32) => truth(a < b);
    Le: (Alu::Le, Ty::U32) => truth(a <= b);
    LtSigned: (Alu::Lt, Ty::S32) => truth((a as i32) < b as i32);
    LeSigned: (Alu::Le, Ty::S32) => truth(a as i32 <= b as i32);
    Eq64: (Alu::Eq, Ty::U64 | Ty::S64) => truth((a ^ b) | (ah ^ bh) == 0);
    Ne64: (Alu::Ne, Ty::U64 | Ty::S64) => truth((a ^ b) | (ah ^ bh) != 0);
    Lt64: (Alu::Lt, Ty::U64) => less64(a, ah, b, bh);
    Le64: (Alu::Le, Ty::U64) => !less64(b, bh, a, ah);
    LtSigned64: (Alu::Lt, Ty::S64) => less64(a, ah ^ TOP, b, bh ^ TOP);
    LeSigned64: (Alu::Le, Ty::S64) => !less64(b, bh ^ TOP, a, ah ^ TOP);
}

#[cfg(test)]
mod tests {
    use super::super::{rows::ALL, scalar};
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
                    std::array::from_fn(|l| join(regs[10][l], regs[11][l]) << (64 - bits))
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
