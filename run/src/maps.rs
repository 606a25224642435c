//! What a process has mapped.

use std::fs;
use std::ops::Range;

use minos_host::Pid;

/// Memory whose changes other processes can see, and a program's or library's code.
pub(crate) const SHARED: &str = "rw-s";
pub(crate) const CODE: &str = "r-xp";

pub(crate) struct Mapping {
    pub addresses: Range<u64>,
    /// The device and the inode.
    pub file: (String, u64),
    /// Without its folder.
    pub name: String,
}

/// Those with these `permissions`, such as [`SHARED`]. Empty if the process has ended, or is not ours to look at.
pub(crate) fn of(process: Pid, permissions: &str) -> Vec<Mapping> {
    let lines = fs::read(format!("/proc/{process}/maps")).unwrap_or_default();
    let lines = String::from_utf8_lossy(&lines);
    let is_it = |line: &&str| line.split(' ').nth(1) == Some(permissions);
    lines.lines().filter(is_it).filter_map(parse).collect()
}

fn parse(line: &str) -> Option<Mapping> {
    let mut fields = line.splitn(6, ' ');
    let (start, end) = fields.next()?.split_once('-')?;
    let address = |text| u64::from_str_radix(text, 16).ok();
    Some(Mapping {
        addresses: address(start)?..address(end)?,
        file: (fields.nth(2)?.into(), fields.next()?.parse().ok()?),
        name: fields.next()?.rsplit('/').next()?.trim_start().into(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn line_is_read_whatever_the_name() {
        let it = parse("7f00-7f80 rw-s 00000000 00:1c 1400    /dev/shm/a b (deleted)").unwrap();
        assert_eq!(it.addresses, 0x7f00..0x7f80);
        assert_eq!((it.file.1, &*it.name), (1400, "a b (deleted)"));
        let it = parse("10-20 r-xp 00000000 00:00 0        [vdso]").unwrap();
        assert_eq!(it.name, "[vdso]");
    }
}
