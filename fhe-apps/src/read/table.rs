use std::collections::BTreeMap;

use super::number::{is_missing, readings};
use super::{Decimal, decode};
use crate::{Error, Result};

/// In order of preference: commas come late because they may be decimal marks.
const DELIMITERS: [u8; 5] = *b"\t;|, ";
/// The rows that are looked at to find the delimiter.
const SAMPLE: usize = 200;

/// A table of text cells, from CSV or one of its relatives.
///
/// The encoding, the delimiter, the decimal mark, a title and a header are found from the contents.
#[derive(Clone, Debug)]
pub struct Table {
    header: Option<Vec<String>>,
    /// At least one, and each with at least `columns` cells.
    rows: Vec<Row>,
    columns: usize,
    /// `None` if no cell shows it.
    decimal: Option<Decimal>,
    delimiter: u8,
}

#[derive(Clone, Debug)]
struct Row {
    line: usize,
    cells: csv::StringRecord,
}

impl Row {
    /// Without the empty cells at its end.
    fn width(&self) -> usize {
        self.cells.len() - self.cells.iter().rev().take_while(|cell| cell.is_empty()).count()
    }

    fn count(&self, counts: impl Fn(&str) -> bool) -> usize {
        self.cells.iter().filter(|cell| counts(cell)).count()
    }

    fn is_data(&self, columns: usize) -> bool {
        let numbers = self.count(|cell| readings(cell) != [None, None]);
        let gaps = self.count(|cell| !cell.is_empty() && is_missing(cell));
        numbers + gaps >= (columns / 2).max(1) && !self.numbers_the_columns()
    }

    /// A header such as `label,0,1,2,3`, which data frames write for columns without names.
    fn numbers_the_columns(&self) -> bool {
        let numbers: Vec<usize> = self.cells.iter().filter_map(|cell| cell.parse().ok()).collect();
        numbers.len() >= 4.max(self.width().saturating_sub(2))
            && numbers[0] <= 1
            && numbers.iter().enumerate().all(|(i, &number)| number == numbers[0] + i)
    }
}

/// The rows that are not blank.
fn split(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(delimiter).has_headers(false).flexible(true);
    // Valid text in memory, with rows of any length, cannot fail to parse.
    let rows = reader.from_reader(text.as_bytes()).into_records().flatten().map(move |record| {
        // A record's position is that of the empty lines before it.
        let (line, byte) = record.position().map_or((1, 0), |at| (at.line(), at.byte()));
        let empty = text.as_bytes()[byte as usize..].iter().take_while(|&&byte| byte == b'\n');
        let cells = record.iter().filter(|cell| delimiter != b' ' || !cell.is_empty());
        let cells = cells.map(|cell| cell.trim().trim_matches(['"', '\u{200b}']).trim());
        Row { line: line as usize + empty.count(), cells: cells.collect() }
    });
    rows.filter(|row| row.width() > 0)
}

fn find_delimiter(text: &str) -> u8 {
    let divides_most_rows = |&delimiter: &u8| {
        let widths: Vec<usize> =
            split(text, delimiter).take(SAMPLE).map(|row| row.width()).collect();
        2 * widths.iter().filter(|&&width| width > 1).count() > widths.len()
    };
    DELIMITERS.into_iter().find(divides_most_rows).unwrap_or(b',')
}

fn commonest<T: Ord>(items: impl Iterator<Item = T>) -> Option<T> {
    let mut counts = BTreeMap::<T, usize>::new();
    items.for_each(|item| *counts.entry(item).or_default() += 1);
    counts.into_iter().max_by_key(|entry| entry.1).map(|entry| entry.0)
}

impl Table {
    /// Reads a file's bytes. `decimal` settles numbers such as `1,234` where no other cell does.
    pub fn parse(bytes: &[u8], decimal: Option<Decimal>) -> Result<Self> {
        let (text, empty) = (decode(bytes)?, || Error::Empty { what: "rows of numbers" });
        let delimiter = find_delimiter(&text);
        let mut rows: Vec<Row> = split(&text, delimiter).collect();
        let usual = commonest(rows.iter().map(Row::width)).ok_or_else(empty)?;

        // Above the data, the last row that is mostly filled is the header, and the rest a title.
        let first = rows.iter().position(|row| row.is_data(usual)).ok_or_else(empty)?;
        let filled = |row: &Row| 2 * row.count(|cell| !cell.is_empty()) > usual;
        let header = rows[..first].iter().rposition(filled);
        let starts_with_number = |row: &Row| readings(&row.cells[0]) != [None, None];
        let untitled = || rows[..first].iter().position(starts_with_number).unwrap_or(first);
        let start = header.map_or_else(untitled, |header| header + 1);
        let header = header.map(|header| rows[header].clone());
        rows.drain(..start);

        let longest = commonest(rows.iter().map(|row| row.cells.len())).unwrap_or(usual);
        let columns = header.as_ref().map_or(0, Row::width).min(longest).max(usual);
        let ragged = |row: &&Row| row.cells.len() < columns || row.width() > columns;
        if let Some(row) = header.iter().chain(&rows).find(ragged) {
            return Err(Error::RaggedRow { row: row.line, cells: row.width(), columns });
        }
        let decimal = decimal.or_else(|| {
            let marked = rows.iter().flat_map(|row| &row.cells).filter(|c| c.contains(['.', ',']));
            let commas = marked.filter_map(Decimal::shown_by).map(|mark| mark == Decimal::Comma);
            commonest(commas.take(10_000)).map(|c| if c { Decimal::Comma } else { Decimal::Point })
        });
        let header = header.map(|row| row.cells.iter().take(columns).map(String::from).collect());
        Ok(Self { header, rows, columns, decimal, delimiter })
    }

    /// The number of rows of data.
    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The columns' names, if the file has them.
    pub fn header(&self) -> Option<&[String]> {
        self.header.as_deref()
    }

    /// Every cell as a number, row by row.
    pub fn numbers(&self) -> Result<Vec<Vec<f64>>> {
        let row = |row| (0..self.columns).map(|column| self.number(row, column)).collect();
        (0..self.rows()).map(row).collect()
    }

    /// The column of this name, in any case, or else of this number from 1.
    pub(crate) fn find(&self, wanted: &str) -> Result<usize> {
        let (names, wanted) = (self.header().unwrap_or_default(), wanted.trim());
        let found = names.iter().position(|name| name == wanted);
        let found = found.or(names.iter().position(|n| n.to_lowercase() == wanted.to_lowercase()));
        let numbered = wanted.parse::<usize>().ok().filter(|n| (1..=self.columns).contains(n));
        found.or(numbered.map(|number| number - 1)).ok_or_else(|| {
            let known = match names.len() {
                0 => format!("no header, and columns 1 to {}", self.columns),
                1..=8 => format!("{names:?}"),
                count => format!("{:?} and {} more", &names[..6], count - 6),
            };
            Error::NoSuchColumn { wanted: wanted.into(), known }
        })
    }

    /// Whether the first column is a data frame's index, which has no name.
    pub(crate) fn has_index(&self) -> bool {
        let distinct = || {
            let mut seen = std::collections::HashSet::new();
            self.rows.iter().all(|row| seen.insert(&row.cells[0]))
        };
        self.header().is_some_and(|names| names[0].is_empty()) && distinct()
    }

    /// The text of a cell that is not missing.
    pub(crate) fn text(&self, row: usize, column: usize) -> Result<&str> {
        match &self.rows[row].cells[column] {
            "" => Err(self.bad_cell(row, column, "the cell is empty".into())),
            cell => Ok(cell),
        }
    }

    pub(crate) fn number(&self, row: usize, column: usize) -> Result<f64> {
        let cell = self.text(row, column)?;
        if let Some(value) = self.decimal.and_then(|decimal| decimal.parse(cell)) {
            return Ok(value);
        }
        // Semicolons come from places where a point may group thousands.
        let plain_point = self.delimiter != b';' && !cell.contains(',');
        let problem = match (readings(cell), self.decimal) {
            ([Some(a), Some(b)], None) if a == b || plain_point => return Ok(a),
            ([Some(a), Some(b)], _) => {
                format!(
                    "{cell:?} may be {a} or {b}; say whether the decimal mark is a point or a comma"
                )
            }
            ([None, None], _) if is_missing(cell) => format!("the value is missing ({cell:?})"),
            ([None, None], _) => format!("{cell:?} is not a number"),
            _ => format!("{cell:?} has another decimal mark than the rest of the table"),
        };
        Err(self.bad_cell(row, column, problem))
    }

    /// A column's number from 1, with its name.
    pub(crate) fn describe(&self, column: usize) -> String {
        match self.header().map(|names| &names[column]) {
            Some(name) if !name.is_empty() => format!("{} ({name:?})", column + 1),
            _ => (column + 1).to_string(),
        }
    }

    pub(crate) fn bad_cell(&self, row: usize, column: usize, problem: String) -> Error {
        Error::BadCell { row: self.rows[row].line, column: self.describe(column), problem }
    }
}
