//! The answers as clauses that are true whatever was measured. The terminal and the page share them.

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

impl Ratio {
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
            format!("makes no difference larger than {bound}")
        } else {
            format!("has an effect that noise hides (from {low} faster to {high} slower)")
        }
    }
}

impl Effect {
    /// The clear gain and the clear loss that are largest in any one cell, as a sentence.
    pub fn extremes(&self, units: Units) -> Option<String> {
        // Among so many cells, chance alone puts one just outside its interval.
        let is_clear =
            |it: &&CellRatio| it.ratio.mean.ln().abs() > (it.ratio.high / it.ratio.low).ln();
        let clear = || self.cells.iter().filter(is_clear);
        let by_mean = |a: &&CellRatio, b: &&CellRatio| a.ratio.mean.total_cmp(&b.ratio.mean);
        let gain = clear().filter(|it| it.ratio.is_faster()).min_by(by_mean);
        let loss = clear().filter(|it| it.ratio.is_slower()).max_by(by_mean);
        let clause = |noun: &str, cell: &CellRatio| {
            let (size, grain) = (percent(cell.ratio.mean - 1.0), units.time(cell.grain_us));
            format!(
                "largest clear {noun} is {size} ({}, {grain})",
                cell.workload.name()
            )
        };
        let clauses = [
            gain.map(|it| clause("gain", it)),
            loss.map(|it| clause("loss", it)),
        ];
        let clauses = Vec::from_iter(clauses.into_iter().flatten());
        (!clauses.is_empty()).then(|| format!("Its {}.", clauses.join(", and its ")))
    }
}

impl Crossover {
    /// Where Equipartition wins against the policy, which is called `name`. It has no full stop.
    pub fn in_words(&self, name: &str, units: Units) -> String {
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
                format!("Equipartition beats {name} below a grain of about {level}")
            }
            (Some(losses), Some(wins), _) => {
                format!("Equipartition beats {name} at {losses}, and loses at {wins}")
            }
            (Some(losses), None, _) if losses == tried => {
                format!(
                    "Equipartition beats {name} at every grain tried, {}",
                    self.range(units)
                )
            }
            (Some(losses), None, _) => {
                format!("Equipartition beats {name} at {losses}, and clearly loses at none tried")
            }
            (None, Some(wins), _) => {
                format!("Equipartition clearly beats {name} at no grain tried, and loses at {wins}")
            }
            (None, None, _) => {
                format!("Equipartition and {name} cannot be told apart at {tried}")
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
    /// The policy of this name against Equipartition.
    pub fn crossover(&self, policy: &str) -> Option<&Crossover> {
        self.crossovers.iter().find(|it| it.policy.name() == policy)
    }
}
