//! A job with one worker that speaks the protocol by hand, and so can stop or cheat at any step.

use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use minos_host::memory::SharedMemory;
use minos_host::{CpuSet, Tid, affinity, futex};
use minos_protocol::message::{Join, Reply, Request, Welcome};
use minos_protocol::socket::{Answer, Call, ClientError};
use minos_protocol::{Belfry, Bell, BellWord, Core, CoreWord, Offer, Region, Wish, Worker};

use crate::PATIENCE;

const WORKER: Worker = Worker(0);
const CORE: Core = Core(0);

/// Asks to join, as a job that says that it may run on `cpus`.
pub fn apply(socket: &Path, cpus: &CpuSet) -> Result<Answer, ClientError> {
    let join = Join {
        weight: None,
        is_supervised: false,
        command: None,
        name: "mock".into(),
        max_cores: None,
        cpus: cpus.to_string(),
    };
    Call::start(socket, &Request::Join(join))?.finish(PATIENCE)
}

/// A job that deals in the daemon's first core. It leaves when it is dropped.
pub struct MockJob {
    /// What the daemon told it.
    pub welcome: Welcome,
    /// Its connection.
    pub stream: UnixStream,
    region: Arc<Region>,
    belfry: Belfry,
    region_fd: OwnedFd,
    belfry_fd: OwnedFd,
    doorbell: OwnedFd,
}

impl MockJob {
    /// Joins, and keeps up a pulse. Its worker is no thread at all, so nothing can be pinned.
    pub fn join(socket: &Path) -> Self {
        let answer = apply(socket, &affinity::allowed().unwrap()).unwrap();
        let Reply::Welcome(welcome) = answer.reply else {
            panic!("not a welcome: {:?}", answer.reply)
        };
        let [region_fd, _, belfry_fd, doorbell] = answer.descriptors.try_into().unwrap();
        let region = Arc::new(Region::map(region_fd.as_fd(), welcome.shape).unwrap());
        region.register(WORKER, Tid(-1), false);
        let heart = Arc::downgrade(&region);
        thread::spawn(move || {
            while heart.upgrade().map(|region| region.beat()).is_some() {
                thread::sleep(Duration::from_millis(10));
            }
        });
        Self {
            belfry: Belfry::map(belfry_fd.as_fd(), welcome.bells).unwrap(),
            welcome,
            stream: answer.stream,
            region,
            region_fd,
            belfry_fd,
            doorbell,
        }
    }

    /// Says that its worker is `thread`.
    pub fn name_thread(&self, thread: Tid) {
        self.region.register(WORKER, thread, false);
    }

    /// Its word for the core.
    pub fn word(&self) -> CoreWord<'_> {
        self.region.core(CORE).unwrap().word()
    }

    fn bell(&self) -> BellWord<'_> {
        self.belfry.word(Bell(self.welcome.first_bell)).unwrap()
    }

    /// Rings the daemon, whether or not the last ring has been answered.
    pub fn ring_daemon(&self) {
        self.region.doorbell().press();
        nix::unistd::write(&self.doorbell, &1u64.to_ne_bytes()).unwrap();
    }

    /// Puts its worker to sleep and asks for a core.
    pub fn ask(&self) {
        let slot = self.region.worker(WORKER).unwrap();
        self.bell().listen();
        slot.set_wish(Wish::Start);
        slot.word().get_up(CORE);
        slot.word().fall_asleep();
        self.region.demand().publish(1);
        self.ring_daemon();
    }

    /// Takes the core if it may. Whether it has it now.
    pub fn take_core(&self) -> bool {
        if !self.bell().is_listening() {
            self.word().accept(WORKER);
        }
        self.word().reclaim(WORKER);
        let has_core = self.word().load().is_held_by(WORKER);
        if has_core {
            self.region.worker(WORKER).unwrap().set_wish(Wish::Nothing);
        }
        has_core
    }

    /// Leaves the core and tells nobody. Returns the bell that it should ring.
    pub fn release(&self) -> Option<Bell> {
        let offer = self.word().offer(WORKER);
        self.region.demand().publish(0);
        match offer {
            Offer::Released(bell) => bell,
            Offer::Kept | Offer::Lost => None,
        }
    }

    /// Leaves the core as a worker should.
    pub fn hand_over(&self) {
        let bell = self.release().and_then(|bell| self.belfry.word(bell));
        match bell.filter(|bell| bell.ring(CORE)) {
            Some(bell) => _ = futex::wake(bell.futex()),
            None => self.ring_daemon(),
        }
    }

    /// Fills its whole region with `garbage`.
    pub fn spoil_region(&self, garbage: impl FnMut() -> u32) {
        fill(&self.region_fd, usize::MAX, garbage);
    }

    /// Fills the bells of the first `jobs` jobs with `garbage`.
    pub fn spoil_belfry(&self, jobs: u16, garbage: impl FnMut() -> u32) {
        let bells = Belfry::bells_for(jobs, self.welcome.shape);
        fill(&self.belfry_fd, 4 * bells as usize, garbage);
    }
}

fn fill(fd: &OwnedFd, most_bytes: usize, mut garbage: impl FnMut() -> u32) {
    let size = File::from(fd.try_clone().unwrap())
        .metadata()
        .unwrap()
        .len();
    let bytes = most_bytes.min(size as usize);
    let memory = SharedMemory::map(fd.as_fd(), bytes).unwrap();
    for offset in (0..bytes).step_by(4) {
        memory.u32_at(offset).store(garbage(), Relaxed);
    }
}
