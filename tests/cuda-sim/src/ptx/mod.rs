//! Reads PTX text into kernels, and refuses whatever the simulator does not implement.

mod arithmetic;
mod builder;
pub mod isa;
mod registers;
mod statement;
mod syntax;
mod transfer;

use std::collections::HashMap;
use std::sync::Arc;

use crate::Simulator;
use crate::fault::{Fault, FaultKind, Result, refuse};
use crate::memory::{Buffer, CONST_WINDOW};
use builder::{Builder, Symbol};
use isa::Kernel;
use statement::Statement;
use syntax::{Parsed, Tokens};

/// Shared bytes that a block may have without opting in to more.
pub const DEFAULT_SHARED_LIMIT: u32 = 48 << 10;
const PARAM_LIMIT: u32 = 4096;

pub struct Module {
    pub kernels: Vec<Arc<Kernel>>,
    /// The `.const` and `.global` variables. Both are read-only here.
    pub constants: Buffer,
    pub target: u32,
}

impl Module {
    pub fn parse(text: &str, config: &Simulator) -> Result<Self> {
        let mut tokens = Tokens::new(text);
        let invalid = |tokens: &Tokens, reason| {
            Fault::new(FaultKind::InvalidPtx, format!("PTX line {}: {reason}", tokens.line()))
        };
        let (version, target) = header(&mut tokens).map_err(|reason| invalid(&tokens, reason))?;
        let (newest, arch) = (config.newest_ptx(), config.arch.number());
        if version > newest {
            let ((a, b), (c, d), driver) = (version, newest, config.driver);
            refuse!(PtxVersion, "PTX {a}.{b} is too new: driver {driver} reads up to {c}.{d}");
        }
        if target > arch {
            refuse!(InvalidPtx, "PTX for sm_{target} cannot run on an sm_{arch} device");
        }
        declarations(&mut tokens, target).map_err(|reason| invalid(&tokens, reason))
    }
}

fn header(tokens: &mut Tokens) -> Parsed<((u32, u32), u32)> {
    tokens.expect(".version")?;
    let version = tokens.take()?.split_once('.');
    let version = version.and_then(|(major, minor)| major.parse().ok().zip(minor.parse().ok()));
    let version = version.ok_or("the version is malformed")?;
    tokens.expect(".target")?;
    let target = tokens.take()?.strip_prefix("sm_").and_then(|number| number.parse().ok());
    let target = target.ok_or("the target is unknown")?;
    tokens.expect(".address_size")?;
    tokens.expect("64")?;
    Ok((version, target))
}

fn declarations(tokens: &mut Tokens, target: u32) -> Parsed<Module> {
    let (mut kernels, mut constants, mut symbols) = (Vec::new(), Vec::new(), HashMap::new());
    while !tokens.peek().is_empty() {
        match tokens.take()? {
            ".visible" | ".weak" | ".extern" | ";" => {}
            ".file" => tokens.skip_line(),
            ".pragma" => tokens.skip_past(";")?,
            ".section" => tokens.skip_past("}")?,
            ".entry" => kernels.push(Arc::new(entry(tokens, Builder::new(&symbols, target))?)),
            ".shared" => {
                let variable = tokens.variable()?;
                symbols.insert(variable.name.into(), Symbol::shared(&variable));
            }
            space @ (".const" | ".global") => {
                let mut variable = tokens.variable()?;
                let at = constants.len().next_multiple_of(variable.align as usize);
                variable.initial.resize(variable.initial.len().max(variable.size as usize), 0);
                constants.resize(at, 0);
                constants.extend(variable.initial);
                let window = if space == ".global" { u64::from(CONST_WINDOW) << 32 } else { 0 };
                symbols.insert(variable.name.into(), Symbol::Address(window + at as u64));
            }
            ".func" => return Err("calls are not implemented: inline the function".into()),
            other => return Err(format!("`{other}` is not implemented")),
        }
    }
    Ok(Module { kernels, constants: Buffer::holding(&constants), target })
}

fn entry(tokens: &mut Tokens, mut builder: Builder) -> Parsed<Kernel> {
    let name = tokens.take()?;
    builder.kernel.name = name.into();
    let kernel = signature(tokens, &mut builder)
        .and_then(|()| body(tokens, &mut builder))
        .and_then(|()| builder.finish());
    kernel.map_err(|reason| format!("kernel {name}: {reason}"))
}

/// Appends a variable to a state space of `*end` bytes, and returns its offset.
fn place(end: &mut u32, align: u32, size: u32, limit: u32, space: &str) -> Parsed<u32> {
    let at = end.next_multiple_of(align);
    *end = at + size;
    if *end > limit { Err(format!("{end} bytes of {space}, above {limit}")) } else { Ok(at) }
}

fn signature(tokens: &mut Tokens, builder: &mut Builder) -> Parsed<()> {
    tokens.expect("(")?;
    while tokens.eat(".param") {
        let param = tokens.variable()?;
        let end = &mut builder.kernel.param_bytes;
        let at = place(end, param.align, param.size, PARAM_LIMIT, "parameters")?;
        builder.kernel.params.push((at, param.size));
        builder.declare(param.name, Symbol::Address(at.into()));
        tokens.eat(",");
    }
    tokens.expect(")")?;
    while !tokens.eat("{") {
        let directive = tokens.take()?;
        let sizes = tokens.list(Tokens::size)?;
        let block = [0, 1, 2].map(|axis| sizes.get(axis).copied().unwrap_or(1));
        match directive {
            ".maxntid" => {
                builder.kernel.max_threads = block.into_iter().reduce(u32::saturating_mul)
            }
            ".reqntid" => builder.kernel.required_block = Some(block),
            ".minnctapersm" | ".maxnreg" => {}
            _ => return Err(format!("`{directive}` is not implemented")),
        }
    }
    Ok(())
}

fn body(tokens: &mut Tokens, builder: &mut Builder) -> Parsed<()> {
    let mut depth = 1;
    while depth > 0 {
        match tokens.take()? {
            "{" => {
                depth += 1;
                builder.open_scope();
            }
            "}" => {
                depth -= 1;
                builder.close_scope();
            }
            ";" => {}
            ".loc" => tokens.skip_line(),
            ".pragma" => tokens.skip_past(";")?,
            ".reg" => register_declaration(tokens, builder)?,
            ".shared" => {
                let variable = tokens.variable()?;
                builder.declare(variable.name, Symbol::shared(&variable));
            }
            ".local" => {
                let local = tokens.variable()?;
                let end = &mut builder.kernel.local_bytes;
                let at = place(end, local.align, local.size, 512 << 10, "local memory")?;
                builder.declare(local.name, Symbol::Address(at.into()));
            }
            label if tokens.eat(":") => builder.label(label),
            mut opcode => {
                let (line, mut guard) = (tokens.line(), None);
                if opcode == "@" {
                    guard = Some((tokens.eat("!"), tokens.take()?));
                    opcode = tokens.take()?;
                }
                let bare = tokens.peek() == ";";
                let operands = if bare { Vec::new() } else { tokens.list(Tokens::operand)? };
                tokens.expect(";")?;
                let lowered = builder.lower(Statement::new(opcode, &operands), guard, line);
                lowered.map_err(|reason| format!("`{opcode}`: {reason}"))?;
            }
        }
    }
    Ok(())
}

fn register_declaration(tokens: &mut Tokens, builder: &mut Builder) -> Parsed<()> {
    let word = tokens.take()?;
    let bits = match word.strip_prefix('.').and_then(isa::Ty::parse) {
        Some(ty) => ty.bits,
        None if word == ".pred" => 1,
        None => return Err(format!("registers of type `{word}` are not implemented")),
    };
    let declared = tokens.list(|tokens| {
        let name = tokens.take()?;
        if !tokens.eat("<") {
            builder.declare(name, Symbol::Register { bits, rows: None });
            return Ok(());
        }
        for index in 0..tokens.size()? {
            builder.declare(&format!("{name}{index}"), Symbol::Register { bits, rows: None });
        }
        tokens.expect(">")
    });
    declared.map(drop)
}
