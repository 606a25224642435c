//! Where and when a result was measured.

use std::fs;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

/// The machine and the software of a measurement. Its text is untrusted once it has been saved.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Origin {
    /// The processor's model, if Linux names it.
    pub cpu: Option<String>,
    /// The kernel's release.
    pub kernel: Option<String>,
    /// The day, in UTC, such as `2026-12-25`.
    pub date: String,
    /// The version of Minos.
    pub minos: String,
}

impl Origin {
    /// This host, today.
    pub fn here() -> Self {
        let read = |path| fs::read_to_string(path).ok();
        let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH);
        Self {
            cpu: read("/proc/cpuinfo").and_then(|text| model(&text)),
            kernel: read("/proc/sys/kernel/osrelease").map(|text| text.trim().into()),
            date: date(since_1970.unwrap_or_default().as_secs() / 86_400),
            minos: env!("CARGO_PKG_VERSION").into(),
        }
    }
}

fn model(cpuinfo: &str) -> Option<String> {
    let mut fields = cpuinfo.lines().filter_map(|line| line.split_once(':'));
    let (_, name) = fields.find(|(key, _)| ["model name", "cpu", "uarch"].contains(&key.trim()))?;
    Some(name.trim().to_owned()).filter(|name| !name.is_empty())
}

/// The date that is `days` after the first of January 1970.
fn date(mut days: u64) -> String {
    let (mut year, mut month) = (1970_u64, 1);
    loop {
        let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
        let length = match month {
            2 => 28 + u64::from(is_leap),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        };
        if days < length {
            return format!("{year}-{month:02}-{:02}", days + 1);
        }
        days -= length;
        (year, month) = (year + month / 12, month % 12 + 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_follow_the_leap_years() {
        assert_eq!(
            [0, 11_016, 20_812, 47_541].map(date),
            ["1970-01-01", "2000-02-29", "2026-12-25", "2100-03-01"]
        );
    }

    #[test]
    fn model_is_named_or_unavailable() {
        let x86 = "cpu family\t: 25\nmodel\t\t: 1\nmodel name\t: AMD EPYC\n";
        assert_eq!(model(x86).as_deref(), Some("AMD EPYC"));
        assert_eq!(model("processor\t: 0\nCPU part\t: 0xd0c\n"), None);
    }
}
