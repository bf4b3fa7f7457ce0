//! Numbers as spreadsheets write them.

/// The mark between a number's whole part and its fraction. The other may group thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decimal {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

const MISSING: [&str; 10] = ["", "na", "n/a", "#n/a", "nan", "null", "none", "?", "-", "."];
/// Marks that can only group thousands.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

pub(super) fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// The cell's value with a decimal point, and with a decimal comma.
pub(super) fn readings(cell: &str) -> [Option<f64>; 2] {
    [Decimal::Point, Decimal::Comma].map(|decimal| decimal.parse(cell))
}

impl Decimal {
    /// The mark that this cell must have, if only one reads it.
    pub(super) fn shown_by(cell: &str) -> Option<Self> {
        match readings(cell) {
            [Some(_), None] => Some(Self::Point),
            [None, Some(_)] => Some(Self::Comma),
            _ => None,
        }
    }

    pub(super) fn parse(self, cell: &str) -> Option<f64> {
        let (mark, other) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let plain = if cell.is_ascii() && !cell.contains([',', other, ' ', '\'']) {
            cell.parse::<f64>()
        } else {
            let cell = cell.replace('−', "-");
            let (whole, fraction) = cell.split_once(mark).unwrap_or((&cell, ""));
            let groups: Vec<&str> = whole.split(|c| c == other || SPACERS.contains(&c)).collect();
            let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
            let first = groups[0].trim_start_matches(['-', '+']);
            let grouped = (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && groups[1..].iter().all(|group| group.len() == 3 && digits(group));
            if groups.len() > 1 && !grouped {
                return None;
            }
            let point = if fraction.is_empty() { "" } else { "." };
            format!("{}{point}{fraction}", groups.concat()).parse()
        };
        plain.ok().filter(|value| value.is_finite())
    }
}
