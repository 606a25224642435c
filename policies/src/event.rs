//! What goes into the allocator and what comes out.

use std::fmt;
use std::time::Duration;

use crate::{CoreId, CoreSet, Gaps, JobId, UserId, WorkerId};

/// A worker that could use a core, and has none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Waiting {
    /// The worker.
    pub worker: WorkerId,
    /// Where it last ran: the paper's task history, with P = 1.
    pub last_core: Option<CoreId>,
    /// Whether it has a thread to go on with, which is A.1's "useful work". Otherwise it is one of
    /// the sleepers that could start a queued task.
    pub has_thread: bool,
}

/// How a job takes to having fewer cores than it demands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Nature {
    /// It runs on as many as it has, and waits if it has none.
    #[default]
    Flexible,
    /// It waits unless it has them all. It gets all or none, in turns.
    Rigid,
    /// It runs on as many as it has, and runs anyway if it has none.
    Unstoppable,
}

/// Jobs that together count as one among their user's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Command {
    /// Jobs of one user that give the same number are one command. Any value will do.
    pub id: u64,
    /// Its weight among that user's jobs, clamped to 0.01 to 100. NaN counts as 1.
    pub weight: f64,
    /// The most cores that its jobs may hold between them; at least one.
    pub max_cores: usize,
}

/// Something that happened. Unknown jobs and cores are ignored, and counts are clamped.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A job joined, with no demand yet. A job already present takes the new limits, and the next
    /// decision withdraws what it holds beyond them.
    Arrived {
        /// The new job.
        job: JobId,
        /// The most cores it can use at any point; at least one.
        max_parallelism: usize,
        /// The cores it may be given.
        allowed: &'a CoreSet,
    },
    /// Whose a job is. Send it right before `Arrived`, or at any time later; it holds until
    /// `Left`. Without it a job is user 0's and has weight 1.
    Belongs {
        /// The job.
        job: JobId,
        /// Its user. Cores are shared between users first, and then between each user's jobs.
        user: UserId,
        /// Its weight among that user's jobs, clamped to 0.01 to 100. NaN counts as 1.
        weight: f64,
    },
    /// In place of `Belongs`, for a job that is part of a command.
    BelongsToCommand {
        /// The job.
        job: JobId,
        /// Its user.
        user: UserId,
        /// Its weight among the command's jobs, clamped likewise.
        weight: f64,
        /// The command, which has this weight and limit from the job's arrival on.
        command: Command,
    },
    /// A user's weight changed. It holds whether or not the user has jobs, and is 1 at first.
    UserWeight {
        /// The user.
        user: UserId,
        /// Its weight among users, clamped to 0.01 to 100. NaN counts as 1.
        weight: f64,
    },
    /// A job is gone. Its cores become unallocated, with no action.
    Left {
        /// The job.
        job: JobId,
    },
    /// A job's needs changed.
    Demand {
        /// The job.
        job: JobId,
        /// How many cores it could use now, counting those it is using.
        cores: usize,
        /// Most critical first, so the first `last_core` is A.2's desired processor. The list
        /// may be shorter or longer than the unmet demand.
        waiting: &'a [Waiting],
    },
    /// What a job does when it is short of cores. It is flexible at first.
    Nature {
        /// The job.
        job: JobId,
        /// Its nature from now on.
        nature: Nature,
    },
    /// A worker of the core's owner runs there. Once the core has left that job, this is the paper's
    /// processor history, with T = 1.
    Running {
        /// The core.
        core: CoreId,
        /// The worker, which therefore no longer waits.
        worker: WorkerId,
    },
    /// The owner has no use for a core. Others get it once the owner holds more than it demands.
    WillingToYield {
        /// The core.
        core: CoreId,
    },
    /// The owner took back a core that it was willing to yield.
    Reclaimed {
        /// The core.
        core: CoreId,
    },
    /// The owner gave a core up, which leaves it unallocated.
    Released {
        /// The core.
        core: CoreId,
    },
    /// A core passed straight to its [`Successor`].
    HandedOver {
        /// The core.
        core: CoreId,
        /// Its new owner.
        to: JobId,
        /// The worker that now runs there.
        worker: WorkerId,
    },
    /// Idle gaps of a job have ended. Only its own yield delay depends on them.
    Idled {
        /// The job.
        job: JobId,
        /// Those since it last reported.
        gaps: &'a Gaps,
    },
    /// A reallocation to a job was timed. Only its own yield delay depends on this.
    Switched {
        /// The job.
        job: JobId,
        /// From the core becoming the job's until its worker ran.
        took: Duration,
    },
    /// A job timed what a move cost one of its threads. Only its user's yield delays depend on this.
    Refilled {
        /// The job.
        job: JobId,
        /// How much longer the thread's first piece of work took than its second, in nanoseconds.
        extra_ns: i64,
    },
    /// The set of working cores changed. At first all are online.
    Online {
        /// Every core that is online now.
        cores: &'a CoreSet,
    },
}

/// A change of ownership that the allocator has made and the driver must carry out, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Give a core to a job.
    Assign {
        /// The core.
        core: CoreId,
        /// The job that loses it, if it was allocated.
        from: Option<JobId>,
        /// The job that gets it.
        to: JobId,
        /// The worker to activate; `None` if the job listed no more waiting workers.
        worker: Option<WorkerId>,
        /// Why.
        rule: Rule,
    },
    /// Take a core from a job and leave it unallocated.
    Withdraw {
        /// The core.
        core: CoreId,
        /// The job that loses it.
        from: JobId,
    },
}

/// The rule behind an assignment. It displays as the paper names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Rule {
    /// The core was unallocated.
    D1,
    /// The core was willing to yield.
    D2,
    /// The core was preempted to make the allocation equitable.
    D3,
    /// The core went back to the last task that ran on it.
    A1,
    /// The core was the job's desired processor.
    A2,
    /// The allocation numbers changed.
    Equipartition,
    /// There are too few cores for one each, and it is this job's turn.
    Rotation,
    /// The job is rigid, and gets all that it demands at once.
    Turn,
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::D1 => "D.1",
            Self::D2 => "D.2",
            Self::D3 => "D.3",
            Self::A1 => "A.1",
            Self::A2 => "A.2",
            Self::Equipartition => "equipartition",
            Self::Rotation => "rotation",
            Self::Turn => "turn",
        })
    }
}

/// Who would get a busy core if its owner ran out of work for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Successor {
    /// The busy core.
    pub core: CoreId,
    /// The job next in line for it.
    pub job: JobId,
    /// The worker to wake there.
    pub worker: WorkerId,
    /// A.1 or A.2 if the worker was named for affinity, and otherwise D.2.
    pub rule: Rule,
}
