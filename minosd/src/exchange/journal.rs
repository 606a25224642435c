//! Recording tenures, for a [`TenureLog`](crate::TenureLog) and for those who trace.

use std::collections::BTreeMap;

use minos_protocol::{Core, trace};

use super::{Exchange, Passage, Tenure};

/// The tenures that have ended since the last batch.
#[derive(Default)]
pub(super) struct Journal {
    ended: Vec<trace::Tenure>,
    /// By id. A job may be gone by the time that the batch is made.
    jobs: BTreeMap<u64, trace::Job>,
}

impl Exchange {
    /// Whether the log will hear of the tenure that begins at `since`.
    pub(super) fn reserve_log(&self, since: u64) -> bool {
        (self.plan.tenures.as_ref()).is_some_and(|log| log.reserve(since))
    }

    /// Tells whoever is listening of a tenure that has ended.
    pub(super) fn note_end(&mut self, core: Core, tenure: Tenure, end: u64) {
        if let Some(log) = self.plan.tenures.as_ref().filter(|_| tenure.is_logged)
            && let Some(job) = self.job(tenure.job)
        {
            log.push(crate::Tenure {
                core: core.index(),
                pid: job.pid.0,
                start: tenure.since,
                end,
                rule: tenure.rule.filter(|_| tenure.passage != Passage::Yielded),
            });
        }
        if let Some(entry) = self.entry(core, tenure, end)
            && let Some(journal) = &mut self.journal
        {
            journal.ended.push(entry);
        }
    }

    /// A tenure as a trace has it, with its job entered in the journal. None if nobody traces.
    fn entry(&mut self, core: Core, tenure: Tenure, end: u64) -> Option<trace::Tenure> {
        let journal = self.journal.as_mut()?;
        let job = self.jobs.get(usize::from(tenure.job.0))?.as_ref()?;
        journal.jobs.entry(job.id).or_insert_with(|| trace::Job {
            id: job.id,
            pid: job.pid.0,
            user: job.user,
            name: job.name.clone(),
        });
        Some(trace::Tenure {
            cpu: self.plan.cpus[core.index()].0,
            job: job.id,
            start: tenure.since,
            end,
            rule: tenure.rule.map(|rule| rule.to_string()),
            direct: tenure.passage != Passage::Granted,
            affinity: tenure.has_affinity,
        })
    }

    /// Starts or stops recording for a trace.
    pub fn keep_journal(&mut self, is_wanted: bool) {
        if is_wanted != self.journal.is_some() {
            self.journal = is_wanted.then(Journal::default);
        }
    }

    /// How many tenures have ended since the last batch.
    pub fn journal_length(&self) -> usize {
        self.journal.as_ref().map_or(0, |it| it.ended.len())
    }

    /// Empties the journal into a batch that has yet to be given its place in the stream.
    pub fn take_batch(&mut self, now: u64) -> trace::Batch {
        let open = self.cores().filter_map(|core| {
            let tenure = self.desks[core.index()].tenure?;
            self.entry(core, tenure, now)
        });
        let open = open.collect();
        let journal = self.journal.as_mut().map(std::mem::take);
        let Journal { ended, jobs } = journal.unwrap_or_default();
        trace::Batch {
            until: now,
            policy: self.plan.policy.name().into(),
            cpus: self.plan.cpus.iter().map(|cpu| cpu.0).collect(),
            virtual_cpus: self.plan.is_virtual,
            ended,
            open,
            jobs: jobs.into_values().collect(),
            ..trace::Batch::default()
        }
    }
}
