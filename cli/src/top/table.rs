//! A row of figures for each job, and for each process under a command.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};

use super::roster::Job;
use crate::layout::{figure, percent};
use crate::status::{Holding, Row, brief_time};

const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

struct Column {
    title: &'static str,
    width: usize,
    /// The narrowest terminal that shows it.
    from: usize,
    text: Text,
}

enum Text {
    /// For a job or a process.
    Any(fn(&Row) -> Option<String>),
    Job(fn(&Job, &Holding) -> String),
}

/// Between the name and the history.
const COLUMNS: [Column; 9] = [
    Column {
        title: "PID",
        width: 7,
        from: 66,
        text: Text::Any(|row| Some(row.pid?.to_string())),
    },
    Column {
        title: "KIND",
        width: 11,
        from: 58,
        text: Text::Any(|row| Some(row.kind.into())),
    },
    Column {
        title: "THREADS",
        width: 7,
        from: 46,
        text: Text::Any(|row| Some(row.threads?.to_string())),
    },
    Column {
        // `minos bench watching` waits for this word.
        title: "DEMAND",
        width: 6,
        from: 22,
        text: Text::Job(|_, holding| holding.demand.to_string()),
    },
    Column {
        title: "CORES",
        width: 5,
        from: 0,
        text: Text::Job(|_, holding| holding.cpus.len().to_string()),
    },
    Column {
        title: "WAIT",
        width: 5,
        from: 32,
        text: Text::Job(|job, _| figure(job.status.usage.waited_s, brief_time)),
    },
    Column {
        title: "WASTE",
        width: 5,
        from: 38,
        text: Text::Job(|job, _| figure(job.waste_percent, percent)),
    },
    Column {
        title: "CREDIT",
        width: 6,
        from: 90,
        text: Text::Job(|job, _| credit(job.status.credit)),
    },
    Column {
        title: "AFFIN",
        width: 5,
        from: 96,
        text: Text::Job(|job, _| figure(job.status.usage.affinity_percent, percent)),
    },
];

pub struct Table {
    columns: Vec<&'static Column>,
    name_width: usize,
    history_width: usize,
    /// The bars of the longest history. Shorter ones end in the same column.
    bars: usize,
    /// The cores that a full bar stands for, in every row.
    peak: f64,
}

impl Table {
    pub fn new(width: usize, jobs: &[Job]) -> Self {
        let columns = Vec::from_iter(COLUMNS.iter().filter(|column| width >= column.from));
        let figures: usize = columns.iter().map(|column| 1 + column.width).sum();
        let rest = width.saturating_sub("A ".len() + figures);
        let history_width = match rest {
            ..25 => 0,
            _ => rest - 1 - (rest / 2).min(32),
        };
        let shown = |job: &Job| {
            let samples = job.history.iter().rev().take(history_width);
            samples.copied().fold(1.0, f64::max)
        };
        let longest = jobs.iter().map(|job| job.history.len()).max();
        Self {
            columns,
            name_width: rest - history_width - usize::from(history_width > 0),
            history_width,
            bars: longest.unwrap_or(0).min(history_width),
            peak: jobs.iter().map(shown).fold(1.0, f64::max).round(),
        }
    }

    pub fn header(&self) -> Line<'static> {
        let titles = self.cells("NAME", |column| column.title.into());
        let history = match self.history_width {
            0 => String::new(),
            _ => format!(" HISTORY 0-{}", self.peak),
        };
        Line::from(format!(" {titles}{history}").bold())
    }

    /// For a row that is no job.
    pub fn plain_row(&self, row: &Row) -> Line<'static> {
        format!(" {}", self.figures(row, None)).into()
    }

    /// The job's letter is in the style of its `cores`, and its history in `ink`.
    pub fn row(
        &self,
        row: &Row,
        job: &Job,
        [cores, ink]: [Style; 2],
        is_selected: bool,
    ) -> Line<'static> {
        let cells = self.figures(row, Some(job));
        let samples = job.history.iter().rev().take(self.history_width).rev();
        let bars = String::from_iter(samples.map(|&cores| self.bar(cores)));
        Line::from_iter([
            Span::styled(job.symbol().to_string(), cores),
            if is_selected {
                cells.reversed()
            } else {
                cells.into()
            },
            Span::styled(format!(" {bars:>0$}", self.bars), ink),
        ])
    }

    fn figures(&self, row: &Row, job: Option<&Job>) -> String {
        self.cells(&row.name, |column| {
            let text = match column.text {
                Text::Any(text) => text(row),
                Text::Job(text) => job.zip(row.job.as_ref()).map(|it| text(it.0, it.1)),
            };
            text.unwrap_or_default()
        })
    }

    fn cells(&self, name: &str, text: impl Fn(&Column) -> String) -> String {
        let mut cells = fit(name, self.name_width);
        for column in &self.columns {
            cells += &format!(" {:>1$}", text(column), column.width);
        }
        cells
    }

    /// Blank for no core time at all.
    fn bar(&self, cores: f64) -> char {
        if cores <= 0.0 {
            return ' ';
        }
        let eighths = (cores / self.peak * BARS.len() as f64).round() as usize;
        BARS[eighths.clamp(1, BARS.len()) - 1]
    }
}

/// A space, and `name` in exactly `width` columns.
///
/// The buffer does the measuring. Ligatures make a string narrower than the cells that it takes.
fn fit(name: &str, width: usize) -> String {
    let name = format!(" {name}");
    let mut scratch = Buffer::empty(Rect::new(0, 0, width as u16 + 4, 1));
    let mut columns = |text: &str| {
        let (end, _) = scratch.set_stringn(0, 0, text, usize::MAX, Style::new());
        usize::from(end).saturating_sub(1)
    };
    let mut fitted = name.clone();
    if columns(&name) > width {
        let starts = name
            .char_indices()
            .skip(1)
            .map(|(end, _)| format!("{}…", &name[..end]));
        let longest = starts.take_while(|start| columns(start) <= width).last();
        fitted = longest.unwrap_or_else(|| " ".into());
    }
    let padding = width.saturating_sub(columns(&fitted));
    fitted + &" ".repeat(padding)
}

fn credit(cores: f64) -> String {
    match cores.abs() {
        ..0.05 => "0.0".into(),
        ..100.0 => format!("{cores:+.1}"),
        _ => format!("{cores:+.0}"),
    }
}
