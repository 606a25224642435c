//! The cache penalty against the size of the working set.

use super::chart::{Axis, Caption, Chart};
use super::markup::interval;
use crate::grain::Units;
use crate::penalties::{Penalty, Report, SweepPoint};

/// A logarithmic axis has no place for zero, so a smaller penalty is not drawn.
const LEAST_US: f64 = 0.1;

fn size(bytes: f64) -> String {
    let (unit, name) = match bytes {
        ..1_048_576.0 => (1024.0, "KiB"),
        _ => (1_048_576.0, "MiB"),
    };
    format!("{}\u{a0}{name}", (100.0 * bytes / unit).round() / 100.0)
}

/// None if the result has no sweep.
pub fn chart(report: &Report) -> Option<String> {
    type Pick = fn(&SweepPoint) -> Option<&Penalty>;
    let picks: [Pick; 2] = [|it| Some(&it.no_affinity), |it| it.moved.as_ref()];
    let curves = picks.map(|pick| {
        let points = (report.sweep.iter()).filter_map(|it| Some((it.bytes as f64, pick(it)?.us)));
        Vec::from_iter(points.filter(|(_, us)| us.mean >= LEAST_US))
    });
    let sizes = Vec::from_iter(report.sweep.iter().map(|it| it.bytes as f64));
    sizes.first()?;

    let means = curves.iter().flatten().map(|it| it.1.mean);
    let decades = Vec::from_iter(means.map(f64::log10));
    let low = decades
        .iter()
        .copied()
        .reduce(f64::min)
        .unwrap_or(0.0)
        .floor();
    let high = decades.iter().copied().fold(low + 1.0, f64::max).ceil();
    let y = Axis {
        from: low,
        to: high,
        ticks: (low as i32..=high as i32)
            .map(|it| (it.into(), Units::Prose.time(10_f64.powi(it))))
            .collect(),
    };
    let x = Axis::logarithmic(&sizes, size);
    let span = x.from..=x.to;
    let mut chart = Chart::new(x, y, 160.0);
    for cache in &report.caches {
        let bytes = cache.bytes as f64;
        if span.contains(&bytes.log2()) {
            chart.upright(bytes.log2(), &format!("L{} {}", cache.level, size(bytes)));
        }
    }
    let at = |bytes: f64, us: f64| (bytes.log2(), us.max(0.0).log10());
    for (series, curve) in curves.iter().enumerate().filter(|it| !it.1.is_empty()) {
        chart.line(series, curve.iter().map(|&(bytes, us)| at(bytes, us.mean)));
        for &(bytes, us) in curve {
            let ci95 = us.ci95.unwrap_or(0.0);
            chart.error_bar(
                series,
                [us.mean - ci95, us.mean + ci95].map(|it| at(bytes, it)),
            );
            let hint = format!("{}: {} µs", size(bytes), interval(us, 1));
            chart.dot(series, at(bytes, us.mean), &hint);
        }
    }
    let moved = if curves[1].is_empty() {
        ""
    } else {
        "after a move"
    };
    Some(chart.finish(&Caption {
        title: "Cache penalty per switch",
        source: "measured: this host",
        x_label: "working set",
        legend: &["after a flush", moved],
    }))
}
