//! The meaning of every arithmetic instruction, one lane at a time. `fast` is checked against it.

use super::rows::{Mask, Registers, lanes};
use super::{Step, trap};
use crate::ptx::isa::{Alu, Inst, Ty};

/// The number that the low bits of `raw` stand for.
fn value(raw: u64, ty: Ty) -> i128 {
    let unused = 64 - ty.bits;
    if ty.signed {
        ((raw << unused) as i64 >> unused).into()
    } else {
        (raw << unused >> unused).into()
    }
}

fn ones(count: u32) -> u64 {
    ((1u128 << count) - 1) as u64
}

/// Byte `selector & 7` of `bytes`, or its sign if bit 3 of the selector is set.
fn permuted(bytes: u64, selector: u64) -> u64 {
    let byte = (bytes >> (8 * (selector & 7))) as u8;
    u64::from(if selector & 8 == 0 { byte } else { (byte as i8 >> 7) as u8 })
}

/// The exact result where there is one; its low bits are kept. `None` is a division by zero.
pub fn evaluate(alu: Alu, ty: Ty, [a, b, c, e]: [u64; 4]) -> Option<i128> {
    let (x, y, n) = (value(a, ty), value(b, ty), u32::from(ty.bits));
    let bits = a & ones(n);
    let field = |at: u64, length: u64| {
        let at = (at as u32 & 0xff).min(n);
        (at, (length as u32 & 0xff).min(n - at))
    };
    Some(match alu {
        Alu::Mov => x,
        Alu::Add => x + y,
        Alu::Sub => x - y,
        Alu::AddCarry => x + y + i128::from(c & 1),
        Alu::SubBorrow => x - y - i128::from(c & 1),
        Alu::MadLo | Alu::MadWide => x.wrapping_mul(y).wrapping_add(c.into()),
        Alu::MadHi => (x.wrapping_mul(y) >> n) + i128::from(c),
        Alu::Div => x.checked_div(y)?,
        Alu::Rem => x.checked_rem(y)?,
        Alu::Abs => x.abs(),
        Alu::Min => x.min(y),
        Alu::Max => x.max(y),
        Alu::And => x & y,
        Alu::Or => x | y,
        Alu::Xor => x ^ y,
        Alu::Lop3 => {
            let pick = |word: u64, set| if set == 0 { !word } else { word };
            let terms = (0..8).filter(|i| e >> i & 1 != 0);
            terms.fold(0, |sum, i| sum | pick(a, i & 4) & pick(b, i & 2) & pick(c, i & 1)).into()
        }
        Alu::Shl => x << (b as u32).min(n),
        Alu::Shr => x >> (b as u32).min(n),
        Alu::Funnel { left, clamp } => {
            let (both, by) =
                (b << 32 | bits, if clamp { (c as u32).min(32) } else { c as u32 & 31 });
            (if left { both << by >> 32 } else { both >> by }).into()
        }
        Alu::Bfe => {
            // Above the type's width `x` repeats its sign, as the field does.
            let (at, length) = ((b as u32 & 0xff).min(n), (c as u32 & 0xff).min(n));
            let raw = (x >> at) as u64;
            if length == 0 { 0 } else { value(raw, Ty { bits: length as u8, ..ty }) }
        }
        Alu::Bfi => {
            let (at, length) = field(c, e);
            let mask = i128::from(ones(length)) << at;
            y & !mask | x << at & mask
        }
        Alu::Brev => (bits.reverse_bits() >> (64 - n)).into(),
        Alu::Clz => (bits.leading_zeros() - (64 - n)).into(),
        Alu::Popc => bits.count_ones().into(),
        Alu::Bfind { shift } => match (if x < 0 { !x } else { x }).checked_ilog2() {
            Some(top) => (if shift { n - 1 - top } else { top }).into(),
            None => -1,
        },
        Alu::Prmt => {
            (0..4).map(|i| permuted(b << 32 | bits, c >> (4 * i)) << (8 * i)).sum::<u64>().into()
        }
        Alu::Dp4a { b_signed } => {
            let byte = |word: u64, i: u32, signed| value(word >> (8 * i), Ty { bits: 8, signed });
            (0..4).map(|i| byte(a, i, ty.signed) * byte(b, i, b_signed)).sum::<i128>()
                + i128::from(c)
        }
        Alu::Select => {
            if c as u32 != 0 {
                x
            } else {
                y
            }
        }
        Alu::Eq => -i128::from(x == y),
        Alu::Ne => -i128::from(x != y),
        Alu::Lt => -i128::from(x < y),
        Alu::Le => -i128::from(x <= y),
        Alu::Convert { to, saturate: false } => value(x as u64, to),
        Alu::Convert { to, saturate: true } => {
            let above = 1i128 << (to.bits - u8::from(to.signed));
            x.clamp(if to.signed { -above } else { 0 }, above - 1)
        }
    })
}

#[inline(never)]
pub fn execute(alu: Alu, ty: Ty, inst: &Inst, mask: Mask, regs: &mut Registers) -> Step {
    for lane in lanes(mask) {
        let word = |i: usize| u64::from(regs[inst.s[i]][lane]);
        let operands = [0, 2, 4, 6].map(|i| word(i + 1) << 32 | word(i));
        let Some(result) = evaluate(alu, ty, operands) else {
            trap!(lane, Trap, "division by zero");
        };
        regs[inst.d[0]][lane] = result as u32;
        regs[inst.d[1]][lane] = (result >> 32) as u32;
        regs[inst.d[2]][lane] = (result >> ty.bits) as u32 & 1;
    }
    Ok(())
}
