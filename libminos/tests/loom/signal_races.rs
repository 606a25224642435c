//! A signal on its own: raising it against falling asleep on it.

use std::rc::Rc;

use crate::signal::Signal;
use crate::sync::{AtomicUsize, Ordering::Relaxed};
use crate::{model, spawn};

/// The letters are relaxed, so all ordering comes from the signal.
#[derive(Default)]
struct Mailbox {
    letters: [AtomicUsize; 2],
    signal: Signal,
}

impl Mailbox {
    /// True if the poster must wake the owner.
    fn post(&self, letter: usize) -> bool {
        self.letters[letter].store(1, Relaxed);
        self.signal.raise()
    }

    /// Returns how many letters the owner has seen so far.
    fn collect(&self) -> usize {
        self.signal.take();
        self.letters.iter().map(|it| it.load(Relaxed)).sum()
    }
}

#[test]
fn a_raise_stops_the_sleep_or_exactly_one_raiser_wakes_the_owner() {
    model(|| {
        let signal = Rc::new(Signal::default());
        let raisers = [(); 2].map(|()| spawn(&signal, Signal::raise));
        let is_asleep = signal.sleep();
        let wakers = raisers.map(|raiser| usize::from(raiser.join().unwrap()));

        assert_eq!(wakers.iter().sum::<usize>(), usize::from(is_asleep));
        assert!(signal.take());
        assert!(!signal.take());
    });
}

#[test]
fn an_owner_never_sleeps_on_unread_mail() {
    model(|| {
        let mailbox = Rc::new(Mailbox::default());
        let posters = [0, 1].map(|letter| spawn(&mailbox, move |mailbox| mailbox.post(letter)));
        let owner = spawn(&mailbox, |mailbox| {
            let has_mail = mailbox.signal.is_raised();
            let read = if has_mail { mailbox.collect() } else { 0 };
            (read, mailbox.signal.sleep())
        });
        let wakes = posters.map(|poster| poster.join().unwrap());
        let (read, is_asleep) = owner.join().unwrap();

        assert!(read == 2 || !is_asleep || wakes.contains(&true));
    });
}
