//! Programs that depend on their teams neither hang nor compute anything else when cores are short.

use std::fs;
use std::os::unix::fs::{PermissionsExt, chown};

use crate::compiled::{self, openmp};
use crate::linked::wait_until_folded;
use crate::machine::{Machine, output};
use crate::wait_until;

/// What the program prints by itself, and over three spells in which a rival has some of its cores.
#[track_caller]
fn contend(options: &str, words: &[&str]) -> (String, Vec<String>) {
    let machine = Machine::new();
    let expected = output(&mut machine.plain(words));
    // A team that takes turns never waits for a job that cannot be stopped.
    let _rival = machine.start("", &[&openmp("shapes"), "any_team"]);
    let job = machine.start(options, words);
    let mut results = vec![job.line()];
    for _ in 0..3 {
        wait_until("it is short of cores", || {
            let (wanted, held) = machine.totals(&job);
            wanted > held
        });
        results.extend(job.backlog());
        results.extend([job.line(), job.line()]);
    }
    let (status, rest) = job.finish();
    assert!(status.success(), "{status}");
    (expected, [results, rest].concat())
}

#[track_caller]
fn assert_unchanged(options: &str, words: &[&str]) {
    let (expected, mut results) = contend(options, words);
    results.dedup();
    assert_eq!(results, [expected], "minos run {options} {words:?}");
}

#[track_caller]
fn assert_unchanged_even_if_elastic(words: &[&str]) {
    assert_unchanged("", words);
    assert_unchanged("--elastic", words);
}

/// `--elastic` is the user's word that the program is not like this, so then it need only end.
#[track_caller]
fn assert_team_is_kept(words: &[&str]) {
    assert_unchanged("", words);
    contend("--elastic", words);
}

#[test]
fn work_that_is_split_by_the_maximum_is_all_done() {
    assert_team_is_kept(&[&openmp("shapes"), "split_by_maximum"]);
}

#[test]
fn threadprivate_data_is_kept() {
    assert_team_is_kept(&[&openmp("shapes"), "kept_in_threads"]);
}

#[test]
fn team_size_from_one_region_holds_in_the_next() {
    assert_team_is_kept(&[&openmp("shapes"), "remembered_size"]);
}

#[test]
fn dynamic_teams_are_not_consent_to_shrink() {
    // Such a team has no more members than there are CPUs.
    let Some(machine) = Machine::real() else {
        return;
    };
    let words = [&*openmp("dynamic")];
    let expected = output(&mut machine.plain(&words));
    let _rival = machine.hungry("", 2);
    let job = machine.start("", &words);
    wait_until_folded(&machine, job.pid());
    job.backlog();
    (0..20).for_each(|_| assert_eq!(job.line(), expected));
}

#[test]
fn num_threads_clause_is_obeyed() {
    assert_unchanged_even_if_elastic(&[&openmp("shapes"), "split_by_clause"]);
}

#[test]
fn team_never_exceeds_an_earlier_maximum() {
    assert_unchanged_even_if_elastic(&[&openmp("shapes"), "sized_by_maximum"]);
}

#[test]
fn nested_regions_work() {
    assert_unchanged_even_if_elastic(&[&openmp("shapes"), "nested"]);
}

#[test]
fn team_that_spins_on_its_own_flags_works() {
    assert_unchanged_even_if_elastic(&[&openmp("shapes"), "one_region"]);
}

#[test]
fn fork_between_regions_works() {
    assert_unchanged_even_if_elastic(&[&openmp("shapes"), "forking"]);
}

#[test]
fn handler_that_a_program_installs_later_gets_no_sigurg() {
    for shape in ["own_handler", "noticed_own_handler"] {
        assert_unchanged("", &[&openmp("shapes"), shape]);
    }
}

#[test]
fn all_17_entry_points_of_libgomp_work() {
    assert_unchanged_even_if_elastic(&[&openmp("entries")]);
}

#[test]
fn blas_whose_pieces_spin_for_each_other_keeps_its_team() {
    let flags = ["-fopenmp", "-shared", "-fPIC"];
    let library = compiled::build("libpiecesblas.so", "pieces", &flags);
    assert_unchanged_even_if_elastic(&[&compiled::plain("host"), "now", &library]);
}

#[test]
fn blas_under_another_name_keeps_its_team() {
    let flags = [
        "-fopenmp",
        "-shared",
        "-fPIC",
        "-Wl,-soname,libopenblas.so.0",
    ];
    let library = compiled::build("liblapack.so.3", "pieces", &flags);
    assert_unchanged_even_if_elastic(&[&compiled::plain("host"), "now", &library]);
}

#[test]
fn openblas_on_openmp_works() {
    if let Some(program) = compiled::openblas("openmp") {
        assert_unchanged_even_if_elastic(&[&program]);
    }
}

#[test]
fn openblas_on_its_own_threads_works() {
    if let Some(program) = compiled::openblas("pthread") {
        assert_unchanged_even_if_elastic(&[&program]);
    }
}

#[test]
fn llvm_runtime_keeps_its_team() {
    if let Some(program) = compiled::llvm() {
        assert_unchanged_even_if_elastic(&[&program]);
    }
}

#[test]
fn gcc_code_on_the_llvm_runtime_works() {
    if let Some(runtime) = compiled::library("libomp.so.5", "libomp-dev") {
        let program = compiled::linked("shapes-llvm", "shapes", &runtime, &["-fopenmp"]);
        assert_unchanged_even_if_elastic(&[&program, "any_team"]);
    }
}

#[test]
fn wheels_with_their_own_copies_of_libgomp_work() {
    let (host, [a, b]) = (compiled::plain("host"), ['a', 'b'].map(compiled::wheel));
    assert_unchanged_even_if_elastic(&[&host, "now", &a, &b]);
    assert_unchanged("", &[&host, "lazy", &a, &b]);
}

#[test]
fn wheel_that_is_loaded_in_place_of_another_works() {
    let (host, [a, b]) = (compiled::plain("host"), ['a', 'b'].map(compiled::wheel));
    assert_unchanged("", &[&host, "reload", &a, &b]);
}

#[test]
fn wheels_work_in_a_program_that_has_libgomp_itself() {
    let host = compiled::build(
        "host-gomp",
        "host",
        &["-Wl,--no-as-needed", "-lgomp", "-ldl"],
    );
    let [a, b] = ['a', 'b'].map(compiled::wheel);
    assert_unchanged("", &[&host, "now", &a, &b]);
    assert_unchanged("--elastic", &[&host, "lazy", &a, &b]);
}

#[test]
fn static_program_is_managed_from_outside() {
    let program = compiled::build("shapes-static", "shapes", &["-fopenmp", "-static"]);
    assert_unchanged_even_if_elastic(&[&program, "split_by_maximum"]);
}

#[test]
fn setuid_program_runs() {
    const NOBODY: u32 = 65534;
    let program = compiled::build("shapes-setuid", "shapes", &["-fopenmp"]);
    // Only root can give it away. For anybody else the loader sees an ordinary program.
    let _ = chown(&program, Some(NOBODY), None);
    fs::set_permissions(&program, PermissionsExt::from_mode(0o4700)).unwrap();
    assert_unchanged_even_if_elastic(&[&program, "any_team"]);
    fs::remove_file(program).unwrap();
}

#[test]
fn program_with_address_sanitizer_starts() {
    if compiled::library("libasan.so", "libasan8").is_some() {
        let program = compiled::build("shapes-asan", "shapes", &["-fopenmp", "-fsanitize=address"]);
        let machine = Machine::new();
        let mut command = machine.run("", &[&program, "team_size"]);
        assert_eq!(output(command.env("ASAN_OPTIONS", "detect_leaks=0")), "4");
    }
}
