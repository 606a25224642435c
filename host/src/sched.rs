//! Telling the kernel's scheduler how promptly to run a thread.

#![allow(unsafe_code)]

use nix::errno::Errno;

/// The shortest slice that the kernel accepts.
const SLICE_NS: u64 = 100_000;
const TIMER_SLACK_NS: libc::c_ulong = 1_000;

/// Asks that the calling thread run soon after it wakes, even on a busy CPU.
///
/// From Linux 6.12, a waking thread with a short slice can preempt one with the
/// default slice. It gains no larger share of the CPU and needs no privilege.
/// Older kernels ignore the slice, and a refusal only costs latency, so there
/// is no error. The policy and nice value are kept.
///
/// Threads and processes that the caller starts get the default slice (and lose
/// a negative nice value), but inherit its timer slack, which becomes 1 µs.
pub fn request_short_slice() {
    let _ = nix::sys::prctl::set_timerslack(TIMER_SLACK_NS);
    let _ = adjust(|attributes| {
        attributes.sched_runtime = SLICE_NS;
        attributes.sched_flags = libc::SCHED_FLAG_RESET_ON_FORK as u64;
    });
}

/// Whether the kernel honours [`request_short_slice`]. None under a policy that has no slices.
pub fn has_short_slices() -> Option<bool> {
    let attributes = attributes().ok().filter(has_slice)?;
    // Kernels without custom slices report none.
    Some(attributes.sched_runtime != 0)
}

/// Sets whether the calling thread may preempt another when it wakes, as it may by default.
///
/// Threads that it starts inherit this. Under a real-time or idle policy, or if the kernel refuses,
/// nothing changes.
pub fn allow_wakeup_preemption(is_allowed: bool) {
    let policy = match is_allowed {
        true => libc::SCHED_OTHER,
        false => libc::SCHED_BATCH,
    };
    let _ = adjust(|attributes| attributes.sched_policy = policy.cast_unsigned());
}

/// Under other policies `sched_runtime` is unused or means a reservation.
fn has_slice(attributes: &libc::sched_attr) -> bool {
    [libc::SCHED_OTHER, libc::SCHED_BATCH].contains(&attributes.sched_policy.cast_signed())
}

/// Leaves a thread alone unless its policy has slices.
fn adjust(change: impl FnOnce(&mut libc::sched_attr)) -> nix::Result<()> {
    let mut attributes = attributes()?;
    if !has_slice(&attributes) {
        return Ok(());
    }
    change(&mut attributes);
    // SAFETY: the kernel reads `attributes.size` bytes, which `sched_getattr`
    // set to no more than the size of the structure, and no caller changes.
    let result = unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) };
    Errno::result(result).map(drop)
}

fn attributes() -> nix::Result<libc::sched_attr> {
    // SAFETY: the structure holds only integers, for which zero is valid.
    let mut attributes: libc::sched_attr = unsafe { std::mem::zeroed() };
    let size = size_of_val(&attributes);
    // SAFETY: the kernel writes at most `size` bytes.
    let result = unsafe { libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attributes, size, 0) };
    Errno::result(result).map(|_| attributes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_slice_keeps_policy_and_nice_and_is_not_inherited() {
        let check = || {
            // SAFETY: the call takes no pointer. On Linux it affects only this thread.
            unsafe { libc::nice(1) };
            let before = attributes().unwrap();
            request_short_slice();
            let after = attributes().unwrap();
            assert_eq!(after.sched_policy, before.sched_policy);
            assert_eq!(after.sched_nice, before.sched_nice);
            assert_eq!(nix::sys::prctl::get_timerslack(), Ok(1_000));
            if has_short_slices() == Some(true) {
                assert_eq!(after.sched_runtime, SLICE_NS);
                let child = std::thread::spawn(attributes).join().unwrap().unwrap();
                assert_ne!(child.sched_runtime, SLICE_NS);
            }
        };
        std::thread::spawn(check).join().unwrap();
    }

    #[test]
    fn wakeup_preemption_is_inherited_and_can_be_restored() {
        let policy = || attributes().unwrap().sched_policy.cast_signed();
        let check = move || {
            let expected = match has_slice(&attributes().unwrap()) {
                true => [libc::SCHED_BATCH, libc::SCHED_OTHER],
                false => [policy(); 2],
            };
            allow_wakeup_preemption(false);
            let inherited = std::thread::spawn(policy).join().unwrap();
            allow_wakeup_preemption(true);
            assert_eq!([inherited, policy()], expected);
        };
        std::thread::spawn(check).join().unwrap();
    }
}
