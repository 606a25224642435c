//! `minos model`.

use minos_lab::mix::{Machine, Method};
use minos_lab::model::{Costs, Curve, DECADES, Report, Technology};
use minos_lab::report::Results;

use crate::layout::{figure, figure_table, shorten, wrap};
use crate::mix::{Mixes, parse_mixes};
use crate::output::{self, Failure};
use crate::report::quick;
use crate::results;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  minos model\n  minos model 5 --speed 100 --cache 16\n  minos report && minos model --from measured",
    allow_negative_numbers = true
)]
pub struct Arguments {
    /// One of the paper's mixes, 1 to 6, or a list of jobs [default: all that are saved]
    #[arg(value_parser = parse_mixes)]
    mix: Option<Mixes>,
    /// The saved results to start from
    #[arg(long, value_name = "SOURCE", default_value = "symmetry")]
    from: Source,
    /// Predict for a processor S times as fast as the source's [default: this host]
    #[arg(long, value_name = "S", value_parser = parse_factor)]
    speed: Option<f64>,
    /// Predict for a cache C times as large as the source's [default: this host]
    #[arg(long, value_name = "C", value_parser = parse_factor)]
    cache: Option<f64>,
    #[command(flatten)]
    results: results::Arguments,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Source {
    /// The simulated Symmetry, which is run if it is not saved
    Symmetry,
    /// minos mix on real cores
    Measured,
    /// minos simulate with this host's costs
    Simulated,
}

fn parse_factor(text: &str) -> Result<f64, &'static str> {
    let factor = text.parse().ok().filter(|it| (1e-3..=1e6).contains(it));
    factor.ok_or("choose a number from 0.001 to 1000000")
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let store = arguments.results.store()?;
    let wanted = arguments.mix.as_ref().map_or(&[][..], |it| &it.0);
    let mut saved = Results::load_having(&store, wanted)?;
    if arguments.from == Source::Symmetry {
        quick::calibration(&store, &mut saved)?;
        if wanted.iter().all(|mix| mix.number().is_some()) {
            quick::symmetry(&store, &mut saved);
        }
    }
    let name = match wanted {
        [mix] => mix.to_string(),
        _ => "all".into(),
    };
    let (mixes, command) = match arguments.from {
        Source::Symmetry => (saved.symmetry, format!("minos simulate {name} --symmetry")),
        Source::Measured => (saved.host, format!("minos mix {name}")),
        Source::Simulated => (saved.simulated_host, format!("minos simulate {name}")),
    };
    let lacking = |what: &str, command: &str| {
        Failure::new(
            format!("the saved results have no {what}"),
            format!("run {command} first"),
        )
    };
    let mut mixes = mixes.ok_or_else(|| lacking("mixes from that source", &command))?;
    if !wanted.is_empty() {
        mixes.results.retain(|run| wanted.contains(&run.mix));
    }
    let costs = match arguments.from {
        Source::Symmetry => Some(Costs::symmetry()),
        _ => saved.penalties.as_ref().map(Costs::host),
    };
    let costs = costs.ok_or_else(|| lacking("cache penalties", "minos penalties"))?;
    let model = |target| Report::new(&mixes, &costs, saved.calibration.as_ref(), target);
    let mut report = model(None);
    if arguments.speed.or(arguments.cache).is_some() {
        let host = report.host.unwrap_or(Technology::SAME);
        report = model(Some(Technology {
            speed: arguments.speed.unwrap_or(host.speed),
            cache: arguments.cache.unwrap_or(host.cache),
        }));
    }
    if report.curves.is_empty() {
        return Err(lacking(
            "such mix under both equipartition and a dynamic policy",
            &command,
        ));
    }
    output::print(&report, arguments.results.json, render)
}

fn render(report: &Report) -> Vec<String> {
    let header = [
        "MIX",
        "JOB",
        "POLICY",
        "s=c=1",
        "TARGET",
        "±",
        "END",
        "CROSSOVER",
    ];
    let mut rows = vec![header.map(String::from)];
    rows.extend(report.curves.iter().map(row));
    let method = if report.source == Method::Measured {
        "measured"
    } else {
        "simulated"
    };
    let machine = if report.machine == Machine::Symmetry {
        "the Symmetry"
    } else {
        "this host"
    };
    let place = |name: &str, at: Option<Technology>| {
        let sentence =
            |it: Technology| format!(" {name} is at s = {:.1}, c = {:.1}.", it.speed, it.cache);
        at.map(sentence).unwrap_or_default()
    };
    let legend = format!(
        "Response times over equipartition's, modelled from {method} results on {machine}, where speed s and cache size c \
         are 1.{}{} END is at s x c = 1e{DECADES}. CROSSOVER is the first s x c at which \
         the policy is no faster than equipartition.",
        place("TARGET", report.target),
        place("This host", report.host),
    );
    [
        figure_table(&rows, 3),
        vec![String::new()],
        wrap("", &legend),
    ]
    .concat()
}

fn row(curve: &Curve) -> [String; 8] {
    let ratio = |point: Option<&minos_lab::model::Point>| {
        figure(point, |it| format!("{:.3}", it.ratio_to_equipartition))
    };
    [
        shorten(&curve.mix.to_string(), 12),
        curve.app.to_string(),
        curve.policy.to_string(),
        ratio(curve.points.first()),
        ratio(curve.at_target.as_ref()),
        figure(curve.at_target.and_then(|it| it.ratio_ci95), |it| {
            format!("{it:.3}")
        }),
        ratio(curve.points.last()),
        (curve.crossover).map_or("none".into(), |it| format!("{:.0}", it.speed * it.cache)),
    ]
}
