//! The memory that the supervisor shares with the preload library. `preload/preload.h` has the same
//! layout. The command can write all of it, and can harm only itself by that.

use std::io;
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64};

use minos_host::memory::SharedMemory;
use minos_host::{CpuSet, Pid, Tid, futex, process};
use minos_protocol::message::{Join, Weight};
use minos_protocol::supervision::PAGE_NAME;
use nix::sys::stat::fstat;

use crate::maps;

const IS_CLOSED: usize = 0;
const IS_ELASTIC: usize = 4;
const TEAM_LIMIT: usize = 8;
const GUARDIAN: usize = 12;
const PULSE: usize = 16;
const JOB: usize = 24;
const IS_MOVING: usize = 36;
const TEAMS_USED: usize = 40;
const HAS_ENDED: usize = 44;
const POOL_LIMIT: usize = 48;
const IS_HOLDING: usize = 52;
/// In what is padding to the preload library.
const HAS_WAITER: usize = 56;
const SELF_PINNED: usize = 64;
const SELF_PINNED_COUNT: usize = 256;
const MASKS: usize = SELF_PINNED + 4 * SELF_PINNED_COUNT;
const MASK_BYTES: usize = 1024;
const TEAMS: usize = MASKS + 4 * MASK_BYTES;
const TEAM_COUNT: usize = 1024;
const TEAM_BYTES: usize = 64;
const COMMAND: usize = TEAMS + TEAM_COUNT * TEAM_BYTES;
const WEIGHTS: usize = COMMAND + 8;
const MAX_CORES: usize = WEIGHTS + 16;
const NAME: usize = MAX_CORES + 8;
pub(crate) const NAME_BYTES: usize = 256;
const GUESTS: usize = NAME + NAME_BYTES;
const GUEST_COUNT: usize = 16384;
/// Added to the id of a guest while it starts another program.
const LEAVING: i32 = 1 << 30;
// Among the words of a team.
const HAS_SPUN: usize = 7;
const ROLE: usize = 8;
const _: () = assert!(TEAMS == 5184, "preload/preload.h has the same layout");

/// The affinities that the library compares a thread's with.
#[derive(Clone, Copy)]
pub(crate) enum Mask {
    /// What a thread with any of the others is told that it has.
    Reported,
    Unconfined,
    Confined,
    ConfinedBefore,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Activity {
    /// Between regions.
    Outside,
    /// At the start of a region, until the job's turn.
    Waiting,
    Inside,
    /// A pool that announces no regions.
    Pool,
}

/// A thread that starts parallel regions, or a pool of spinning threads.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Team {
    /// Stands for the team while it lives.
    pub slot: usize,
    pub process: Pid,
    pub activity: Activity,
    /// The threads that it would like, and that it has.
    pub wanted: usize,
    pub width: usize,
    /// Changes with every region.
    pub region: u32,
    pub is_elastic: bool,
}

/// Why a thread or a process is not the supervisor's to manage in the usual way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// An application's thread that has started a team on Minos's OpenMP runtime.
    LinkedThread,
    /// Its process, which is a job of its own.
    Linked,
    /// Such a process, once it has left the daemon because its teams spin.
    TakesTurns,
    /// A `minos run`, with a supervisor of its own.
    NestedRun,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Claim {
    pub slot: usize,
    pub process: Pid,
    pub thread: Tid,
    pub role: Role,
}

/// Lasts while the supervisor sets affinities or stops threads.
pub(crate) struct Moving<'a>(&'a AtomicU32);

impl Drop for Moving<'_> {
    fn drop(&mut self) {
        // Waiters are rare, so they poll and nobody pays for a wake-up.
        self.0.store(0, SeqCst);
    }
}

pub(crate) struct Page {
    memory: SharedMemory,
    pub fd: OwnedFd,
}

impl Page {
    pub fn new(is_elastic: bool) -> io::Result<Self> {
        let (memory, fd) = SharedMemory::create(PAGE_NAME, GUESTS + 4 * GUEST_COUNT)?;
        memory.u32_at(IS_ELASTIC).store(is_elastic.into(), Relaxed);
        Ok(Self { memory, fd })
    }

    /// Tells the command's linked processes how to join.
    pub fn describe(&self, join: &Join) {
        let Some(command) = join.command else { return };
        self.memory.u64_at(COMMAND).store(command.id, Relaxed);
        let limits = [
            (command.weight, command.max_cores),
            (join.weight, join.max_cores),
        ];
        for (at, (weight, cores)) in limits.into_iter().enumerate() {
            let weight = weight.map_or(0.0, Weight::get).to_bits();
            let cores = cores.map_or(0, Into::into);
            self.memory.u64_at(WEIGHTS + 8 * at).store(weight, Relaxed);
            self.memory.u32_at(MAX_CORES + 4 * at).store(cores, Relaxed);
        }
        let mut name = [0; NAME_BYTES];
        let fits = |&end: &usize| join.name.is_char_boundary(end);
        let end = (0..NAME_BYTES).rfind(fits).unwrap_or(0);
        name[..end].copy_from_slice(&join.name.as_bytes()[..end]);
        for at in (0..NAME_BYTES).step_by(4) {
            let word = u32::from_ne_bytes([0, 1, 2, 3].map(|byte| name[at + byte]));
            self.memory.u32_at(NAME + at).store(word, Relaxed);
        }
    }

    /// Tells what is left of the command that it is part of none.
    pub fn end(&self) {
        self.memory.u32_at(HAS_ENDED).store(1, SeqCst);
    }

    /// Makes rigid teams wait, or lets them go on.
    pub fn set_closed(&self, is_closed: bool) {
        let word = self.memory.u32_at(IS_CLOSED);
        if word.swap(is_closed.into(), SeqCst) != 0 && !is_closed {
            futex::wake_all(word);
        }
    }

    pub fn is_closed(&self) -> bool {
        self.memory.u32_at(IS_CLOSED).load(SeqCst) != 0
    }

    /// For the guardian: whether the supervisor may have threads stopped.
    pub fn is_holding(&self) -> bool {
        self.memory.u32_at(IS_HOLDING).load(SeqCst) != 0
    }

    pub fn set_holding(&self, is_holding: bool) {
        (self.memory.u32_at(IS_HOLDING)).store(is_holding.into(), SeqCst);
    }

    /// Whether the first process is `minos run` itself, which waits to print the account.
    pub fn has_waiter(&self) -> bool {
        self.memory.u32_at(HAS_WAITER).load(Relaxed) != 0
    }

    pub fn announce_waiter(&self) {
        self.memory.u32_at(HAS_WAITER).store(1, Relaxed);
    }

    /// The most threads that each elastic pool gets.
    pub fn set_pool_limit(&self, limit: Option<usize>) {
        let (word, limit) = (self.memory.u32_at(POOL_LIMIT), limit.unwrap_or(0) as u32);
        if word.swap(limit, SeqCst) != limit {
            futex::wake_all(word);
        }
    }

    /// The most threads that an elastic team gets.
    pub fn set_team_limit(&self, limit: Option<usize>) {
        self.memory
            .u32_at(TEAM_LIMIT)
            .store(limit.unwrap_or(0) as u32, Relaxed);
    }

    /// Shows waiting threads that the supervisor is alive.
    pub fn beat(&self, now: u64) {
        self.memory.u64_at(PULSE).store(now, Relaxed);
    }

    pub fn guardian(&self) -> Option<Pid> {
        Some(Pid(self.memory.u32_at(GUARDIAN).load(SeqCst).cast_signed())).filter(|pid| pid.0 > 0)
    }

    pub fn set_guardian(&self, guardian: Pid) {
        self.memory
            .u32_at(GUARDIAN)
            .store(guardian.0.cast_unsigned(), SeqCst);
    }

    /// The job's id at the daemon.
    pub fn job(&self) -> u64 {
        self.memory.u64_at(JOB).load(Relaxed)
    }

    pub fn set_job(&self, id: u64) {
        self.memory.u64_at(JOB).store(id, Relaxed);
    }

    /// Makes any thread that is about to set an affinity or start a program wait, unless the page
    /// shows that already.
    pub fn start_moving(&self) -> Moving<'_> {
        let word = self.memory.u32_at(IS_MOVING);
        word.store(1, SeqCst);
        Moving(word)
    }

    /// The latest processes and threads to have set an affinity of their own.
    pub fn self_pinned(&self) -> Vec<i32> {
        let ids =
            (0..SELF_PINNED_COUNT).map(|at| self.memory.u32_at(SELF_PINNED + 4 * at).load(SeqCst));
        ids.filter(|&id| id != 0).map(u32::cast_signed).collect()
    }

    fn mask_words(&self, mask: Mask) -> impl Iterator<Item = (u32, &AtomicU64)> {
        let start = MASKS + mask as usize * MASK_BYTES;
        (0..MASK_BYTES / 8).map(move |at| (64 * at as u32, self.memory.u64_at(start + 8 * at)))
    }

    pub fn mask(&self, mask: Mask) -> CpuSet {
        let cpus = self.mask_words(mask).flat_map(|(first, word)| {
            let word = word.load(SeqCst);
            (0..64)
                .filter(move |bit| word >> bit & 1 == 1)
                .map(move |bit| minos_host::Cpu(first + bit))
        });
        cpus.collect()
    }

    pub fn set_mask(&self, mask: Mask, cpus: &CpuSet) {
        let mut cpus = cpus.iter().peekable();
        for (first, word) in self.mask_words(mask) {
            let within = std::iter::from_fn(|| cpus.next_if(|cpu| cpu.0 < first + 64));
            word.store(within.map(|cpu| 1 << (cpu.0 - first)).sum(), SeqCst);
        }
    }

    fn slots(&self) -> Range<usize> {
        0..(self.memory.u32_at(TEAMS_USED).load(SeqCst) as usize).min(TEAM_COUNT)
    }

    fn field(&self, slot: usize, at: usize) -> &AtomicU32 {
        self.memory.u32_at(TEAMS + slot * TEAM_BYTES + 4 * at)
    }

    /// Whoever makes a claim then waits for [`Self::start_moving`] to end.
    pub fn claims(&self) -> Vec<Claim> {
        let claim = |slot| {
            let read = |at| self.field(slot, at).load(SeqCst);
            Some(Claim {
                slot,
                process: Some(Pid(read(0).cast_signed())).filter(|pid| pid.0 > 0)?,
                thread: Tid(read(1).cast_signed()),
                role: match read(ROLE) {
                    1 => Role::LinkedThread,
                    2 => Role::Linked,
                    3 => Role::TakesTurns,
                    4 => Role::NestedRun,
                    _ => return None,
                },
            })
        };
        self.slots().filter_map(claim).collect()
    }

    /// Voids the claim and the region in a slot.
    pub fn void(&self, slot: usize) {
        for at in [2, ROLE] {
            self.field(slot, at).store(0, SeqCst);
        }
    }

    /// Has a linked process leave the daemon, and take turns.
    pub fn tell_of_spinning(&self, slot: usize) {
        self.field(slot, HAS_SPUN).store(1, SeqCst);
    }

    fn guest_word(&self, id: i32) -> &AtomicU32 {
        self.memory.u32_at(GUESTS + 4 * (id as usize % GUEST_COUNT))
    }

    fn guest(&self, id: i32) -> i32 {
        self.guest_word(id).load(SeqCst).cast_signed()
    }

    /// For `minos run` itself, before it becomes the command. The preload library does the same.
    pub fn depart(&self) {
        let id = Pid::current().0;
        (self.guest_word(id)).store((id | LEAVING).cast_unsigned(), SeqCst);
        let is_moving = |_: &u32| self.memory.u32_at(IS_MOVING).load(SeqCst) != 0;
        for _ in (0..1000).take_while(is_moving) {
            std::thread::sleep(std::time::Duration::from_micros(50));
        }
    }

    /// Whether a process of this id has had the preload library, which hides a confinement from it and
    /// from the programs that it starts. [`Self::is_mapped_by`] says whether that was this process.
    pub fn has_guest(&self, process: Pid) -> bool {
        self.guest(process.0) == process.0
    }

    /// Whether `thread` is starting a program, which must not inherit a confinement.
    pub fn is_leaving(&self, thread: Tid) -> bool {
        self.guest(thread.0) == thread.0 | LEAVING
    }

    pub fn is_about_to_exec(&self, process: Pid) -> bool {
        self.is_leaving(Tid(process.0)) && self.is_mapped_by(process)
    }

    pub fn is_mapped_by(&self, process: Pid) -> bool {
        let inode = fstat(&self.fd).map(|it| it.st_ino);
        let is_it = |it: &maps::Mapping| it.name.contains(PAGE_NAME) && Ok(it.file.1) == inode;
        maps::of(process, maps::SHARED).iter().any(is_it)
    }

    /// The teams. Frees the slots of threads that have ended.
    pub fn teams(&self) -> Vec<Team> {
        let team = |slot| {
            let field = |at: usize| self.field(slot, at);
            let read = |at| field(at).load(SeqCst);
            let process = Some(Pid(read(0).cast_signed())).filter(|pid| pid.0 > 0)?;
            if !process::has_thread(process, Tid(read(1).cast_signed())) {
                field(0).store(0, SeqCst);
                field(1).store(0, SeqCst);
                return None;
            }
            Some(Team {
                slot,
                process,
                activity: *[
                    Activity::Outside,
                    Activity::Waiting,
                    Activity::Inside,
                    Activity::Pool,
                ]
                .get(read(2) as usize)?,
                wanted: read(3) as usize,
                width: read(4) as usize,
                region: read(5),
                is_elastic: read(6) != 0,
            })
        };
        self.slots().filter_map(team).collect()
    }
}
