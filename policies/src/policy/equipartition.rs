//! Equipartition (section 5.1).
//!
//! The paper deals cores out one at a time, and a job drops out at its maximum parallelism.
//! Letting every job want that maximum, and always serving the one with the fewest cores, gives
//! the same allocation numbers while moving only the cores that must move.

use super::Rules;
use crate::Rule;

pub(super) const RULES: Rules = Rules {
    name: "equipartition",
    summary: "equal shares that change only when a job arrives or leaves",
    is_published: true,
    follows_demand: false,
    weighs_credit: false,
    affinity: false,
    weighs_distance: false,
    delays_yield: false,
    adapts_delay: false,
    available_core: |allocator, job| Some((allocator.unallocated(job)?, Rule::Equipartition)),
    first_claim: |_, _| None,
    preemption: Some(Rule::Equipartition),
};
