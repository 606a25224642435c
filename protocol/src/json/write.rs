//! Turns values into JSON with no white space, and so with no newline.

use std::fmt::{Arguments, Write};

use serde::ser::{self, Serialize, Serializer};

use super::{JsonError, Result};

/// The JSON of `value`.
pub(crate) fn to_string(value: &impl Serialize) -> Result<String> {
    let mut writer = Writer(String::new());
    value.serialize(&mut writer)?;
    Ok(writer.0)
}

struct Writer(String);

impl Writer {
    fn format(&mut self, text: Arguments<'_>) -> Result<()> {
        self.0.write_fmt(text).map_err(JsonError::new)
    }

    fn open(&mut self, open: char, close: &'static str) -> Items<'_> {
        self.0.push(open);
        Items {
            writer: self,
            is_first: true,
            close,
        }
    }

    /// Begins the object whose only key is the name of an enum's variant.
    fn open_variant(&mut self, variant: &str) -> Result<()> {
        self.0.push('{');
        self.serialize_str(variant)?;
        self.0.push(':');
        Ok(())
    }
}

macro_rules! as_displayed {
    ($($method:ident: $plain:ty),*) => {$(
        fn $method(self, value: $plain) -> Result<()> {
            self.format(format_args!("{value}"))
        }
    )*};
}

impl<'a> Serializer for &'a mut Writer {
    type Ok = ();
    type Error = JsonError;
    type SerializeSeq = Items<'a>;
    type SerializeTuple = Items<'a>;
    type SerializeTupleStruct = Items<'a>;
    type SerializeTupleVariant = Items<'a>;
    type SerializeMap = Items<'a>;
    type SerializeStruct = Items<'a>;
    type SerializeStructVariant = Items<'a>;

    as_displayed!(serialize_bool: bool);
    as_displayed!(serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64);
    as_displayed!(serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64);

    fn serialize_f32(self, value: f32) -> Result<()> {
        self.serialize_f64(value.into())
    }

    fn serialize_f64(self, value: f64) -> Result<()> {
        match value.is_finite() {
            // `Debug` gives the fewest digits that read back the same, and keeps the `.0`.
            true => self.format(format_args!("{value:?}")),
            false => self.serialize_unit(),
        }
    }

    fn serialize_char(self, value: char) -> Result<()> {
        self.serialize_str(value.encode_utf8(&mut [0; 4]))
    }

    fn serialize_str(self, value: &str) -> Result<()> {
        self.0.push('"');
        for character in value.chars() {
            match character {
                '"' => self.0.push_str("\\\""),
                '\\' => self.0.push_str("\\\\"),
                '\u{8}' => self.0.push_str("\\b"),
                '\u{c}' => self.0.push_str("\\f"),
                '\n' => self.0.push_str("\\n"),
                '\r' => self.0.push_str("\\r"),
                '\t' => self.0.push_str("\\t"),
                ..' ' => self.format(format_args!("\\u{:04x}", u32::from(character)))?,
                _ => self.0.push(character),
            }
        }
        self.0.push('"');
        Ok(())
    }

    fn serialize_bytes(self, value: &[u8]) -> Result<()> {
        self.collect_seq(value)
    }

    fn serialize_none(self) -> Result<()> {
        self.serialize_unit()
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<()> {
        value.serialize(self)
    }

    fn serialize_unit(self) -> Result<()> {
        self.0.push_str("null");
        Ok(())
    }

    fn serialize_unit_struct(self, _name: &str) -> Result<()> {
        self.serialize_unit()
    }

    fn serialize_unit_variant(self, _name: &str, _index: u32, variant: &str) -> Result<()> {
        self.serialize_str(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _name: &str, value: &T) -> Result<()> {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _name: &str,
        _index: u32,
        variant: &str,
        value: &T,
    ) -> Result<()> {
        self.collect_map([(variant, value)])
    }

    fn serialize_seq(self, _len: Option<usize>) -> Result<Items<'a>> {
        Ok(self.open('[', "]"))
    }

    fn serialize_tuple(self, _len: usize) -> Result<Items<'a>> {
        self.serialize_seq(None)
    }

    fn serialize_tuple_struct(self, _name: &str, _len: usize) -> Result<Items<'a>> {
        self.serialize_seq(None)
    }

    fn serialize_tuple_variant(
        self,
        _name: &str,
        _index: u32,
        variant: &str,
        _len: usize,
    ) -> Result<Items<'a>> {
        self.open_variant(variant)?;
        Ok(self.open('[', "]}"))
    }

    fn serialize_map(self, _len: Option<usize>) -> Result<Items<'a>> {
        Ok(self.open('{', "}"))
    }

    fn serialize_struct(self, _name: &str, _len: usize) -> Result<Items<'a>> {
        self.serialize_map(None)
    }

    fn serialize_struct_variant(
        self,
        _name: &str,
        _index: u32,
        variant: &str,
        _len: usize,
    ) -> Result<Items<'a>> {
        self.open_variant(variant)?;
        Ok(self.open('{', "}}"))
    }
}

/// The inside of an array or object.
struct Items<'a> {
    writer: &'a mut Writer,
    is_first: bool,
    close: &'static str,
}

impl Items<'_> {
    fn separate(&mut self) {
        if !std::mem::take(&mut self.is_first) {
            self.writer.0.push(',');
        }
    }

    fn finish(self) -> Result<()> {
        self.writer.0.push_str(self.close);
        Ok(())
    }
}

impl ser::SerializeMap for Items<'_> {
    type Ok = ();
    type Error = JsonError;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        self.separate();
        let start = self.writer.0.len();
        key.serialize(&mut *self.writer)?;
        match self.writer.0[start..].starts_with('"') {
            true => Ok(()),
            false => Err(JsonError::new("a key is not a string")),
        }
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        self.writer.0.push(':');
        value.serialize(&mut *self.writer)
    }

    fn end(self) -> Result<()> {
        self.finish()
    }
}

macro_rules! as_array {
    ($($kind:ident::$method:ident),*) => {$(
        impl ser::$kind for Items<'_> {
            type Ok = ();
            type Error = JsonError;

            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
                self.separate();
                value.serialize(&mut *self.writer)
            }

            fn end(self) -> Result<()> {
                self.finish()
            }
        }
    )*};
}

as_array!(
    SerializeSeq::serialize_element,
    SerializeTuple::serialize_element,
    SerializeTupleStruct::serialize_field,
    SerializeTupleVariant::serialize_field
);

macro_rules! as_object {
    ($($kind:ident),*) => {$(
        impl ser::$kind for Items<'_> {
            type Ok = ();
            type Error = JsonError;

            fn serialize_field<T>(&mut self, key: &str, value: &T) -> Result<()>
            where
                T: Serialize + ?Sized,
            {
                ser::SerializeMap::serialize_entry(self, key, value)
            }

            fn end(self) -> Result<()> {
                self.finish()
            }
        }
    )*};
}

as_object!(SerializeStruct, SerializeStructVariant);
