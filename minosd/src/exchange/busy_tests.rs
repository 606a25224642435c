use super::*;

const ROUND: u64 = 10 * MS;

/// A job that wants every core, on CPUs with made-up load.
struct Host {
    busy: BusyCores,
    now: u64,
    idle: Vec<Option<u64>>,
}

impl Host {
    fn new(cores: usize) -> Self {
        Self {
            busy: BusyCores::new(cores),
            now: 1000 * MS,
            idle: vec![Some(0); cores],
        }
    }

    fn withheld(&self) -> Vec<u32> {
        self.withheld_from(&[(1, CoreSet::full(self.idle.len()))])
    }

    fn withheld_from(&self, needs: &[(usize, CoreSet)]) -> Vec<u32> {
        let cores = self
            .busy
            .dispensable(needs.iter().map(|(need, cores)| (*need, cores)));
        cores.iter().map(|core| core.0).collect()
    }

    /// A worker on one of `contested` reports, and a CPU in `occupied` is never idle. Returns the
    /// average number of cores withheld.
    fn run(&mut self, ms: u64, contested: &[u32], occupied: &[u32]) -> f64 {
        let (rounds, mut sum) = (ms * MS / ROUND, 0);
        for _ in 0..rounds {
            self.now += ROUND;
            let withheld = self.withheld();
            sum += withheld.len();
            for (core, idle) in (0..).zip(&mut self.idle) {
                if withheld.contains(&core) && !occupied.contains(&core) {
                    *idle = idle.map(|idle| idle + ROUND);
                } else if !withheld.contains(&core) && contested.contains(&core) {
                    self.busy.report(CoreId(core), self.now, || *idle);
                }
            }
            if self.busy.next_look().is_some_and(|due| due <= self.now) {
                self.busy.look(self.now, &self.idle);
            }
        }
        sum as f64 / rounds as f64
    }

    fn load(&mut self, ms: u64, cores: &[u32]) -> f64 {
        self.run(ms, cores, cores)
    }
}

#[test]
fn busy_core_is_withheld_until_soon_after_the_load_ends() {
    let mut host = Host::new(2);
    host.load(20, &[1]);
    assert_eq!(host.withheld(), [1]);
    assert!(host.load(9000, &[1]) > 0.99);
    host.load(60, &[]);
    assert_eq!(host.busy.next_look(), None);
}

#[test]
fn isolated_reports_withhold_nothing() {
    let mut host = Host::new(2);
    for _ in 0..10 {
        assert_eq!(host.load(10, &[1]) + host.load(300, &[]), 0.0);
    }
}

#[test]
fn load_that_moves_is_followed() {
    let mut host = Host::new(2);
    for core in [1, 0, 1, 0] {
        host.load(90, &[core]);
        assert_eq!(host.withheld(), [core]);
        host.load(110, &[core]);
    }
}

#[test]
fn load_that_linux_moves_about_is_given_one_core() {
    let mut host = Host::new(2);
    host.load(30, &[0, 1]);
    assert_eq!(host.withheld(), [0]);
    assert_eq!(host.load(1000, &[0]), 1.0);
}

#[test]
fn up_to_half_of_the_cores_are_withheld() {
    let mut host = Host::new(8);
    host.load(100, &[1, 2, 5, 7]);
    assert_eq!(host.withheld(), [1, 2, 5, 7]);
}

#[test]
fn with_load_on_every_core_jobs_compete_for_nearly_all() {
    for cores in [1, 2, 3, 16] {
        let withheld = Host::new(cores as usize).load(10_000, &Vec::from_iter(0..cores));
        assert!(withheld < 0.07 * f64::from(cores), "{withheld} of {cores}");
    }
}

#[test]
fn core_that_a_jobs_own_stray_thread_occupies_comes_back() {
    let mut host = Host::new(2);
    host.load(100, &[1]);
    host.run(LIFE / MS, &[], &[1]);
    assert_eq!(host.run(5000, &[], &[1]), 0.0);
}

#[test]
fn reports_with_no_load_behind_them_cost_little() {
    assert!(Host::new(2).run(10_000, &[1], &[]) < 0.05);
}

#[test]
fn core_whose_idle_time_is_unknown_stays_in_use() {
    let mut host = Host::new(2);
    host.idle[1] = None;
    assert_eq!(host.load(3000, &[1]), 0.0);
}

#[test]
fn no_job_loses_a_core_that_it_cannot_run_without() {
    let mut host = Host::new(4);
    host.load(100, &[2, 3]);
    let any = |need| (need, CoreSet::full(4));
    assert_eq!(host.withheld_from(&[any(1), any(1)]), [2, 3]);
    assert_eq!(host.withheld_from(&[any(1), any(1), any(1)]), [2]);
    assert_eq!(host.withheld_from(&[any(4)]), []);
    let confined = (1, [CoreId(2)].into_iter().collect());
    assert_eq!(host.withheld_from(&[confined]), [3]);
}
