//! What a daemon is asked to do, and what that comes to on this host.

mod encoding;
mod entry;
mod file;
mod sources;

use std::collections::BTreeMap;
use std::str::FromStr;
use std::time::Duration;

use minos_host::{Cpu, CpuSet, ParseCpuSetError, affinity};
use minos_policies::{Policy, Settings, Topology};
use minos_protocol::Shape;
use minos_protocol::message::Weight;

use crate::limits::Limits;
use crate::{Error, TenureLog};
#[cfg(feature = "fuzz")]
pub(crate) use file::rewrite;
pub(crate) use file::write;
pub(crate) use sources::Sources;

const DEFAULT_GRACE: Duration = Duration::from_millis(1);

/// About how long Linux runs one thread before the next that wants the same CPU.
const KERNEL_SLICE: Duration = Duration::from_micros(1500);

/// A daemon's options.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Who gets which core.
    pub policy: Policy,
    /// The cores to hand out.
    pub cpus: Cpus,
    /// How long a job keeps an idle core before it offers it, under a policy that delays.
    /// It overrides the delays that `adaptive` would choose.
    pub yield_delay: Option<Duration>,
    /// How long a worker has to give up a revoked core before it is moved off it.
    pub grace: Option<Duration>,
    /// Whether to withhold CPUs that other programs keep busy. It is on by default.
    pub avoids_busy_cpus: bool,
    /// Whether to serve every user. Pinning their workers takes `CAP_SYS_NICE`.
    pub is_shared: bool,
    /// Where to report each finished tenure, if anywhere.
    pub tenures: Option<TenureLog>,
    pub(crate) limits: Limits,
    /// By user id.
    pub(crate) user_weights: BTreeMap<u32, Weight>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            policy: Policy::default(),
            cpus: Cpus::default(),
            yield_delay: None,
            grace: None,
            avoids_busy_cpus: true,
            is_shared: false,
            tenures: None,
            limits: Limits::default(),
            user_weights: BTreeMap::new(),
        }
    }
}

/// The cores that a daemon hands out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Cpus {
    /// Every CPU that the daemon itself may run on.
    #[default]
    Allowed,
    /// These CPUs.
    Listed(CpuSet),
    /// This many virtual cores. A grant lets a worker run, and nothing is pinned.
    Virtual(usize),
}

impl Cpus {
    /// The real CPUs that jobs would run on, or why a daemon cannot hand these cores out.
    pub fn real(&self) -> Result<CpuSet, Error> {
        let allowed = affinity::allowed()?;
        let (count, real) = match self {
            Self::Allowed => (allowed.len(), allowed),
            Self::Listed(cpus) => match cpus.iter().find(|&cpu| !allowed.contains(cpu)) {
                Some(Cpu(cpu)) => return Err(Error::CpuNotAllowed { cpu, allowed }),
                None => (cpus.len(), cpus.clone()),
            },
            Self::Virtual(count) => (*count, allowed),
        };
        if !(1..=Shape::MAX_CORES).contains(&count) {
            return Err(Error::CoreCount(count));
        }
        Ok(real)
    }
}

impl FromStr for Cpus {
    type Err = ParseCpuSetError;

    /// Takes `all`, or a list such as `0-3,8`.
    fn from_str(text: &str) -> Result<Self, ParseCpuSetError> {
        match text.trim().eq_ignore_ascii_case("all") {
            true => Ok(Self::Allowed),
            false => text.parse().map(Self::Listed),
        }
    }
}

/// A [`Config`] checked against the host, with the defaults filled in.
pub(crate) struct Plan {
    pub policy: Policy,
    /// By core.
    pub cpus: Vec<Cpu>,
    pub is_virtual: bool,
    pub avoids_busy_cpus: bool,
    pub topology: Topology,
    pub settings: Settings,
    grace: Duration,
    /// How long a worker may have to wait for a real CPU.
    queueing: Duration,
    pub most_jobs: usize,
    pub user_weights: BTreeMap<u32, Weight>,
    pub tenures: Option<TenureLog>,
}

impl Plan {
    /// When a worker that is asked for its core at `now` must have left it.
    pub fn end_of_grace(&self, now: u64) -> u64 {
        now.saturating_add(u64::try_from(self.grace.as_nanos()).unwrap_or(u64::MAX))
    }
}

impl Config {
    pub(crate) fn plan(&self) -> Result<Plan, Error> {
        Ok(self.plan_for(&self.cpus.real()?))
    }

    /// The plan for a daemon that may now run on `allowed`. None if that leaves it no core.
    pub(crate) fn replan(&self, allowed: &CpuSet) -> Option<Plan> {
        let real = match &self.cpus {
            Cpus::Listed(cpus) => cpus.intersection(allowed),
            Cpus::Allowed | Cpus::Virtual(_) => allowed.clone(),
        };
        (1..=Shape::MAX_CORES)
            .contains(&real.len())
            .then(|| self.plan_for(&real))
    }

    fn plan_for(&self, real: &CpuSet) -> Plan {
        let cpus: Vec<Cpu> = match self.cpus {
            Cpus::Allowed | Cpus::Listed(_) => real.iter().collect(),
            Cpus::Virtual(count) => (0..count as u32).map(Cpu).collect(),
        };
        // Virtual cores share the real ones, so a worker on one may have to wait its turn for a CPU.
        let queueing = KERNEL_SLICE * (cpus.len().div_ceil(real.len().max(1)) as u32 - 1);
        let topology = match self.cpus {
            Cpus::Virtual(count) => Topology::flat(count),
            _ => crate::topology::of(&cpus, &minos_host::topology::Topology::host()),
        };
        self.plan_with(cpus, topology, queueing)
    }

    /// The plan for the cores of `running`, which must come from the same [`Cpus`]. It reads no file.
    pub(crate) fn plan_on(&self, running: &Plan) -> Plan {
        let (cpus, topology) = (running.cpus.clone(), running.topology.clone());
        self.plan_with(cpus, topology, running.queueing)
    }

    fn plan_with(&self, cpus: Vec<Cpu>, topology: Topology, queueing: Duration) -> Plan {
        let mut settings = Settings::default();
        settings.yield_delay = self.yield_delay.unwrap_or(settings.yield_delay + queueing);
        settings.fixes_yield_delay = self.yield_delay.is_some();
        Plan {
            topology,
            policy: self.policy,
            cpus,
            is_virtual: matches!(self.cpus, Cpus::Virtual(_)),
            avoids_busy_cpus: self.avoids_busy_cpus,
            settings,
            grace: self.grace.unwrap_or(DEFAULT_GRACE + queueing),
            queueing,
            most_jobs: self.limits.jobs,
            user_weights: self.user_weights.clone(),
            tenures: self.tenures.clone(),
        }
    }
}
