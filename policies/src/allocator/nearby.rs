//! Chooses cores by cache distance. Which job is served is decided elsewhere.
//!
//! A set of candidates is a function from a word's index to its bits, so a search reads only the
//! words of the cache or node that it looks in.

use super::Allocator;
use super::decide::Grant;
use crate::credit::Price;
use crate::job::Job;
use crate::{CoreId, Distance, Rule};

/// How many cores of one cache D.3 looks at for a holder as dear as the dearest.
const NEIGHBOURS: usize = 128;

impl Allocator {
    /// An available core for `job`: a whole physical core if there is one, and the nearest such.
    pub(crate) fn nearest_available(&self, job: &Job) -> Option<(CoreId, Rule)> {
        let available = |i| self.available(i) & job.usable.word(i);
        let whole = |i| available(i) & !self.beside_busy.word(i);
        let last = job.waiting.first().and_then(|entry| entry.last_core);
        let core =
            (self.nearest(job, last, whole)).or_else(|| self.nearest(job, last, available))?;
        match Some(core) == last {
            true => Some((core, Rule::A2)),
            false => Some((core, self.rule_for_available(core))),
        }
    }

    fn available(&self, word: usize) -> u64 {
        self.unallocated.word(word) | self.offered.word(word)
    }

    fn rule_for_available(&self, core: CoreId) -> Rule {
        self.owner(core).map_or(Rule::D1, |_| Rule::D2)
    }

    /// A busy core with a busy sibling, and the whole physical core that its job should have instead.
    /// One refill then makes two threads faster. Each such move uses up a whole core, so they end.
    pub(super) fn grant_apart(&self) -> Option<(CoreId, Grant)> {
        let mut crowded = self.beside_busy.iter().filter(|&core| self.is_busy(core));
        let whole = |i| self.available(i) & !self.beside_busy.word(i);
        self.online.select(whole).next()?;
        crowded.find_map(|from| {
            let to = self.owner(from)?;
            let job = self.job(to).filter(|job| !job.standing.is_team)?;
            let of_others = |i| whole(i) & job.usable.word(i) & !job.cores.word(i);
            let core = self.nearest(job, Some(from), of_others)?;
            let grant = Grant {
                core,
                to,
                worker: None,
                rule: self.rule_for_available(core),
            };
            Some((from, grant))
        })
    }

    /// The candidate nearest to a worker that last ran on `last`, or else to the rest of its job.
    /// Among equals, an unallocated core comes first, as D.1 comes before D.2.
    pub(super) fn nearest(
        &self,
        job: &Job,
        last: Option<CoreId>,
        candidates: impl Fn(usize) -> u64,
    ) -> Option<CoreId> {
        if last.is_some_and(|core| core.is_among(&candidates)) {
            return last;
        }
        let unallocated = |i| candidates(i) & self.unallocated.word(i);
        let any = job.usable.select(&candidates).next()?;
        let rings = [
            (Distance::Sibling, last),
            (Distance::Cache, last),
            (Distance::Cache, job.home),
            (Distance::Cache, job.newest),
            (Distance::Node, last),
            (Distance::Node, job.home),
            (Distance::Node, job.newest),
        ];
        let near = rings.into_iter().find_map(|(distance, centre)| {
            let group = self.topology.within(distance, centre?)?;
            let any = group.select(&candidates).next()?;
            group.select(unallocated).next().or(Some(any))
        });
        near.or_else(|| self.unallocated.select(unallocated).next())
            .or(Some(any))
    }

    /// The core that D.3 takes for `taker`, where `holder` is the job that it would take from at
    /// `price`. A sibling of equal priority stands in if only it has a core in the taker's home
    /// cache. `bid` is the taker's, if it is a sibling too.
    pub(super) fn nearest_to_preempt(
        &self,
        holder: &Job,
        price: Price,
        taker: &Job,
        bid: Option<Price>,
    ) -> Option<CoreId> {
        let last = taker.waiting.first().and_then(|entry| entry.last_core);
        let held = |i| holder.cores.word(i) & taker.usable.word(i);
        if !holder.willing.is_empty()
            && let Some(idle) = self.nearest(taker, last, |i| held(i) & holder.willing.word(i))
        {
            return Some(idle);
        }
        let cache = |core: Option<CoreId>| self.topology.within(Distance::Cache, core?);
        let (home, holders_home) = (cache(taker.home)?, cache(holder.home)?);
        let is_as_dear = |&core: &CoreId| {
            let rival = self.owner(core).and_then(|id| self.job(id));
            rival
                .filter(|it| it.group == holder.group)
                .is_some_and(|it| {
                    let own = self.price(it, it.standing.charged);
                    it.willing.is_empty()
                        && !it.standing.is_team
                        && own.tier == price.tier
                        && bid.is_none_or(|bid| own.exceeds(bid))
                        && !price.exceeds(own)
                })
        };
        let others = |i| taker.usable.word(i) & !taker.cores.word(i);
        let stand_in = || home.select(others).take(NEIGHBOURS).find(is_as_dear);
        let is_away = |core| self.topology.distance(core, holder.home.unwrap_or(core));
        (last.filter(|&core| core.is_among(held) && is_away(core) > Distance::Cache))
            .or(holder
                .newest
                .filter(|core| core.is_among(|i| held(i) & home.word(i))))
            .or_else(|| home.select(held).next())
            .or_else(stand_in)
            .or_else(|| self.nearest(taker, last, |i| held(i) & !holders_home.word(i)))
            .or_else(|| self.nearest(taker, last, held))
    }

    /// Keeps `beside_busy` true after `core` may have turned busy or idle.
    pub(super) fn tell_siblings(&mut self, core: CoreId) {
        if !self.policy.rules().weighs_distance || !self.topology.has_siblings() {
            return;
        }
        for sibling in self.topology.siblings(core) {
            if self.topology.siblings(sibling).any(|it| self.is_busy(it)) {
                self.beside_busy.insert(sibling);
            } else {
                self.beside_busy.remove(sibling);
            }
        }
    }
}
