//! Splits text into JSON's punctuation, strings and numbers.

use std::borrow::Cow;

use super::{JsonError, Result};

/// A number, as an integer if it is written as one and fits.
pub(super) enum Number {
    Unsigned(u64),
    Negative(i64),
    Float(f64),
}

/// The text that has yet to be read.
pub(super) struct Scanner<'a>(&'a str);

impl<'a> Scanner<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self(text)
    }

    pub(super) fn bytes_left(&self) -> usize {
        self.0.len()
    }

    /// The first byte of the next token.
    pub(super) fn peek(&mut self) -> Option<u8> {
        self.0 = self.0.trim_start_matches([' ', '\t', '\n', '\r']);
        self.0.bytes().next()
    }

    /// Takes `token` if it is next.
    pub(super) fn accept(&mut self, token: &str) -> bool {
        self.peek();
        self.take(token)
    }

    pub(super) fn require(&mut self, token: &str) -> Result<()> {
        match self.accept(token) {
            true => Ok(()),
            false => Err(JsonError::new(format_args!("expected `{token}`"))),
        }
    }

    pub(super) fn string(&mut self) -> Result<Cow<'a, str>> {
        self.require("\"")?;
        let mut string = Cow::Borrowed(self.take_unescaped());
        while self.take("\\") {
            string.to_mut().push(self.escape()?);
            string.to_mut().push_str(self.take_unescaped());
        }
        match self.take("\"") {
            true => Ok(string),
            false if self.0.is_empty() => Err(JsonError::new("a string has no end")),
            false => Err(JsonError::new("a string holds a control character")),
        }
    }

    /// The number that [`Self::peek`] has found.
    pub(super) fn number(&mut self) -> Result<Number> {
        // Rust's parsers also take `+1`, `01`, `1.` and `inf`, so the grammar is checked here.
        let start = self.0;
        self.take("-");
        if !self.take("0") {
            self.digits()?;
        }
        if self.take(".") {
            self.digits()?;
        }
        if self.take("e") || self.take("E") {
            let _ = self.take("+") || self.take("-");
            self.digits()?;
        }
        let text = &start[..start.len() - self.0.len()];
        if let Ok(unsigned) = text.parse() {
            return Ok(Number::Unsigned(unsigned));
        }
        // Only a float can hold the sign of `-0`.
        if let Ok(negative @ ..0) = text.parse() {
            return Ok(Number::Negative(negative));
        }
        match text.parse::<f64>() {
            Ok(float) if float.is_finite() => Ok(Number::Float(float)),
            _ => Err(JsonError::new("a number is out of range")),
        }
    }

    fn digits(&mut self) -> Result<()> {
        match self.take_while(|it| it.is_ascii_digit()) {
            "" => Err(JsonError::new("expected a digit")),
            _ => Ok(()),
        }
    }

    /// The character that follows a backslash.
    fn escape(&mut self) -> Result<char> {
        let mut chars = self.0.chars();
        let letter = chars.next();
        self.0 = chars.as_str();
        match letter {
            Some(itself @ ('"' | '\\' | '/')) => Ok(itself),
            Some('b') => Ok('\u{8}'),
            Some('f') => Ok('\u{c}'),
            Some('n') => Ok('\n'),
            Some('r') => Ok('\r'),
            Some('t') => Ok('\t'),
            Some('u') => self.unicode_escape(),
            _ => Err(JsonError::new("a string holds an unknown escape")),
        }
    }

    fn unicode_escape(&mut self) -> Result<char> {
        let first = self.code_unit()?;
        if let Some(whole) = char::from_u32(first.into()) {
            return Ok(whole);
        }
        if self.take("\\u")
            && let Some(Ok(pair)) = char::decode_utf16([first, self.code_unit()?]).next()
        {
            return Ok(pair);
        }
        Err(JsonError::new("a string holds half of a surrogate pair"))
    }

    fn code_unit(&mut self) -> Result<u16> {
        // `from_str_radix` would take a sign.
        if let Some((digits, rest)) = self.0.split_at_checked(4)
            && !digits.starts_with('+')
            && let Ok(unit) = u16::from_str_radix(digits, 16)
        {
            self.0 = rest;
            return Ok(unit);
        }
        Err(JsonError::new("expected four hexadecimal digits"))
    }

    fn take_unescaped(&mut self) -> &'a str {
        self.take_while(|it| !matches!(it, '"' | '\\' | ..' '))
    }

    fn take_while(&mut self, is_wanted: impl Fn(char) -> bool) -> &'a str {
        let end = self.0.find(|it| !is_wanted(it)).unwrap_or(self.0.len());
        let (taken, rest) = self.0.split_at(end);
        self.0 = rest;
        taken
    }

    fn take(&mut self, prefix: &str) -> bool {
        let rest = self.0.strip_prefix(prefix);
        self.0 = rest.unwrap_or(self.0);
        rest.is_some()
    }
}
