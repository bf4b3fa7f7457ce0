//! What a command found, for people and as JSON.

use std::fmt::Display;

use serde_json::{Map, Value};

#[derive(Default)]
pub struct Summary {
    lines: Vec<String>,
    fields: Map<String, Value>,
}

impl Summary {
    pub fn field(&mut self, name: &str, value: impl Into<Value>) {
        self.fields.insert(name.into(), value.into());
    }

    pub fn line(&mut self, label: &str, text: impl Display) {
        self.lines.push(format!("{label:<12} {text}"));
    }

    /// Text with a blank line on each side.
    pub fn block(&mut self, text: impl Display) {
        let before =
            if self.lines.last().is_none_or(|line| line.ends_with('\n')) { "" } else { "\n" };
        self.lines.push(format!("{before}{text}\n"));
    }

    pub fn text(&self) -> String {
        self.lines.join("\n").trim_end().into()
    }

    pub fn json(&self) -> String {
        Value::Object(self.fields.clone()).to_string()
    }
}

pub fn size(bytes: u64) -> String {
    indicatif::DecimalBytes(bytes).to_string()
}
