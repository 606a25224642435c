//! Noting what teams do, for `minos profile`.
//!
//! Each thread times its own work between [`Event`]s, so the outcome hardly depends on how many
//! cores a team has to share. An unrecorded program only ever tests [`is_on`].

mod activity;
mod ledger;
mod log;
mod stopwatch;

use std::cell::RefCell;
use std::mem;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use activity::Activity;
pub(crate) use activity::Origin;
use log::Log;
use stopwatch::Stopwatch;

use crate::errno::keeping_errno;

static IS_ON: AtomicBool = AtomicBool::new(false);

#[inline(always)]
pub(crate) fn is_on() -> bool {
    IS_ON.load(Relaxed)
}

/// Only while the library is being loaded.
pub(crate) fn switch_on() {
    IS_ON.store(true, Relaxed);
}

/// Where a leader leaves the origin of its team's present region.
#[derive(Default)]
pub(crate) struct Noticeboard(Mutex<Option<Origin>>);

/// What the calling thread is about to do, or has done. Teams of one have no events.
pub(crate) enum Event<'a> {
    /// It starts a team of this size,
    Fork(&'a Noticeboard, usize),
    /// which has ended.
    Join,
    /// It begins a region's body as a member,
    Enter(&'a Noticeboard),
    /// or a task's,
    Start(Origin),
    /// and reaches the end of that.
    Finish,
    /// It reaches a barrier,
    Arrive,
    /// and passes it.
    Depart { is_leader: bool },
    /// It has asked a dynamic loop for a chunk.
    Chunk { has_next: bool },
    /// It makes a task that depends on these addresses, and writes some. Only this has an answer.
    Spawn(&'a mut dyn Iterator<Item = (usize, bool)>),
    /// It has waited for its tasks.
    Awaited,
    /// It has entered a `critical` or `ordered` section,
    Lock,
    /// and leaves the one with this address.
    Unlock(usize),
    /// It may spin, sleep or change its kernel thread,
    Pause,
    /// until now.
    Resume,
    /// It ends the process.
    Exit,
}

struct Recorder {
    watch: Stopwatch,
    /// The innermost comes last.
    activities: Vec<Activity>,
    /// Its work outside teams since it last led one.
    serial: u64,
    /// The runtime started it, so it does nothing outside teams.
    is_hand: bool,
    /// Only a thread that has led an outermost team has one.
    log: Option<Log>,
}

thread_local! {
    static RECORDER: RefCell<Recorder> = const { RefCell::new(Recorder::new()) };
}

pub(crate) fn note(event: Event<'_>) -> Option<Origin> {
    // A signal handler may call `exit` in the middle of another event.
    let note = |it: &RefCell<Recorder>| it.try_borrow_mut().ok()?.note(event);
    keeping_errno(|| RECORDER.try_with(note).ok().flatten())
}

/// For a fork child, which must not report its parent's work again.
pub(crate) fn forget() {
    if is_on() {
        log::forget();
        let _ = RECORDER.try_with(|it| mem::forget(it.replace(Recorder::new())));
    }
}

impl Recorder {
    const fn new() -> Self {
        Self {
            watch: Stopwatch::new(),
            activities: Vec::new(),
            serial: 0,
            is_hand: false,
            log: None,
        }
    }

    fn note(&mut self, event: Event<'_>) -> Option<Origin> {
        let (time, is_pause) = (self.watch.stop(), matches!(event, Event::Pause));
        match self.activities.last_mut() {
            Some(activity) => activity.add(time),
            None => self.serial += time,
        }
        let answer = self.act(event);
        let is_at_work = (self.activities.last()).map_or(!self.is_hand, |it| !it.is_waiting);
        match is_at_work && !is_pause {
            true => self.watch.start(),
            false => self.watch.lose_track(),
        }
        answer
    }

    fn act(&mut self, event: Event<'_>) -> Option<Origin> {
        let current = self.activities.last_mut();
        match event {
            Event::Fork(board, size) => self.fork(board, size),
            Event::Join => self.join(),
            Event::Enter(board) => {
                self.is_hand |= current.is_none();
                let origin = board.0.lock().unwrap_or_else(PoisonError::into_inner);
                self.activities.extend(origin.clone().map(Activity::begin));
            }
            Event::Start(origin) => self.activities.push(Activity::begin(origin)),
            Event::Finish => self.activities.pop()?.end(),
            Event::Arrive => current.filter(|it| it.is_member())?.end(),
            Event::Depart { is_leader } => {
                let member = current.filter(|it| it.is_member())?;
                if let Some(log) = self.log.as_mut().filter(|_| is_leader) {
                    log.add_threads(member.origin.ledger.close(member.origin.round));
                }
                member.begin_next_round();
            }
            Event::Chunk { has_next } => current?.change_chunk(has_next),
            Event::Spawn(dependences) => return Some(current?.spawn(dependences)),
            Event::Awaited => current?.follow_children(),
            Event::Lock => current?.enter_section(),
            Event::Unlock(section) => current?.leave_section(section),
            Event::Pause | Event::Resume => {}
            Event::Exit => self.close_log(),
        }
        None
    }

    fn fork(&mut self, board: &Noticeboard, size: usize) {
        let origin = match self.activities.last_mut() {
            Some(outer) => outer.spawn(&mut std::iter::empty()),
            None => {
                (self.log.get_or_insert_default()).add_serial(mem::take(&mut self.serial));
                Origin::team(size)
            }
        };
        *board.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(origin.clone());
        let mut leading = Activity::begin(origin);
        leading.is_waiting = true;
        self.activities.push(leading);
    }

    fn join(&mut self) {
        let Some(leading) = self.activities.pop() else {
            return;
        };
        if let Some(outer) = self.activities.last_mut() {
            outer.follow_children();
        } else if let Some(log) = &mut self.log {
            // Both hold work only if the region was cancelled.
            let pieces = [0, 1].map(|round| leading.origin.ledger.close(round));
            log.add_threads(pieces.concat());
        }
    }

    fn close_log(&mut self) {
        if let Some(mut log) = self.log.take() {
            log.add_serial(mem::take(&mut self.serial));
            log.add_threads(Vec::new());
            log.send();
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        self.note(Event::Exit);
    }
}
