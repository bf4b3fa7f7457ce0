//! Names, scopes and rows of the kernel being decoded.

use std::collections::HashMap;

use super::isa::{Alu, Inst, Kernel, Op, Preset, Reg, SINK, Ty, ZERO};
use super::statement::Statement;
use super::syntax::{Operand, Parsed, Variable};
use super::{DEFAULT_SHARED_LIMIT, place, registers};
use crate::exec::Fast;

/// The low and high row of a value. A narrow source has `ZERO` above, a destination `SINK`.
pub type Value = [Reg; 2];

#[derive(Clone, Copy)]
pub enum Symbol {
    /// It gets rows at its first use. A predicate has one bit.
    Register { bits: u8, rows: Option<Value> },
    /// An offset within the variable's own state space.
    Address(u64),
    /// It gets an address at its first use. Size 0 is the dynamic array.
    Shared { align: u32, size: u32 },
}

impl Symbol {
    pub fn shared(variable: &Variable) -> Self {
        Symbol::Shared { align: variable.align, size: variable.size }
    }
}

#[derive(Default)]
struct Scope {
    symbols: HashMap<String, Symbol>,
    labels: HashMap<String, usize>,
    /// Branches whose label is looked up when the scope closes.
    branches: Vec<(usize, String)>,
}

pub struct Builder {
    pub kernel: Kernel,
    pub target: u32,
    /// The module's scope, then the kernel's, then those of inline assembly.
    scopes: Vec<Scope>,
    /// Each virtual row: its preset, or `None` for one that the kernel writes.
    rows: Vec<Option<Preset>>,
    presets: HashMap<Preset, Reg>,
    /// The row with the dynamic array's address, known once all static arrays are placed.
    dynamic: Option<(Reg, u32)>,
    carry: Option<Reg>,
    /// The guard and line of the statement being lowered.
    template: Inst,
}

impl Builder {
    pub fn new(module: &HashMap<String, Symbol>, target: u32) -> Self {
        let zero = Preset::Constant(0);
        Self {
            kernel: Kernel::default(),
            target,
            scopes: vec![Scope { symbols: module.clone(), ..Scope::default() }, Scope::default()],
            rows: vec![Some(zero), Some(zero)],
            presets: HashMap::from([(zero, ZERO)]),
            dynamic: None,
            carry: None,
            template: Inst::NOP,
        }
    }

    fn scope(&mut self) -> &mut Scope {
        self.scopes.last_mut().expect("the module's scope is never closed")
    }

    pub fn open_scope(&mut self) {
        self.scopes.push(Scope::default());
    }

    pub fn close_scope(&mut self) {
        let closed = self.scopes.pop().unwrap_or_default();
        for (branch, label) in closed.branches {
            match closed.labels.get(&label) {
                Some(&at) => self.kernel.code[branch].offset = at as i32,
                None => self.scope().branches.push((branch, label)),
            }
        }
    }

    pub fn declare(&mut self, name: &str, symbol: Symbol) {
        self.scope().symbols.insert(name.into(), symbol);
    }

    pub fn label(&mut self, name: &str) {
        let at = self.kernel.code.len();
        self.scope().labels.insert(name.into(), at);
    }

    pub fn branch(&mut self, label: &str) {
        let at = self.kernel.code.len();
        self.scope().branches.push((at, label.into()));
        self.emit(Op::Branch, &[], &[]);
    }

    pub fn lower(
        &mut self,
        mut st: Statement,
        guard: Option<(bool, &str)>,
        line: u32,
    ) -> Parsed<()> {
        (self.template.negated, self.template.guard) = match guard {
            Some((negated, name)) => (negated, self.predicate(&Operand::Name(name))?),
            None => (false, ZERO),
        };
        (self.template.line, self.template.counted) = (line, true);
        self.instruction(&mut st)?;
        st.finish()
    }

    pub fn finish(mut self) -> Parsed<Kernel> {
        if let Some((_, label)) = self.scope().branches.first() {
            return Err(format!("there is no label `{label}`"));
        }
        (self.template.guard, self.template.counted) = (ZERO, false);
        self.emit(Op::Exit, &[], &[]);
        if let Some((row, align)) = self.dynamic {
            let at = self.place_shared(align, 0)?;
            self.rows[usize::from(row)] = Some(Preset::Constant(at));
        }
        if self.rows.len() > usize::from(Reg::MAX) {
            return Err(format!("{} register words, above {}", self.rows.len(), Reg::MAX));
        }
        registers::allocate(&mut self.kernel, &self.rows);
        Ok(self.kernel)
    }

    pub fn emit(&mut self, op: Op, d: &[Reg], s: &[Reg]) -> &mut Inst {
        let mut inst = Inst { op, ..self.template };
        inst.d[..d.len()].copy_from_slice(d);
        inst.s[..s.len()].copy_from_slice(s);
        self.template.counted = false;
        let at = self.kernel.code.len();
        self.kernel.code.push(inst);
        &mut self.kernel.code[at]
    }

    pub fn alu(&mut self, alu: Alu, ty: Ty, d: Value, sources: &[Value]) -> &mut Inst {
        let s = sources.as_flattened();
        let op = Fast::choose(alu, ty, d, s).map_or(Op::Scalar(alu, ty), Op::Fast);
        self.emit(op, &d, s)
    }

    /// Computes a word into a fresh row.
    pub fn word(&mut self, alu: Alu, sources: &[Reg]) -> Reg {
        let row = self.temporary();
        let sources: Vec<Value> = sources.iter().map(|&source| [source, ZERO]).collect();
        self.alu(alu, Ty::U32, [row, SINK], &sources);
        row
    }

    /// A fresh row. If there are too many, `finish` refuses the kernel.
    pub fn temporary(&mut self) -> Reg {
        self.rows.push(None);
        (self.rows.len() - 1) as Reg
    }

    pub fn carry(&mut self) -> Reg {
        let row = self.carry.unwrap_or_else(|| self.temporary());
        *self.carry.insert(row)
    }

    fn preset(&mut self, preset: Preset) -> Reg {
        *self.presets.entry(preset).or_insert_with(|| {
            self.rows.push(Some(preset));
            (self.rows.len() - 1) as Reg
        })
    }

    pub fn constant(&mut self, word: u32) -> Reg {
        self.preset(Preset::Constant(word))
    }

    pub fn wide_constant(&mut self, value: u64) -> Value {
        [self.constant(value as u32), self.constant((value >> 32) as u32)]
    }

    fn place_shared(&mut self, align: u32, size: u32) -> Parsed<u32> {
        let end = &mut self.kernel.static_shared;
        place(end, align, size, DEFAULT_SHARED_LIMIT, "static shared memory")
    }

    /// The rows behind a name, and its width if it is a register.
    fn resolve(&mut self, name: &str) -> Parsed<(Value, Option<u8>)> {
        let mut scopes = self.scopes.iter().enumerate().rev();
        let found = scopes.find_map(|(depth, scope)| Some((depth, *scope.symbols.get(name)?)));
        let Some((depth, symbol)) = found else {
            let preset = special(name).ok_or_else(|| format!("`{name}` is unknown"))?;
            return Ok(([self.preset(preset), ZERO], None));
        };
        let placed = match symbol {
            Symbol::Register { bits, rows: Some(rows) } => return Ok((rows, Some(bits))),
            Symbol::Address(at) => return Ok((self.wide_constant(at), None)),
            Symbol::Shared { align, size: 0 } => {
                let (row, strictest) = self.dynamic.unwrap_or_else(|| (self.temporary(), 16));
                self.dynamic = Some((row, strictest.max(align)));
                return Ok(([row, ZERO], None));
            }
            Symbol::Shared { align, size } => {
                Symbol::Address(self.place_shared(align, size)?.into())
            }
            Symbol::Register { bits, rows: None } => {
                let rows = [self.temporary(), if bits == 64 { self.temporary() } else { ZERO }];
                Symbol::Register { bits, rows: Some(rows) }
            }
        };
        self.scopes[depth].symbols.insert(name.into(), placed);
        self.resolve(name)
    }

    /// An operand read as `bits` wide. A wider register is cut; a narrower one is an error.
    pub fn source(&mut self, operand: &Operand, bits: u8) -> Parsed<Value> {
        let [low, high] = match *operand {
            Operand::Int(value) if bits == 1 => {
                [self.constant(if value == 0 { 0 } else { !0 }), ZERO]
            }
            Operand::Int(value) if bits < 64 => [self.constant(value as u32), ZERO],
            Operand::Int(value) => self.wide_constant(value as u64),
            Operand::Not(name) if bits == 1 => {
                let sources = [self.predicate(&Operand::Name(name))?, self.constant(!0)];
                [self.word(Alu::Xor, &sources), ZERO]
            }
            Operand::Name(name) => match self.resolve(name)? {
                (_, Some(width)) if !fits(width, bits) => return Err(mismatch(name, width, bits)),
                (rows, _) => rows,
            },
            _ => return Err("expected a register or a number".into()),
        };
        Ok([low, if bits == 64 { high } else { ZERO }])
    }

    pub fn source32(&mut self, operand: &Operand) -> Parsed<Reg> {
        Ok(self.source(operand, 32)?[0])
    }

    pub fn predicate(&mut self, operand: &Operand) -> Parsed<Reg> {
        Ok(self.source(operand, 1)?[0])
    }

    /// A register of at least `bits`, with all its rows.
    pub fn destination(&mut self, operand: &Operand, bits: u8) -> Parsed<Value> {
        match *operand {
            Operand::Name("_") => Ok([SINK; 2]),
            Operand::Name(name) => match self.resolve(name)? {
                (_, None) => Err(format!("`{name}` cannot be written")),
                (_, Some(width)) if !fits(width, bits) => Err(mismatch(name, width, bits)),
                ([low, ZERO], _) => Ok([low, SINK]),
                (rows, _) => Ok(rows),
            },
            _ => Err("expected a register".into()),
        }
    }

    /// The base and offset of `[base + offset]`.
    pub fn address(&mut self, operand: &Operand) -> Parsed<(Value, i32)> {
        let Operand::Address(base, offset) = operand else {
            return Err("expected an address".into());
        };
        let base = match **base {
            Operand::Name(name) => self.resolve(name)?.0,
            _ => self.source(base, 64)?,
        };
        Ok((base, i32::try_from(*offset).map_err(|_| "the offset exceeds 32 bits")?))
    }
}

fn fits(register: u8, wanted: u8) -> bool {
    register >= wanted && (register == 1) == (wanted == 1)
}

fn mismatch(name: &str, width: u8, bits: u8) -> String {
    format!("`{name}` has {width} bits where {bits} are needed")
}

fn special(name: &str) -> Option<Preset> {
    let (name, axis) = name.split_once('.').unwrap_or((name, ""));
    let axis = ["x", "y", "z"].iter().position(|known| *known == axis);
    Some(match (name, axis) {
        ("%tid", Some(axis)) => Preset::Thread(axis),
        ("%ntid", Some(axis)) => Preset::BlockSize(axis),
        ("%ctaid", Some(axis)) => Preset::Block(axis),
        ("%nctaid", Some(axis)) => Preset::GridSize(axis),
        ("%laneid", None) => Preset::Lane,
        ("%warpid", None) => Preset::Warp,
        ("%dynamic_smem_size", None) => Preset::DynamicShared,
        ("WARP_SZ", None) => Preset::Constant(32),
        _ => return None,
    })
}
