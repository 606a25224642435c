//! Before Linux 6.13 each stack and each guard is a mapping, and a process may have only so many.

use minos_tests::Socket;

use crate::FIXTURE;
use crate::machine::Machine;

#[test]
fn running_out_of_mappings_for_stacks_names_the_setting_to_raise() {
    let machine = Machine::take();
    let socket = Socket::private();
    let start = || FIXTURE.start(socket.path(), &["crowded", "500"]);
    start().succeed();

    machine.set_map_limit("500");
    let exit = start().wait();
    assert!(exit.is_abort(), "{exit:?}");
    assert!(exit.stderr.contains("error: no stack for"), "{exit:?}");
    assert!(exit.stderr.contains("raise vm.max_map_count"), "{exit:?}");
}
