//! The keys that mean something.
//!
//! Crossterm's reader is not used: it blocks on half a sequence, and spins once the terminal has
//! hung up.

use std::iter;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    Up,
    Down,
    PageUp,
    PageDown,
    First,
    Last,
    Left,
    Right,
    Sort,
    Help,
    Escape,
    Quit,
}

/// The keys in one read from the terminal.
pub fn parse(mut bytes: &[u8]) -> impl Iterator<Item = Key> {
    let sequences = iter::from_fn(move || {
        let length = match bytes {
            [] => return None,
            [b'\x1b', b'[' | b'O', rest @ ..] => {
                let last = rest.iter().position(|byte| (b'@'..=b'~').contains(byte));
                last.map_or(bytes.len(), |at| at + 3)
            }
            _ => 1,
        };
        bytes.split_off(..length)
    });
    sequences.filter_map(|sequence| {
        Some(match sequence {
            b"k" | [b'\x1b', _, b'A'] => Key::Up,
            b"j" | [b'\x1b', _, b'B'] => Key::Down,
            b"l" | [b'\x1b', _, b'C'] => Key::Right,
            b"h" | [b'\x1b', _, b'D'] => Key::Left,
            b"b" | b"\x1b[5~" => Key::PageUp,
            b" " | b"\x1b[6~" => Key::PageDown,
            b"g" | [b'\x1b', _, b'H'] | b"\x1b[1~" | b"\x1b[7~" => Key::First,
            b"G" | [b'\x1b', _, b'F'] | b"\x1b[4~" | b"\x1b[8~" => Key::Last,
            b"s" => Key::Sort,
            b"?" => Key::Help,
            b"\x1b" => Key::Escape,
            // Ctrl-C comes as a byte only from a terminal that sends no signals.
            b"q" | b"Q" | b"\x03" => Key::Quit,
            _ => return None,
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unknown_and_unfinished_sequences_are_skipped_whole() {
        // F2 ends in Q.
        let keys = Vec::from_iter(parse(b"\x1b[B\x1bOQ\xff\x1bOA\x1b[6~\x1bq\x1b[1;"));
        let expected = [Key::Down, Key::Up, Key::PageDown, Key::Escape, Key::Quit];
        assert_eq!(keys, expected);
    }
}
