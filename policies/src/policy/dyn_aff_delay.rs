//! Dyn-Aff-Delay (section 5.4): a job waits a little for new work before it offers a core.

use super::{Rules, dyn_aff};

pub(super) const RULES: Rules = Rules {
    name: "dyn-aff-delay",
    summary: "dyn-aff, and a job keeps an idle core briefly in case work arrives",
    delays_yield: true,
    ..dyn_aff::RULES
};
