//! A job's account as one line for people, which `--stats` prints.

use std::fmt;

use minos_host::text::printable;

use super::{JobStatus, Kind, Teams};

/// Scripts match everything up to the first semicolon.
impl fmt::Display for JobStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let usage = &self.usage;
        let seconds = |it: Option<f64>| available(it.map(|it| format!("{it:.3}s")));
        write!(
            f,
            "{}: measured {:.3}s on {:.2} cores, work {:.3}s, waste {}, reallocations {}, \
             affinity {}; {}; ",
            printable(&self.name),
            usage.elapsed_s,
            usage.mean_cores(),
            usage.work_s,
            seconds(usage.lost_s),
            usage.reallocations,
            available(usage.affinity_percent.map(|it| format!("{it:.0}%"))),
            self.story(),
        )?;
        match usage.waited_s {
            Some(waited) => write!(
                f,
                "waited {waited:.3}s for cores, {} of it with none",
                seconds(usage.coreless_s)
            ),
            None => write!(f, "wait for cores unavailable"),
        }
    }
}

impl JobStatus {
    /// What it has been over its life.
    fn story(&self) -> String {
        let usage = &self.usage;
        let mut parts = Vec::from_iter(usage.teams.as_ref().map(Teams::story));
        let in_turns = usage.most_in_turns;
        parts.extend(in_turns.map(|it| format!("{} that took turns at the cores", threads(it))));
        let parts = parts.join(", and ");
        let noun = match self.kind() {
            Kind::Build => "a build",
            Kind::Library => "a program linked to libminos",
            _ if !parts.is_empty() => return parts,
            Kind::OpenMp => "an OpenMP team",
            Kind::Turns => "threads that take turns at the cores",
            // An older daemon keeps no record of teams.
            Kind::Command if self.kind.is_none() => "a command",
            Kind::Command => "a plain command",
            Kind::Other => "a job",
        };
        match usage.most_threads.filter(|&it| it > 0) {
            _ if !parts.is_empty() => format!("{noun}, with {parts}"),
            Some(most) => format!("{noun} with up to {} at work", threads(most)),
            None => noun.into(),
        }
    }
}

impl Teams {
    fn story(&self) -> String {
        let mut story = match (self.count, self.most_threads.map(threads)) {
            (1, None) => "an OpenMP team".into(),
            (1, Some(size)) => format!("an OpenMP team of {size}"),
            (count, None) => format!("{count} OpenMP teams"),
            (count, Some(size)) => format!("{count} OpenMP teams of up to {size}"),
        };
        if let Some(cores) = self.average_cores {
            // A team gets its first cores one by one, which is no folding. The size of several
            // is only that of the largest.
            let is_folded = |size| self.count == 1 && cores <= f64::from(size) - 0.5;
            let verb = match self.most_threads.is_some_and(is_folded) {
                true => "folded onto",
                false => "on",
            };
            let each = if self.count > 1 { " each" } else { "" };
            story += &format!(" {verb} {cores:.2} cores{each}");
        }
        story
    }
}

fn threads(count: u32) -> String {
    format!("{count} thread{}", if count == 1 { "" } else { "s" })
}

fn available(figure: Option<String>) -> String {
    figure.unwrap_or_else(|| "unavailable".into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::status::Usage;

    fn sleeper() -> JobStatus {
        JobStatus {
            name: "sleep".into(),
            supervised: true,
            usage: Usage {
                elapsed_s: 1.0,
                work_s: 0.06,
                waste_s: 0.94,
                average_allocation: 1.0,
                reallocations: 1,
                ..Usage::default()
            },
            ..JobStatus::default()
        }
    }

    #[test]
    fn core_that_nobody_wanted_is_neither_waste_nor_in_use() {
        let mut job = sleeper();
        job.kind = Some(Kind::Command);
        let usage = &mut job.usage;
        (usage.lost_s, usage.most_threads) = (Some(0.0), Some(1));
        (usage.waited_s, usage.coreless_s) = (Some(0.002), Some(0.001));
        assert_eq!(
            job.to_string(),
            "sleep: measured 1.000s on 0.06 cores, work 0.060s, waste 0.000s, reallocations 1, \
             affinity unavailable; a plain command with up to 1 thread at work; \
             waited 0.002s for cores, 0.001s of it with none"
        );
    }

    #[test]
    fn what_an_older_daemon_does_not_measure_is_unavailable() {
        assert_eq!(
            sleeper().to_string(),
            "sleep: measured 1.000s on 1.00 cores, work 0.060s, waste unavailable, \
             reallocations 1, affinity unavailable; a command; wait for cores unavailable"
        );
    }

    #[test]
    fn story_tells_what_became_of_the_teams() {
        let story = |kind, count, cores, most_in_turns| {
            let mut job = sleeper();
            (job.kind, job.usage.most_in_turns) = (Some(kind), most_in_turns);
            job.usage.teams = Some(Teams {
                count,
                most_threads: Some(4),
                average_cores: Some(cores),
            });
            job.story()
        };
        assert_eq!(
            [
                story(Kind::Command, 1, 2.0, None),
                story(Kind::OpenMp, 1, 3.9, None),
                story(Kind::Build, 3, 1.5, None),
                story(Kind::Command, 1, 4.0, Some(4)),
            ],
            [
                "an OpenMP team of 4 threads folded onto 2.00 cores",
                "an OpenMP team of 4 threads on 3.90 cores",
                "a build, with 3 OpenMP teams of up to 4 threads on 1.50 cores each",
                "an OpenMP team of 4 threads on 4.00 cores, and 4 threads that took turns at the cores",
            ]
        );
    }
}
