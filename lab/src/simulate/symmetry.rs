//! The paper's machine, and its workloads as far as its figures reveal them.

use std::sync::LazyLock;
use std::time::Duration;

use minos_apps::{App, Phase, Trace};
use minos_policies::Settings;

use super::{Costs, Model, Recording, Setup};
use crate::mix::{Machine, Scale};
use crate::paper;

/// An assumption. The paper does not say how often priorities were reviewed, and this is its Q for
/// space sharing.
const QUANTUM: Duration = Duration::from_millis(400);
const PHASES_PER_STEP: usize = 4;

/// Printed by the `record` example of `minos-apps`. Only its proportions are used.
pub(super) static SHAPES: LazyLock<Vec<Trace>> = LazyLock::new(|| {
    serde_json::from_str(include_str!("symmetry-recording.json")).expect("the tests read it")
});

/// Everything that is fitted to the paper.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Parameters {
    pub(super) mva_work_s: f64,
    pub(super) matrix_work_s: f64,
    pub(super) gravity_work_s: f64,
    /// GRAVITY's granularity: the time steps that its work is divided into.
    pub(super) gravity_steps: f64,
    pub(super) gravity_serial_percent: f64,
    pub(super) yield_delay_ms: f64,
}

impl Parameters {
    /// What [`fit`](super::fit) returns.
    pub const FITTED: Self = Self {
        mva_work_s: 130.0,
        matrix_work_s: 730.8,
        gravity_work_s: 377.7,
        gravity_steps: 45.71,
        gravity_serial_percent: 2.88,
        yield_delay_ms: 12.35,
    };

    /// The Symmetry, running these workloads.
    pub(super) fn setup(&self) -> Setup {
        let traces = SHAPES.iter().map(|shape| Trace {
            app: shape.app,
            size: shape.size,
            phases: self.phases(shape),
        });
        Setup {
            machine: Machine::Symmetry,
            cores: paper::PROCESSORS,
            layout: None,
            settings: Settings {
                quantum: QUANTUM,
                yield_delay: Duration::from_secs_f64(self.yield_delay_ms / 1e3),
                ..Settings::default()
            },
            costs: Costs::symmetry(),
            model: Model::PAPER,
            first_seed: 1,
            seeds: 20,
            recording: Recording::new(Scale::default(), traces.collect()),
            workloads_note: format!(
                "Fitted to the paper: the work of mva ({} s), matrix ({} s) and gravity ({} s), \
                 gravity's time steps ({}) and serial share ({}%), and the yield delay ({}ms). \
                 Assumed: thread graphs like those of Minos's applications. Assumed with Table 3's \
                 affinity and mix 4 in view, so that those are no true predictions: the quantum, \
                 and that a preempted thread waits for a processor while others are queued.",
                self.mva_work_s,
                self.matrix_work_s,
                self.gravity_work_s,
                self.gravity_steps.round(),
                self.gravity_serial_percent,
                self.yield_delay_ms,
            ),
        }
    }

    fn phases(&self, shape: &Trace) -> Vec<Phase> {
        let recorded = shape.phases.clone();
        match shape.app {
            App::Mva => stretched(recorded, self.mva_work_s, None),
            App::Matrix => stretched(recorded, self.matrix_work_s, None),
            App::Gravity => {
                let count = self.gravity_steps.round() as usize * PHASES_PER_STEP;
                let phases = recorded.into_iter().cycle().take(count).collect();
                let serial_share = self.gravity_serial_percent / 100.0;
                stretched(phases, self.gravity_work_s, Some(serial_share))
            }
        }
    }
}

/// `phases` with this much work in all, and with the recorded serial share if none is given.
fn stretched(mut phases: Vec<Phase>, work_s: f64, serial_share: Option<f64>) -> Vec<Phase> {
    let serial = phases.iter().map(|it| it.serial_ns).sum::<u64>() as f64;
    let parallel = phases.iter().flat_map(|it| &it.threads_ns).sum::<u64>() as f64;
    let share = serial_share.unwrap_or(serial / (serial + parallel));
    let stretch = |time: &mut u64, share: f64, total: f64| {
        *time = (*time as f64 / total * share * work_s * 1e9) as u64;
    };
    for phase in &mut phases {
        stretch(&mut phase.serial_ns, share, serial);
        let times = phase.threads_ns.iter_mut().chain([&mut phase.critical_ns]);
        times.for_each(|it| stretch(it, 1.0 - share, parallel));
    }
    phases
}
