//! How long a job or a command has had fewer cores than it asked for.
//!
//! The daemon knows when a core changes hands, and is rung when demand rises. A fall in demand comes
//! with no ring, and is found at a later step, at most 20 ms later while a job is short of cores. The
//! time since the last reading then goes by the lower demand, or a job whose demand flickers would
//! seem to wait all the time.

use minos_protocol::status::Usage;

use super::{Exchange, Slot};

/// What was asked for and held, and for how long. Times are nanoseconds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Waits {
    wanted: usize,
    held: usize,
    /// Wanting more than this is no waiting, since no more can be had.
    limit: usize,
    /// Everything before this has been booked.
    booked: u64,
    short: u64,
    coreless: u64,
    /// Its demand has gone unwatched for a while.
    has_gap: bool,
    /// The time with a core, and the core time in that.
    served: u64,
    core_time: f64,
}

impl Waits {
    pub fn new(limit: usize, now: u64) -> Self {
        Self {
            limit,
            booked: now,
            ..Self::default()
        }
    }

    /// For a command, when a job that may have `cores` joins it.
    pub fn widen(&mut self, cores: usize, limit: usize) {
        self.limit = self.limit.max(cores).min(limit);
    }

    pub fn book(&mut self, until: u64) {
        let time = until.saturating_sub(self.booked);
        self.booked += time;
        let is_short = self.held < self.wanted.min(self.limit);
        self.short += time * u64::from(is_short);
        self.coreless += time * u64::from(is_short && self.held == 0);
        self.served += time * u64::from(self.held > 0);
        self.core_time += time as f64 * self.held as f64;
    }

    pub fn report(&self, usage: &mut Usage) {
        let seconds = |nanos| (!self.has_gap).then_some(nanos as f64 / 1e9);
        (usage.waited_s, usage.coreless_s) = (seconds(self.short), seconds(self.coreless));
    }

    /// The seconds for which it has held any core, and the core-seconds.
    pub fn service(&self) -> (f64, f64) {
        (self.served as f64 / 1e9, self.core_time / 1e9)
    }
}

impl Exchange {
    /// Makes the same change for a job and for its command.
    fn change_waits(&mut self, slot: Slot, change: impl Fn(&mut Waits)) {
        if let Some(Some(job)) = self.jobs.get_mut(usize::from(slot.0)) {
            change(&mut job.ledger.waits);
            let command = job.command.and_then(|id| self.commands.waits(job.user, id));
            command.map(change);
        }
    }

    pub(super) fn book_waits(&mut self, slot: Slot, until: u64) {
        self.change_waits(slot, |it| it.book(until));
    }

    /// The job has asked for `wanted` cores from `since` or, with None, from the last booking.
    fn note_wanted(&mut self, slot: Slot, wanted: usize, since: Option<u64>) {
        let before = self.job(slot).map(|job| job.ledger.waits.wanted);
        if let Some(before) = before.filter(|&it| it != wanted) {
            self.change_waits(slot, |it| {
                since.inspect(|&since| it.book(since));
                it.wanted = it.wanted - before + wanted;
            });
        }
    }

    /// The allocator has just been told of the job's demand. `rings` says that it tells of a rise.
    pub(super) fn note_demand(&mut self, slot: Slot, rings: bool, has_rung: bool, now: u64) {
        let wanted = self.allocator.demand(slot.id());
        let Some(job) = self.job_mut(slot) else {
            return;
        };
        let ledger = &mut job.ledger;
        ledger.waits.has_gap |= !rings;
        ledger.most_demand = ledger.most_demand.max(wanted as u32);
        let has_fallen_unseen = wanted < ledger.waits.wanted && !has_rung;
        self.note_wanted(slot, wanted, (!has_fallen_unseen).then_some(now));
    }

    /// The job has left or been stopped.
    pub(super) fn note_absence(&mut self, slot: Slot, now: u64) {
        self.book_waits(slot, now);
        self.note_wanted(slot, 0, Some(now));
    }

    pub(super) fn note_gain(&mut self, slot: Slot, at: u64) {
        self.change_waits(slot, |it| {
            it.book(at);
            it.held += 1;
        });
    }

    /// A job that lets a core go unasked has no use for more than the rest.
    pub(super) fn note_loss(&mut self, slot: Slot, is_unasked: bool, at: u64) {
        self.change_waits(slot, |it| {
            it.book(at);
            it.held -= 1;
        });
        if let Some(waits) = self.job(slot).map(|job| job.ledger.waits)
            && is_unasked
        {
            self.note_wanted(slot, waits.wanted.min(waits.held), Some(at));
        }
    }
}
