use fhe_apps::helr::Dataset;
use fhe_apps::{Decimal, Result, Table};

const PLAIN: &str = "sick,größe,dose\nyes,1.5,1200\nno,-0.25,30\nno,2,4.5\n";

fn read(bytes: impl AsRef<[u8]>) -> Result<Dataset> {
    Dataset::new(&Table::parse(bytes.as_ref(), None)?, None)
}

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let (marked, german) = (format!("\u{feff}{PLAIN}"), PLAIN.replace(',', ";").replace('.', ","));
    let encodings = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(PLAIN, u16::to_le_bytes),
        PLAIN.chars().map(|c| c as u8).collect(),
    ];
    let layouts = [
        marked,
        PLAIN.replace('\n', "\r\n"),
        PLAIN.replace('\n', "\r"),
        PLAIN.replace(',', "\t"),
        PLAIN.replace(',', "   "),
        PLAIN.replace(',', " , "),
        PLAIN.replace('\n', ",\n\n,,,\n"),
        PLAIN.replace("1200", "\"1,200.0\"").replace('-', "−").replace("no,2", "No,2e0"),
        format!("Trial of 2024,,\nWard 7\n\n{PLAIN}"),
        format!("sep=;\n{}", german.replace("1200", "1.200")),
        german,
        ",sick,größe,dose\n0,yes,1.5,1200\n1,no,-0.25,30\n2,no,2,4.5\n".into(),
    ];
    let want = read(PLAIN).unwrap();
    assert_eq!(
        (want.rows(), want.classes(), want.features()),
        (3, &["no".into(), "yes".into()], &["größe".into(), "dose".into()][..])
    );
    for bytes in encodings.into_iter().chain(layouts.map(String::into_bytes)) {
        let (got, text) = (read(&bytes).unwrap(), String::from_utf8_lossy(&bytes));
        // Filling one table's columns from the other ignores only where the label stood.
        assert_eq!(want.like(&Table::parse(&bytes, None).unwrap()).unwrap(), want, "{text}");
        assert_eq!((got.features(), got.classes()), (want.features(), want.classes()), "{text}");
    }
}

#[test]
fn headers_are_optional_and_test_columns_may_move() {
    let want = read(PLAIN).unwrap();
    for text in
        [PLAIN.split_once('\n').unwrap().1, "dose,SICK,größe\n1200,yes,1.5\n30,no,-0.25\n4.5,no,2"]
    {
        assert_eq!(want.like(&Table::parse(text.as_bytes(), None).unwrap()).unwrap(), want);
    }
    let numbered = Table::parse(b"0,1,2,3\n1,5,6,7\n0,8,9,9.5\n", None).unwrap();
    assert_eq!(numbered.numbers().unwrap(), [[1.0, 5.0, 6.0, 7.0], [0.0, 8.0, 9.0, 9.5]]);
    let table = Table::parse(b"4,10\n5,9\n6,10.0", None).unwrap();
    assert_eq!(Dataset::new(&table, Some("2")).unwrap().classes(), &["9", "10"]);
}

#[test]
fn a_doubtful_number_needs_its_decimal_mark() {
    let bytes = b"y;x\n0;1,234\n1;5\n";
    assert!(
        read(bytes)
            .unwrap_err()
            .to_string()
            .contains("row 2, column 2 (\"x\"): \"1,234\" may be 1234 or 1.234")
    );
    for (mark, want) in [(Decimal::Comma, 1.234), (Decimal::Point, 1234.0)] {
        assert_eq!(Table::parse(bytes, Some(mark)).unwrap().numbers().unwrap()[0][1], want);
    }
}

#[test]
fn bad_cells_are_named_by_row_and_column() {
    let cases = [
        (PLAIN.replace(",30", ","), "row 3, column 3 (\"dose\"): the cell is empty"),
        (PLAIN.replace("no,2,", "\n\nno,NA,"), "row 6, column 2 (\"größe\"): the value is missing"),
        (PLAIN.replace("1.5,1200", "?,?"), "row 2, column 2"),
        (PLAIN.replace("1200", "inf"), "\"inf\" is not a number"),
        (PLAIN.replace("1200", "12 mg"), "\"12 mg\" is not a number"),
        (PLAIN.replace("1200", "\"12,5\""), "another decimal mark"),
        (PLAIN.replace(",30", ""), "row 3 has 2 cells, but the table has 3"),
        (PLAIN.replace(",30", ",30,5"), "row 3 has 4 cells"),
        (
            PLAIN.replace("no,2", "maybe,2"),
            "row 4, column 1 (\"sick\"): \"maybe\" is a third class",
        ),
        (PLAIN.replace("no", "yes"), "holds only \"yes\""),
        ("sick,dose\n".into(), "no rows"),
        (String::new(), "no rows"),
        ("PK\u{3}\u{4}\0\0archive of a workbook".into(), "not a text file"),
    ];
    for (text, message) in cases {
        let error = read(&text).unwrap_err().to_string();
        assert!(error.contains(message), "{text}: {error}");
    }
}
