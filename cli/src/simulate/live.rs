//! Running recorded commands again, side by side, to test a forecast.

use std::env;
use std::os::fd::BorrowedFd;
use std::path::Path;

use minos_host::affinity;
use minos_host::text::printable;
use minos_lab::Error;
use minos_lab::profile::{BINDING_VARIABLES, quoted};
use minos_lab::simulate::{Entrant, Setup};
use minos_policies::Policy;

use super::{Arguments, progress};
use crate::compare::{Mode, Rig, Subject, explain};
use crate::output::{Failure, say};
use crate::{interrupt, job};

pub const ROUNDS: usize = 3;

/// Shows the commands, and fails unless the user has said that they may run.
pub fn check(arguments: &Arguments, entrants: &[Entrant]) -> Result<(), Failure> {
    if arguments.steady {
        return Err(Failure::new(
            "recorded commands cannot be held steady in a live run",
            "leave out --steady or --validate",
        ));
    }
    let mut list = String::new();
    for entrant in entrants {
        let Entrant::Command(name, recorded) = entrant else {
            continue;
        };
        if recorded
            .script()
            .contains([char::REPLACEMENT_CHARACTER, '\0'])
        {
            return Err(Failure::new(
                format!("{name} cannot be run again: its command or folder is not UTF-8 text"),
                "record it with other names, or leave out --validate",
            ));
        }
        list += &format!("\n  {name}: {}", printable(&recorded.script()));
    }
    if !arguments.run_commands {
        return Err(Failure::new(
            format!("--validate would run these commands, as you, many times each:{list}"),
            "add --run-commands if you trust them, and they can run side by side with no input",
        ));
    }
    say(&format!("running {ROUNDS} times under each policy:{list}"));
    Ok(())
}

/// The number of this host's cores, and each job's median response time under each policy.
pub fn measure(
    setup: &Setup,
    jobs: &[&Entrant],
    policies: &[Policy],
) -> Result<(usize, Vec<Vec<f64>>), Failure> {
    interrupt::deferred(|stop| measure_until(stop, setup, jobs, policies)).map_err(Error::from)?
}

fn measure_until(
    stop: BorrowedFd<'_>,
    setup: &Setup,
    jobs: &[&Entrant],
    policies: &[Policy],
) -> Result<(usize, Vec<Vec<f64>>), Failure> {
    let mut rig = Rig::new(affinity::allowed().map_err(Error::from)?, Vec::new(), stop)?;
    let subjects = Vec::from_iter(jobs.iter().map(|it| subject(it, setup, &rig.minos)));
    let mut times = vec![vec![Vec::new(); jobs.len()]; policies.len()];
    // The policies take turns, because a host's speed drifts.
    for round in 1..=ROUNDS {
        for (&policy, times) in policies.iter().zip(&mut times) {
            progress(&format!("[{round}/{ROUNDS}] {policy} live"));
            rig.policy = policy;
            let responses = (rig.run(&subjects, Mode::Minos, None))
                .map_err(|setback| explain(setback, &subjects, Mode::Minos, round))?;
            (times.iter_mut().zip(responses)).for_each(|(times, it)| times.push(it.seconds));
        }
    }
    let median = |mut times: Vec<f64>| {
        times.sort_by(f64::total_cmp);
        times[times.len() / 2]
    };
    let medians = times
        .into_iter()
        .map(|it| it.into_iter().map(median).collect());
    Ok((rig.cpus.len(), medians.collect()))
}

fn subject(entrant: &Entrant, setup: &Setup, minos: &Path) -> Subject {
    let (script, is_linked) = match entrant {
        Entrant::App(app) => {
            let (work, minos) = (setup.workload(*app), minos.to_string_lossy());
            // It starts when it has read a byte.
            let script = format!(
                "echo | {} {} {app} --size={} --repeat={} --seed={}",
                quoted(&minos),
                job::NAME,
                work.size,
                work.repeat,
                work.seed
            );
            (script, true)
        }
        Entrant::Command(_, recorded) => {
            // As in the recording.
            let bindings = BINDING_VARIABLES.into_iter();
            let bindings = bindings.filter(|it| env::var_os(it).is_some());
            let unset = String::from_iter(bindings.map(|it| format!("unset {it}; ")));
            let seen = &recorded.seen;
            let is_linked = seen.linked_processes > 0 && seen.openmp_processes == 0;
            (unset + &recorded.script(), is_linked)
        }
    };
    Subject {
        label: entrant.name().into(),
        script,
        is_linked,
    }
}
