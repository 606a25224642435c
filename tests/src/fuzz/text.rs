//! Parsers of one line. What they accept must survive being written out and read again.

use std::fmt::{Debug, Display};
use std::str::FromStr;

use minos_host::CpuSet;
use minos_host::text::{format_duration, parse_duration, printable};
use minos_lab::mix::{Mix, Precision, Scale};
use minos_lab::simulate::Layout;
use minos_protocol::message::{Reply, Request, decode, encode};

use super::Target;

pub const CPU_LIST: Target = Target {
    name: "cpu_list",
    run: round_trip::<CpuSet>,
    samples: &["0-3,8,1023-1025\n", "7"],
};

pub const DURATION: Target = Target {
    name: "duration",
    run: duration,
    samples: &["500us", "1.25ms", "100s"],
};

pub const MESSAGE: Target = Target {
    name: "message",
    run: message,
    samples: &[
        r#"{"version":1,"type":"join","name":"a","max_cores":4,"cpus":"0-3"}"#,
        r#"{"version":1,"type":"refused","reason":"no"}"#,
        r#"{"version":1,"type":"welcome","id":1,"shape":{"cores":1,"workers":9},"cpus":[0],
            "virtual_cpus":true,"max_cores":1,"bells":9,"first_bell":1}"#,
        r#"{"version":1,"type":"status","policy":"dynamic","virtual_cpus":false,
            "cores":[{"cpu":0,"job":7,"worker":null,"willing_to_yield":true}],"jobs":[],
            "daemon":{"release":"0.1.0","may_pin_others":false,"hands_off_directly":true},
            "totals":{"joins":1,"work_s":1,"waste_s":0,"reallocations":1,"direct_handoffs":0,
                "evictions":0}}"#,
    ],
};

pub const MIX: Target = Target {
    name: "mix",
    run: mix,
    samples: &["5", "mva,mva, gravity", "0.25"],
};

pub const TOPOLOGY: Target = Target {
    name: "topology",
    run: topology,
    samples: &["2x16x2", "server-256"],
};

fn round_trip<T: FromStr + Display + Debug + PartialEq>(bytes: &[u8]) -> bool {
    let Ok(value) = String::from_utf8_lossy(bytes).parse::<T>() else {
        return false;
    };
    assert_eq!(value.to_string().parse().ok(), Some(value));
    true
}

fn duration(bytes: &[u8]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    assert!(!printable(&text).contains(char::is_control));
    let Ok(duration) = parse_duration(&text) else {
        return false;
    };
    // It is written rounded, which may take the very longest out of range.
    if let Ok(again) = parse_duration(&format_duration(duration)) {
        assert!(again.abs_diff(duration) <= duration / 100, "{again:?}");
    }
    true
}

fn message(bytes: &[u8]) -> bool {
    let request =
        decode::<Request>(bytes).map(|it| assert_eq!(decode(&encode(&it)).ok(), Some(it)));
    let reply = decode::<Reply>(bytes).map(|it| assert_eq!(decode(&encode(&it)).ok(), Some(it)));
    request.is_ok() || reply.is_ok()
}

fn mix(bytes: &[u8]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    round_trip::<Mix>(bytes) | text.parse::<Scale>().is_ok() | text.parse::<Precision>().is_ok()
}

fn topology(bytes: &[u8]) -> bool {
    let Ok(layout) = String::from_utf8_lossy(bytes).parse::<Layout>() else {
        return false;
    };
    // A preset's caches are not written out, so only the text comes back the same.
    assert!(round_trip::<Layout>(layout.to_string().as_bytes()));
    true
}
