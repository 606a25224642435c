//! The specification's internal control variables, and the `OMP_*` variables that set them.

mod display;
mod parse;
mod system;

use std::env;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;

use minos_protocol::recording::Order;
pub(crate) use system::{allowed_cpus, host_name, thread_id};

use crate::report;

/// The most active regions that may nest.
pub(crate) const SUPPORTED_LEVELS: u8 = u8::MAX;

/// `omp_default_mem_alloc`.
pub(crate) const DEFAULT_ALLOCATOR: usize = 1;

/// A schedule as `omp_get_schedule` gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RunSchedule {
    pub kind: u32,
    pub chunk: i32,
}

impl RunSchedule {
    pub const STATIC: u32 = 1;
    pub const DYNAMIC: u32 = 2;
    pub const GUIDED: u32 = 3;
    pub const AUTO: u32 = 4;
    pub const MONOTONIC: u32 = 1 << 31;

    /// A chunk below 1 stands for the kind's default. None if there is no such kind.
    pub fn new(kind: u32, chunk: i32) -> Option<Self> {
        let chunk = match kind & !Self::MONOTONIC {
            Self::STATIC => chunk.max(0),
            Self::DYNAMIC | Self::GUIDED | Self::AUTO => chunk.max(1),
            _ => return None,
        };
        Some(Self { kind, chunk })
    }
}

/// The variables that a task inherits from the one that makes it.
#[derive(Clone, Copy)]
pub(crate) struct Controls {
    pub threads: u32,
    pub thread_limit: Option<u32>,
    pub schedule: RunSchedule,
    pub is_dynamic: bool,
    pub max_active_levels: u8,
    pub default_device: i32,
    pub allocator: usize,
    pub team_number: u32,
    pub teams: u32,
}

pub(crate) struct Settings {
    pub initial: Controls,
    /// The team size at each level of nesting.
    pub threads: Vec<u32>,
    /// The CPUs that the process had as it loaded the runtime, or that it is being recorded for.
    pub processors: u32,
    pub recording: Option<Order>,
    pub can_cancel: bool,
    pub max_task_priority: i32,
    pub stack_size: Option<usize>,
    pub is_passive: bool,
    pub displays_affinity: bool,
    pub affinity_format: String,
    /// These two are zero until they are set.
    pub teams: AtomicU32,
    pub teams_thread_limit: AtomicU32,
}

/// The first call comes as the library is loaded, so later changes to the environment do not count.
#[inline]
pub(crate) fn get() -> &'static Settings {
    static SETTINGS: OnceLock<Settings> = OnceLock::new();
    SETTINGS.get_or_init(|| {
        let settings = Settings::from_environment();
        let is_verbose = |text: &str| text.eq_ignore_ascii_case("verbose").then_some(true);
        let displays = |text: &str| parse::boolean(text).or_else(|| is_verbose(text));
        if variable("OMP_DISPLAY_ENV", "true, false or verbose", displays) == Some(true) {
            settings.display();
        }
        settings
    })
}

impl Settings {
    fn from_environment() -> Self {
        let flag = |name| variable(name, "true or false", parse::boolean);
        let count = |name| variable(name, "a whole number from 1", parse::count);
        let number = |name| variable(name, "a whole number from 0", parse::number);
        let stack_size = |name| variable(name, "a size such as 16M", parse::size);

        let recording = Order::inherited();
        let processors =
            (recording.as_ref()).map_or_else(|| allowed_cpus().len().max(1) as u32, |it| it.cores);
        let threads = variable(
            "OMP_NUM_THREADS",
            "numbers from 1, such as 4,2",
            parse::counts,
        )
        .unwrap_or_else(|| vec![processors]);
        let nests = flag("OMP_NESTED").unwrap_or(threads.len() > 1);
        let levels =
            number("OMP_MAX_ACTIVE_LEVELS").map(|it| it.try_into().unwrap_or(SUPPORTED_LEVELS));
        let schedule = variable(
            "OMP_SCHEDULE",
            "a kind and a chunk, such as guided,4",
            parse::schedule,
        );
        let allocator = variable(
            "OMP_ALLOCATOR",
            "a name such as omp_default_mem_alloc",
            parse::allocator,
        );
        Self {
            initial: Controls {
                threads: threads[0],
                thread_limit: count("OMP_THREAD_LIMIT"),
                schedule: schedule.unwrap_or(RunSchedule {
                    kind: RunSchedule::DYNAMIC,
                    chunk: 1,
                }),
                is_dynamic: flag("OMP_DYNAMIC").unwrap_or(false),
                max_active_levels: levels.unwrap_or(if nests { SUPPORTED_LEVELS } else { 1 }),
                default_device: number("OMP_DEFAULT_DEVICE").unwrap_or(0),
                allocator: allocator.unwrap_or(DEFAULT_ALLOCATOR),
                team_number: 0,
                teams: 1,
            },
            threads,
            processors,
            recording,
            can_cancel: flag("OMP_CANCELLATION").unwrap_or(false),
            max_task_priority: number("OMP_MAX_TASK_PRIORITY").unwrap_or(0),
            stack_size: stack_size("OMP_STACKSIZE").or_else(|| stack_size("GOMP_STACKSIZE")),
            is_passive: variable("OMP_WAIT_POLICY", "active or passive", parse::is_passive)
                == Some(true),
            displays_affinity: flag("OMP_DISPLAY_AFFINITY").unwrap_or(false),
            affinity_format: env::var("OMP_AFFINITY_FORMAT")
                .unwrap_or("level %L thread %i affinity %A".into()),
            teams: count("OMP_NUM_TEAMS").unwrap_or(0).into(),
            teams_thread_limit: count("OMP_TEAMS_THREAD_LIMIT").unwrap_or(0).into(),
        }
    }

    /// That of a member, in bytes.
    pub fn stack_size(&self) -> usize {
        self.stack_size.unwrap_or_else(system::default_stack_size)
    }
}

/// A value that does not parse is ignored with a warning.
fn variable<T>(name: &str, expected: &str, parse: impl Fn(&str) -> Option<T>) -> Option<T> {
    let value = env::var_os(name)?;
    let parsed = parse(value.to_string_lossy().trim());
    if parsed.is_none() {
        report::warn(format_args!(
            "ignoring {name}={value:?}; it takes {expected}"
        ));
    }
    parsed
}
