//! What a terminal sends to `minos top`.

#[path = "../../../cli/src/top/keys.rs"]
mod parser;

use super::Target;

pub const KEYS: Target = Target {
    name: "keys",
    run: keys,
    samples: &["\x1b[6~", "\x1bOA", "q"],
};

/// Whatever came before, the user can quit once the last sequence has ended.
fn keys(bytes: &[u8]) -> bool {
    let last = parser::parse(&[bytes, b"~q"].concat()).last();
    assert_eq!(last, Some(parser::Key::Quit));
    parser::parse(bytes).next().is_some()
}
