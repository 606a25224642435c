//! The answers as clauses that are true whatever was measured. The terminal and the page share them.

use std::fmt;

use super::{Answers, CellRatio, Crossover, Effect, GrainRatio, Ratio};

/// An interval that reaches further from 1 than this, and includes it, decides nothing.
const NARROW: f64 = 0.05;

/// How to write a time.
#[derive(Clone, Copy, Debug)]
pub enum Units {
    /// `300us`, as a flag takes it.
    Terminal,
    /// `300 µs`.
    Prose,
}

impl Units {
    /// To at most three significant digits.
    pub fn time(self, us: f64) -> String {
        let (value, unit) = match (us.abs() < 999.5, self) {
            (true, Self::Terminal) => (us, "us"),
            (true, Self::Prose) => (us, "\u{a0}µs"),
            (false, Self::Terminal) => (us / 1e3, "ms"),
            (false, Self::Prose) => (us / 1e3, "\u{a0}ms"),
        };
        let scale = 10_f64.powf((2.0 - value.abs().log10().floor()).clamp(0.0, 3.0));
        format!("{}{unit}", (value * scale).round() / scale + 0.0)
    }
}

fn percent(share: f64) -> String {
    let decimals = usize::from(share.abs() < 0.0995);
    format!("{:.decimals$}%", 100.0 * share.abs())
}

impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3}±{:.3}", self.mean, (self.high - self.low) / 2.0)
    }
}

impl Ratio {
    /// How far it is from 1, such as `4.0%`.
    pub(crate) fn size(self) -> String {
        percent(self.mean - 1.0)
    }

    /// What the change does, such as `cuts response time by 4.0% (3.1% to 4.9%)`.
    pub fn in_words(self) -> String {
        let [mean, low, high] = [self.mean, self.low, self.high].map(|it| percent(it - 1.0));
        let widest = (1.0 - self.low).max(self.high - 1.0);
        if self.is_faster() {
            format!("cuts response time by {mean} ({high} to {low})")
        } else if self.is_slower() {
            format!("adds {mean} to response time ({low} to {high})")
        } else if widest <= NARROW {
            // A bound is rounded up.
            let bound = percent((widest * 1e3).ceil().max(1.0) / 1e3);
            format!("changes response time by at most {bound}")
        } else {
            format!("has an effect that noise hides (from {low} faster to {high} slower)")
        }
    }
}

impl Effect {
    /// The cells that are twice as far from 1 as their intervals reach. Among so many, chance alone
    /// would put one just outside.
    fn clear_cells(&self) -> impl Iterator<Item = &CellRatio> {
        (self.cells.iter())
            .filter(|it| it.ratio.mean.ln().abs() > (it.ratio.high / it.ratio.low).ln())
    }

    pub(crate) fn largest_gain(&self) -> Option<&CellRatio> {
        let gains = self.clear_cells().filter(|it| it.ratio.is_faster());
        gains.min_by(|a, b| a.ratio.mean.total_cmp(&b.ratio.mean))
    }

    fn largest_loss(&self) -> Option<&CellRatio> {
        let losses = self.clear_cells().filter(|it| it.ratio.is_slower());
        losses.max_by(|a, b| a.ratio.mean.total_cmp(&b.ratio.mean))
    }

    fn in_words(&self, subject: &str, units: Units) -> String {
        let extremes = [("gain", self.largest_gain()), ("loss", self.largest_loss())];
        let extremes = extremes.into_iter().filter_map(|(noun, cell)| {
            let CellRatio {
                workload,
                grain_us,
                ratio,
                ..
            } = cell?;
            let (size, grain) = (ratio.size(), units.time(*grain_us));
            Some(format!(
                "largest clear {noun} is {size} ({}, {grain})",
                workload.name()
            ))
        });
        let overall = format!("{subject} {} on average.", self.overall.in_words());
        match Vec::from_iter(extremes).join(", and its ") {
            none if none.is_empty() => overall,
            extremes => format!("{overall} Its {extremes}."),
        }
    }
}

impl Crossover {
    /// Where Equipartition, called `subject`, wins against the policy, called `name`.
    pub fn in_words(&self, subject: &str, name: &str, units: Units) -> String {
        let grains = |is_so: fn(Ratio) -> bool| self.span(|it| is_so(it.ratio), units);
        let (losses, wins) = (grains(Ratio::is_slower), grains(Ratio::is_faster));
        let tried = self.span(|_| true, units).unwrap_or_default();
        let mut finer = (self.grains.iter()).filter(|it| Some(it.grain_us) < self.level_at_us);
        match (losses, wins, self.level_at_us) {
            (.., Some(level))
                if finer.all(|it| it.ratio.is_slower() || it.grain_us * 3.0 > level) =>
            {
                // Two digits are as many as an interpolation deserves.
                let unit = 10_f64.powf(level.log10().floor() - 1.0);
                let level = units.time((level / unit).round() * unit);
                format!("{subject} beats {name} below a grain of about {level}")
            }
            (Some(losses), Some(wins), _) => {
                format!("{subject} beats {name} at {losses}, and loses at {wins}")
            }
            (Some(losses), None, _) if losses == tried => {
                format!(
                    "{subject} beats {name} at every grain tried, {}",
                    self.range(units)
                )
            }
            (Some(losses), None, _) => {
                format!("{subject} beats {name} at {losses}, and has no clear loss")
            }
            (None, Some(wins), _) => {
                format!("{subject} has no clear win over {name}, and loses at {wins}")
            }
            (None, None, _) => {
                format!("{subject} and {name} cannot be told apart at {tried}")
            }
        }
    }

    fn range(&self, units: Units) -> String {
        let mut ends = Vec::from_iter([self.grains.first(), self.grains.last()]);
        ends.dedup();
        let ends = ends.into_iter().flatten().map(|it| units.time(it.grain_us));
        Vec::from_iter(ends).join(" to ")
    }

    /// The grains that `are_so`, such as `grains of 30us to 300us and 3ms`.
    fn span(&self, are_so: impl Fn(&GrainRatio) -> bool, units: Units) -> Option<String> {
        let stretches = self.grains.split(|it| !are_so(it));
        let stretches = stretches.filter_map(|stretch| match stretch {
            [] => None,
            [only] => Some(units.time(only.grain_us)),
            [first, .., last] => {
                let [first, last] = [first, last].map(|it| units.time(it.grain_us));
                Some(format!("{first} to {last}"))
            }
        });
        let list = Vec::from_iter(stretches).join(" and ");
        match self.grains.iter().filter(|it| are_so(it)).count() {
            0 => None,
            1 => Some(format!("a grain of {list}")),
            _ => Some(format!("grains of {list}")),
        }
    }
}

impl Answers {
    /// A sentence or two for each effect that was measured.
    pub fn effects_in_words(&self, units: Units) -> Vec<String> {
        let effects = [
            ("Affinity", &self.affinity),
            ("The yield delay", &self.delay),
            ("Against dyn-aff-delay, adaptive", &self.adaptive_over_delay),
            (
                "Against the best of the paper's policies, adaptive",
                &self.adaptive_over_best,
            ),
        ];
        let words = |(subject, effect): (_, &Option<Effect>)| {
            Some(effect.as_ref()?.in_words(subject, units))
        };
        effects.into_iter().filter_map(words).collect()
    }

    /// The policy of this name against Equipartition.
    pub fn crossover(&self, policy: &str) -> Option<&Crossover> {
        self.crossovers.iter().find(|it| it.policy.name() == policy)
    }
}
