use super::*;
use crate::testing::tree;

#[test]
fn state_is_not_fooled_by_the_threads_name() {
    let root = tree([("7/task/7/stat", b"7 (a) R \xff\n) Z) D 1 7 7 0\n")]);
    assert_eq!(
        Procfs(root.path()).name_and_state(Pid(7), Tid(7)).unwrap(),
        ("a) R \u{fffd}\n) Z".into(), State::Sleeping)
    );
}

#[test]
fn thread_in_a_nested_namespace_is_found_by_its_inner_id() {
    let root = tree([
        ("7/task/7/status", "Name:\tNSpid: 9\nNSpid:\t7\t1\n"),
        ("7/task/9/status", "NSpid:\t9\t2\n"),
        ("7/task/30/status", "NSpid:\t30\t9\n"),
    ]);
    let find = |inner| Procfs(root.path()).find_thread(Pid(7), Tid(inner)).ok();
    assert_eq!(find(1), Some(Tid(7)));
    assert_eq!(find(9), Some(Tid(30)), "outer id 9 is a different thread");
    assert_eq!(find(30), None);
}

#[test]
fn malformed_files_are_errors() {
    let root = tree([
        ("loadavg", "0.1 0.2"),
        ("7/task/7/stat", ""),
        ("7/task/7/children", "8 x"),
    ]);
    let procfs = Procfs(root.path());
    assert!(
        procfs
            .last_pid()
            .unwrap_err()
            .to_string()
            .contains("loadavg")
    );
    assert!(procfs.state(Pid(7), Tid(7)).is_err());
    assert!(procfs.children(Pid(7), Tid(7)).is_err());
}
