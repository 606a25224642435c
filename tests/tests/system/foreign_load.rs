//! Jobs beside programs that Minos does not manage.

use minos_protocol::status::Status;
use minos_tests::wait_for;

use crate::{minosd, some_cpus};

/// Other tests load these CPUs too, so either may be the one withheld, and for a moment only.
#[test]
fn hungry_job_folds_beside_a_busy_process_and_unfolds_after_it() {
    let cpus = some_cpus(2);
    let Some(crowded) = cpus.iter().nth(1) else {
        return eprintln!("skipped: needs two CPUs");
    };
    let daemon = minosd(&format!("--cpus {cpus} --avoid-busy-cpus true"));
    let mut job = daemon.job("hungry");
    daemon.wait_for_cores(&job, 2);

    let mut foreign = daemon.job(&format!("foreign {crowded}"));
    let is_folded = |status: &Status| {
        let mut cores = Vec::from_iter(status.cores.iter().map(|it| (it.withheld, it.job)));
        cores.sort_unstable();
        cores == [(false, Some(job.pid().0)), (true, None)]
    };
    wait_for("one core is withheld", || daemon.status(), is_folded);
    job.wait_for_progress();

    foreign.kill();
    daemon.wait_for_cores(&job, 2);
    job.finish();
}
