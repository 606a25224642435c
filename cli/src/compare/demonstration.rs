//! What `minos compare` runs when it is given no commands, sized to take under a minute anywhere.

use std::fs::OpenOptions;
use std::io::Write;
use std::num::NonZero;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;
use std::{slice, thread};

use minos_host::text::printable;
use minos_lab::Error;

use super::experiment::{Comparison, Experiment, Subject};
use super::mode::Mode;
use super::trial::{Rig, Setback};
use crate::job;
use crate::output::Failure;

/// How long things take, in seconds.
struct Pace {
    /// Each program with the machine to itself.
    alone: f64,
    /// One run of the pair. Plain Linux can take twenty times as long as the other modes.
    timeout: f64,
    /// All rounds.
    budget: f64,
}

const OPENMP_PACE: Pace = Pace {
    alone: 0.45,
    timeout: 2.0,
    budget: 38.0,
};
const LINKED_PACE: Pace = Pace {
    alone: 0.25,
    timeout: 2.0,
    budget: 14.0,
};
/// Short runs are noisy, so it takes more of them than a user's commands get.
const ROUNDS: usize = 7;
/// Problems grow with the CPUs up to this many, which bounds their memory.
const MOST_CPUS: usize = 256;

/// Each one's name, description and executable, which is empty if it could not be compiled.
const OPENMP_PROGRAMS: [(&str, &str, &[u8]); 2] = [
    (
        "heat",
        "a stencil solver, with one parallel loop in each time step",
        include_bytes!(concat!(env!("OUT_DIR"), "/heat")),
    ),
    (
        "particles",
        "molecular dynamics, with a serial sort and two parallel loops",
        include_bytes!(concat!(env!("OUT_DIR"), "/particles")),
    ),
];

/// Runs both parts with the user's `choices`. A part that cannot run here leaves a note.
pub fn run(
    rig: &Rig<'_>,
    choices: &Experiment,
    has_budget: bool,
    notes: &mut Vec<String>,
) -> Result<(Comparison, Option<Comparison>), Failure> {
    let quota = thread::available_parallelism().map_or(usize::MAX, NonZero::get);
    let cpus = rig.cpus.len().min(quota).min(MOST_CPUS);
    let part = |title: &str, subjects, pace: &Pace| Experiment {
        title: title.into(),
        subjects,
        timeout: (choices.timeout).or(Some(Duration::from_secs_f64(pace.timeout))),
        rounds: if has_budget { ROUNDS } else { choices.rounds },
        budget: has_budget.then(|| Duration::from_secs_f64(pace.budget)),
        ..choices.clone()
    };
    if cpus == 1 {
        notes.push("On one CPU no program runs in parallel, so there is little to gain.".into());
    }

    let openmp = match openmp_programs(rig, cpus) {
        Ok(subjects) => {
            Some(part("Two unmodified OpenMP programs", subjects, &OPENMP_PACE).measure(rig)?)
        }
        Err(Unfit::Because(failure)) => {
            let Failure { error, help } = failure;
            notes.push(format!(
                "The OpenMP programs are unavailable: {error}; {help}."
            ));
            None
        }
        Err(Unfit::Other(error)) => return Err(error.into()),
    };

    let mut linked = part("Two programs linked to libminos", Vec::new(), &LINKED_PACE);
    // They do not read OMP_WAIT_POLICY.
    if linked.modes != [Mode::Passive] {
        linked.modes.retain(|&it| it != Mode::Passive);
    }
    linked.subjects = linked_programs(rig, cpus).map_err(|unfit| match unfit {
        Unfit::Because(failure) => failure,
        Unfit::Other(error) => error.into(),
    })?;
    let linked = linked.measure(rig)?;
    Ok(match openmp {
        Some(openmp) => (openmp, Some(linked)),
        None => (linked, None),
    })
}

/// Why programs could not be made ready.
enum Unfit {
    /// The programs' own fault.
    Because(Failure),
    Other(Error),
}

fn openmp_programs(rig: &Rig<'_>, cpus: usize) -> Result<Vec<Subject>, Unfit> {
    let prepare = |(name, description, executable): (&str, &str, &[u8])| {
        if executable.is_empty() {
            let error = "the C compiler that built minos had no OpenMP";
            return Err(Unfit::Because(Failure::new(error, "build it with GCC")));
        }
        let path = rig.folder.path().join(name);
        let mut options = OpenOptions::new();
        (options.write(true).create_new(true).mode(0o700).open(&path))
            .and_then(|mut file| file.write_all(executable))
            .map_err(|error| Unfit::Other(error.into()))?;
        let help = "they need libgomp (Debian's libgomp1), and a TMPDIR that programs may run from";
        sized(rig, OPENMP_PACE.alone, 50, help, |steps| Subject {
            label: format!("{name}: {description}"),
            script: format!("exec {} {cpus} {steps}", quoted(&path)),
            is_linked: false,
        })
    };
    OPENMP_PROGRAMS.into_iter().map(prepare).collect()
}

/// The paper's mix 5.
fn linked_programs(rig: &Rig<'_>, cpus: usize) -> Result<Vec<Subject>, Unfit> {
    let side = (640.0 * (cpus as f64).cbrt()) as usize;
    let programs = [
        ("matrix", "the paper's blocked matrix product", side),
        ("gravity", "the paper's star cluster", 1000 * cpus.min(8)),
    ];
    let prepare = |(name, description, size): (&str, &str, usize)| {
        let job = format!("{} {} {name} --size {size}", quoted(&rig.minos), job::NAME);
        let help = "check the limits that `ulimit -a` shows";
        sized(rig, LINKED_PACE.alone, 1, help, |repeat| Subject {
            label: format!("{name}: {description}"),
            // A job starts when it reads a byte. It prints its checksum, and then its time.
            script: format!(r#"said=$(echo | {job} --repeat {repeat}) && echo "${{said% in *}}""#),
            is_linked: true,
        })
    };
    programs.into_iter().map(prepare).collect()
}

/// The program with as many steps as take it about `seconds` alone.
fn sized(
    rig: &Rig<'_>,
    seconds: f64,
    mut steps: u64,
    help: &str,
    with_steps: impl Fn(u64) -> Subject,
) -> Result<Subject, Unfit> {
    let limit = Some(Duration::from_secs_f64(seconds));
    let time = |subject: &Subject, mode| match rig.run(slice::from_ref(subject), mode, limit) {
        Ok(responses) => Ok(responses[0].seconds),
        Err(Setback::Other(error)) => Err(Unfit::Other(error)),
        Err(Setback::Command(_, ending)) => {
            let said = ending.tails[1].lines().rfind(|it| !it.is_empty());
            let cause = printable(said.or(ending.failure.as_deref()).unwrap_or_default());
            Err(Unfit::Because(Failure::new(cause, help)))
        }
    };
    let scaled = |steps: u64, factor: f64| ((steps as f64 * factor).round() as u64).max(1);
    loop {
        // On a busy machine a team that spins can be so slow that it would get almost no work.
        let subject = with_steps(steps);
        let taken = time(&subject, Mode::Linux)?.min(time(&subject, Mode::Passive)?);
        if taken > seconds / 4.0 {
            return Ok(with_steps(scaled(steps, seconds / taken)));
        }
        steps = scaled(steps, (seconds / 3.0 / taken).max(2.0));
    }
}

/// As one word for the shell.
fn quoted(path: &Path) -> String {
    format!("'{}'", path.to_string_lossy().replace('\'', r"'\''"))
}
