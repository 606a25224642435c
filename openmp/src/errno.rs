//! The program's `errno`, in which the runtime's own system calls must not show.

use nix::errno::Errno;

#[inline]
pub(crate) fn get() -> i32 {
    Errno::last_raw()
}

#[inline]
pub(crate) fn set(errno: i32) {
    Errno::set_raw(errno);
}

#[inline]
pub(crate) fn keeping_errno<R>(body: impl FnOnce() -> R) -> R {
    let (errno, result) = (get(), body());
    set(errno);
    result
}
