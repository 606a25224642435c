//! What is on the screen, and how keys and news change it.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::mem;
use std::ops::ControlFlow;

use minos_host::text::printable;
use minos_host::topology::Topology;
use minos_protocol::socket::ClientError;
use minos_protocol::status::Status;
use ratatui::buffer::Buffer;
use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Text};
use ratatui::widgets::{Paragraph, Widget, Wrap};

use super::keys::Key;
use super::map::Map;
use super::roster::{self, Job};
use super::table::Table;
use crate::output::Failure;
use crate::status::{Row, cpu_list, headline, rows};

const HELP: &str = "\
Up, Down, j, k   Select a job and mark its cores. Esc ends that
PgUp, PgDn       Move by a page. Home and End go to the ends
Left, Right      Scroll the cores, if they do not fit
s                Sort by age, cores or waste
q                Quit. Any other of these keys closes this page

A  a  .          A core of job A at work, willing to yield, or free
#                A core of a job for which no letter is left
8[AA BB]         One last-level cache from CPU 8, with siblings side by side

KIND             command, build: under `minos run`, with its processes below
                 OpenMP team: its threads fold onto the cores that it has
                 takes turns: it waits until it has a core for each thread
                 libminos: a program that links the library
THREADS          The size of its team, or the threads that have work now
DEMAND, CORES    The cores that it asks for now, and those that it holds
WAIT             Time since it began with fewer cores than it asked for
WASTE            Core time kept idle from another job, since the last refresh
CREDIT           Its standing in cores. More credit is more priority
AFFIN            Cores given to a thread that had last run on that core
HISTORY          Mean cores held, one bar per refresh, on a common scale

A narrow terminal leaves out columns. CREDIT and AFFIN need a width of 96.";

/// Under one command, besides those that are jobs.
const MOST_PROCESSES: usize = 5;

/// A lower terminal has no legend and no footer.
const FULL_HEIGHT: usize = 10;

#[derive(Clone, Copy, Default)]
enum Order {
    #[default]
    Age,
    Cores,
    Waste,
}

/// The part of a list that is on the screen.
#[derive(Default)]
struct Window {
    first: usize,
    height: usize,
}

impl Window {
    fn fit(&mut self, height: usize, length: usize) {
        self.height = height.min(length);
        self.first = self.first.min(length - self.height);
    }

    /// Such as `1-10 of 40`. None if all of it is shown.
    fn position(&self, length: usize) -> Option<String> {
        let (from, to) = (self.first + 1, self.first + self.height);
        (self.height < length).then(|| format!("{from}-{to} of {length}"))
    }
}

pub struct View {
    has_colour: bool,
    read_topology: Box<dyn Fn() -> Topology>,
    /// The last that came. It is kept while the daemon hangs, but not once it has gone.
    status: Option<Status>,
    trouble: Option<Failure>,
    map: Map,
    jobs: Vec<Job>,
    /// Made from `jobs` whenever they change.
    rows: Vec<Row>,
    order: Order,
    /// A job's id.
    selected: Option<u64>,
    map_window: Window,
    job_window: Window,
    shows_help: bool,
}

impl View {
    pub fn new(has_colour: bool, read_topology: impl Fn() -> Topology + 'static) -> Self {
        Self {
            has_colour,
            read_topology: Box::new(read_topology),
            status: None,
            trouble: None,
            map: Map::default(),
            jobs: Vec::new(),
            rows: Vec::new(),
            order: Order::default(),
            selected: None,
            map_window: Window::default(),
            job_window: Window::default(),
            shows_help: false,
        }
    }

    pub fn update(&mut self, news: Result<Status, ClientError>) {
        let status = match news {
            Ok(status) => status,
            Err(error) => {
                if !matches!(error, ClientError::TimedOut) {
                    (self.status, self.jobs, self.selected) = (None, Vec::new(), None);
                    self.rows.clear();
                }
                self.trouble = Some(error.into());
                return;
            }
        };
        let machine = |it: &Status| {
            let cpus = Vec::from_iter(it.cores.iter().map(|core| core.cpu));
            (cpus, it.virtual_cpus)
        };
        if self.status.as_ref().map(machine) != Some(machine(&status)) {
            self.map = match machine(&status) {
                (cpus, true) => Map::new(&cpus, &Topology::default()),
                (cpus, false) => Map::new(&cpus, &(self.read_topology)()),
            };
        }
        self.jobs = roster::follow(mem::take(&mut self.jobs), status.jobs.clone());
        self.sort();
        self.selected = self.selected.filter(|_| self.cursor().is_some());
        (self.status, self.trouble) = (Some(status), None);
    }

    pub fn press(&mut self, key: Key) -> ControlFlow<()> {
        let page = self.job_window.height.max(1) as isize;
        let map = &mut self.map_window;
        match key {
            Key::Quit => return ControlFlow::Break(()),
            _ if self.shows_help => self.shows_help = false,
            Key::Help => self.shows_help = true,
            Key::Escape => self.selected = None,
            Key::Up => self.select(-1),
            Key::Down => self.select(1),
            Key::PageUp => self.select(-page),
            Key::PageDown => self.select(page),
            Key::First => self.select(isize::MIN),
            Key::Last => self.select(isize::MAX),
            Key::Left => map.first = map.first.saturating_sub(map.height),
            Key::Right => map.first += map.height,
            Key::Sort => {
                self.order = match self.order {
                    Order::Age => Order::Cores,
                    Order::Cores => Order::Waste,
                    Order::Waste => Order::Age,
                };
                self.sort();
            }
        }
        ControlFlow::Continue(())
    }

    fn sort(&mut self) {
        let arrange = |jobs: &[Job]| {
            let statuses = Vec::from_iter(jobs.iter().map(|job| &job.status));
            rows(&statuses, MOST_PROCESSES)
        };
        let holdings = arrange(&self.jobs).into_iter().filter_map(|row| row.job);
        let cores = holdings.map(|it| (self.jobs[it.at].status.id, it.cpus.len()));
        let (order, cores) = (self.order, cores.collect::<HashMap<_, _>>());
        self.jobs.sort_by_key(|job| {
            let rank = match order {
                Order::Age => None,
                Order::Cores => cores.get(&job.status.id).copied(),
                Order::Waste => job.waste_percent.map(|it| it.round() as usize),
            };
            (Reverse(rank), job.status.id)
        });
        self.rows = arrange(&self.jobs);
    }

    fn job(&self, row: &Row) -> Option<&Job> {
        Some(&self.jobs[row.job.as_ref()?.at])
    }

    /// The row of the selected job.
    fn cursor(&self) -> Option<usize> {
        let id = self.selected?;
        let is_selected = |row| self.job(row).is_some_and(|job| job.status.id == id);
        self.rows.iter().position(is_selected)
    }

    /// Moves by `step` rows, and on to the nearest job in that direction.
    fn select(&mut self, step: isize) {
        let to = match self.cursor() {
            Some(from) => from.saturating_add_signed(step),
            None if step.unsigned_abs() == 1 => self.job_window.first,
            None => self.job_window.first.saturating_add_signed(step),
        };
        let below = self.rows.iter().skip(to).find_map(|row| self.job(row));
        let mut above = self.rows.iter().take(to.saturating_add(1)).rev();
        let above = above.find_map(|row| self.job(row));
        let job = if step > 0 { below.or(above) } else { above };
        self.selected = job.map(|job| job.status.id);
    }

    pub fn render(&mut self, buffer: &mut Buffer) {
        let area = buffer.area;
        if self.shows_help {
            return Text::raw(HELP).render(area, buffer);
        }
        if self.status.is_some() {
            let lines = self.lines(area.width.into(), area.height.into());
            return Text::from(lines).render(area, buffer);
        }
        let mut lines = vec![Line::from(
            "Waiting for the daemon. Press q to quit.".bold(),
        )];
        if let Some(Failure { error, help }) = &self.trouble {
            lines
                .extend([String::new(), printable(error), format!("help: {help}")].map(Line::from));
        }
        let message = Paragraph::new(lines).wrap(Wrap { trim: true });
        message.render(area, buffer);
    }

    fn lines(&mut self, width: usize, height: usize) -> Vec<Line<'static>> {
        let is_full = height >= FULL_HEIGHT;
        let body = height.saturating_sub(if is_full { 3 } else { 1 });
        // The zoom depends on the terminal alone, so that it stays as jobs come and go.
        let map = self.cores(width, body / 2);
        let table_needs = (1 + self.rows.len().max(1)).min((body * 2 / 5).max(2));
        self.map_window
            .fit(body.saturating_sub(table_needs), map.len());
        let rows = (body - self.map_window.height).saturating_sub(1);
        if let Some(cursor) = self.cursor() {
            // Its processes cannot be selected, so they come into view with it.
            let below = self.rows[cursor + 1..].iter();
            let end = cursor + 1 + below.take_while(|row| row.job.is_none()).count();
            let first = &mut self.job_window.first;
            *first = (*first).max(end.saturating_sub(rows)).min(cursor);
        }
        self.job_window.fit(rows, self.rows.len());

        let legend = is_full.then(|| self.legend(map.len()));
        let mut lines = vec![self.title()];
        let Window {
            first,
            height: shown,
        } = self.map_window;
        lines.extend(map.into_iter().skip(first).take(shown));
        lines.extend(legend);
        lines.extend(self.table(width));
        if is_full {
            lines.resize(height - 1, Line::default());
            lines.push(self.footer());
        }
        lines
    }

    fn title(&self) -> Line<'static> {
        let (Some(status), None) = (&self.status, &self.trouble) else {
            let stale = "The daemon is not answering, so this is out of date. Try `minos doctor`.";
            return stale.bold().reversed().into();
        };
        let free = status.cores.iter().filter(|it| it.job.is_none()).count();
        let demand: u64 = status.jobs.iter().map(|it| u64::from(it.demand)).sum();
        let figures = format!(", demand {demand}, {free} free");
        Line::from_iter([headline(status).bold(), figures.into()])
    }

    /// For the job's cores, and for its history. Reverse video works with no colour too.
    fn styles(&self, job: &Job) -> [Style; 2] {
        let ink = match self.has_colour {
            true => Style::new().fg(job.colour()),
            false => Style::new(),
        };
        let is_marked = self
            .selected
            .map_or(self.has_colour, |id| id == job.status.id);
        [if is_marked { ink.reversed() } else { ink }, ink]
    }

    fn cores(&self, width: usize, height: usize) -> Vec<Line<'static>> {
        // By CPU and not by pid, because one process can be several jobs.
        let mut looks = HashMap::new();
        for job in &self.jobs {
            let look = (job.symbol(), self.styles(job)[0]);
            looks.extend(job.status.cores.iter().map(|&cpu| (cpu, look)));
        }
        // A command's cores include those of its processes.
        let selected = self.cursor().and_then(|at| self.rows[at].job.as_ref());
        for &cpu in selected.iter().flat_map(|it| &it.cpus) {
            looks.entry(cpu).and_modify(|it| it.1 = it.1.reversed());
        }
        let cores = self.status.iter().flat_map(|status| &status.cores);
        for core in cores.filter(|core| core.willing_to_yield) {
            looks
                .entry(core.cpu)
                .and_modify(|it| it.0.make_ascii_lowercase());
        }
        let free = ('.', Style::new().dim());
        self.map
            .draw((width, height), |cpu| *looks.get(&cpu).unwrap_or(&free))
    }

    fn legend(&self, map_lines: usize) -> Line<'static> {
        let legend = "A at work  a willing to yield  . free";
        let text = match self.map_window.position(map_lines) {
            Some(position) => format!("Lines {position} (Left, Right)  {legend}"),
            None => format!("{legend}  [ ] one cache"),
        };
        text.dim().into()
    }

    fn table(&self, width: usize) -> Vec<Line<'static>> {
        let table = Table::new(width, &self.jobs);
        let mut lines = vec![table.header()];
        if self.jobs.is_empty() {
            lines.push("  No jobs. Start one, as in `minos run -- make`.".into());
        }
        let Window { first, height } = self.job_window;
        let line = |row| match self.job(row) {
            Some(job) => table.row(
                row,
                job,
                self.styles(job),
                self.selected == Some(job.status.id),
            ),
            None => table.plain_row(row),
        };
        lines.extend(self.rows.iter().skip(first).take(height).map(line));
        lines
    }

    fn footer(&self) -> Line<'static> {
        let position = self.job_window.position(self.rows.len());
        let position = position.map_or(String::new(), |it| format!("Rows {it}  "));
        let Some(holding) = self.cursor().and_then(|at| self.rows[at].job.as_ref()) else {
            let order = match self.order {
                Order::Age => "age",
                Order::Cores => "cores",
                Order::Waste => "waste",
            };
            let keys = format!("q quit  ? help  Up, Down select  s sort (by {order})");
            return (position + &keys).dim().into();
        };
        let job = &self.jobs[holding.at].status;
        let (user, cpus) = (job.user, cpu_list(holding.cpus.iter().copied()));
        format!(
            "{position}user {user}  CPUs {cpus}  {}",
            printable(&job.name)
        )
        .into()
    }
}
