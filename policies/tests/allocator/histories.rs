//! Random sequences of events.

use minos_policies::{Nature, Policy};
use proptest::prelude::*;
use proptest::sample::select;

use crate::machine::QUANTUM;

/// The most cores of each command, by its id.
pub const COMMAND_LIMITS: [usize; 3] = [usize::MAX, 1, 3];
pub const JOBS: u32 = 10;

/// An event whose numbers are yet to be fitted to the machine's size.
#[derive(Clone, Debug)]
pub enum Step {
    Arrive {
        job: u32,
        max_parallelism: usize,
        mask: u64,
    },
    Belong {
        job: u32,
        user: u32,
        weight: f64,
    },
    BelongToCommand {
        job: u32,
        user: u32,
        weight: f64,
        command: usize,
    },
    WeighUser {
        user: u32,
        weight: f64,
    },
    Leave {
        job: u32,
    },
    Demand {
        job: u32,
        cores: usize,
        waiting: Vec<(u32, u32)>,
    },
    Run {
        core: u32,
        worker: u32,
    },
    Offer {
        core: u32,
        demand_falls: bool,
    },
    Reclaim {
        core: u32,
    },
    Release {
        core: u32,
    },
    HandOver {
        choice: usize,
    },
    Online {
        mask: u64,
    },
    Wait {
        nanos: u64,
    },
    Behave {
        job: u32,
        nature: Nature,
    },
    Switch {
        policy: Policy,
    },
}

fn step() -> impl Strategy<Value = Step> {
    let (job, core, worker) = (0..JOBS, 0..1000_u32, 0..6_u32);
    let mask = prop_oneof![4 => Just(u64::MAX), 1 => any::<u64>(), 1 => 0..16_u64];
    let count = prop_oneof![0..5_usize, 0..300_usize, Just(usize::MAX)];
    let waiting = prop::collection::vec((worker.clone(), core.clone()), 0..6);
    let weight = prop_oneof![3 => Just(1.0), 2 => 0.2..5.0, 1 => prop::num::f64::ANY];
    prop_oneof![
        4 => (job.clone(), 0..4_u32, weight.clone()).prop_map(|(job, user, weight)| Step::Belong { job, user, weight }),
        6 => (job.clone(), 0..2_u32, weight.clone(), 0..COMMAND_LIMITS.len())
            .prop_map(|(job, user, weight, command)| Step::BelongToCommand { job, user, weight, command }),
        1 => (0..4_u32, weight).prop_map(|(user, weight)| Step::WeighUser { user, weight }),
        4 => (job.clone(), count.clone(), mask.clone())
            .prop_map(|(job, max_parallelism, mask)| Step::Arrive { job, max_parallelism, mask }),
        1 => job.clone().prop_map(|job| Step::Leave { job }),
        10 => (job, count, waiting).prop_map(|(job, cores, waiting)| Step::Demand { job, cores, waiting }),
        3 => (core.clone(), worker).prop_map(|(core, worker)| Step::Run { core, worker }),
        6 => (core.clone(), any::<bool>()).prop_map(|(core, demand_falls)| Step::Offer { core, demand_falls }),
        2 => core.clone().prop_map(|core| Step::Reclaim { core }),
        2 => core.prop_map(|core| Step::Release { core }),
        2 => any::<usize>().prop_map(|choice| Step::HandOver { choice }),
        1 => mask.prop_map(|mask| Step::Online { mask }),
        4 => (0..3 * QUANTUM).prop_map(|nanos| Step::Wait { nanos }),
    ]
}

/// A policy, a number of cores, and batches of events with a decision after each.
pub type History = (Policy, usize, Vec<Vec<Step>>);

pub fn history() -> impl Strategy<Value = History> {
    history_of(step())
}

pub fn history_with_teams_and_switches() -> impl Strategy<Value = History> {
    let nature = select(
        &[
            Nature::Rigid,
            Nature::Rigid,
            Nature::Flexible,
            Nature::Unstoppable,
        ][..],
    );
    history_of(prop_oneof![
    30 => step(),
    6 => (0..JOBS, nature).prop_map(|(job, nature)| Step::Behave { job, nature }),
    1 => select(Policy::all()).prop_map(|policy| Step::Switch { policy }),
    ])
}

fn history_of(step: impl Strategy<Value = Step>) -> impl Strategy<Value = History> {
    let batches = prop::collection::vec(prop::collection::vec(step, 1..4), 1..60);
    (
        select(Policy::all()),
        prop_oneof![1..=8_usize, 1..=256_usize],
        batches,
    )
}
