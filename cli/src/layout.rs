//! Plain text for a terminal of 80 columns.

use unicode_width::UnicodeWidthStr;

pub const WIDTH: usize = 80;

/// Stands for a figure that was not measured.
const UNAVAILABLE: &str = "n/a";

/// False if the user has set `NO_COLOR`.
pub fn may_use_colour() -> bool {
    std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

pub fn figure<T>(value: Option<T>, format: impl FnOnce(T) -> String) -> String {
    value.map_or_else(|| UNAVAILABLE.into(), format)
}

pub fn seconds(value: f64) -> String {
    match value {
        ..100.0 => format!("{value:.3}s"),
        _ => format!("{value:.0}s"),
    }
}

pub fn percent(value: f64) -> String {
    format!("{value:.0}%")
}

/// `1 core`, `2 cores`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// One line per row. The first `labels` columns are aligned left and the rest right.
pub fn table<const N: usize>(rows: &[[String; N]], labels: usize) -> Vec<String> {
    columns(rows, labels, 0..N)
}

/// A [`table`] under one row of headings, less the columns that have no figure at all.
pub fn figure_table<const N: usize>(rows: &[[String; N]], labels: usize) -> Vec<String> {
    let is_figure = |cell: &str| !cell.is_empty() && cell != UNAVAILABLE;
    let has_figure = |&at: &usize| rows.iter().skip(1).any(|row| is_figure(&row[at]));
    columns(rows, labels, (0..N).filter(has_figure))
}

fn columns<const N: usize>(
    rows: &[[String; N]],
    labels: usize,
    shown: impl Iterator<Item = usize>,
) -> Vec<String> {
    let width = |at: usize| rows.iter().map(|row| row[at].width()).max().unwrap_or(0);
    let shown = Vec::from_iter(shown.map(|at| (at, width(at))));
    let line = |row: &[String; N]| {
        let cells = shown.iter().map(|&(at, width)| {
            let cell = &row[at];
            let padding = " ".repeat(width - cell.width());
            match at < labels {
                true => format!("{cell}{padding}"),
                false => format!("{padding}{cell}"),
            }
        });
        Vec::from_iter(cells).join("  ")
    };
    rows.iter().map(line).collect()
}

/// The sentences of a legend whose heading is among `lines`.
pub fn legend(sentences: &[(&str, &str)], lines: &[String]) -> String {
    let is_shown = |heading: &str| lines.iter().any(|line| line.contains(heading));
    let shown = sentences.iter().filter(|(heading, _)| is_shown(heading));
    Vec::from_iter(shown.map(|(heading, meaning)| format!("{heading} {meaning}"))).join(" ")
}

/// Breaks ASCII `text` after spaces and commas. Later lines line up with the end of `lead`.
pub fn wrap(lead: &str, text: &str) -> Vec<String> {
    let (mut lines, mut line) = (Vec::new(), lead.to_owned());
    for piece in text.split_inclusive([' ', ',']) {
        if line.len() + piece.trim_end().len() > WIDTH {
            lines.push(line.trim_end().to_owned());
            line = " ".repeat(lead.len());
        }
        line += piece;
    }
    lines.push(line);
    lines
}

/// `text` in at most `columns`, ending in dots if some of it had to go.
pub fn shorten(text: &str, columns: usize) -> String {
    if text.width() <= columns {
        return text.to_owned();
    }
    let starts = text.char_indices().map(|(end, _)| &text[..end]);
    let fitting = starts.take_while(|start| start.width() + 3 <= columns);
    format!("{}...", fitting.last().unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn column_stays_while_it_has_one_figure() {
        let rows = [
            ["JOB", "NONE", "SOME", "BLANK"],
            ["a", "n/a", "n/a", ""],
            ["b", "n/a", "0", "n/a"],
        ];
        let lines = figure_table(&rows.map(|row| row.map(String::from)), 1);
        assert_eq!(lines, ["JOB  SOME", "a     n/a", "b       0"]);
        let sentences = [("NONE", "is gone."), ("SOME", "stays.")];
        assert_eq!(legend(&sentences, &lines), "SOME stays.");
    }
}
