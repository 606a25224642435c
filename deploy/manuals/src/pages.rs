//! Manual pages.

use std::io;

use clap::Command;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, roman};

use crate::File;

const SOURCE: &str = concat!("Minos ", env!("CARGO_PKG_VERSION"));

/// A page for `program`, and one for each of its subcommands.
pub fn of(program: &Command, date: &str) -> io::Result<Vec<File>> {
    let mut program = program.clone().disable_help_subcommand(true);
    program.build();
    let mut pages = Vec::new();
    let mut left = vec![&program];
    while let Some(command) = left.pop() {
        pages.push(page(command, date)?);
        left.extend(command.get_subcommands().filter(|it| !it.is_hide_set()));
    }
    Ok(pages)
}

fn section_of(name: &str) -> &'static str {
    if name == "minosd" { "8" } else { "1" }
}

fn page(command: &Command, date: &str) -> io::Result<File> {
    let name = command.get_display_name().unwrap_or(command.get_name());
    let section = section_of(name);
    // The synopsis of `clap_mangen` shows options without their values.
    let usage = command.clone().render_usage().to_string();
    let usage = usage.trim_start_matches("Usage:").to_owned();
    let body = command.clone().override_usage(usage).version(None);
    let mut contents = Vec::new();
    Man::new(body.after_help(None).after_long_help(None))
        .title(name.to_uppercase())
        .section(section)
        .date(date)
        .source(SOURCE)
        .manual("Minos Manual")
        .render(&mut contents)?;

    let mut ending = Roff::new();
    if let Some(text) = command.get_after_long_help().or(command.get_after_help()) {
        add_closing_help(&mut ending, &text.to_string());
    }
    add_references(&mut ending, name);
    ending.to_writer(&mut contents)?;
    Ok(File {
        path: format!("man/man{section}/{name}.{section}"),
        contents,
    })
}

/// Makes a section of each paragraph that has a heading, such as `Example:`, and keeps its lines.
/// `clap_mangen` would run them all together.
fn add_closing_help(page: &mut Roff, text: &str) {
    let mut is_in_notes = false;
    for paragraph in text.split("\n\n") {
        match paragraph.split_once(":\n") {
            Some((heading, lines)) if !heading.contains(['\n', '.']) => {
                page.control("SH", [heading.to_uppercase().as_str()]);
                page.control("nf", []);
                for line in lines.lines() {
                    page.text([roman(line.strip_prefix("  ").unwrap_or(line))]);
                }
                page.control("fi", []);
                is_in_notes = false;
            }
            _ => {
                match is_in_notes {
                    true => page.control("PP", []),
                    false => page.control("SH", ["NOTES"]),
                };
                page.text([roman(paragraph)]);
                is_in_notes = true;
            }
        }
    }
}

fn add_references(page: &mut Roff, name: &str) {
    page.control("SH", ["SEE ALSO"]);
    for other in ["minos", "minosd"].into_iter().filter(|&it| it != name) {
        page.text([bold(other), roman(format!("({}),", section_of(other)))]);
    }
    page.text([roman("and the manual in /usr/share/doc/minos.")]);
}
