//! One `key = value` of a file, read as one type or another, with errors that give its line.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use minos_host::text::parse_duration;
use minos_protocol::message::Weight;
use toml::de::{DeTable, DeValue};

use super::encoding::line_at;
use super::file::Problem;
use crate::Cpus;

#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub key: &'a str,
    pub value: &'a DeValue<'a>,
    /// The whole file, and where the key is in it.
    place: (&'a str, usize),
}

/// The entries of `table`, in the order of the file.
pub(super) fn entries<'a>(table: &'a DeTable<'a>, text: &'a str) -> Vec<Entry<'a>> {
    let mut entries = Vec::from_iter(table.iter().map(|(key, value)| Entry {
        key: key.get_ref(),
        value: value.get_ref(),
        place: (text, key.span().start),
    }));
    entries.sort_by_key(|entry| entry.place.1);
    entries
}

impl<'a> Entry<'a> {
    pub fn line(self) -> usize {
        line_at(self.place.0, self.place.1)
    }

    pub fn problem(self, cause: impl Display, help: impl Display) -> Problem {
        Problem::new(Some(self.line()), cause, help)
    }

    /// A fault in the value, for which `example` is a good one.
    fn bad_value(self, cause: impl Display, example: &str) -> Problem {
        self.problem(cause, format!("write it as in {} = {example}", self.key))
    }

    fn not_a(self, wanted: &str) -> String {
        let found = match self.value {
            DeValue::String(_) => "text in quotes",
            DeValue::Integer(_) => "a whole number",
            DeValue::Float(_) => "a decimal number",
            DeValue::Boolean(_) => "true or false",
            DeValue::Datetime(_) => "a date or a time of day",
            DeValue::Array(_) => "an array",
            DeValue::Table(_) => "a section",
        };
        format!("`{}` takes {wanted}, not {found}", self.key)
    }

    pub fn section(self) -> Result<Vec<Self>, Problem> {
        let help = format!("write [{}] on a line, and its keys below", self.key);
        match self.value.as_table() {
            Some(table) => Ok(entries(table, self.place.0)),
            None => Err(self.problem(self.not_a("keys of its own"), help)),
        }
    }

    /// `parse` is given the text of a string, which should look like `example`.
    pub fn text<T, E: Display>(
        self,
        (wanted, example): (&str, &str),
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<T, Problem> {
        let text = self.value.as_str().ok_or_else(|| self.not_a(wanted));
        text.and_then(|text| parse(text.trim()).map_err(|error| error.to_string()))
            .map_err(|cause| self.bad_value(cause, example))
    }

    /// None for `"auto"`.
    pub fn time(self) -> Result<Option<Duration>, Problem> {
        if integer(self.value) == Some(0) {
            return Ok(Some(Duration::ZERO));
        }
        let kind = ("a time with a unit, in quotes", "\"500us\", or \"auto\"");
        // Keyboards have two signs for micro.
        self.text(kind, |text| match text.to_ascii_lowercase().as_str() {
            "auto" => Ok(None),
            text => parse_duration(&text.replace('\u{3bc}', "u")).map(Some),
        })
    }

    pub fn switch(self) -> Result<bool, Problem> {
        let wrong = || self.bad_value(self.not_a("true or false"), "false");
        self.value.as_bool().ok_or_else(wrong)
    }

    pub fn count(self, range: RangeInclusive<usize>) -> Result<usize, Problem> {
        let (least, most) = (range.start(), range.end());
        let help = format!("give it a whole number from {least} to {most}");
        let Some(number) = self.value.as_integer() else {
            return Err(self.problem(self.not_a("a whole number"), help));
        };
        let count = integer(self.value).and_then(|it| usize::try_from(it).ok());
        count
            .filter(|it| range.contains(it))
            .ok_or_else(|| self.problem(format!("`{}` cannot be {number}", self.key), help))
    }

    pub fn weight(self) -> Result<Weight, Problem> {
        let number = match self.value {
            DeValue::Integer(_) => integer(self.value).map(|it| it as f64),
            DeValue::Float(number) => number.as_str().parse().ok(),
            DeValue::Table(_) => {
                let help = "put a name that has a dot in quotes, as in \"first.last\" = 2";
                return Err(self.problem(self.not_a("a number"), help));
            }
            _ => return Err(self.bad_value(self.not_a("a number"), "2")),
        };
        Weight::try_from(number.unwrap_or(f64::NAN)).map_err(|error| self.bad_value(error, "2"))
    }

    pub fn cpus(self) -> Result<Cpus, Problem> {
        const EXAMPLE: &str = "\"0-3,8\", or \"all\"";
        let items = match self.value {
            DeValue::String(_) => vec![self.value],
            DeValue::Array(items) => items.iter().map(|item| item.get_ref()).collect(),
            // A bare number could be a count or a CPU.
            _ => return Err(self.bad_value(self.not_a("a list in quotes"), EXAMPLE)),
        };
        let list = items.into_iter().map(|item| match item {
            DeValue::String(text) => Ok(with_commas(text)),
            item => integer(item).map(|cpu| cpu.to_string()).ok_or_else(|| {
                self.bad_value(
                    "an array of CPUs holds numbers and ranges",
                    "[0, 1, \"4-7\"]",
                )
            }),
        });
        let list = list.collect::<Result<Vec<_>, _>>()?.join(",");
        match list.parse() {
            Ok(Cpus::Listed(cpus)) if cpus.is_empty() => {
                Err(self.bad_value("the CPU list is empty", EXAMPLE))
            }
            cpus => cpus.map_err(|error| self.bad_value(error, EXAMPLE)),
        }
    }
}

fn integer(value: &DeValue<'_>) -> Option<i64> {
    let number = value.as_integer()?;
    i64::from_str_radix(number.as_str(), number.radix()).ok()
}

/// Takes spaces between two numbers for a comma, as systemd's `CPUAffinity=` does.
fn with_commas(list: &str) -> String {
    let is_digit = |c: char| c.is_ascii_digit();
    list.split_whitespace().fold(String::new(), |list, word| {
        let needs_comma = list.ends_with(is_digit) && word.starts_with(is_digit);
        list + if needs_comma { "," } else { "" } + word
    })
}
