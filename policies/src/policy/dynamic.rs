//! Dynamic (section 5.2): requests are met with the least valuable cores.

use super::Rules;
use crate::job::Job;
use crate::{Allocator, CoreId, Rule};

pub(super) const RULES: Rules = Rules {
    name: "dynamic",
    summary: "cores follow demand at once, with no regard for caches",
    is_published: true,
    follows_demand: true,
    weighs_credit: true,
    affinity: false,
    weighs_distance: false,
    delays_yield: false,
    adapts_delay: false,
    available_core: least_valuable_core,
    first_claim: |_, _| None,
    preemption: Some(Rule::D3),
};

pub(super) fn least_valuable_core(allocator: &Allocator, job: &Job) -> Option<(CoreId, Rule)> {
    let unallocated = allocator.unallocated(job).map(|core| (core, Rule::D1));
    unallocated.or_else(|| Some((allocator.willing_to_yield(job)?, Rule::D2)))
}
