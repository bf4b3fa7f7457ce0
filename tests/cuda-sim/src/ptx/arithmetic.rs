//! Lowers integer arithmetic, logic, comparisons and conversions.

use super::builder::{Builder, Value};
use super::isa::{Alu, SINK, Ty, ZERO};
use super::statement::Statement;
use super::syntax::{Operand, Parsed};

const NOTHING: Value = [ZERO; 2];

impl Builder {
    /// The destination and the sources of a statement, given their widths in that order.
    fn operands(&mut self, st: &Statement, widths: &[u8]) -> Parsed<(Value, Vec<Value>)> {
        if st.operands.len() != widths.len() {
            return Err(format!("{} operands, expected {}", st.operands.len(), widths.len()));
        }
        let sources = st.operands.iter().zip(widths).skip(1);
        let sources =
            sources.map(|(item, &bits)| self.source(item, bits)).collect::<Parsed<_>>()?;
        Ok((self.destination(&st.operands[0], widths[0])?, sources))
    }

    pub fn arithmetic(&mut self, st: &mut Statement) -> Parsed<()> {
        let on_predicates = matches!(st.name, "and" | "or" | "xor" | "not") && st.take("pred");
        let ty = match st.name {
            _ if on_predicates => Ty::U32,
            "selp" => st.data_type()?,
            _ => st.integer_type()?,
        };
        let n = if on_predicates { 1 } else { ty.bits };
        let (alu, widths): (Alu, &[u8]) = match st.name {
            "setp" => return self.compare(st, ty),
            "cvt" => return self.convert(st, ty),
            "mul" | "mad" | "madc" => return self.multiply(st, ty),
            "add" | "addc" | "sub" | "subc" => {
                let (d, s) = self.operands(st, &[n; 3])?;
                self.add(st, ty, d, [s[0], s[1]]);
                return Ok(());
            }
            "neg" => (Alu::Sub, &[n; 2]),
            "not" => (Alu::Xor, &[n; 2]),
            "abs" => (Alu::Abs, &[n; 2]),
            "brev" => (Alu::Brev, &[n; 2]),
            "div" => (Alu::Div, &[n; 3]),
            "rem" => (Alu::Rem, &[n; 3]),
            "min" => (Alu::Min, &[n; 3]),
            "max" => (Alu::Max, &[n; 3]),
            "and" => (Alu::And, &[n; 3]),
            "or" => (Alu::Or, &[n; 3]),
            "xor" => (Alu::Xor, &[n; 3]),
            "shl" => (Alu::Shl, &[n, n, 32]),
            "shr" => (Alu::Shr, &[n, n, 32]),
            "bfe" => (Alu::Bfe, &[n, n, 32, 32]),
            "bfi" => (Alu::Bfi, &[n, n, n, 32, 32]),
            "clz" => (Alu::Clz, &[32, n]),
            "popc" => (Alu::Popc, &[32, n]),
            "bfind" => (Alu::Bfind { shift: st.take("shiftamt") }, &[32, n]),
            "selp" => (Alu::Select, &[n, n, n, 1]),
            "lop3" if n == 32 => (Alu::Lop3, &[32; 5]),
            "prmt" if n == 32 => (Alu::Prmt, &[32; 4]),
            "dp4a" if n == 32 => (Alu::Dp4a { b_signed: st.integer_type()?.signed }, &[32; 4]),
            "shf" if n == 32 => {
                let left = st.choose(&[("l", true), ("r", false)]);
                let clamp = st.choose(&[("clamp", true), ("wrap", false)]);
                let (left, clamp) = left.zip(clamp).ok_or("it needs a direction and a mode")?;
                (Alu::Funnel { left, clamp }, &[32; 4])
            }
            _ => return Err("not implemented".into()),
        };
        let (d, mut sources) = self.operands(st, widths)?;
        match st.name {
            "neg" => sources.insert(0, NOTHING),
            "not" => sources.push(self.wide_constant(!0)),
            _ => {}
        }
        self.alu(alu, ty, d, &sources);
        Ok(())
    }

    /// A sum or difference, which may take (`addc`) and give (`.cc`) the carry flag.
    fn add(&mut self, st: &mut Statement, ty: Ty, d: Value, [a, b]: [Value; 2]) {
        let (subtract, takes, gives) =
            (st.name.starts_with("sub"), st.name.ends_with('c'), st.take("cc"));
        if !takes && !gives {
            self.alu(if subtract { Alu::Sub } else { Alu::Add }, ty, d, &[a, b]);
            return;
        }
        let carry = self.carry();
        let alu = if subtract { Alu::SubBorrow } else { Alu::AddCarry };
        let sources = [a, b, if takes { [carry, ZERO] } else { NOTHING }];
        self.alu(alu, Ty { signed: false, ..ty }, d, &sources).d[2] =
            if gives { carry } else { SINK };
    }

    fn multiply(&mut self, st: &mut Statement, ty: Ty) -> Parsed<()> {
        let parts = [("lo", Alu::MadLo), ("hi", Alu::MadHi), ("wide", Alu::MadWide)];
        let alu = st.choose(&parts).ok_or("it needs .lo, .hi or .wide")?;
        let result = if alu == Alu::MadWide { ty.doubled() } else { ty };
        if result.bits > 64 {
            return Err("there is no 128-bit product".into());
        }
        let widths = [result.bits, ty.bits, ty.bits, result.bits];
        let (d, s) = self.operands(st, &widths[..if st.name == "mul" { 3 } else { 4 }])?;
        if st.name == "madc" || (st.name == "mad" && st.has("cc")) {
            let product = [self.temporary(), self.temporary()];
            self.alu(alu, ty, product, &s[..2]);
            self.add(st, result, d, [product, s[2]]);
        } else {
            self.alu(alu, ty, d, &s);
        }
        Ok(())
    }

    fn convert(&mut self, st: &mut Statement, to: Ty) -> Parsed<()> {
        let (from, saturate) = (st.integer_type()?, st.take("sat"));
        let (d, s) = self.operands(st, &[to.bits, from.bits])?;
        self.alu(Alu::Convert { to, saturate }, from, d, &s);
        Ok(())
    }

    fn compare(&mut self, st: &mut Statement, ty: Ty) -> Parsed<()> {
        // Each relation, and whether it holds with its operands exchanged.
        let relations = [
            ("eq", (Alu::Eq, false)),
            ("ne", (Alu::Ne, false)),
            ("lt", (Alu::Lt, false)),
            ("le", (Alu::Le, false)),
            ("gt", (Alu::Lt, true)),
            ("ge", (Alu::Le, true)),
            ("lo", (Alu::Lt, false)),
            ("ls", (Alu::Le, false)),
            ("hi", (Alu::Lt, true)),
            ("hs", (Alu::Le, true)),
        ];
        let (alu, exchanged) = st.choose(&relations).ok_or("it needs a relation")?;
        let join = st.choose(&[("and", Alu::And), ("or", Alu::Or), ("xor", Alu::Xor)]);
        let (d, a, b, (join, with)) = match (st.operands, join) {
            ([d, a, b], None) => (d, a, b, (Alu::Or, ZERO)),
            ([d, a, b, with], Some(join)) => (d, a, b, (join, self.predicate(with)?)),
            _ => return Err("wrong number of operands".into()),
        };
        let (a, b) = (self.source(a, ty.bits)?, self.source(b, ty.bits)?);
        let sources = if exchanged { [b, a] } else { [a, b] };
        let (p, q) = match d {
            Operand::Both(p, q) => (self.destination(p, 1)?, Some(self.destination(q, 1)?)),
            p => (self.destination(p, 1)?, None),
        };
        if st.operands.len() == 3 && q.is_none() {
            self.alu(alu, ty, p, &sources);
            return Ok(());
        }
        // `with` may be one of the destinations, so both results are made before either is stored.
        let (holds, all) = (self.temporary(), self.constant(!0));
        self.alu(alu, ty, [holds, SINK], &sources);
        let fails = self.word(Alu::Xor, &[holds, all]);
        let results = [holds, fails].map(|outcome| self.word(join, &[outcome, with]));
        for (d, result) in [Some(p), q].into_iter().flatten().zip(results) {
            self.alu(Alu::Mov, Ty::U32, d, &[[result, ZERO]]);
        }
        Ok(())
    }
}
