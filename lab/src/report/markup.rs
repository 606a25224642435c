//! Pieces of HTML. Only `text` and the functions that call it may be given text from a file.

use minos_host::text::printable;

use crate::Estimate;

/// Stands for a figure that was not measured.
pub const UNAVAILABLE: &str = "n/a";

/// `plain`, safe in an element or a quoted attribute, of HTML or of SVG.
pub fn text(plain: &str) -> String {
    let mut escaped = String::new();
    for c in printable(plain).chars() {
        match c {
            '&' | '<' | '>' | '"' | '\'' => escaped += &format!("&#{};", c as u32),
            _ => escaped.push(c),
        }
    }
    escaped
}

pub fn paragraph(plain: &str) -> String {
    format!("<p>{}</p>\n", text(plain))
}

/// A heading, with a tag for each source of the figures under it.
pub fn heading(title: &str, sources: &[&str]) -> String {
    let tags = sources
        .iter()
        .map(|it| format!(" <span class=\"tag\">{}</span>", text(it)));
    format!("<h3>{}{}</h3>\n", text(title), String::from_iter(tags))
}

/// Stands in for figures that `command` would supply.
pub fn missing(command: &str) -> String {
    format!(
        "<p class=\"quiet\">Unavailable: run <code>{}</code>.</p>\n",
        text(command)
    )
}

pub fn notes(notes: &[String]) -> String {
    let items = String::from_iter(notes.iter().map(|it| format!("<li>{}</li>", text(it))));
    match notes.is_empty() {
        true => items,
        false => format!("<ul class=\"quiet\">{items}</ul>\n"),
    }
}

/// `html`, out of sight until the reader asks for it.
pub fn folded(summary: &str, html: &str) -> String {
    format!(
        "<details><summary>{}</summary>\n{html}</details>\n",
        text(summary)
    )
}

/// Terms and their meanings.
pub fn definitions(terms: impl IntoIterator<Item = (String, String)>) -> String {
    let items = (terms.into_iter())
        .map(|(term, meaning)| format!("<dt>{}</dt><dd>{}</dd>", text(&term), text(&meaning)));
    format!("<dl>{}</dl>\n", String::from_iter(items))
}

/// `Dyn-Aff` for `dyn-aff`, as the paper writes it.
pub fn prose_name(policy: &str) -> String {
    let capitalised = |word: &str| {
        let (first, rest) = word.split_at_checked(1).unwrap_or_default();
        first.to_uppercase() + rest
    };
    Vec::from_iter(policy.split('-').map(capitalised)).join("-")
}

/// Lays charts out side by side, as many as fit.
pub fn grid(charts: impl IntoIterator<Item = String>) -> String {
    format!("<div class=\"grid\">{}</div>\n", String::from_iter(charts))
}

/// The first `labels` columns are aligned left. A wide table scrolls on its own. A column with no
/// figure at all is left out.
pub fn table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
    labels: usize,
) -> String {
    let rows = Vec::from_iter(rows);
    let is_shown: [bool; N] = std::array::from_fn(|at| {
        (rows.iter()).any(|row| !row[at].is_empty() && row[at] != UNAVAILABLE)
    });
    let line = |tag: &str, row: [String; N]| {
        let shown = row.iter().enumerate().filter(|&(at, _)| is_shown[at]);
        let cells = shown.map(|(at, cell)| {
            let class = if at < labels { "label" } else { "number" };
            format!("<{tag} class=\"{class}\">{}</{tag}>", text(cell))
        });
        format!("<tr>{}</tr>\n", String::from_iter(cells))
    };
    format!(
        "<div class=\"scroll\" tabindex=\"0\"><table><thead>{}</thead><tbody>{}</tbody></table></div>\n",
        line("th", header.map(String::from)),
        String::from_iter(rows.into_iter().map(|row| line("td", row)))
    )
}

/// `12.3 ±0.4`.
pub fn interval(estimate: Estimate, decimals: usize) -> String {
    let ci95 = estimate.ci95.map(|it| format!(" ±{it:.decimals$}"));
    format!("{:.decimals$}{}", estimate.mean, ci95.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn column_with_no_figure_is_left_out() {
        let rows = [["a", "n/a", "n/a"], ["b", "", "1"]].map(|row| row.map(String::from));
        let html = table(["Job", "Moved", "Flushed"], rows, 1);
        assert!(
            !html.contains("Moved") && html.contains("Flushed"),
            "{html}"
        );
        assert_eq!(html.matches("<td").count(), 4);
    }
}
