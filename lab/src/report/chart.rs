//! SVG charts as wide as a phone, so that their text stays legible wherever they are laid out.

use super::markup::text;

const WIDTH: f64 = 360.0;
const RIGHT: f64 = WIDTH - 16.0;
/// Room for the title, the source and the legend.
const TOP: f64 = 68.0;
/// Room for the horizontal axis.
const FOOT: f64 = 38.0;
const LEGEND_LETTER: f64 = 6.4;
/// How many colours the style sheet has.
const SERIES: usize = 6;

/// The values at the two ends of an axis, and its labelled marks.
pub struct Axis {
    pub from: f64,
    pub to: f64,
    pub ticks: Vec<(f64, String)>,
}

impl Axis {
    /// Covers `values`, from one round number to another.
    pub fn covering(values: impl IntoIterator<Item = f64>) -> Self {
        let finite = values
            .into_iter()
            .filter(|it| it.is_finite())
            .map(|it| it.clamp(-1e9, 1e9));
        let bounds = finite
            .map(|it| (it, it))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (low, high) = bounds.unwrap_or((0.0, 1.0));
        let high = high.max(low + 0.01);
        let rough = (high - low) / 5.0;
        let unit = 10_f64.powf(rough.log10().floor());
        let step = unit
            * [1.0, 2.0, 5.0]
                .into_iter()
                .find(|it| it * unit >= rough)
                .unwrap_or(10.0);
        let decimals = (-step.log10().floor()).max(0.0) as usize;
        let (first, last) = ((low / step).floor(), (high / step).ceil());
        let ticks = (first as i64..=last as i64).map(|it| it as f64 * step);
        Self {
            from: first * step,
            to: last * step,
            ticks: ticks.map(|it| (it, format!("{it:.decimals$}"))).collect(),
        }
    }

    /// Covers `ratios` and 1. Positions on it are logarithms to base 2, which keeps the
    /// neighbourhood of 1 legible beside large ratios.
    pub fn of_ratios(ratios: impl IntoIterator<Item = f64>) -> Self {
        let ratios = ratios.into_iter().map(|it| it.clamp(0.25, 64.0));
        let (low, high) = ratios.fold((0.95_f64, 1.05_f64), |(low, high), it| {
            (low.min(it), high.max(it))
        });
        let marks = match high / low > 4.5 {
            true => Vec::from_iter(
                (-2..=6)
                    .map(|it| 2_f64.powi(it))
                    .map(|it| (it, it.to_string())),
            ),
            false => Self::covering([low, high]).ticks,
        };
        let marks = marks
            .into_iter()
            .filter(|it| (low - 1e-9..high + 1e-9).contains(&it.0));
        Self {
            from: low.log2(),
            to: high.log2(),
            ticks: marks.map(|(at, label)| (at.log2(), label)).collect(),
        }
    }

    /// Covers `values`, which are positive, and marks some of them. Positions on it are logarithms
    /// to base 2.
    pub fn logarithmic(values: &[f64], label: impl Fn(f64) -> String) -> Self {
        /// As many as have room for their labels.
        const MOST_TICKS: f64 = 5.5;
        let mut values = values.to_vec();
        values.sort_by(f64::total_cmp);
        let [low, high] = [values.first(), values.last()].map(|it| it.map_or(0.0, |it| it.log2()));
        let span = (high - low).max(1.0);
        values.dedup_by(|next, kept| (*next / *kept).log2() < span / MOST_TICKS);
        Self {
            from: low - 0.05 * span,
            to: high + 0.05 * span,
            ticks: values
                .into_iter()
                .map(|it| (it.log2(), label(it)))
                .collect(),
        }
    }

    /// From 0 to 1. What is off the axis stays at its end.
    fn share(&self, value: f64) -> f64 {
        let share = (value - self.from) / (self.to - self.from);
        if share.is_nan() {
            0.0
        } else {
            share.clamp(0.0, 1.0)
        }
    }
}

/// A plotting area. Its methods take values, not pixels.
pub struct Chart {
    x: Axis,
    y: Axis,
    left: f64,
    height: f64,
    marks: String,
}

/// The words around a chart.
pub struct Caption<'a> {
    pub title: &'a str,
    /// Measured, simulated, rescaled or quoted, and on what.
    pub source: &'a str,
    pub x_label: &'a str,
    /// The series, in the order of their colours. An empty name skips a colour.
    pub legend: &'a [&'a str],
}

impl Chart {
    pub fn new(x: Axis, y: Axis, height: f64) -> Self {
        let longest = y
            .ticks
            .iter()
            .map(|it| it.1.chars().count())
            .max()
            .unwrap_or(0);
        let left = (18.0 + 6.2 * longest as f64).min(WIDTH / 2.0);
        let mut chart = Self {
            x,
            y,
            left,
            height,
            marks: String::new(),
        };
        let mut grid = String::new();
        for (value, label) in &chart.x.ticks {
            let (x, bottom) = (chart.at((*value, 0.0)).0, TOP + height);
            grid += &format!("<path class=\"rule\" d=\"M{x:.1} {TOP}V{bottom:.1}\"/>");
            grid += &words((x, bottom + 14.0), "middle", label);
        }
        for (value, label) in &chart.y.ticks {
            let y = chart.at((0.0, *value)).1;
            grid += &format!("<path class=\"rule\" d=\"M{left:.1} {y:.1}H{RIGHT}\"/>");
            grid += &words((left - 6.0, y + 4.0), "end", label);
        }
        chart.marks = grid;
        chart
    }

    fn at(&self, (x, y): (f64, f64)) -> (f64, f64) {
        (
            self.left + self.x.share(x) * (RIGHT - self.left),
            TOP + (1.0 - self.y.share(y)) * self.height,
        )
    }

    fn path(&mut self, class: &str, points: impl IntoIterator<Item = (f64, f64)>) {
        let pixels = points.into_iter().map(|it| self.at(it));
        let steps = Vec::from_iter(pixels.map(|(x, y)| format!("{x:.1} {y:.1}"))).join("L");
        self.marks += &format!("<path class=\"{class}\" d=\"M{steps}\"/>");
    }

    pub fn line(&mut self, series: usize, points: impl IntoIterator<Item = (f64, f64)>) {
        self.path(&format!("line s{}", series % SERIES), points);
    }

    pub fn error_bar(&mut self, series: usize, ends: [(f64, f64); 2]) {
        self.path(&format!("error s{}", series % SERIES), ends);
    }

    pub fn dot(&mut self, series: usize, point: (f64, f64), hint: &str) {
        let ((x, y), series) = (self.at(point), series % SERIES);
        self.marks += &format!(
            "<circle class=\"fill s{series}\" cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"2.8\"><title>{}</title></circle>",
            text(hint)
        );
    }

    /// A rectangle between two opposite corners.
    pub fn block(&mut self, series: usize, corners: [(f64, f64); 2]) {
        let ([(x0, y0), (x1, y1)], series) = (corners.map(|it| self.at(it)), series % SERIES);
        self.marks += &format!(
            "<path class=\"fill s{series}\" d=\"M{x0:.2} {y0:.2}H{x1:.2}V{y1:.2}H{x0:.2}z\"/>"
        );
    }

    pub fn level(&mut self, y: f64) {
        self.path("mark", [(self.x.from, y), (self.x.to, y)]);
    }

    pub fn upright(&mut self, x: f64, label: &str) {
        self.path("mark", [(x, self.y.from), (x, self.y.to)]);
        let x = self.at((x, 0.0)).0.clamp(self.left + 30.0, RIGHT - 30.0);
        self.marks += &words((x, TOP - 4.0), "middle", label);
    }

    pub fn finish(self, caption: &Caption<'_>) -> String {
        let (mut legend, mut x) = (String::new(), 10.0);
        for (series, name) in caption
            .legend
            .iter()
            .enumerate()
            .filter(|it| !it.1.is_empty())
        {
            legend += &format!(
                "<circle class=\"fill s{}\" cx=\"{:.1}\" cy=\"41\" r=\"4\"/>",
                series % SERIES,
                x + 4.0
            );
            legend += &words((x + 12.0, 45.0), "start", name);
            x += 24.0 + LEGEND_LETTER * name.len() as f64;
        }
        let (title, height) = (text(caption.title), (TOP + self.height + FOOT).ceil());
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" class=\"chart\" viewBox=\"0 0 {WIDTH} {height}\" role=\"img\" aria-label=\"{title}\">\
             <rect class=\"paper\" width=\"{WIDTH}\" height=\"{height}\" rx=\"6\"/><text class=\"title\" x=\"10\" y=\"17\">{title}</text>{}{legend}{}{}</svg>\n",
            words((10.0, 31.0), "start", caption.source),
            self.marks,
            words(
                ((self.left + RIGHT) / 2.0, height - 8.0),
                "middle",
                caption.x_label
            ),
        )
    }
}

fn words((x, y): (f64, f64), anchor: &str, plain: &str) -> String {
    format!(
        "<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\">{}</text>",
        text(plain)
    )
}
