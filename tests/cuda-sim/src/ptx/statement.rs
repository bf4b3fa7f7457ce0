//! One PTX instruction, and the lowering of control flow and of warp-wide instructions.

use super::builder::Builder;
use super::isa::{Collective, Op, Reg, SINK, Shape, Shuffle, Space, Ty, Vote, ZERO};
use super::syntax::{Operand, Parsed};

/// Lowering takes the modifiers that it understands. Any that is left refuses the instruction.
pub struct Statement<'a> {
    pub name: &'a str,
    modifiers: Vec<&'a str>,
    pub operands: &'a [Operand<'a>],
}

impl<'a> Statement<'a> {
    pub fn new(opcode: &'a str, operands: &'a [Operand<'a>]) -> Self {
        let mut parts = opcode.split('.');
        Self { name: parts.next().unwrap_or_default(), modifiers: parts.collect(), operands }
    }

    fn take_with<T>(&mut self, read: impl Fn(&str) -> Option<T>) -> Option<T> {
        let (at, value) =
            self.modifiers.iter().enumerate().find_map(|(i, m)| Some((i, read(m)?)))?;
        self.modifiers.remove(at);
        Some(value)
    }

    pub fn has(&self, modifier: &str) -> bool {
        self.modifiers.contains(&modifier)
    }

    pub fn take(&mut self, modifier: &str) -> bool {
        self.choose(&[(modifier, ())]).is_some()
    }

    pub fn choose<T: Copy>(&mut self, options: &[(&str, T)]) -> Option<T> {
        self.take_with(|found| options.iter().find(|(name, _)| *name == found).map(|o| o.1))
    }

    pub fn require(&mut self, modifiers: &str) -> Parsed<()> {
        if modifiers.split('.').all(|modifier| self.take(modifier)) {
            return Ok(());
        }
        Err(format!("implemented only with .{modifiers}"))
    }

    pub fn ignore(&mut self, hint: impl Fn(&str) -> bool) {
        self.modifiers.retain(|modifier| !hint(modifier));
    }

    /// The type of data that is only moved, so it may be floating-point.
    pub fn data_type(&mut self) -> Parsed<Ty> {
        Ok(self.take_with(Ty::parse).ok_or("not implemented for this type")?)
    }

    pub fn integer_type(&mut self) -> Parsed<Ty> {
        let ty = self.take_with(|name| Ty::parse(name).filter(|_| !name.starts_with('f')));
        Ok(ty.ok_or("not implemented: it is not a known integer instruction")?)
    }

    pub fn space(&mut self) -> Space {
        let spaces = [
            ("global", Space::Global),
            ("shared", Space::Shared),
            ("shared::cta", Space::Shared),
            ("local", Space::Local),
            ("param", Space::Param),
            ("const", Space::Const),
        ];
        self.choose(&spaces).unwrap_or(Space::Generic)
    }

    pub fn exactly<const N: usize>(&self) -> Parsed<&'a [Operand<'a>; N]> {
        let found = self.operands.len();
        self.operands.try_into().map_err(|_| format!("{found} operands, expected {N}"))
    }

    pub fn finish(self) -> Parsed<()> {
        self.modifiers.first().map_or(Ok(()), |left| Err(format!(".{left} is not implemented")))
    }
}

/// The `count` elements of a vector, or a lone operand as a vector of one.
pub fn elements<'a>(operand: &'a Operand<'a>, count: usize) -> Parsed<&'a [Operand<'a>]> {
    let items = match operand {
        Operand::Vector(items) => items,
        lone => std::slice::from_ref(lone),
    };
    if items.len() == count { Ok(items) } else { Err(format!("expected {count} elements")) }
}

impl Builder {
    pub fn require_target(&self, needed: u32) -> Parsed<()> {
        if self.target >= needed {
            return Ok(());
        }
        Err(format!("it needs sm_{needed}, and the target is sm_{}", self.target))
    }

    pub fn instruction(&mut self, st: &mut Statement) -> Parsed<()> {
        let plain = match st.name {
            "ld" | "ldu" | "st" => return self.load_or_store(st),
            "mov" => return self.mov(st),
            "cvta" => return self.convert_address(st),
            "cp" => return self.copy_async(st),
            "ldmatrix" => return self.load_matrix(st),
            "mma" => return self.mma(st),
            "shfl" => return self.shuffle(st),
            "vote" => return self.vote(st),
            "bar" | "barrier" => return self.barrier(st),
            "bra" => {
                st.take("uni");
                let [Operand::Name(label)] = st.operands else {
                    return Err("expected a label".into());
                };
                self.branch(label);
                return Ok(());
            }
            "activemask" => {
                st.require("b32")?;
                let d = self.destinations(&st.exactly::<1>()?[0], 1)?;
                self.emit(Op::ActiveMask, &d, &[]);
                return Ok(());
            }
            "ret" | "exit" => Op::Exit,
            "trap" => Op::Trap,
            // Memory is sequentially consistent here, and there is no cache.
            "membar" | "fence" | "prefetch" => {
                st.ignore(|_| true);
                Op::Nop
            }
            _ => return self.arithmetic(st),
        };
        self.emit(plain, &[], &[]);
        Ok(())
    }

    /// A vector of `count` 32-bit registers.
    pub fn destinations(&mut self, vector: &Operand, count: usize) -> Parsed<Vec<Reg>> {
        elements(vector, count)?.iter().map(|item| Ok(self.destination(item, 32)?[0])).collect()
    }

    fn barrier(&mut self, st: &mut Statement) -> Parsed<()> {
        st.require("sync")?;
        if st.take("warp") {
            let members = self.source32(&st.exactly::<1>()?[0])?;
            self.emit(Op::Collective(Collective::Barrier), &[], &[members]);
        } else {
            st.ignore(|modifier| matches!(modifier, "cta" | "aligned"));
            let [Operand::Int(0..16)] = st.operands else {
                return Err("only barriers of the whole block are implemented".into());
            };
            self.emit(Op::Barrier, &[], &[]);
        }
        Ok(())
    }

    fn shuffle(&mut self, st: &mut Statement) -> Parsed<()> {
        use Shuffle::{Butterfly, Down, Index, Up};
        st.require("sync.b32")?;
        let mode = st.choose(&[("up", Up), ("down", Down), ("bfly", Butterfly), ("idx", Index)]);
        let [d, value, lane, clamp, members] = st.exactly()?;
        let d = match d {
            Operand::Both(d, p) => [self.destination(d, 32)?[0], self.destination(p, 1)?[0]],
            d => [self.destination(d, 32)?[0], SINK],
        };
        let s = [members, value, lane, clamp].map(|operand| self.source32(operand));
        let s = s.into_iter().collect::<Parsed<Vec<_>>>()?;
        self.emit(Op::Collective(Collective::Shuffle(mode.ok_or("it needs a mode")?)), &d, &s);
        Ok(())
    }

    fn vote(&mut self, st: &mut Statement) -> Parsed<()> {
        use Vote::{All, Any, Ballot, Uniform};
        let mode = st.choose(&[("all", All), ("any", Any), ("uni", Uniform), ("ballot", Ballot)]);
        let mode = mode.ok_or("it needs a mode")?;
        st.require(if mode == Ballot { "sync.b32" } else { "sync.pred" })?;
        let [d, predicate, members] = st.exactly()?;
        let d = self.destination(d, if mode == Ballot { 32 } else { 1 })?;
        let s = [self.source32(members)?, self.predicate(predicate)?];
        self.emit(Op::Collective(Collective::Vote(mode)), &d, &s);
        Ok(())
    }

    fn mma(&mut self, st: &mut Statement) -> Parsed<()> {
        let shapes = [
            ("m8n8k16", (Shape::M8N8K16, 75, [1, 1, 2])),
            ("m16n8k32", (Shape::M16N8K32, 80, [4, 2, 4])),
        ];
        let (shape, target, counts) = st.choose(&shapes).ok_or("this shape is not implemented")?;
        self.require_target(target)?;
        if st.modifiers != ["sync", "aligned", "row", "col", "s32", "u8", "u8", "s32"] {
            return Err("implemented only as .sync.aligned.row.col.s32.u8.u8.s32".into());
        }
        st.modifiers.clear();
        let [d, fragments @ ..] = st.exactly::<4>()?;
        let mut s = [ZERO; 10];
        for ((fragment, count), first) in fragments.iter().zip(counts).zip([0, 4, 6]) {
            for (row, item) in s[first..].iter_mut().zip(elements(fragment, count)?) {
                *row = self.source32(item)?;
            }
        }
        let d = self.destinations(d, counts[2])?;
        self.emit(Op::Mma(shape), &d, &s);
        Ok(())
    }
}
