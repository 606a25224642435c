//! The supervisor's side of the protocol. It has no workers to pin, so it takes cores as they are
//! granted and marks them all as one worker's.

use minos_host::CpuSet;
use minos_protocol::membership::Membership;
use minos_protocol::{Core, Nature, Offer, Phase, Region, Worker};

use crate::needs::Needs;

const WORKER: Worker = Worker(0);

/// How long the daemon takes to grant a core that it can grant, with room to spare, in nanoseconds.
const ANSWER: u64 = 2_000_000;

pub(crate) struct Tenancy {
    pub region: Region,
    pub daemon: Membership,
    /// The cores that the job uses and may keep.
    busy: Vec<Core>,
    /// What the daemon was last told, and whether the job was then short of cores.
    told: (Needs, bool),
    /// Since when it has had fewer cores than it asked for.
    short_since: Option<u64>,
    /// When the command's processes are next to be listed.
    pub listing_due: u64,
}

impl Tenancy {
    pub fn new((region, daemon): (Region, Membership)) -> Self {
        region.set_nature(Nature::Unstoppable);
        Self {
            region,
            daemon,
            busy: Vec::new(),
            told: Default::default(),
            short_since: None,
            listing_due: 0,
        }
    }

    pub fn held(&self) -> usize {
        self.busy.len()
    }

    /// Whether the job has asked for more than it has, and the daemon has had time to answer.
    pub fn is_refused(&self, now: u64) -> bool {
        self.short_since.is_some_and(|since| now - since >= ANSWER)
    }

    /// How wide an elastic team may be. While another's team has the whole machine it has
    /// no core, and competes for its part of the `width` as it would under plain Linux.
    pub fn slots(&self, width: usize, now: u64) -> usize {
        match self.busy.is_empty() && self.is_refused(now) {
            true => width / (self.daemon.board.asking().max(1) + 1),
            false => self.held(),
        }
    }

    /// How many steps a build may run. Unless it has been refused, that is not bound to the cores that
    /// it holds, so that it can widen at once.
    pub fn steps(&self, width: usize, now: u64) -> usize {
        let rivals = self.daemon.board.asking();
        match self.short_since.is_some() && rivals > 0 {
            true => self.slots(width, now),
            false => self.held().max(width / (rivals + 1)),
        }
    }

    /// Their CPUs, unless they are virtual.
    pub fn cpus(&self) -> Option<CpuSet> {
        let cpus = self.busy.iter().map(|core| self.daemon.cpus[core.index()]);
        (!self.daemon.is_virtual).then(|| cpus.collect())
    }

    /// Chooses up to `demand` of the job's cores to use. The others are let go by [`Self::settle`],
    /// once the command is off them.
    pub fn choose(&mut self, demand: usize, now: u64) {
        self.busy.clear();
        let is_kept =
            |state: minos_protocol::CoreState| state.is_held_by(WORKER) && !state.is_revoked();
        let kept = self
            .region
            .cores()
            .filter(|(_, slot)| is_kept(slot.word().load()));
        self.busy.extend(kept.map(|(core, _)| core).take(demand));
        for (core, slot) in self.region.cores() {
            if self.busy.len() < demand
                && slot.word().load().phase() == Phase::Willing
                && slot.word().reclaim(WORKER)
            {
                slot.idle().stop(now);
                self.busy.push(core);
            }
        }
        self.busy.sort_unstable();
        self.short_since = (self.held() < demand).then_some(self.short_since.unwrap_or(now));
    }

    /// Offers the cores that were not chosen, and tells the daemon what the job needs.
    /// `can_wait` says that it will if it has no core.
    pub fn settle(&mut self, needs: Needs, can_wait: bool, now: u64) {
        self.region.beat();
        let is_short = needs.cores > self.held();
        let (before, was_short) = std::mem::replace(&mut self.told, (needs, is_short));
        let team = |needs: Needs| needs.is_rigid.then_some((needs.cores, needs.spins));
        // Otherwise the daemon hears of a fall in demand only when a core is offered.
        let mut must_ring =
            team(needs) != team(before) || (was_short && needs.cores < before.cores);
        let nature = match needs.is_rigid {
            true => Nature::Rigid,
            false if can_wait => Nature::Flexible,
            false => Nature::Unstoppable,
        };
        must_ring |= nature != self.region.nature();
        self.region.set_nature(nature);
        self.region.set_spinning(needs.spins && needs.cores > 1);
        must_ring |= self.region.demand().publish(needs.cores as u32) && is_short;
        for (core, slot) in self.region.cores() {
            if !slot.word().load().is_held_by(WORKER) || self.busy.binary_search(&core).is_ok() {
                continue;
            }
            slot.idle().start(now);
            slot.set_released_at(now);
            must_ring |= match slot.word().offer(WORKER) {
                Offer::Kept => self.daemon.board.is_offer_wanted(),
                Offer::Released(successor) => {
                    successor.inspect(|&bell| _ = self.daemon.ring_successor(bell, core));
                    true
                }
                Offer::Lost => false,
            };
        }
        if must_ring {
            self.daemon.ring(&self.region);
        }
    }
}
