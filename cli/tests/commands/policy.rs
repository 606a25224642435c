//! `minos policy`. `tests/tests/system/config.rs` switches policies under running jobs.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;
use std::thread;

use minosd::{Config, Loopback};
use serde_json::json;

use crate::{Sandbox, fail, json, succeed};

#[test]
fn policy_is_shown_and_switched_in_any_letter_case() {
    let (daemon, sandbox) = (Loopback::start(Config::default()).unwrap(), Sandbox::new());
    let policy = |args: &str| {
        let mut command = sandbox.minos(&format!("policy {args} --socket"));
        command.arg(daemon.socket());
        command
    };
    let text = |args| succeed(&mut policy(args)).0;
    assert_eq!(text(""), "dyn-aff-delay\n");
    assert_eq!(text("Dyn-Aff"), "dyn-aff (was dyn-aff-delay)\n");
    assert_eq!(text("dyn-aff"), "dyn-aff (unchanged)\n");
    let (switched, shown) = (json(&mut policy("adaptive")), json(&mut policy("")));
    assert_eq!(
        switched,
        json!({"policy": "adaptive", "previous": "dyn-aff"})
    );
    assert_eq!(shown, json!({"policy": "adaptive", "previous": null}));

    let message = fail(&mut policy("dynamc"));
    assert!(
        message.contains("similar value exists: 'dynamic'"),
        "{message}"
    );
    assert_eq!(daemon.status().unwrap().policy, "adaptive");
}

#[test]
fn missing_daemon_is_an_error_that_says_how_to_start_one() {
    for args in ["policy", "policy dynamic"] {
        let message = fail(&mut Sandbox::new().minos(args));
        assert!(message.contains("help: start one"), "{message}");
    }
}

#[test]
fn switch_or_trace_that_is_for_root_alone_suggests_sudo() {
    for args in ["policy dynamic --socket", "trace --socket"] {
        let sandbox = Sandbox::new();
        let socket = sandbox.results().join("stand-in.sock");
        let listener = UnixListener::bind(&socket).unwrap();
        thread::spawn(move || {
            let (mut client, mut request) = (listener.accept().unwrap().0, String::new());
            BufReader::new(&client).read_line(&mut request).unwrap();
            let refusal = json!({"version": 1, "type": "refused", "reason": "only root may"});
            writeln!(client, "{refusal}").unwrap();
        });
        let message = fail(sandbox.minos(args).arg(socket));
        assert!(message.ends_with("with sudo\n"), "{message}");
    }
}
