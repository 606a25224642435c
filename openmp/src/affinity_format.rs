//! The line that describes a thread, for `OMP_DISPLAY_AFFINITY` and `omp_capture_affinity`.

use std::process;

use crate::frame::Frame;
use crate::{report, settings};

const FIELDS: [(u8, &str); 10] = [
    (b't', "team_num"),
    (b'T', "num_teams"),
    (b'L', "nesting_level"),
    (b'n', "thread_num"),
    (b'N', "num_threads"),
    (b'a', "ancestor_tnum"),
    (b'H', "host"),
    (b'P', "process_id"),
    (b'i', "native_thread_id"),
    (b'A', "thread_affinity"),
];

/// Those that the program has set, in order. It has no lock that a fork child could inherit held.
static FORMATS: boxcar::Vec<Vec<u8>> = boxcar::Vec::new();

pub(crate) fn get() -> Vec<u8> {
    let own = FORMATS.iter().last().map(|it| it.1.clone());
    own.unwrap_or_else(|| settings::get().affinity_format.clone().into())
}

pub(crate) fn set(format: &[u8]) {
    if get() != format {
        FORMATS.push(format.into());
    }
}

pub(crate) fn display(frame: &Frame, format: &[u8]) {
    report::print(&[capture(frame, format), vec![b'\n']].concat());
}

/// An empty format stands for the present one.
pub(crate) fn capture(frame: &Frame, format: &[u8]) -> Vec<u8> {
    let format = if format.is_empty() {
        get()
    } else {
        format.into()
    };
    expand(&format, |field| value(frame, field)).unwrap_or_else(|| {
        report::fail(
            format_args!(
                "{:?} is not an affinity format",
                String::from_utf8_lossy(&format)
            ),
            "write each field as in %n, %.4n, %0.4n or %{thread_num}, and a percent sign as %%",
        )
    })
}

fn value(frame: &Frame, field: u8) -> String {
    let (member, controls) = (&frame.member, frame.controls.get());
    match field {
        b't' => controls.team_number.to_string(),
        b'T' => controls.teams.to_string(),
        b'L' => member.team.level.to_string(),
        b'n' => member.number.to_string(),
        b'N' => member.team.size.to_string(),
        b'a' => (member.team.outer.as_ref()).map_or("-1".into(), |it| it.1.to_string()),
        b'H' => settings::host_name(),
        b'P' => process::id().to_string(),
        b'i' => format!("{:#x}", settings::thread_id()),
        _ => settings::allowed_cpus().to_string(),
    }
}

/// A field is `%[[0].][WIDTH]NAME`. With the dot it is aligned to the right.
fn expand(mut format: &[u8], value: impl Fn(u8) -> String) -> Option<Vec<u8>> {
    let mut line = Vec::new();
    while let Some(&byte) = format.split_off_first() {
        if byte != b'%' || eat(&mut format, b"%") {
            line.push(byte);
            continue;
        }
        let has_zeros = eat(&mut format, b"0.");
        let is_right = has_zeros || eat(&mut format, b".");
        let digits =
            format.split_off(..format.iter().take_while(|it| it.is_ascii_digit()).count())?;
        let width: usize = match digits {
            [] => 0,
            _ => str::from_utf8(digits).ok()?.parse::<u16>().ok()?.into(),
        };
        let is_next = |&(letter, name): &(u8, &str)| {
            eat(&mut format, &[letter]) || eat(&mut format, format!("{{{name}}}").as_bytes())
        };
        let (field, _) = FIELDS.into_iter().find(is_next)?;
        let value = value(field);
        let text = if has_zeros && !b"HA".contains(&field) {
            let (sign, digits) = value.split_at(if value.starts_with("0x") {
                2
            } else {
                value.starts_with('-').into()
            });
            format!("{sign}{digits:0>0$}", width.saturating_sub(sign.len()))
        } else if is_right {
            format!("{value:>width$}")
        } else {
            format!("{value:<width$}")
        };
        line.extend(text.bytes());
    }
    Some(line)
}

fn eat(text: &mut &[u8], prefix: &[u8]) -> bool {
    text.strip_prefix(prefix).map(|rest| *text = rest).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expanded(format: &str) -> Option<String> {
        let value = |field| if field == b'a' { "-1" } else { "7" }.to_owned();
        expand(format.as_bytes(), value).map(|it| String::from_utf8(it).unwrap())
    }

    #[test]
    fn fields_are_padded_as_asked() {
        let line = expanded("%n|%3n|%.3{thread_num}|%0.4a|100%%");
        assert_eq!(line.as_deref(), Some("7|7  |  7|-001|100%"));
    }

    #[test]
    fn unknown_and_unfinished_fields_are_refused() {
        for format in ["%", "%x", "%{thread}", "%.4", "%99999999999999999999n"] {
            assert_eq!(expanded(format), None, "{format}");
        }
    }
}
