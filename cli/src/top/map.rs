//! The cores, grouped by node, last-level cache and physical core.

use std::collections::BTreeMap;

use minos_host::topology::Topology;
use minos_host::{Cpu, CpuSet};
use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};

/// The CPU numbers of one physical core's hardware threads.
type Siblings = Vec<u32>;
type Cache = Vec<Siblings>;

/// How much room a core gets.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Zoom {
    /// Its number and its symbol.
    Numbered,
    /// Its symbol, with a gap between physical cores.
    Spaced,
    /// Its symbol.
    Dense,
}

#[derive(Default)]
pub struct Map {
    nodes: BTreeMap<u32, Vec<Cache>>,
    /// Of the highest CPU number.
    digits: usize,
    has_siblings: bool,
}

impl Map {
    /// Whatever `topology` lacks counts as one node, one cache and no siblings, as in the daemon.
    pub fn new(cpus: &[u32], topology: &Topology) -> Self {
        let first = |group: Option<&CpuSet>| Some(group?.iter().next()?.0);
        let mut tree = BTreeMap::<_, BTreeMap<_, BTreeMap<_, Siblings>>>::new();
        for &cpu in cpus {
            let node = tree.entry(topology.node(Cpu(cpu)).unwrap_or(0));
            let cache = first(topology.last_level_group(Cpu(cpu)));
            let physical = first(topology.siblings(Cpu(cpu))).unwrap_or(cpu);
            let cache = node.or_default().entry(cache).or_default();
            cache.entry(physical).or_default().push(cpu);
        }
        let nodes = BTreeMap::from_iter(tree.into_iter().map(|(node, caches)| {
            let caches = caches.into_values().map(|it| it.into_values().collect());
            (node, Vec::<Cache>::from_iter(caches))
        }));
        Self {
            has_siblings: nodes.values().flatten().flatten().any(|it| it.len() > 1),
            digits: cpus.iter().max().unwrap_or(&0).to_string().len(),
            nodes,
        }
    }

    /// The roomiest drawing that fits, or else the densest. `look` gives each CPU's symbol.
    pub fn draw(
        &self,
        (width, height): (usize, usize),
        look: impl Fn(u32) -> (char, Style),
    ) -> Vec<Line<'static>> {
        let at = |zoom| self.draw_at(zoom, width, &look);
        let fits =
            |it: &Vec<Line<'_>>| it.len() <= height && it.iter().all(|it| it.width() <= width);
        let mut roomy = [Zoom::Numbered, Zoom::Spaced].into_iter().map(at);
        roomy.find(fits).unwrap_or_else(|| at(Zoom::Dense))
    }

    fn draw_at(
        &self,
        zoom: Zoom,
        width: usize,
        look: &impl Fn(u32) -> (char, Style),
    ) -> Vec<Line<'static>> {
        let name = |node: &u32| match (self.nodes.len(), width) {
            (1, _) => String::new(),
            (_, ..60) => format!("n{node} "),
            _ => format!("node{node} "),
        };
        let gutter = self.nodes.keys().last().map_or(0, |last| name(last).len());
        let mut lines: Vec<Line<'_>> = Vec::new();
        for (node, caches) in &self.nodes {
            lines.push(Line::from(format!("{:gutter$}", name(node))));
            let room = width.saturating_sub(gutter);
            for piece in caches
                .iter()
                .flat_map(|it| self.pieces(it, zoom, room, look))
            {
                let used = lines.last().map_or(0, Line::width);
                if used > gutter && used + 1 + piece.width() > width {
                    lines.push(Line::from(" ".repeat(gutter)));
                }
                if let Some(line) = lines.last_mut() {
                    line.extend((line.width() > gutter).then(|| Span::raw(" ")));
                    line.extend(piece.spans);
                }
            }
        }
        lines
    }

    /// One cache in brackets, cut into pieces of at most `room` columns.
    fn pieces(
        &self,
        cache: &Cache,
        zoom: Zoom,
        room: usize,
        look: &impl Fn(u32) -> (char, Style),
    ) -> Vec<Line<'static>> {
        let digits = self.digits;
        let (label, cell, gap) = match zoom {
            Zoom::Numbered => (0, digits + 4, 1),
            Zoom::Spaced => (digits, 1, usize::from(self.has_siblings)),
            Zoom::Dense => (digits, 1, 0),
        };
        let threads = cache.iter().map(Vec::len).max().unwrap_or(1);
        let fitting = (room + gap).saturating_sub(label + 2) / (threads * cell + gap);
        let per_piece = match fitting {
            _ if fitting >= cache.len() => cache.len(),
            // Round numbers are easier to count from.
            32.. => fitting - fitting % 32,
            8.. => fitting - fitting % 8,
            _ => fitting.max(1),
        };
        let last = cache.len().div_ceil(per_piece) - 1;
        let piece = |(at, cores): (usize, &[Siblings])| {
            let mut line = Line::default();
            line.extend((label > 0).then(|| format!("{:label$}", cores[0][0]).dim()));
            line.push_span(if at == 0 { "[" } else { " " });
            for (at, siblings) in cores.iter().enumerate() {
                line.extend((at > 0 && gap > 0).then(|| Span::raw(" ")));
                line.extend(siblings.iter().map(|&cpu| match (look(cpu), zoom) {
                    ((symbol, style), Zoom::Numbered) => {
                        Span::styled(format!(" {cpu:digits$} {symbol} "), style)
                    }
                    ((symbol, style), _) => Span::styled(symbol.to_string(), style),
                }));
            }
            line.push_span(if at == last { "]" } else { " " });
            line
        };
        cache.chunks(per_piece).enumerate().map(piece).collect()
    }
}
