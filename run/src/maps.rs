//! What a process has mapped.

use std::fs;
use std::ops::Range;

use minos_host::Pid;

pub(crate) struct Mapping {
    pub addresses: Range<u64>,
    /// Whether other processes can see what is written there.
    pub is_shared: bool,
    /// The device and the inode.
    pub file: (String, u64),
    /// Without its folder.
    pub name: String,
}

/// Empty if the process has ended, or is not ours to look at.
pub(crate) fn of(process: Pid) -> Vec<Mapping> {
    let lines = fs::read(format!("/proc/{process}/maps")).unwrap_or_default();
    let lines = String::from_utf8_lossy(&lines);
    lines.lines().filter_map(parse).collect()
}

fn parse(line: &str) -> Option<Mapping> {
    let mut fields = line.splitn(6, ' ');
    let (start, end) = fields.next()?.split_once('-')?;
    let address = |text| u64::from_str_radix(text, 16).ok();
    Some(Mapping {
        addresses: address(start)?..address(end)?,
        is_shared: fields.next()? == "rw-s",
        file: (fields.nth(1)?.into(), fields.next()?.parse().ok()?),
        name: fields.next()?.rsplit('/').next()?.trim_start().into(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn line_is_read_whatever_the_name() {
        let it = parse("7f00-7f80 rw-s 00000000 00:1c 1400    /dev/shm/a b (deleted)").unwrap();
        assert_eq!((it.addresses, it.is_shared), (0x7f00..0x7f80, true));
        assert_eq!((it.file.1, &*it.name), (1400, "a b (deleted)"));
        let it = parse("10-20 r-xp 00000000 00:00 0        [vdso]").unwrap();
        assert_eq!((it.is_shared, &*it.name), (false, "[vdso]"));
    }
}
