//! The threads that one thread keeps for its teams. Each keeps its number from region to region, and
//! so its `threadprivate` data.

use std::cell::RefCell;
use std::mem;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering, fence};
use std::sync::{Arc, Mutex};

use crossbeam::utils::CachePadded;

use crate::bell::{Bell, Topic};
use crate::block::Body;
use crate::frame::Frame;
use crate::lock::hold;
use crate::record::Event;
use crate::settings::{self, Controls};
use crate::tasks::Group;
use crate::team::{Member, Team};
use crate::work::{Order, Plan, Share};
use crate::{affinity_format, scheduler, tasking};

/// What every member of a team is to do.
#[derive(Clone)]
pub(crate) struct Region {
    pub body: Body,
    pub controls: Controls,
    /// The loop or sections that the body starts in the middle of.
    pub plan: Option<Plan>,
    /// Holds the region's task reductions.
    pub group: Option<Arc<Group>>,
}

impl Region {
    #[inline]
    pub fn frame(self, member: &Rc<Member>) -> Frame {
        if let Some(plan) = self.plan {
            member.place.borrow_mut().advance(plan, Order::Any);
        }
        member.team.note(|| Event::Enter(&member.team.noticeboard));
        Frame::new(member.clone(), self.controls, self.group)
    }
}

/// Where a thread of the crew gets its orders.
#[derive(Default)]
struct Berth {
    has_mail: AtomicBool,
    mail: Mutex<Mail>,
}

/// With no region, it ends the thread.
#[derive(Default)]
struct Mail {
    region: Option<Region>,
    new_team: Option<(Arc<Team>, Arc<Share>)>,
}

struct Hand {
    berth: Arc<CachePadded<Berth>>,
    bell: Arc<Bell>,
}

#[derive(Default)]
pub(crate) struct Crew {
    /// The leader's.
    bell: Arc<Bell>,
    /// The thread with number 1 comes first.
    hands: Vec<Hand>,
    /// The leader's part in the last team.
    leader: Option<Rc<Member>>,
}

thread_local! {
    /// Those that are not in a region: for teams of one, and for others. The outermost comes last.
    static CREWS: RefCell<[Vec<Crew>; 2]> = const { RefCell::new([Vec::new(), Vec::new()]) };
}

/// Ends the calling thread's crews.
pub(crate) fn dismiss() {
    let _ = CREWS.try_with(RefCell::take);
}

/// For a fork child, which has none of their threads.
pub(crate) fn forget() {
    let _ = CREWS.try_with(|crews| mem::forget(crews.take()));
}

impl Crew {
    /// Starts `region` on every member but the first, which is the caller.
    pub fn start(outer: &Member, size: usize, region: &Region) -> (Self, Rc<Member>) {
        let crew = CREWS.try_with(|crews| crews.borrow_mut()[usize::from(size > 1)].pop());
        let mut crew = crew.ok().flatten().unwrap_or_default();
        let fits = |leader: &Rc<Member>| {
            let team = &leader.team;
            let is_outer =
                |(team, number): &(_, _)| Arc::ptr_eq(team, &outer.team) && *number == outer.number;
            team.size == size && !team.is_cancelled() && team.outer.as_ref().is_some_and(is_outer)
        };
        let (leader, new_team) = match crew.leader.take().filter(fits) {
            Some(leader) => (leader, None),
            None => {
                let (team, first) = (crew.form_team(outer, size), Arc::<Share>::default());
                let leader = Member::new(team.clone(), 0, first.clone());
                greet(&leader, region);
                (leader, Some((team, first)))
            }
        };
        (leader.team).note(|| Event::Fork(&leader.team.noticeboard, size));
        send(&crew.hands[..size - 1], || Mail {
            region: Some(region.clone()),
            new_team: new_team.clone(),
        });
        crew.leader = Some(leader.clone());
        (crew, leader)
    }

    fn form_team(&mut self, outer: &Member, size: usize) -> Arc<Team> {
        let id = Arc::as_ptr(&self.bell).addr();
        for number in self.hands.len() + 1..size {
            let hand = Hand {
                berth: Arc::default(),
                bell: Arc::default(),
            };
            let (berth, bell) = (hand.berth.clone(), hand.bell.clone());
            (scheduler::get().spawn)(id, Box::new(move || serve(&berth, bell, number)));
            self.hands.push(hand);
        }
        let bells = [&self.bell]
            .into_iter()
            .chain(self.hands.iter().map(|it| &it.bell));
        Team::new(Some(outer), id, bells.take(size).cloned().collect())
    }

    /// The region is over.
    pub fn rest(self) {
        let is_active = !self.hands.is_empty();
        let _ = CREWS.try_with(|crews| crews.borrow_mut()[usize::from(is_active)].push(self));
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        send(&self.hands, Mail::default);
    }
}

fn send(hands: &[Hand], mail: impl Fn() -> Mail) {
    for hand in hands {
        *hold(&hand.berth.mail) = mail();
        hand.berth.has_mail.store(true, Ordering::Release);
    }
    fence(Ordering::SeqCst);
    hands.iter().for_each(|it| _ = it.bell.ring(Topic::REGION));
}

fn greet(member: &Rc<Member>, region: &Region) {
    if settings::get().displays_affinity && member.team.size > 1 {
        affinity_format::display(&Frame::new(member.clone(), region.controls, None), b"");
    }
}

/// The life of the thread with `number`.
fn serve(berth: &Berth, bell: Arc<Bell>, number: usize) {
    let mut member = Member::new(Team::new(None, 0, [bell].into()), 0, Arc::default());
    let mut last_round = None;
    loop {
        // The last region is not over before its tasks are, and the next one's are not for this wait.
        let barrier = &member.team.barrier;
        let is_wanted = |_: &_| Some(barrier.round()) == last_round;
        let has_mail = || berth.has_mail.load(Ordering::Acquire);
        tasking::help(&member, Topic::REGION, None, is_wanted, &has_mail);

        let mail = mem::take(&mut *hold(&berth.mail));
        berth.has_mail.store(false, Ordering::Relaxed);
        let Some(region) = mail.region else {
            // The next thread to have these thread-locals starts afresh.
            return dismiss();
        };
        if let Some((team, first)) = mail.new_team {
            member = Member::new(team, number, first);
            greet(&member, &region);
        }
        let body = region.body;
        region.frame(&member).enter(|| body.call());
        last_round = tasking::reach_end(&member);
    }
}
