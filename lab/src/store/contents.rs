//! A saved file's JSON as UTF-8, however an editor left it, and small enough to parse.

use std::fs::{self, File, FileType};
use std::io::Read;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use nix::fcntl::OFlag;

use super::Cause;

/// The largest mixes take about half of this.
pub const MOST_BYTES: usize = 32 << 20;
/// A value of two bytes can take a hundred times that in the parser, so bytes alone are no bound.
pub const MOST_VALUES: usize = 2_000_000;

pub fn is_within_limits(json: &[u8]) -> bool {
    // Every value but the outermost follows one of these. Counting those in strings errs safely.
    let marks = json.iter().filter(|it| matches!(it, b'[' | b'{' | b','));
    json.len() <= MOST_BYTES && marks.count() < MOST_VALUES
}

pub fn read(path: &Path) -> Result<Vec<u8>, Cause> {
    let metadata = fs::metadata(path).map_err(Cause::Read)?;
    if !metadata.is_file() {
        return Err(Cause::NotAFile(describe(metadata.file_type())));
    }
    if metadata.len() > MOST_BYTES as u64 {
        return Err(Cause::TooLarge);
    }
    // It may since have grown, or been replaced by a pipe.
    let mut options = File::options();
    options.read(true).custom_flags(OFlag::O_NONBLOCK.bits());
    let mut bytes = Vec::new();
    let read_all = |file: File| file.take(MOST_BYTES as u64 + 1).read_to_end(&mut bytes);
    if options.open(path).and_then(read_all).map_err(Cause::Read)? > MOST_BYTES {
        return Err(Cause::TooLarge);
    }
    let json = as_utf8(bytes)?;
    is_within_limits(&json)
        .then_some(json)
        .ok_or(Cause::TooLarge)
}

fn describe(kind: FileType) -> &'static str {
    match kind {
        _ if kind.is_dir() => "a directory",
        _ if kind.is_fifo() => "a pipe",
        _ if kind.is_socket() => "a socket",
        _ => "a device",
    }
}

/// Drops byte-order marks. UTF-16 is what PowerShell makes of redirected output.
fn as_utf8(bytes: Vec<u8>) -> Result<Vec<u8>, Cause> {
    let mut json = match bytes[..] {
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] | [0, 0, ..] => {
            return Err(Cause::Damaged("it is not UTF-8 or UTF-16 text".into()));
        }
        [0xff, 0xfe, ..] | [_, 0, ..] => from_utf16(&bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, ..] => from_utf16(&bytes, u16::from_be_bytes)?,
        _ => bytes,
    };
    let mark = "\u{feff}".as_bytes();
    let marks = json.chunks(mark.len()).take_while(|it| *it == mark).count();
    json.drain(..marks * mark.len());
    Ok(json)
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>, Cause> {
    let (pairs, []) = bytes.as_chunks() else {
        return Err(Cause::Truncated);
    };
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    (text.map(String::into_bytes)).map_err(|_| Cause::Damaged("its UTF-16 is not valid".into()))
}
