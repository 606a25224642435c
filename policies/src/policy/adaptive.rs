//! Adaptive, which is not in the paper: affinity by cache distance, whole physical cores where there
//! are any, and a yield delay per job that is as long as its moves are dear.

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
