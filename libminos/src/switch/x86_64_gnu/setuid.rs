//! Keeping `setuid` and its kin whole while kernel threads carry identities.
//!
//! glibc signals every thread but the caller. Its handler makes the system call, and ticks off the
//! thread whose pointer it finds. So that handler must see the pointer of the thread that the
//! signal was meant for, or the caller would wait for ever.

use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicI32, AtomicUsize, Ordering::SeqCst};
use std::{mem, ptr};

use super::registers::{set_thread_pointer, syscall, thread_pointer};
use crate::os;

const SIGSETXID: usize = 33;

type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

static GLIBCS_HANDLER: AtomicUsize = AtomicUsize::new(0);

/// Leads to the thread's [`Whereabouts`].
static KEY: os::Key = os::Key::new(None);

/// The kernel threads that have one identity's thread pointer.
#[derive(Default)]
pub(super) struct Whereabouts {
    /// The own pointer of the kernel thread that runs the identity.
    pub carrier: AtomicUsize,
    /// The id of its anchor, or zero.
    pub anchor: AtomicI32,
    /// The pointer of a carrier whose signal the anchor is to answer, or zero.
    forwarded: AtomicUsize,
}

impl Whereabouts {
    /// # Safety
    /// `self` must outlive the calling thread.
    pub unsafe fn adopt(&self) {
        self.carrier.store(thread_pointer(), SeqCst);
        set_own(self);
    }

    fn with_own<R>(body: impl FnOnce(Option<&Self>) -> R) -> R {
        // SAFETY: the value is null or was promised in `adopt`.
        body(unsafe { KEY.get().cast::<Self>().as_ref() })
    }
}

/// Comes before the first identity is born.
pub(super) fn prepare() {
    expect_room(KEY.make());
}

/// The child's one kernel thread has the pointer for its own. This allocates nothing.
pub(crate) fn forget_carrier_in_fork_child() {
    set_own(ptr::null());
}

fn set_own(whereabouts: *const Whereabouts) {
    if KEY.exists() {
        // SAFETY: the key has no destructor.
        expect_room(unsafe { KEY.set(whereabouts.cast()) });
    }
}

fn expect_room(had_room: bool) {
    if !had_room {
        let cause = format_args!("the C library is out of memory or of thread-specific keys");
        os::fail(cause, "set MINOS_FAST_SWITCH=0");
    }
}

/// The thread pointer that the calling kernel thread started with.
#[inline(never)]
pub(super) fn kernel_threads_pointer() -> usize {
    Whereabouts::with_own(|own| own.map_or_else(thread_pointer, |it| it.carrier.load(SeqCst)))
}

/// Comes after the process's first `pthread_create`, which is when glibc installs its handler.
pub(super) fn wrap_handler() {
    // The kernel's layout: handler, flags, restorer and mask. glibc's `sigaction` refuses.
    let mut action = [0usize; 4];
    let address = action.as_mut_ptr().expose_provenance();
    // SAFETY: the kernel writes `action`. It is asked every time, because a fork copies the actions
    // and the memory at different moments.
    unsafe { syscall(libc::SYS_rt_sigaction, [SIGSETXID, 0, address, 8]) };
    let found = mem::replace(&mut action[0], on_signal as Handler as usize);
    if found <= libc::SIG_IGN {
        return;
    }
    // Any later one is this handler, or that of another copy of the library which calls it.
    let first = GLIBCS_HANDLER.compare_exchange(0, found, SeqCst, SeqCst);
    if first.is_ok() || first == Err(found) {
        let address = action.as_ptr().expose_provenance();
        // SAFETY: the kernel reads `action`, and the new handler calls the old.
        unsafe { syscall(libc::SYS_rt_sigaction, [SIGSETXID, address, 0, 8]) };
    }
}

extern "C" fn on_signal(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes a context to an `SA_SIGINFO` handler.
    let Some(addressee) = addressee(unsafe { &*context.cast() }) else {
        return;
    };
    let interrupted = thread_pointer();
    // SAFETY: the address is that of glibc's handler, which uses no thread-local but the atomic
    // words in the record of a thread that is waiting for it.
    unsafe {
        let handler = mem::transmute::<usize, Handler>(GLIBCS_HANDLER.load(SeqCst));
        set_thread_pointer(addressee);
        handler(signal, info, context);
        set_thread_pointer(interrupted);
    }
}

/// The pointer of the thread to tick off. None if the signal has been passed on.
#[inline(never)]
fn addressee(context: &libc::ucontext_t) -> Option<usize> {
    Whereabouts::with_own(|own| {
        let Some(own) = own else {
            return Some(thread_pointer());
        };
        // SAFETY: neither call takes a pointer.
        let [process, thread] =
            [libc::SYS_getpid, libc::SYS_gettid].map(|call| unsafe { syscall(call, [0; 4]) });
        let (anchor, carrier) = (own.anchor.load(SeqCst), own.carrier.load(SeqCst));
        if thread == i64::from(anchor) {
            let forwarded = own.forwarded.swap(0, SeqCst);
            return Some(if forwarded == 0 {
                thread_pointer()
            } else {
                forwarded
            });
        }
        // A carried caller signals its own carrier and skips its anchor, which would keep the old
        // ids. The carrier makes the call at the end anyway, so the anchor answers in its place.
        let arguments = [libc::REG_RDI, libc::REG_RSI, libc::REG_RDX]
            .map(|register| context.uc_mcontext.gregs[register as usize]);
        if anchor == 0 || arguments != [process, thread, SIGSETXID as i64] {
            return Some(carrier);
        }
        own.forwarded.store(carrier, SeqCst);
        // SAFETY: the call takes no pointer.
        let sent = unsafe {
            syscall(
                libc::SYS_tgkill,
                [process as usize, anchor as usize, SIGSETXID, 0],
            )
        };
        (sent != 0).then_some(carrier)
    })
}
