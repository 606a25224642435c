//! A file's bytes as text, however an editor saved them.

use super::file::Problem;

const RESAVE: &str = "save the file as UTF-8";

/// The text, with no byte-order mark and with `\n` for every line end.
pub(super) fn decode(bytes: &[u8]) -> Result<String, Problem> {
    // Without a mark, the zeroes of the first character tell: no TOML begins outside ASCII.
    let (text, fault) = match bytes {
        [0xff, 0xfe, 0, 0, ..]
        | [0, 0, 0xfe, 0xff, ..]
        | [1..=127, 0, 0, 0, ..]
        | [0, 0, 0, 1..=127, ..] => {
            return Err(Problem::new(None, "it is UTF-32, or not text", RESAVE));
        }
        [0xff, 0xfe, ..] | [1..=127, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=127, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    };
    let text = text.trim_start_matches('\u{feff}');
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    match fault {
        None => Ok(text),
        Some(cause) => Err(Problem::new(
            Some(line_at(&text, text.len())),
            cause,
            RESAVE,
        )),
    }
}

/// The number of the line that holds byte `offset`, from 1.
pub(super) fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&it| it == b'\n').count()
}

/// The text up to the first fault, and that fault.
fn utf8(bytes: &[u8]) -> (String, Option<String>) {
    let chunk = bytes.utf8_chunks().next();
    let (text, rest) = chunk.map_or(("", &[][..]), |it| (it.valid(), it.invalid()));
    let fault = |byte| format!("byte {byte:#04x} is not UTF-8");
    (text.into(), rest.first().map(fault))
}

/// Likewise.
fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> (String, Option<String>) {
    let (pairs, odd) = bytes.as_chunks();
    let chars = char::decode_utf16(pairs.iter().copied().map(unit));
    let text: String = chars.map_while(Result::ok).collect();
    let is_whole = odd.is_empty() && text.encode_utf16().count() == pairs.len();
    (text, (!is_whole).then(|| "the UTF-16 is damaged".into()))
}
