//! Locks, barriers and channels, on one core and on many.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use minos::sync::{
    Barrier, Condvar, Mutex, RecvError, RecvTimeoutError, SendError, TryRecvError, TrySendError,
    channel, sync_channel,
};

use crate::{on_any_cores, on_cores, runtime, threads, yield_until};

const BRIEFLY: Duration = Duration::from_millis(2);

/// On one core, returns once the new thread has run up to its first wait.
fn spawn_until_it_waits<T: Send + 'static>(
    body: impl FnOnce() -> T + Send + 'static,
) -> minos::JoinHandle<T> {
    let started = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&started);
    let thread = minos::spawn(move || {
        flag.store(true, SeqCst);
        body()
    });
    yield_until(|| started.load(SeqCst));
    thread
}

#[test]
fn mutex_excludes_others_even_while_its_owner_yields() {
    on_any_cores(|| {
        let counter = Mutex::new(0);
        threads(32, |_| {
            for round in 0..500 {
                let mut guard = counter.lock();
                let seen = *guard;
                if round % 50 == 0 {
                    minos::yield_now();
                }
                *guard = seen + 1;
            }
        });
        assert_eq!(counter.into_inner(), 32 * 500);
    });
}

#[test]
fn mutex_is_shared_between_kernel_and_user_level_threads() {
    let counter = Mutex::new(0);
    let count = || (0..20_000).for_each(|_| *counter.lock() += 1);
    std::thread::scope(|s| {
        for _ in 0..4 {
            s.spawn(count);
        }
        runtime(8).run(|| threads(4, |_| count()));
    });
    assert_eq!(counter.into_inner(), 8 * 20_000);
}

#[test]
fn mutex_waiter_is_not_starved_by_an_owner_that_relocks_at_once() {
    on_any_cores(|| {
        let served = Arc::new(Mutex::new(0));
        let mut guard = served.lock();
        let waiters: Vec<_> = (0..4)
            .map(|_| Arc::clone(&served))
            .map(|served| minos::spawn(move || *served.lock() += 1))
            .collect();
        while *guard < 4 {
            minos::yield_now();
            drop(guard);
            guard = served.lock();
        }
        waiters
            .into_iter()
            .for_each(|waiter| waiter.join().unwrap());
        assert_eq!(*guard, 4);
    });
}

#[test]
fn mutex_serves_waiters_in_order() {
    on_cores(1, || {
        let order = Arc::new(Mutex::new(Vec::new()));
        let guard = order.lock();
        let waiters: Vec<_> = (0..10)
            .map(|number| (number, Arc::clone(&order)))
            .map(|(number, order)| spawn_until_it_waits(move || order.lock().push(number)))
            .collect();
        drop(guard);
        waiters
            .into_iter()
            .for_each(|waiter| waiter.join().unwrap());
        assert_eq!(*order.lock(), Vec::from_iter(0..10));
    });
}

#[test]
fn held_mutex_refuses_try_lock_and_prints_without_waiting() {
    let mut mutex = Mutex::<u32>::default();
    *mutex.get_mut() = 7;
    let guard = mutex.lock();
    assert!(mutex.try_lock().is_none());
    assert!(format!("{mutex:?}").contains("locked"));
    drop(guard);
    assert_eq!(mutex.try_lock().as_deref(), Some(&7));
}

#[test]
fn panic_unlocks_a_mutex_without_poisoning_it() {
    on_any_cores(|| {
        let mutex = Arc::new(Mutex::new(0));
        let shared = Arc::clone(&mutex);
        let thread = minos::spawn(move || {
            let mut guard = shared.lock();
            *guard = 1;
            panic!("while locked");
        });
        assert!(thread.join().is_err());
        assert_eq!(*mutex.lock(), 1);
    });
}

#[test]
fn condvar_passes_turns_round_a_ring() {
    on_any_cores(|| {
        for (players, notify) in [
            (2, Condvar::notify_one as fn(&Condvar)),
            (9, Condvar::notify_all),
        ] {
            let (turn, changed) = (Mutex::new(0), Condvar::new());
            threads(players, |me| {
                for _ in 0..200 {
                    *changed.wait_while(turn.lock(), |turn| *turn % players != me) += 1;
                    notify(&changed);
                }
            });
            assert_eq!(turn.into_inner(), players * 200);
        }
    });
}

#[test]
fn condvar_times_out_and_does_not_remember_earlier_notifications() {
    on_any_cores(|| {
        let (mutex, condvar) = (Mutex::new(()), Condvar::new());
        condvar.notify_one();
        condvar.notify_all();
        let start = Instant::now();
        let (_guard, result) = condvar.wait_timeout(mutex.lock(), BRIEFLY);
        assert!(result.timed_out());
        assert!(start.elapsed() >= BRIEFLY);
        assert!(mutex.try_lock().is_none());
    });
}

#[test]
fn waiter_that_timed_out_uses_up_no_notification() {
    on_any_cores(|| {
        let (waiting, condvar) = (Mutex::new(false), Condvar::new());
        assert!(
            condvar
                .wait_timeout(waiting.lock(), Duration::ZERO)
                .1
                .timed_out()
        );
        threads(2, |me| {
            if me == 0 {
                let mut guard = waiting.lock();
                *guard = true;
                assert!(!condvar.wait_timeout(guard, Duration::MAX).1.timed_out());
            } else {
                yield_until(|| *waiting.lock());
                condvar.notify_one();
            }
        });
    });
}

#[test]
fn barrier_keeps_rounds_apart_and_names_one_leader_in_each() {
    on_any_cores(|| {
        let barrier = Barrier::new(12);
        let rounds: Vec<_> = (0..100)
            .map(|_| (AtomicUsize::new(0), AtomicUsize::new(0)))
            .collect();
        threads(12, |_| {
            for (arrived, leaders) in &rounds {
                arrived.fetch_add(1, SeqCst);
                leaders.fetch_add(barrier.wait().is_leader().into(), SeqCst);
                assert_eq!(arrived.load(SeqCst), 12);
            }
        });
        assert!(rounds.iter().all(|(_, leaders)| leaders.load(SeqCst) == 1));
    });
}

#[test]
fn barrier_for_at_most_one_thread_never_waits() {
    assert!(Barrier::new(0).wait().is_leader());
    assert!(Barrier::new(1).wait().is_leader());
}

#[test]
fn a_thousand_spawned_threads_pass_one_barrier() {
    on_any_cores(|| {
        let barrier = Arc::new(Barrier::new(1000));
        let threads: Vec<_> = (0..1000)
            .map(|_| Arc::clone(&barrier))
            .map(|barrier| minos::spawn(move || barrier.wait().is_leader()))
            .collect();
        let leaders = threads
            .into_iter()
            .map(|thread| usize::from(thread.join().unwrap()));
        assert_eq!(leaders.sum::<usize>(), 1);
    });
}

#[test]
fn a_thousand_scoped_threads_pass_one_barrier() {
    on_any_cores(|| {
        let (barrier, leaders) = (Barrier::new(1000), AtomicUsize::new(0));
        threads(1000, |_| {
            for _ in 0..3 {
                leaders.fetch_add(barrier.wait().is_leader().into(), SeqCst);
            }
        });
        assert_eq!(leaders.into_inner(), 3);
    });
}

#[test]
fn both_sides_of_a_join_meet_at_a_barrier() {
    on_any_cores(|| {
        let barrier = Barrier::new(2);
        let (left, right) = minos::join(|| barrier.wait(), || barrier.wait());
        assert_ne!(left.is_leader(), right.is_leader());
    });
}

#[test]
fn channel_delivers_each_senders_messages_once_and_in_order() {
    on_any_cores(|| {
        for capacity in [0, 1, 7, usize::MAX] {
            let (sender, receiver) = sync_channel(capacity);
            for me in 0..6 {
                let sender = sender.clone();
                minos::spawn(move || (0..300).for_each(|n| sender.send((me, n)).unwrap()));
            }
            drop(sender);
            let mut expected = [0; 6];
            for (from, n) in receiver {
                assert_eq!(n, expected[from]);
                expected[from] += 1;
            }
            assert_eq!(expected, [300; 6]);
        }
    });
}

#[test]
fn threads_that_share_a_receiver_get_each_message_once() {
    on_any_cores(|| {
        for capacity in [0, 1, 7] {
            let (sender, receiver) = sync_channel(capacity);
            minos::spawn(move || (0..1000).for_each(|n| sender.send(n).unwrap()));
            let received = Mutex::new(Vec::new());
            threads(5, |_| receiver.iter().for_each(|n| received.lock().push(n)));
            let mut received = received.into_inner();
            received.sort_unstable();
            assert_eq!(received, Vec::from_iter(0..1000));
        }
    });
}

#[test]
fn kernel_thread_and_user_level_thread_play_ping_pong() {
    on_any_cores(|| {
        let ((ping, pinged), (pong, ponged)) = (channel(), sync_channel(0));
        let echo = std::thread::spawn(move || pinged.iter().try_for_each(|n| pong.send(n)));
        for n in 0..500 {
            ping.send(n).unwrap();
            assert_eq!(ponged.recv(), Ok(n));
        }
        drop(ping);
        assert_eq!(echo.join().unwrap(), Ok(()));
    });
}

#[test]
fn messages_outlive_their_senders() {
    let (sender, receiver) = channel();
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
    (0..3).for_each(|n| sender.clone().send(n).unwrap());
    drop(sender);
    assert_eq!(receiver.try_iter().collect::<Vec<_>>(), [0, 1, 2]);
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Disconnected));
    assert_eq!(receiver.recv(), Err(RecvError));
    assert_eq!(
        receiver.recv_timeout(Duration::MAX),
        Err(RecvTimeoutError::Disconnected)
    );
}

#[test]
fn full_channel_holds_its_sender_until_a_message_is_taken() {
    on_cores(1, || {
        for capacity in [0, 1, 3] {
            let (sender, receiver) = sync_channel(capacity);
            (0..capacity).for_each(|n| sender.try_send(n).unwrap());
            assert_eq!(sender.try_send(9), Err(TrySendError::Full(9)));
            let sent = Arc::new(AtomicBool::new(false));
            let flag = Arc::clone(&sent);
            let blocked =
                spawn_until_it_waits(move || flag.store(sender.send(capacity).is_ok(), SeqCst));
            assert!(!sent.load(SeqCst));
            assert_eq!(receiver.try_recv(), Ok(0));
            blocked.join().unwrap();
            assert!(sent.load(SeqCst));
            assert!(receiver.iter().eq(1..=capacity));
        }
    });
}

#[test]
fn try_send_without_capacity_succeeds_only_for_a_waiting_receiver() {
    on_cores(1, || {
        let (sender, receiver) = sync_channel(0);
        let start = Instant::now();
        assert_eq!(
            receiver.recv_timeout(BRIEFLY),
            Err(RecvTimeoutError::Timeout)
        );
        assert!(start.elapsed() >= BRIEFLY);
        assert_eq!(sender.try_send(1), Err(TrySendError::Full(1)));
        let waiting = spawn_until_it_waits(move || receiver.recv());
        assert_eq!(sender.try_send(2), Ok(()));
        assert_eq!(sender.try_send(3), Err(TrySendError::Full(3)));
        assert_eq!(waiting.join().unwrap(), Ok(2));
        assert_eq!(sender.try_send(4), Err(TrySendError::Disconnected(4)));
    });
}

#[test]
fn timeouts_that_race_with_sends_lose_no_message() {
    on_any_cores(|| {
        let (sender, receiver) = sync_channel(0);
        minos::spawn(move || {
            for n in 0..200 {
                minos::sleep(Duration::from_micros(n % 40));
                sender.send(n).unwrap();
            }
        });
        let mut received = Vec::new();
        loop {
            match receiver.recv_timeout(Duration::from_micros(20)) {
                Ok(n) => received.push(n),
                Err(RecvTimeoutError::Timeout) => minos::yield_now(),
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        assert_eq!(received, Vec::from_iter(0..200));
    });
}

#[test]
fn blocked_senders_get_their_own_messages_back_when_the_receiver_goes() {
    on_any_cores(|| {
        let (sender, receiver) = sync_channel(0);
        let blocked: Vec<_> = (0..5)
            .map(|n| (n, sender.clone()))
            .map(|(n, sender)| spawn_until_it_waits(move || sender.send(n)))
            .collect();
        drop(receiver);
        for (n, thread) in blocked.into_iter().enumerate() {
            assert_eq!(thread.join().unwrap(), Err(SendError(n)));
        }
    });
}

#[test]
fn dropping_the_receiver_drops_unread_messages_even_if_they_own_a_sender() {
    struct Message {
        _reply_to: minos::sync::Sender<Message>,
        _witness: Arc<()>,
    }
    let witness = Arc::new(());
    let (sender, receiver) = channel();
    sender
        .send(Message {
            _reply_to: sender.clone(),
            _witness: Arc::clone(&witness),
        })
        .unwrap();
    drop(receiver);
    assert_eq!(Arc::strong_count(&witness), 1);
}
