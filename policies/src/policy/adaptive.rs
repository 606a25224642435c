//! Adaptive, which is not in the paper: affinity by cache distance, and a yield delay per job.

use super::{Rules, dyn_aff_delay};
use crate::Allocator;

pub(super) const RULES: Rules = Rules {
    name: "adaptive",
    summary: "dyn-aff-delay, with cache distances and a delay fitted to each job",
    is_published: false,
    weighs_distance: true,
    adapts_delay: true,
    available_core: Allocator::nearest_available,
    ..dyn_aff_delay::RULES
};
