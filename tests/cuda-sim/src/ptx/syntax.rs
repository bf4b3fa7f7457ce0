//! Tokens, operands and declarations of PTX text.

use super::isa::Ty;

/// An error is a message; the caller knows the line.
pub type Parsed<T> = Result<T, String>;

#[derive(Clone, Debug)]
pub enum Operand<'a> {
    Name(&'a str),
    Not(&'a str),
    Int(i64),
    Vector(Vec<Operand<'a>>),
    Address(Box<Operand<'a>>, i64),
    /// `a|b`: two destinations.
    Both(Box<Operand<'a>>, Box<Operand<'a>>),
}

/// A variable in some state space. An array of unknown length has size 0.
#[derive(Clone)]
pub struct Variable<'a> {
    pub name: &'a str,
    pub align: u32,
    pub size: u32,
    pub initial: Vec<u8>,
}

pub struct Tokens<'a> {
    tokens: Vec<(&'a str, u32)>,
    next: usize,
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str) -> Self {
        let in_word = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '$' | '%' | '.');
        let (mut tokens, mut rest, mut line) = (Vec::new(), text, 1);
        while let Some(first) = rest.chars().next() {
            let through = |from: usize, end: &str| {
                rest[from..].find(end).map_or(rest.len(), |at| from + at + end.len())
            };
            let word_end =
                |from: usize| rest[from..].find(|c| !in_word(c)).map_or(rest.len(), |at| from + at);
            let (length, kept) = match first {
                '/' if rest.starts_with("//") => (through(2, "\n"), false),
                '/' if rest.starts_with("/*") => (through(2, "*/"), false),
                '"' => (through(1, "\""), true),
                _ if in_word(first) => {
                    let mut end = word_end(0);
                    while rest[end..].starts_with("::") {
                        end = word_end(end + 2);
                    }
                    (end, true)
                }
                _ => (first.len_utf8(), !first.is_whitespace()),
            };
            let token;
            (token, rest) = rest.split_at(length);
            if kept {
                tokens.push((token, line));
            } else {
                line += token.bytes().filter(|&byte| byte == b'\n').count() as u32;
            }
        }
        Self { tokens, next: 0 }
    }

    /// The line of the token taken last.
    pub fn line(&self) -> u32 {
        self.tokens.get(self.next.saturating_sub(1)).map_or(1, |token| token.1)
    }

    /// The next token, or "" at the end.
    pub fn peek(&self) -> &'a str {
        self.tokens.get(self.next).map_or("", |token| token.0)
    }

    pub fn take(&mut self) -> Parsed<&'a str> {
        let (token, _) = *self.tokens.get(self.next).ok_or("the text ends early")?;
        self.next += 1;
        Ok(token)
    }

    pub fn eat(&mut self, token: &str) -> bool {
        let found = self.peek() == token;
        self.next += usize::from(found);
        found
    }

    pub fn expect(&mut self, wanted: &str) -> Parsed<()> {
        match self.take()? {
            token if token == wanted => Ok(()),
            token => Err(format!("expected `{wanted}`, found `{token}`")),
        }
    }

    pub fn skip_line(&mut self) {
        let line = self.line();
        self.next += self.tokens[self.next..].iter().take_while(|token| token.1 == line).count();
    }

    pub fn skip_past(&mut self, end: &str) -> Parsed<()> {
        while self.take()? != end {}
        Ok(())
    }

    /// One or more items with commas between them.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub fn integer(&mut self) -> Parsed<i64> {
        let negative = self.eat("-");
        let token = self.take()?;
        let digits = token.strip_suffix('U').unwrap_or(token);
        let value = match digits.split_at_checked(2) {
            Some(("0x" | "0X" | "0f" | "0F" | "0d" | "0D", hex)) => u64::from_str_radix(hex, 16),
            Some(("0b" | "0B", binary)) => u64::from_str_radix(binary, 2),
            _ => u64::from_str_radix(digits, if digits.starts_with('0') { 8 } else { 10 }),
        };
        let value = value.map_err(|_| format!("`{token}` is not an integer"))? as i64;
        Ok(if negative { value.wrapping_neg() } else { value })
    }

    /// A size or a count, small enough that a sum of two cannot overflow.
    pub fn size(&mut self) -> Parsed<u32> {
        match self.integer()? {
            size @ 0..=0x10_0000 => Ok(size as u32),
            size => Err(format!("the size {size} is out of range")),
        }
    }

    fn atom(&mut self) -> Parsed<Operand<'a>> {
        if self.peek().starts_with(|c: char| c == '-' || c.is_ascii_digit()) {
            self.integer().map(Operand::Int)
        } else if self.eat("!") {
            self.take().map(Operand::Not)
        } else {
            self.take().map(Operand::Name)
        }
    }

    pub fn operand(&mut self) -> Parsed<Operand<'a>> {
        if self.eat("{") {
            let items = self.list(Self::atom)?;
            return self.expect("}").map(|()| Operand::Vector(items));
        }
        if self.eat("[") {
            let base = Box::new(self.atom()?);
            let offset = if self.eat("+") || self.peek() == "-" { self.integer()? } else { 0 };
            return self.expect("]").map(|()| Operand::Address(base, offset));
        }
        let first = self.atom()?;
        Ok(if self.eat("|") { Operand::Both(first.into(), self.atom()?.into()) } else { first })
    }

    /// What follows a state space: `.align 4 .b8 name[16] = {1, 2}`.
    pub fn variable(&mut self) -> Parsed<Variable<'a>> {
        let align = if self.eat(".align") { self.size()? } else { 1 };
        let word = self.take()?;
        let ty = word.strip_prefix('.').and_then(Ty::parse);
        let element = u32::from(ty.ok_or_else(|| format!("`{word}` is not a type"))?.bits / 8);
        let (name, mut size, mut initial) = (self.take()?, element, Vec::new());
        if self.eat("[") {
            size *= if self.peek() == "]" { 0 } else { self.size()? };
            self.expect("]")?;
        }
        if self.eat("=") {
            let braced = self.eat("{");
            for value in self.list(Self::integer)? {
                initial.extend(&value.to_le_bytes()[..element as usize]);
            }
            if braced {
                self.expect("}")?;
            }
        }
        Ok(Variable { name, align: align.max(element), size, initial })
    }
}
