//! JSON (RFC 8259) for serde, as far as messages need it: the keys of a map are strings.
//!
//! This crate is linked into every job. `serde_json` would bring `impl PartialEq<Value> for u32`
//! and the like with it, which stop the job's own `assert_eq!(1u32, text.parse()?)` from compiling.

mod read;
mod scan;
#[cfg(test)]
mod tests;
mod write;

use std::fmt::Display;

pub(crate) use read::from_slice;
pub(crate) use write::to_string;

/// Why bytes are not the JSON of a value, or why a value has none.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct JsonError(String);

impl JsonError {
    fn new(cause: impl Display) -> Self {
        Self(cause.to_string())
    }

    fn at(self, offset: usize) -> Self {
        Self(format!("{self} at byte {offset}"))
    }
}

impl serde::de::Error for JsonError {
    fn custom<T: Display>(cause: T) -> Self {
        Self::new(cause)
    }
}

impl serde::ser::Error for JsonError {
    fn custom<T: Display>(cause: T) -> Self {
        Self::new(cause)
    }
}

type Result<T> = std::result::Result<T, JsonError>;
