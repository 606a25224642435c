//! What every flag of every program says to a value that it cannot take.

use clap::error::ErrorKind;
use clap::{Arg, Command};
use minos_apps::App;

const ODD_VALUES: [&str; 16] = [
    "0",
    "-1",
    "-5ms",
    "1.5",
    "1,5",
    "1e400",
    "NaN",
    "70000",
    "4294967296",
    "99999999999999999999999999999999999999999",
    "99999999999999999999999999h",
    "0x10",
    "",
    " ",
    "many",
    "٣",
];

/// From the messages of the standard library, clap's ranges and `tracing`.
const RUST_WORDS: [&str; 12] = [
    "invalid digit",
    "non-zero type",
    "target type",
    "cannot parse",
    "error parsing",
    "float",
    "integer",
    "is not in ",
    "out of range integral",
    "..=",
    "18446744073709551615",
    "provided string",
];

/// What is wrong with the answers of `command` and its subcommands.
fn complaints(command: &Command) -> Vec<String> {
    let mut found = Vec::from_iter(command.get_subcommands().flat_map(complaints));
    let takes_value = |arg: &&Arg| arg.get_action().takes_values();
    for arg in command.get_arguments().filter(takes_value) {
        let flag = arg.get_long().map(|long| format!("--{long}"));
        let mut lines = Vec::from_iter(ODD_VALUES.map(|value| match &flag {
            Some(flag) => vec![format!("{flag}={value}")],
            None => vec!["--".into(), value.into()],
        }));
        lines.extend(flag.map(|flag| vec![flag, "-1".into()]));
        for line in lines {
            let parser = command.clone().no_binary_name(true);
            let Err(error) = parser.try_get_matches_from(&line) else {
                continue;
            };
            let message = error.to_string();
            let speaks_rust = RUST_WORDS.iter().any(|words| message.contains(words));
            if speaks_rust || error.kind() == ErrorKind::UnknownArgument {
                found.push(format!("{} {line:?}: {message}", command.get_name()));
            }
        }
    }
    found
}

#[test]
fn every_flag_refuses_a_value_in_the_users_words() {
    let programs = [minos_cli::command(), minosd::command()];
    let programs = programs
        .into_iter()
        .chain(App::ALL.map(minos_apps::command));
    let found = Vec::from_iter(programs.flat_map(|it| complaints(&it))).concat();
    assert!(found.is_empty(), "use text::whole_number:\n{found}");
}

#[test]
fn flag_that_is_left_to_the_standard_parser_is_noticed() {
    let flag = Arg::new("count").long("count");
    let inner = Command::new("inner").arg(flag.value_parser(clap::value_parser!(u32)));
    let found = complaints(&Command::new("outer").subcommand(inner)).concat();
    assert!(found.contains("invalid digit") && found.contains("unexpected argument '-1'"));
}

#[test]
fn zero_cores_are_refused_with_what_would_do() {
    for value in ["0", "-1", "1.5"] {
        let mut command = crate::Sandbox::new().minos(&format!("run --max-cores {value} true"));
        let message = crate::fail(&mut command);
        assert!(message.contains("a whole number, 1 or more"), "{message}");
    }
}

#[test]
fn negative_time_is_not_taken_for_a_flag() {
    for (command, line) in [
        (minos_cli::command(), "minos mix --budget -5s"),
        (minosd::command(), "minosd --grace -1ms"),
    ] {
        let error = command.try_get_matches_from(line.split(' ')).unwrap_err();
        assert!(error.to_string().contains("cannot be negative"), "{error}");
    }
}
