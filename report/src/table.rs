//! Text in aligned columns.

use std::ops::Range;

/// A heading and its rows, a line each.
pub fn table<const N: usize>(
    heading: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    columns(&heading, 0..0, rows.into_iter().map(Vec::from))
}

/// The same, with the columns in `figures` aligned to the right.
pub(crate) fn columns(
    heading: &[&str],
    figures: Range<usize>,
    rows: impl Iterator<Item = Vec<String>>,
) -> String {
    let first = heading.iter().map(|&name| name.to_owned()).collect();
    let rows: Vec<Vec<String>> = [first].into_iter().chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: Vec<_> = (0..heading.len()).filter_map(width).collect();
    let cell = |(column, text): (usize, &String)| {
        let padding = " ".repeat(widths[column] - text.chars().count());
        match figures.contains(&column) {
            true => format!("{padding}{text}  "),
            false => format!("{text}{padding}  "),
        }
    };
    let line = |row: &Vec<String>| row.iter().enumerate().map(cell).collect::<String>();
    let lines = rows
        .iter()
        .map(|row| line(row).trim_end().to_owned() + "\n");
    lines.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_aligned_left_and_figures_right() {
        let rows = [["µs", "1", ""], ["b", "1,000", "last"]].map(|row| row.map(String::from));
        let heading = ["a", "n", "z"];
        assert_eq!(
            table(heading, rows.clone()),
            "a   n      z\nµs  1\nb   1,000  last\n"
        );
        let figures = columns(&heading, 1..2, rows.into_iter().map(Vec::from));
        assert_eq!(figures, "a       n  z\nµs      1\nb   1,000  last\n");
    }
}
