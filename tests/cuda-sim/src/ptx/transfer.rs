//! Lowers moves, loads, stores and asynchronous copies.

use super::builder::Builder;
use super::isa::{Alu, Op, Reg, SINK, Space, Ty, ZERO};
use super::statement::{Statement, elements};
use super::syntax::{Operand, Parsed};
use crate::memory::{CONST_WINDOW, LOCAL_WINDOW, PARAM_WINDOW, SHARED_WINDOW};

fn is_cache_hint(modifier: &str) -> bool {
    let prefetch = matches!(modifier, "L2::64B" | "L2::128B" | "L2::256B");
    let policy = matches!(modifier, "nc" | "ca" | "cg" | "cs" | "lu" | "cv" | "wb" | "wt");
    prefetch || policy || modifier.starts_with("L1::") || matches!(modifier, "volatile" | "weak")
}

impl Builder {
    /// The words that hold `items` of `bits` each, side by side.
    fn pack(&mut self, items: &[Operand], bits: u8) -> Parsed<Vec<Reg>> {
        let mut words = Vec::new();
        for (index, item) in items.iter().enumerate() {
            let value = self.source(item, bits)?;
            match index as u32 * u32::from(bits) % 32 {
                0 => words.extend(&value[..usize::from(bits.div_ceil(32))]),
                at => {
                    let word = words.pop().unwrap_or(ZERO);
                    let sources = [value[0], word, self.constant(at), self.constant(bits.into())];
                    words.push(self.word(Alu::Bfi, &sources));
                }
            }
        }
        Ok(words)
    }

    /// Spreads `words` over `items` of at most 32 bits, each extended to fill its register.
    fn unpack(&mut self, words: &[Reg], items: &[Operand], ty: Ty) -> Parsed<()> {
        for (index, item) in items.iter().enumerate() {
            let at = index * usize::from(ty.bits);
            let mut word = words[at / 32];
            if !at.is_multiple_of(32) {
                let shift = self.constant(at as u32 % 32);
                word = self.word(Alu::Shr, &[word, shift]);
            }
            let d = self.destination(item, ty.bits)?;
            let to = Ty { bits: if d[1] == SINK { 32 } else { 64 }, ..ty };
            self.alu(Alu::Convert { to, saturate: false }, ty, d, &[[word, ZERO]]);
        }
        Ok(())
    }

    pub fn mov(&mut self, st: &mut Statement) -> Parsed<()> {
        let predicate = st.take("pred");
        let ty = if predicate { Ty::U32 } else { st.data_type()? };
        let bits = if predicate { 1 } else { ty.bits };
        let part = |items: &[Operand]| match items.len() as u8 {
            count @ (2 | 4) if items.len() <= 4 && bits / count >= 8 => Ok(bits / count),
            _ => Err("this vector does not fill the type"),
        };
        let (d, value) = match st.exactly()? {
            [Operand::Vector(items), whole] => {
                let words = self.source(whole, bits)?;
                return self.unpack(&words, items, Ty { bits: part(items)?, signed: false });
            }
            [d, Operand::Vector(items)] => {
                let words = self.pack(items, part(items)?)?;
                (d, [words[0], words.get(1).copied().unwrap_or(ZERO)])
            }
            [d, source] => (d, self.source(source, bits)?),
        };
        let d = self.destination(d, bits)?;
        self.alu(Alu::Mov, ty, d, &[value]);
        Ok(())
    }

    pub fn convert_address(&mut self, st: &mut Statement) -> Parsed<()> {
        st.require("u64")?;
        let window = match st.space() {
            Space::Generic => return Err("it needs a state space".into()),
            Space::Global => 0,
            Space::Shared => SHARED_WINDOW,
            Space::Local => LOCAL_WINDOW,
            Space::Param => PARAM_WINDOW,
            Space::Const => CONST_WINDOW,
        };
        let [d, address] = st.exactly()?;
        let sources = [self.source(address, 64)?, [ZERO, self.constant(window)]];
        let d = self.destination(d, 64)?;
        self.alu(if st.take("to") { Alu::Sub } else { Alu::Add }, Ty::U64, d, &sources);
        Ok(())
    }

    pub fn load_or_store(&mut self, st: &mut Statement) -> Parsed<()> {
        let read_only = st.has("nc");
        st.ignore(is_cache_hint);
        let (space, ty) = (st.space(), st.data_type()?);
        let count = st.choose(&[("v2", 2), ("v4", 4)]).unwrap_or(1);
        let bytes = ty.bits / 8 * count;
        if bytes > 16 {
            return Err("an access has at most 16 bytes".into());
        }
        let [first, second] = st.exactly()?;
        if st.name == "st" {
            let (base, offset) = self.address(first)?;
            let words = self.pack(elements(second, count.into())?, ty.bits)?;
            self.emit(Op::Store(space, bytes), &[], &[&base, &words[..]].concat()).offset = offset;
            return Ok(());
        }
        let (base, offset) = self.address(second)?;
        let items = elements(first, count.into())?;
        // Straight into the registers if they are as wide as the elements.
        let mut words = Vec::new();
        for item in items {
            words.extend(self.destination(item, ty.bits)?.into_iter().filter(|&row| row != SINK));
        }
        let direct = ty.bits >= 32 && words.len() == usize::from(bytes / 4);
        if !direct && ty.bits == 64 {
            return Err("a 64-bit element cannot be discarded".into());
        }
        let staged = !direct || items.iter().any(|item| matches!(item, Operand::Name("_")));
        if staged {
            words = (0..bytes.div_ceil(4)).map(|_| self.temporary()).collect();
        }
        let load = self.emit(Op::Load(space, bytes), &words, &base);
        (load.offset, load.read_only) = (offset, read_only);
        if staged { self.unpack(&words, items, ty) } else { Ok(()) }
    }

    pub fn load_matrix(&mut self, st: &mut Statement) -> Parsed<()> {
        self.require_target(75)?;
        st.require("sync.aligned.m8n8.b16")?;
        let count = st.choose(&[("x1", 1), ("x2", 2), ("x4", 4)]).ok_or("it needs a count")?;
        let space @ (Space::Shared | Space::Generic) = st.space() else {
            return Err("it reads shared memory only".into());
        };
        let [d, address] = st.exactly()?;
        let (d, (base, offset)) = (self.destinations(d, count.into())?, self.address(address)?);
        let op = Op::LoadMatrix { space, count, transpose: st.take("trans") };
        self.emit(op, &d, &base).offset = offset;
        Ok(())
    }

    pub fn copy_async(&mut self, st: &mut Statement) -> Parsed<()> {
        self.require_target(80)?;
        st.require("async")?;
        let operands = st.operands;
        match operands {
            [] if st.take("commit_group") => _ = self.emit(Op::CommitGroup, &[], &[]),
            [] if st.take("wait_all") => {
                self.emit(Op::CommitGroup, &[], &[]);
                self.emit(Op::WaitGroup, &[], &[]);
            }
            [Operand::Int(pending @ 0..64)] if st.take("wait_group") => {
                self.emit(Op::WaitGroup, &[], &[]).offset = *pending as i32;
            }
            [to, from, size @ Operand::Int(bytes @ (4 | 8 | 16)), read @ ..] if read.len() < 2 => {
                if !(st.take("ca") || (*bytes == 16 && st.take("cg"))) {
                    return Err("it needs .ca, or .cg with 16 bytes".into());
                }
                st.ignore(|modifier| modifier.starts_with("L2::") && is_cache_hint(modifier));
                if (st.space(), st.space()) != (Space::Shared, Space::Global) {
                    return Err("it copies to .shared from .global".into());
                }
                let ([mut to, _], shift) = self.address(to)?;
                if shift != 0 {
                    let shift = self.constant(shift as u32);
                    to = self.word(Alu::Add, &[to, shift]);
                }
                let ([low, high], offset) = self.address(from)?;
                let s = [low, high, to, self.source32(read.first().unwrap_or(size))?];
                self.emit(Op::CopyAsync(*bytes as u8), &[], &s).offset = offset;
            }
            _ => return Err("this form is not implemented".into()),
        }
        Ok(())
    }
}
