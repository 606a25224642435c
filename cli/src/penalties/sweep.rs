//! The penalty against the working set: one line for each size, with its figures and their plot.

use minos_lab::Estimate;
use minos_lab::penalties::{CacheSize, Penalty, SweepPoint};

use super::cell;
use crate::layout::{WIDTH, figure, figure_table, wrap};

const TITLE: &str = "Penalty in us against the working set of a program that writes to each line";
const LEGEND: &str = "F is FLUSH, M is MOVE and * is both, on a log scale. A figure that is not \
    distinguishably above zero has no mark.";
/// The axis stays within these powers of ten, so that its labels fit.
const DECADES: (i32, i32) = (-1, 6);
const LABEL_WIDTH: usize = 4;

/// Nothing if there is no sweep.
pub fn plot(sweep: &[SweepPoint], caches: &[CacheSize]) -> Vec<String> {
    if sweep.is_empty() {
        return Vec::new();
    }
    let mut rows = vec![["SIZE", "FLUSH", "MOVE"].map(String::from)];
    rows.extend(sweep.iter().map(|point| {
        let moved = figure(point.moved.as_ref(), |it| cell(it.us));
        [size(point.bytes), cell(point.no_affinity.us), moved]
    }));
    let table = figure_table(&rows, 0);
    let indent = table[0].chars().count() + 2;
    let axis = Axis::covering(sweep, WIDTH.saturating_sub(indent + LABEL_WIDTH));

    let mut lines = vec![TITLE.into(), format!("{}  {}", table[0], axis.labels())];
    let mut caches = caches.iter().peekable();
    for (point, figures) in sweep.iter().zip(&table[1..]) {
        while let Some(cache) = caches.next_if(|it| it.bytes < point.bytes) {
            let name = format!("-- L{} holds {} ", cache.level, size(cache.bytes));
            lines.push(format!("{name:-<width$}", width = indent + axis.width()));
        }
        lines.push(format!("{figures}  {}", axis.marks(point)));
    }
    [lines, wrap("", LEGEND)].concat()
}

fn size(bytes: usize) -> String {
    match bytes.is_multiple_of(1 << 20) {
        true => format!("{} MiB", bytes >> 20),
        false => format!("{} KiB", bytes >> 10),
    }
}

/// The logarithms of the flush's and the move's penalties, where they are clearly positive.
fn logs(point: &SweepPoint) -> [Option<f64>; 2] {
    let is_positive = |it: &Estimate| it.mean > 0.0 && it.differs_from_zero();
    let log = |it: Option<&Penalty>| Some(Some(it?.us).filter(is_positive)?.mean.log10());
    [Some(&point.no_affinity), point.moved.as_ref()].map(log)
}

/// Microseconds from `10^lowest`, on a log scale.
struct Axis {
    lowest: i32,
    decades: usize,
    columns_per_decade: usize,
}

impl Axis {
    fn covering(sweep: &[SweepPoint], columns: usize) -> Self {
        let logs = sweep.iter().flat_map(logs).flatten();
        let lowest = logs.clone().map(|it| it.floor() as i32).min().unwrap_or(0);
        let lowest = lowest.clamp(DECADES.0, DECADES.1 - 1);
        let highest = logs.map(|it| it.ceil() as i32).max().unwrap_or(0);
        let decades = (highest.clamp(lowest + 1, DECADES.1) - lowest) as usize;
        Self {
            lowest,
            decades,
            columns_per_decade: (columns / decades).max(1),
        }
    }

    fn width(&self) -> usize {
        self.decades * self.columns_per_decade + 1
    }

    fn labels(&self) -> String {
        let label = |decade: usize| {
            let text = match self.lowest + decade as i32 {
                ..0 => "0.1".into(),
                power @ ..3 => 10_u32.pow(power as u32).to_string(),
                power @ ..6 => format!("{}k", 10_u32.pow(power as u32 - 3)),
                _ => "1M".into(),
            };
            format!("{text:width$}", width = self.columns_per_decade)
        };
        let labels = String::from_iter((0..=self.decades).map(label));
        labels.trim_end().into()
    }

    fn marks(&self, point: &SweepPoint) -> String {
        let column = |log: f64| {
            let exact = (log - f64::from(self.lowest)) * self.columns_per_decade as f64;
            (exact.round() as usize).min(self.width() - 1)
        };
        let [flush, moved] = logs(point).map(|it| it.map(column));
        let mark = |at: usize| match (flush == Some(at), moved == Some(at)) {
            (true, true) => '*',
            (true, false) => 'F',
            (false, true) => 'M',
            _ if at.is_multiple_of(self.columns_per_decade) => '.',
            _ => ' ',
        };
        (0..self.width()).map(mark).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn point(bytes: usize, flush_us: f64, move_us: Option<f64>) -> SweepPoint {
        let penalty = |mean| {
            let us = Estimate {
                mean,
                ci95: Some(0.5),
                samples: 9,
            };
            Penalty {
                us,
                untrimmed_us: us,
                counters: Default::default(),
            }
        };
        SweepPoint {
            bytes,
            no_affinity: penalty(flush_us),
            moved: move_us.map(penalty),
        }
    }

    #[test]
    fn marks_stand_under_their_labels_and_caches_between_their_sizes() {
        let sweep = [
            point(32 << 10, 10.0, Some(1.0)),
            point(1 << 20, 1000.0, Some(1000.0)),
            point(64 << 20, 0.2, Some(-40.0)),
        ];
        let caches =
            [(1, 32 << 10), (2, 1280 << 10)].map(|(level, bytes)| CacheSize { level, bytes });
        let lines = plot(&sweep, &caches);
        let column = |line: &str, text| line.find(text).map(|at| line[..at].chars().count());
        assert_eq!(column(&lines[2], "M"), column(&lines[1], "1 "));
        assert_eq!(column(&lines[2], "F"), column(&lines[1], "10 "));
        assert!(lines[3].starts_with("-- L1 holds 32 KiB --"), "{lines:#?}");
        assert_eq!(column(&lines[4], "*"), column(&lines[1], "1k"));
        assert!(lines[5].contains("L2 holds 1280 KiB"), "{lines:#?}");
        assert!(!lines[6].replace("MiB", "").contains(['F', 'M', '*']));
    }

    #[test]
    fn extreme_figures_on_one_cpu_fit_the_terminal() {
        let lines = plot(&[point(1 << 14, 0.6, None), point(1 << 29, 9e8, None)], &[]);
        assert!(!lines[1].contains("MOVE"), "{lines:#?}");
        assert!(lines[2].contains('F') && lines[3].ends_with('F'));
        assert!(lines.iter().all(|it| it.chars().count() <= WIDTH));
    }
}
