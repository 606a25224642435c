//! What an experiment compares.

use std::fmt;

use minos_policies::Policy;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// What decides where the jobs run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheduler {
    /// A daemon with this policy.
    Minos(Policy),
    /// The kernel alone.
    Linux,
}

impl Scheduler {
    /// Every policy, then Linux.
    pub fn all() -> impl Iterator<Item = Self> {
        let policies = Policy::all().iter().copied().map(Self::Minos);
        policies.chain([Self::Linux])
    }

    /// The name that users type.
    pub fn name(self) -> &'static str {
        match self {
            Self::Minos(policy) => policy.name(),
            Self::Linux => "linux",
        }
    }

    /// Whether it is one of the paper's five policies.
    pub fn is_published(self) -> bool {
        matches!(self, Self::Minos(policy) if policy.is_published())
    }

    /// Whether the others' response times are given relative to this one's.
    pub(crate) fn is_baseline(self) -> bool {
        self.name() == "equipartition"
    }
}

impl fmt::Display for Scheduler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl Serialize for Scheduler {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for Scheduler {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        let known = Self::all().find(|it| it.name() == name);
        known.ok_or_else(|| de::Error::custom(format!("unknown policy {name}")))
    }
}
