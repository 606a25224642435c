//! What the generator writes.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

fn generate() -> TempDir {
    let share = tempfile::tempdir().unwrap();
    let status = Command::new(env!("CARGO_BIN_EXE_minos-manuals"))
        .args(["--date", "2026-01-31"])
        .arg(share.path())
        .status();
    assert!(status.unwrap().success());
    share
}

fn read(share: &TempDir, path: &str) -> String {
    fs::read_to_string(share.path().join(path)).expect(path)
}

#[test]
fn every_command_has_a_page_with_an_example_unless_it_is_hidden() {
    let share = generate();
    let programs = [
        "1/minos.1",
        "8/minosd.8",
        "1/mva.1",
        "1/matrix.1",
        "1/gravity.1",
    ];
    let mut pages = Vec::from(programs.map(|it| format!("man/man{it}")));
    for command in minos_cli::command().get_subcommands() {
        let page = format!("man/man1/minos-{}.1", command.get_name());
        match command.is_hide_set() {
            true => assert!(!share.path().join(page).exists()),
            false => pages.push(page),
        }
    }
    for page in pages {
        assert!(read(&share, &page).contains("\n.SH EXAMPLE"), "{page}");
    }
}

#[test]
fn examples_keep_their_lines() {
    let page = read(&generate(), "man/man1/minos-status.1");
    assert!(page.contains("\n.nf\nminos status \\-\\-json\n"), "{page}");
}

#[test]
fn bash_completes_options_and_only_visible_subcommands() {
    let share = generate();
    let complete = |line: &str| {
        let script = r#"source "bash-completion/completions/$1"
            COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
            "_$1" "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
            echo "${COMPREPLY[@]}""#;
        let output = Command::new("bash")
            .args(["-c", script, "bash"])
            .args(line.split(' '))
            .current_dir(share.path())
            .output();
        String::from_utf8(output.unwrap().stdout).unwrap()
    };
    assert_eq!(complete("minos run --max"), "--max-cores\n");
    assert_eq!(complete("minosd --virt"), "--virtual-cpus\n");
    assert_eq!(complete("gravity --runtime ra"), "rayon\n");
    let offered = complete("minos ");
    for command in minos_cli::command().get_subcommands() {
        let name = command.get_name();
        let is_offered = offered.split_whitespace().any(|it| it == name);
        assert_eq!(is_offered, !command.is_hide_set(), "{name}: {offered}");
    }
}
