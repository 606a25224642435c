//! The picture, for machines and jobs that are made up.

use std::fs;

use minos_host::topology::Topology;
use minos_protocol::socket::ClientError;
use minos_protocol::status::{CoreStatus, JobStatus, Status, Usage};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Modifier};
use unicode_width::UnicodeWidthStr;

use super::keys::Key;
use super::view::View;
use crate::status::tests::busy_shell;

/// Numbered as Linux does on x86: the first thread of every physical core, then the second.
fn machine(nodes: u32, caches_per_node: u32, cores_per_cache: u32) -> Topology {
    let root = tempfile::tempdir().unwrap();
    let physical = nodes * caches_per_node * cores_per_cache;
    for cpu in 0..2 * physical {
        let (core, cache) = (cpu % physical, cpu % physical / cores_per_cache);
        let folder = root.path().join(format!("devices/system/cpu/cpu{cpu}"));
        let node = format!("node{}", cache / caches_per_node);
        for name in ["topology", "cache/index0", &node] {
            fs::create_dir_all(folder.join(name)).unwrap();
        }
        let write = |name, text: String| fs::write(folder.join(name), text).unwrap();
        let span = |first| format!("{first}-{}", first + cores_per_cache - 1);
        let first = cache * cores_per_cache;
        write(
            "topology/thread_siblings_list",
            format!("{core},{}", core + physical),
        );
        write("cache/index0/level", "3".into());
        write(
            "cache/index0/shared_cpu_list",
            span(first) + "," + &span(first + physical),
        );
    }
    Topology::read(root.path())
}

/// Each job holds the next `grant` CPUs, while they last.
fn status(cores: u32, jobs: u32, grant: u32) -> Status {
    let jobs = Vec::from_iter((0..jobs).map(|at| JobStatus {
        id: u64::from(at) + 1,
        pid: 1000 + at.cast_signed(),
        name: format!("job-{}", at + 1),
        demand: grant + 1,
        cores: (at * grant..cores.min((at + 1) * grant)).collect(),
        ..JobStatus::default()
    }));
    let core = |cpu| CoreStatus {
        cpu,
        job: jobs.get((cpu / grant) as usize).map(|job| job.pid),
        ..CoreStatus::default()
    };
    Status {
        policy: "dyn-aff".into(),
        cores: (0..cores).map(core).collect(),
        jobs,
        ..Status::default()
    }
}

fn view(topology: Topology, status: Status) -> View {
    let mut view = View::new(true, move || topology.clone());
    view.update(Ok(status));
    view
}

fn flat(status: Status) -> View {
    view(Topology::default(), status)
}

fn draw(view: &mut View, width: u16, height: u16) -> Buffer {
    let mut buffer = Buffer::empty(Rect::new(0, 0, width, height));
    view.render(&mut buffer);
    buffer
}

fn lines(view: &mut View, width: u16, height: u16) -> Vec<String> {
    let line = |cells: &[ratatui::buffer::Cell]| {
        let (mut line, mut cells) = (String::new(), cells.iter());
        while let Some(cell) = cells.next() {
            line += cell.symbol();
            cells
                .by_ref()
                .take(cell.symbol().width().saturating_sub(1))
                .count();
        }
        line.trim_end().to_owned()
    };
    let buffer = draw(view, width, height);
    buffer.content.chunks(width.into()).map(line).collect()
}

fn press(view: &mut View, keys: &[Key]) {
    assert!(keys.iter().all(|&key| view.press(key).is_continue()));
}

#[track_caller]
fn assert_picture(lines: &[String], expected: &str) {
    let picture = lines.join("\n");
    assert!(picture == expected.trim_matches('\n'), "\n{picture}\n");
}

fn usage(elapsed_s: f64, work_s: f64, waste_s: f64) -> Usage {
    Usage {
        elapsed_s,
        work_s,
        waste_s,
        lost_s: Some(waste_s),
        ..Usage::default()
    }
}

#[test]
fn small_machine_shows_each_cpu_by_number_and_each_job_in_full() {
    let mut status = status(8, 2, 3);
    status.cores[2].willing_to_yield = true;
    (status.jobs[0].credit, status.jobs[1].credit) = (1.26, -0.5);
    status.jobs[1].rigid = true;
    let mut view = view(machine(1, 2, 2), status.clone());
    for (elapsed, work, waste) in [(1.0, 4.0, 0.0), (2.0, 6.0, 0.0), (4.0, 7.5, 0.5)] {
        status.jobs[0].usage = usage(elapsed, work, waste);
        status.jobs[0].usage.affinity_percent = Some(87.6);
        status.jobs[0].usage.waited_s = Some(elapsed / 2.0);
        view.update(Ok(status.clone()));
    }
    assert_picture(
        &lines(&mut view, 80, 10),
        "
dyn-aff: 8 cores, 2 jobs, demand 8, 2 free
[ 0 A  4 B   1 A  5 B ] [ 2 a  6 .   3 B  7 . ]
A at work  a willing to yield  . free  [ ] one cache
  NAME             PID        KIND THREADS DEMAND CORES  WAIT WASTE HISTORY 0-4
A job-1           1000    libminos       4      4     3  2.0s   25%  █▄▂
B job-2           1001 takes turns       4      4     3   n/a   n/a



q quit  ? help  Up, Down select  s sort (by age)",
    );
    let wide = lines(&mut view, 96, 10);
    assert!(wide[3].contains("WASTE CREDIT AFFIN"), "{wide:#?}");
    assert!(wide[4].contains("25%   +1.3   88%"), "{wide:#?}");
}

fn with_a_shell() -> View {
    flat(Status {
        jobs: busy_shell(),
        ..status(6, 0, 1)
    })
}

#[test]
fn command_has_its_processes_under_it() {
    assert_picture(
        &lines(&mut with_a_shell(), 80, 24)[3..12],
        r"
  NAME             PID        KIND THREADS DEMAND CORES  WAIT WASTE HISTORY 0-2
A bash             100     command      12     10     5  2.5s   12% █
C   solver         101 OpenMP team       8      6     2  2.5s   12% █
    x\u{1b}z       102     process       1
D   make           103       build       1      1     1  2.5s   12% █
E     check        105 OpenMP team       2      2     1  2.5s   12% █
      cc1          104     process       1
      37 more
B matrix           200    libminos       2      2     1  2.5s   12% █",
    );
}

#[test]
fn selection_passes_over_plain_processes_and_brings_them_into_view() {
    let mut view = with_a_shell();
    let mut step = |key| {
        press(&mut view, &[key]);
        lines(&mut view, 80, 10)
    };
    for cpus in ["0,2-5", "2-3", "4", "5", "1", "1"] {
        let lines = step(Key::Down);
        assert!(lines[9].contains(&format!("CPUs {cpus} ")), "{lines:#?}");
        assert!(cpus != "5" || lines[8].contains("37 more"), "{lines:#?}");
    }
    for cpus in ["5", "4", "2-3", "0,2-5", "0,2-5"] {
        assert!(step(Key::Up)[9].contains(&format!("CPUs {cpus} ")));
    }
}

#[test]
fn idle_core_that_nobody_wants_is_no_waste() {
    let mut status = status(4, 1, 1);
    status.jobs[0].usage = usage(1.0, 0.0, 1.0);
    for (lost, shown) in [(Some(0.0), " 0% █"), (None, "n/a █")] {
        status.jobs[0].usage.lost_s = lost;
        let lines = lines(&mut flat(status.clone()), 80, 24);
        assert!(lines[4].ends_with(shown), "{lines:#?}");
    }
}

#[test]
fn all_256_cores_fit_80_by_24_beside_many_jobs() {
    let mut view = view(machine(2, 8, 8), status(256, 40, 6));
    assert_picture(
        &lines(&mut view, 80, 24)[..13],
        "
dyn-aff: 256 cores, 40 jobs, demand 280, 16 free
node0   0[AV AV AV AV AW AW BW BW]   8[BW BW BX BX CX CX CX CX]
       16[CY CY DY DY DY DY DZ DZ]  24[EZ EZ EZ EZ E# E# F# F#]
       32[F# F# F# F# G# G# G# G#]  40[G# G# H# H# H# H# H# H#]
       48[I# I# I# I# I# I# J# J#]  56[J# J# J# J# K# K# K# K#]
node1  64[K# K# L# L# L# L# L# L#]  72[M# M# M# M# M# M# N# N#]
       80[N# N# N# N# O# O# O# O#]  88[O# O# P# P# P# P# P# P#]
       96[Q# Q# Q# Q# Q# Q# R# R#] 104[R# R# R# R# S# S# S# S#]
      112[S. S. T. T. T. T. T. T.] 120[U. U. U. U. U. U. V. V.]
A at work  a willing to yield  . free  [ ] one cache
  NAME             PID        KIND THREADS DEMAND CORES  WAIT WASTE HISTORY 0-1
A job-1           1000    libminos       7      7     6   n/a   n/a
B job-2           1001    libminos       7      7     6   n/a   n/a",
    );
}

#[test]
fn scrolling_reaches_every_job() {
    let mut view = flat(status(256, 40, 6));
    assert!(lines(&mut view, 80, 24)[23].starts_with("Rows 1-16 of 40"));
    for number in 1..=40 {
        press(&mut view, &[Key::Down]);
        let lines = lines(&mut view, 80, 24);
        let name = format!(" job-{number} ");
        assert!(
            lines[7..23].iter().any(|it| it.contains(&name)),
            "{lines:#?}"
        );
        let cpus = format!("CPUs {}-{}", number * 6 - 6, number * 6 - 1);
        assert!(lines[23].contains(&cpus), "{lines:#?}");
    }
    press(&mut view, &[Key::Down, Key::PageUp]);
    assert!(lines(&mut view, 80, 24)[23].ends_with("job-24"));
    press(&mut view, &[Key::First]);
    assert!(lines(&mut view, 80, 24)[23].starts_with("Rows 1-16 of 40"));
}

#[test]
fn scrolling_reaches_all_1024_cores() {
    let mut view = flat(status(1024, 20, 1));
    let first = lines(&mut view, 80, 24);
    assert!(first[1].starts_with("   0[ABC"), "{first:#?}");
    assert!(first[14].starts_with("Lines 1-13 of 16"), "{first:#?}");
    press(&mut view, &[Key::Right, Key::Right]);
    let last = lines(&mut view, 80, 24);
    assert_eq!(last[13], format!(" 960 {}]", ".".repeat(64)));
    press(&mut view, &[Key::Left]);
    assert_eq!(lines(&mut view, 80, 24), first);
}

#[test]
fn each_core_is_drawn_once_at_any_width() {
    let mut view = view(machine(2, 2, 12), status(96, 1, 96));
    for width in 12..=200 {
        let lines = lines(&mut view, width, 120);
        let map = lines[1..].iter().take_while(|it| !it.starts_with("A at"));
        let drawn: usize = map.map(|line| line.matches('A').count()).sum();
        assert_eq!(drawn, 96, "{lines:#?}");
    }
}

#[test]
fn tiny_terminal_keeps_the_names_and_grants() {
    let mut view = flat(status(16, 3, 4));
    assert_picture(
        &lines(&mut view, 24, 5),
        "
dyn-aff: 16 cores, 3 job
 0[AAAABBBBCCCC....]
  NAME      DEMAND CORES
A job-1          5     4
B job-2          5     4",
    );
    for status in [Status::default(), status(1024, 300, 3)] {
        view.update(Ok(status));
        for (width, height) in (0..12).flat_map(|it| [0, 1, 5, 9, 30].map(|width| (width, it))) {
            press(&mut view, &[Key::Last, Key::Right, Key::PageUp]);
            let first = draw(&mut view, width, height);
            assert_eq!(draw(&mut view, width, height), first);
        }
    }
}

#[test]
fn hostile_names_stay_text_in_their_own_column() {
    let names = [
        "\x1b[2J\x1b]0;x\x07".into(),
        "a\nb\r\tc".into(),
        "\u{202e}evil\u{9b}".into(),
        "行列".repeat(40),
        "👩‍👩‍👧‍👦❤️🇬🇷".repeat(9),
        "\u{301}\u{200b}e\u{301}".repeat(30),
        "لا".repeat(30),
        "ｶﾞ".repeat(30),
        String::new(),
    ];
    let mut status = status(16, names.len() as u32, 1);
    for (job, name) in status.jobs.iter_mut().zip(names) {
        job.name = name;
    }
    let mut view = flat(status.clone());
    for (row, job) in (5..).zip(&status.jobs) {
        press(&mut view, &[Key::Down]);
        let buffer = draw(&mut view, 80, 24);
        let pid = String::from_iter((18..22).map(|x| buffer[(x, row)].symbol()));
        assert_eq!(pid, job.pid.to_string(), "{:?}", job.name);
        let all = String::from_iter(buffer.content.iter().map(|cell| cell.symbol()));
        assert!(!all.contains(|it: char| it.is_control() || it == '\u{202e}'));
    }
    assert!(lines(&mut view, 80, 24)[6].starts_with(r"B a\nb\r\tc "));
}

#[test]
fn cores_have_their_jobs_colour() {
    let buffer = draw(&mut flat(status(4, 2, 1)), 80, 24);
    let colours = |symbol| {
        let cells = buffer.content.iter().filter(|it| it.symbol() == symbol);
        let marked = cells.filter(|cell| cell.modifier.contains(Modifier::REVERSED));
        Vec::from_iter(marked.map(|cell| cell.fg))
    };
    assert_eq!(colours("A"), [Color::Cyan; 2]);
    assert_eq!(colours("B"), [Color::Yellow; 2]);
}

#[test]
fn without_colour_a_selected_jobs_cores_are_still_marked() {
    let mut view = View::new(false, Topology::default);
    view.update(Ok(status(256, 40, 6)));
    press(&mut view, &[Key::Last]);
    let buffer = draw(&mut view, 80, 24);
    let is_plain = |cell: &ratatui::buffer::Cell| [cell.fg, cell.bg] == [Color::Reset; 2];
    assert!(buffer.content.iter().all(is_plain));
    let map = buffer.content[80..5 * 80].iter();
    let marked = map.filter(|cell| cell.modifier.contains(Modifier::REVERSED));
    assert_eq!(String::from_iter(marked.map(|it| it.symbol())), "######");
}

#[test]
fn job_keeps_its_letter_until_one_with_cores_needs_it() {
    let mut status = status(4, 30, 1);
    let mut view = flat(status.clone());
    status.jobs.remove(0);
    (status.jobs[27].cores, status.jobs[28].cores) = (vec![0], status.jobs[0].cores.split_off(0));
    view.update(Ok(status));
    assert_eq!(lines(&mut view, 80, 24)[1], "[ 0 A   1 Z   2 C   3 D ]");
}

#[test]
fn sorting_keeps_the_selection_on_its_job() {
    let mut status = status(8, 3, 1);
    status.jobs[2].cores = vec![2, 3];
    status.jobs[1].usage = usage(1.0, 0.5, 0.5);
    let mut view = flat(status);
    press(&mut view, &[Key::Down]);
    for expected in ["CAB", "BAC", "ABC"] {
        press(&mut view, &[Key::Sort]);
        let lines = lines(&mut view, 80, 24);
        assert_eq!(
            String::from_iter(lines[4..7].iter().map(|it| &it[..1])),
            expected
        );
        assert!(lines[23].ends_with("job-1"));
    }
}

#[test]
fn hung_daemon_leaves_a_marked_picture_and_a_dead_one_leaves_none() {
    let mut view = flat(status(4, 1, 1));
    view.update(Err(ClientError::TimedOut));
    let hung = lines(&mut view, 80, 24);
    assert!(hung[0].contains("out of date") && hung[4].contains("job-1"));
    view.update(Err(ClientError::NoDaemon("/a\x1b".into())));
    let dead = lines(&mut view, 80, 24).join("\n");
    assert!(dead.contains(r"listening on /a\u{1b}") && !dead.contains("job-1"));
}

#[test]
fn restart_between_two_refreshes_starts_the_history_again() {
    let mut status = status(4, 1, 1);
    let mut view = flat(status.clone());
    for (elapsed, bars) in [(8.0, "  █"), (9.0, "  ██"), (0.5, "% █")] {
        status.jobs[0].usage = usage(elapsed, elapsed, 0.0);
        view.update(Ok(status.clone()));
        assert!(lines(&mut view, 80, 24)[4].ends_with(bars));
    }
}

#[test]
fn newcomers_history_lines_up_in_time_with_the_others() {
    let mut status = status(4, 2, 1);
    let newcomer = status.jobs.pop().unwrap();
    let mut view = flat(status.clone());
    status.jobs.push(newcomer);
    for job in &mut status.jobs {
        job.usage = usage(1.0, 1.0, 0.0);
    }
    view.update(Ok(status));
    let lines = lines(&mut view, 80, 24);
    assert!(lines[4..6].iter().all(|line| line.ends_with("%  █")));
}

#[test]
fn help_fits_80_by_24_and_a_key_closes_it() {
    let mut view = flat(status(4, 1, 1));
    let before = lines(&mut view, 80, 24);
    press(&mut view, &[Key::Help]);
    let help = lines(&mut view, 80, 24);
    assert!(help.iter().any(|line| line.starts_with("HISTORY")));
    assert_eq!(help, lines(&mut view, 200, 24));
    press(&mut view, &[Key::Escape]);
    assert_eq!(lines(&mut view, 80, 24), before);
}
