//! Dyn-Aff (section 5.3): Dynamic, with workers sent back to the cores they last ran on.

use super::{Rules, dynamic};
use crate::job::Job;
use crate::{Allocator, CoreId, JobId, Rule, WorkerId};

pub(super) const RULES: Rules = Rules {
    name: "dyn-aff",
    summary: "dynamic, and workers return to the cores they last ran on",
    affinity: true,
    available_core: |allocator, job| {
        desired_processor(allocator, job).or_else(|| dynamic::least_valuable_core(allocator, job))
    },
    first_claim: last_task_of_top_priority,
    ..dynamic::RULES
};

/// A.1: the core's last task, if it is runnable and no request has a higher priority.
fn last_task_of_top_priority(allocator: &Allocator, core: CoreId) -> Option<(JobId, WorkerId)> {
    allocator
        .runnable_last_task(core)
        .filter(|&(job, _)| allocator.has_top_priority(job, core))
}

/// A.2: where the job's most critical task last ran, if that core does no useful work.
fn desired_processor(allocator: &Allocator, job: &Job) -> Option<(CoreId, Rule)> {
    let core = job.waiting.first()?.last_core?;
    (allocator.is_available(core) && job.usable.contains(core)).then_some((core, Rule::A2))
}
