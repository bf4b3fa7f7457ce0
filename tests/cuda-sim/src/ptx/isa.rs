//! The decoded form of a kernel.
//!
//! A register is a row of 32 words, one per lane. A 64-bit value takes two rows, a predicate is 0
//! or !0, and a narrower value has arbitrary upper bits. Constants are rows too.

use crate::exec::Fast;

/// The index of a row.
pub type Reg = u16;
/// The row of zeros: every unused source.
pub const ZERO: Reg = 0;
/// The row that nothing reads: every unused destination.
pub const SINK: Reg = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ty {
    pub bits: u8,
    pub signed: bool,
}

impl Ty {
    pub const U8: Ty = Ty { bits: 8, signed: false };
    pub const U16: Ty = Ty { bits: 16, signed: false };
    pub const U32: Ty = Ty { bits: 32, signed: false };
    pub const S32: Ty = Ty { bits: 32, signed: true };
    pub const U64: Ty = Ty { bits: 64, signed: false };
    pub const S64: Ty = Ty { bits: 64, signed: true };

    /// Floating-point names are included, as their bits can be moved.
    pub fn parse(name: &str) -> Option<Ty> {
        let (kind @ ("b" | "u" | "s" | "f"), bits) = name.split_at_checked(1)? else { return None };
        let bits = bits.parse().ok().filter(|bits| matches!(bits, 8 | 16 | 32 | 64))?;
        Some(Ty { bits, signed: kind == "s" })
    }

    pub fn doubled(self) -> Ty {
        Ty { bits: 2 * self.bits, ..self }
    }
}

/// A function of one lane's operands. `exec::scalar` defines each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alu {
    Mov,
    Add,
    Sub,
    AddCarry,
    SubBorrow,
    /// Products add a third operand, which is zero for `mul`.
    MadLo,
    MadHi,
    MadWide,
    Div,
    Rem,
    Abs,
    Min,
    Max,
    And,
    Or,
    Xor,
    Lop3,
    Shl,
    Shr,
    Funnel {
        left: bool,
        clamp: bool,
    },
    Bfe,
    Bfi,
    Brev,
    Clz,
    Popc,
    Bfind {
        shift: bool,
    },
    Prmt,
    Dp4a {
        b_signed: bool,
    },
    Select,
    Eq,
    Ne,
    Lt,
    Le,
    Convert {
        to: Ty,
        saturate: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Space {
    Generic,
    Global,
    Shared,
    Local,
    Param,
    Const,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    M8N8K16,
    M16N8K32,
}

/// An instruction that lanes execute together. `s[0]` is the mask of its members.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Collective {
    Barrier,
    /// `d` = value, in range; `s[1..]` = value, lane, clamp.
    Shuffle(Shuffle),
    /// `s[1]` = predicate.
    Vote(Vote),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shuffle {
    Up,
    Down,
    Butterfly,
    Index,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Vote {
    All,
    Any,
    Uniform,
    Ballot,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// `d` = low, high, carry; `s` = up to four operands as low, high.
    Scalar(Alu, Ty),
    /// The same, for a function that has a vectorised form.
    Fast(Fast),
    /// So many bytes at `s[0..2] + offset`, to the words `d`.
    Load(Space, u8),
    /// So many bytes at `s[0..2] + offset`, from the words `s[2..6]`.
    Store(Space, u8),
    /// `s[3]` bytes at `s[0..2] + offset`, padded with zeros to so many, to shared `s[2]`.
    CopyAsync(u8),
    CommitGroup,
    /// Leaves at most `offset` groups pending.
    WaitGroup,
    LoadMatrix {
        space: Space,
        count: u8,
        transpose: bool,
    },
    /// `s` = A at 0, B at 4, C at 6.
    Mma(Shape),
    Collective(Collective),
    ActiveMask,
    /// To the instruction numbered `offset`.
    Branch,
    Barrier,
    Exit,
    Trap,
    Nop,
}

#[derive(Clone, Copy, Debug)]
pub struct Inst {
    pub op: Op,
    /// The predicate that selects lanes, or `ZERO` for all.
    pub guard: Reg,
    pub negated: bool,
    /// One PTX instruction may become several of these, and only one of them is counted.
    pub counted: bool,
    /// A load with `.nc`.
    pub read_only: bool,
    pub d: [Reg; 4],
    pub s: [Reg; 10],
    pub offset: i32,
    pub line: u32,
}

impl Inst {
    pub const NOP: Inst = Inst {
        op: Op::Nop,
        guard: ZERO,
        negated: false,
        counted: false,
        read_only: false,
        d: [SINK; 4],
        s: [ZERO; 10],
        offset: 0,
        line: 0,
    };
}

/// What a row holds when a block starts, if the kernel never writes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Preset {
    Constant(u32),
    Thread(usize),
    BlockSize(usize),
    Block(usize),
    GridSize(usize),
    Lane,
    Warp,
    DynamicShared,
}

#[derive(Default)]
pub struct Kernel {
    pub name: String,
    pub code: Vec<Inst>,
    /// The first rows of the register file.
    pub presets: Vec<Preset>,
    pub rows: usize,
    /// The offset and size of each parameter.
    pub params: Vec<(u32, u32)>,
    pub param_bytes: u32,
    /// Where dynamic shared memory starts.
    pub static_shared: u32,
    pub local_bytes: u32,
    pub max_threads: Option<u32>,
    pub required_block: Option<[u32; 3]>,
}
