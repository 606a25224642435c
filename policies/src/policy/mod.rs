//! The registry of policies. Each is a file beside this one that says how it differs.

use std::fmt;
use std::str::FromStr;

use crate::job::Job;
use crate::{Allocator, CoreId, JobId, Rule, WorkerId};

macro_rules! register {
    ($($module:ident,)*) => {
        $(mod $module;)*
        static ALL: &[Policy] = &[$(Policy(&$module::RULES)),*];
    };
}

register! {
    equipartition,
    dynamic,
    dyn_aff,
    dyn_aff_nopri,
    dyn_aff_delay,
    adaptive,
}

/// Everything in which one policy may differ from another.
pub(crate) struct Rules {
    pub name: &'static str,
    pub summary: &'static str,
    /// Whether it is one of the paper's.
    pub is_published: bool,
    /// Whether a job wants its current demand, as opposed to its maximum parallelism.
    pub follows_demand: bool,
    /// Whether past usage counts towards priority.
    pub weighs_credit: bool,
    /// Whether a forecast must allow for A.1 and A.2.
    pub affinity: bool,
    /// Whether workers, preempted cores and successors are chosen by cache distance.
    pub weighs_distance: bool,
    /// Whether a job keeps an idle core for [`Allocator::yield_delay`] before offering it.
    pub delays_yield: bool,
    /// Whether the yield delay is fitted to each job.
    pub adapts_delay: bool,
    /// The core that a requesting job gets without preempting anybody.
    pub available_core: fn(&Allocator, &Job) -> Option<(CoreId, Rule)>,
    /// The task that gets an available core ahead of the highest-priority request.
    pub first_claim: fn(&Allocator, CoreId) -> Option<(JobId, WorkerId)>,
    /// The rule under which cores are preempted for equity, if they are.
    pub preemption: Option<Rule>,
}

/// An allocation policy. Parse one from its name, or list them with [`Policy::all`].
#[derive(Clone, Copy)]
pub struct Policy(&'static Rules);

impl Policy {
    /// Every policy, the paper's first and in its order.
    pub fn all() -> &'static [Policy] {
        ALL
    }

    /// Whether it is one of the paper's five.
    pub fn is_published(self) -> bool {
        self.0.is_published
    }

    /// The name that users type, such as `dyn-aff`.
    pub fn name(self) -> &'static str {
        self.0.name
    }

    /// One line on what it does.
    pub fn summary(self) -> &'static str {
        self.0.summary
    }

    /// Whether changes in demand and willingness to yield can move cores.
    pub fn follows_demand(self) -> bool {
        self.0.follows_demand
    }

    pub(crate) fn rules(self) -> &'static Rules {
        self.0
    }
}

impl Default for Policy {
    /// `dyn-aff-delay`.
    fn default() -> Self {
        Self(&dyn_aff_delay::RULES)
    }
}

impl PartialEq for Policy {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Policy {}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Policy {
    type Err = UnknownPolicy;

    /// Ignores case and surrounding white space.
    fn from_str(text: &str) -> Result<Self, UnknownPolicy> {
        let name = text.trim();
        let known = ALL
            .iter()
            .find(|policy| policy.name().eq_ignore_ascii_case(name));
        known.copied().ok_or_else(|| UnknownPolicy(name.to_owned()))
    }
}

/// A name that no policy has. The message lists the names that exist.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown policy {0:?}; the policies are {names}", names = names())]
pub struct UnknownPolicy(String);

fn names() -> String {
    let names: Vec<_> = ALL.iter().map(|policy| policy.name()).collect();
    names.join(", ")
}
