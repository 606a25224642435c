//! Dyn-Aff-NoPri (section 5.3): no D.3, and A.1 whatever the priorities.

use super::{Rules, dyn_aff};
use crate::Allocator;

pub(super) const RULES: Rules = Rules {
    name: "dyn-aff-nopri",
    summary: "dyn-aff with affinity above fairness; for experiments only",
    first_claim: Allocator::runnable_last_task,
    preemption: None,
    ..dyn_aff::RULES
};
