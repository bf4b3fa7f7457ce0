//! Text tables.

/// Lines up `rows` under `header`. A heading that starts with `>` marks a right-aligned column.
pub fn table(header: &[&str], rows: &[Vec<String>]) -> String {
    let titles: Vec<String> = header.iter().map(|h| h.trim_start_matches('>').into()).collect();
    let widths: Vec<usize> = (0..header.len())
        .map(|i| rows.iter().chain([&titles]).map(|row| row[i].chars().count()).fold(0, usize::max))
        .collect();
    let rule = widths.iter().map(|&width| "-".repeat(width)).collect();
    let mut text = String::new();
    for row in [&titles, &rule].into_iter().chain(rows) {
        let cells = row.iter().zip(header).zip(&widths).map(|((cell, heading), &width)| {
            if heading.starts_with('>') {
                format!("{cell:>width$}")
            } else {
                format!("{cell:width$}")
            }
        });
        text += cells.collect::<Vec<_>>().join("  ").trim_end();
        text.push('\n');
    }
    text
}

#[cfg(test)]
mod tests {
    #[test]
    fn columns_line_up_by_characters() {
        let rows = [vec!["ntt".into(), "9 µs".into()], vec!["hmult".into(), "120 ms".into()]];
        let want = "work     time\n-----  ------\nntt      9 µs\nhmult  120 ms\n";
        assert_eq!(super::table(&["work", ">time"], &rows), want);
    }
}
