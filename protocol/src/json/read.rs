//! Turns JSON into values. The bytes are untrusted.

use std::borrow::Cow;

use serde::de::value::{CowStrDeserializer, MapAccessDeserializer};
use serde::de::{Deserialize, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::scan::{Number, Scanner};
use super::{JsonError, Result};

/// The deepest nesting of arrays and objects. Each level takes stack.
pub(super) const MAX_DEPTH: usize = 127;

/// The one value in `bytes`.
pub(crate) fn from_slice<'de, T: Deserialize<'de>>(bytes: &'de [u8]) -> Result<T> {
    let text = str::from_utf8(bytes)
        .map_err(|error| JsonError::new("expected UTF-8").at(error.valid_up_to()))?;
    let mut reader = Reader {
        scanner: Scanner::new(text),
        depth: 0,
    };
    T::deserialize(&mut reader)
        .and_then(|value| match reader.scanner.peek() {
            None => Ok(value),
            Some(_) => Err(JsonError::new("expected the end of the line")),
        })
        .map_err(|error| error.at(text.len() - reader.scanner.bytes_left()))
}

struct Reader<'de> {
    scanner: Scanner<'de>,
    depth: usize,
}

impl<'de> Reader<'de> {
    /// Has `visit` read the items between two brackets.
    fn nested<T>(
        &mut self,
        [open, close]: [&'static str; 2],
        visit: impl FnOnce(Items<'_, 'de>) -> Result<T>,
    ) -> Result<T> {
        if self.depth == MAX_DEPTH {
            return Err(JsonError::new("values are nested too deeply"));
        }
        self.scanner.require(open)?;
        self.depth += 1;
        let value = visit(Items {
            reader: self,
            is_first: true,
        })?;
        self.depth -= 1;
        self.scanner.require(close)?;
        Ok(value)
    }
}

impl<'de> Deserializer<'de> for &mut Reader<'de> {
    type Error = JsonError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.scanner.peek() {
            Some(b'{') => self.nested(["{", "}"], |items| visitor.visit_map(items)),
            Some(b'[') => self.nested(["[", "]"], |items| visitor.visit_seq(items)),
            Some(b'"') => match self.scanner.string()? {
                Cow::Borrowed(string) => visitor.visit_borrowed_str(string),
                Cow::Owned(string) => visitor.visit_string(string),
            },
            Some(b'-' | b'0'..=b'9') => match self.scanner.number()? {
                Number::Unsigned(number) => visitor.visit_u64(number),
                Number::Negative(number) => visitor.visit_i64(number),
                Number::Float(number) => visitor.visit_f64(number),
            },
            _ if self.scanner.accept("null") => visitor.visit_unit(),
            _ if self.scanner.accept("true") => visitor.visit_bool(true),
            _ if self.scanner.accept("false") => visitor.visit_bool(false),
            _ => Err(JsonError::new("expected a value")),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.scanner.accept("null") {
            true => visitor.visit_none(),
            false => visitor.visit_some(self),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        visitor: V,
    ) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _name: &'static str,
        _variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        match self.scanner.peek() {
            Some(b'"') => visitor.visit_enum(CowStrDeserializer::new(self.scanner.string()?)),
            _ => self.nested(["{", "}"], |items| {
                visitor.visit_enum(MapAccessDeserializer::new(items))
            }),
        }
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf
        unit unit_struct seq tuple tuple_struct map struct identifier ignored_any
    }
}

/// The inside of an array or object.
struct Items<'a, 'de> {
    reader: &'a mut Reader<'de>,
    is_first: bool,
}

impl Items<'_, '_> {
    /// Moves to the next item, if there is one. [`Reader::nested`] checks the closing bracket.
    fn advance(&mut self) -> bool {
        match std::mem::take(&mut self.is_first) {
            true => !matches!(self.reader.scanner.peek(), Some(b']' | b'}')),
            false => self.reader.scanner.accept(","),
        }
    }
}

impl<'de> SeqAccess<'de> for Items<'_, 'de> {
    type Error = JsonError;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        if !self.advance() {
            return Ok(None);
        }
        seed.deserialize(&mut *self.reader).map(Some)
    }
}

impl<'de> MapAccess<'de> for Items<'_, 'de> {
    type Error = JsonError;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        if !self.advance() {
            return Ok(None);
        }
        if self.reader.scanner.peek() != Some(b'"') {
            return Err(JsonError::new("expected a key"));
        }
        seed.deserialize(&mut *self.reader).map(Some)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        self.reader.scanner.require(":")?;
        seed.deserialize(&mut *self.reader)
    }
}
