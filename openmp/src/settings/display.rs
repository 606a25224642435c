//! What `OMP_DISPLAY_ENV` prints.

use std::sync::atomic::Ordering::Relaxed;

use super::parse::{ALLOCATORS, SCHEDULES};
use super::{RunSchedule, Settings};
use crate::report;

impl Settings {
    pub fn display(&self) {
        let initial = &self.initial;
        let flag = |is_set: bool| is_set.to_string().to_uppercase();
        let threads = Vec::from_iter(self.threads.iter().map(u32::to_string));
        let values = [
            ("_OPENMP", "201511".into()),
            ("OMP_DYNAMIC", flag(initial.is_dynamic)),
            ("OMP_NESTED", flag(initial.max_active_levels > 1)),
            ("OMP_NUM_THREADS", threads.join(",")),
            ("OMP_SCHEDULE", describe(initial.schedule)),
            ("OMP_PROC_BIND", flag(false)),
            ("OMP_PLACES", String::new()),
            ("OMP_STACKSIZE", self.stack_size.unwrap_or(0).to_string()),
            (
                "OMP_WAIT_POLICY",
                if self.is_passive { "PASSIVE" } else { "ACTIVE" }.into(),
            ),
            (
                "OMP_THREAD_LIMIT",
                initial.thread_limit.unwrap_or(u32::MAX).to_string(),
            ),
            (
                "OMP_MAX_ACTIVE_LEVELS",
                initial.max_active_levels.to_string(),
            ),
            ("OMP_NUM_TEAMS", self.teams.load(Relaxed).to_string()),
            (
                "OMP_TEAMS_THREAD_LIMIT",
                self.teams_thread_limit.load(Relaxed).to_string(),
            ),
            ("OMP_CANCELLATION", flag(self.can_cancel)),
            ("OMP_DEFAULT_DEVICE", initial.default_device.to_string()),
            ("OMP_MAX_TASK_PRIORITY", self.max_task_priority.to_string()),
            ("OMP_DISPLAY_AFFINITY", flag(self.displays_affinity)),
            ("OMP_AFFINITY_FORMAT", self.affinity_format.clone()),
            ("OMP_ALLOCATOR", ALLOCATORS[initial.allocator - 1].into()),
            ("OMP_TARGET_OFFLOAD", "DEFAULT".into()),
        ];
        let lines = values
            .map(|(name, value)| format!("  {name} = '{value}'\n"))
            .concat();
        let title = "OPENMP DISPLAY ENVIRONMENT";
        report::print(format!("\n{title} BEGIN\n{lines}{title} END\n").as_bytes());
    }
}

fn describe(schedule: RunSchedule) -> String {
    let kind = schedule.kind & !RunSchedule::MONOTONIC;
    let is_static = kind == RunSchedule::STATIC;
    let modifier = match (kind != schedule.kind, is_static) {
        (true, false) => "MONOTONIC:",
        (false, true) => "NONMONOTONIC:",
        _ => "",
    };
    let name = SCHEDULES[kind as usize - 1].to_uppercase();
    match schedule.chunk == i32::from(!is_static) {
        true => format!("{modifier}{name}"),
        false => format!("{modifier}{name},{}", schedule.chunk),
    }
}
