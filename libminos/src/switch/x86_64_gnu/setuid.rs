//! Keeping `setuid` and its kin whole while kernel threads carry identities.
//!
//! glibc signals every thread but the caller. Its handler makes the system call, and ticks off the
//! thread whose pointer it finds. So that handler must see the pointer of the thread that the
//! signal was meant for, or the caller would wait for ever.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::Once;
use std::sync::atomic::{AtomicI32, AtomicUsize, Ordering::SeqCst};
use std::{mem, ptr};

use super::registers::{set_thread_pointer, syscall, thread_pointer};

const SIGSETXID: usize = 33;

type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

static GLIBCS_HANDLER: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static WHEREABOUTS: Cell<*const Whereabouts> = const { Cell::new(ptr::null()) };
}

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
        WHEREABOUTS.set(self);
    }

    fn with_own<R>(body: impl FnOnce(Option<&Self>) -> R) -> R {
        // SAFETY: promised in `adopt`.
        body(unsafe { WHEREABOUTS.get().as_ref() })
    }
}

/// The thread pointer that the calling kernel thread started with.
#[inline(never)]
pub(super) fn kernel_threads_pointer() -> usize {
    Whereabouts::with_own(|own| own.map_or_else(thread_pointer, |it| it.carrier.load(SeqCst)))
}

/// Comes after the process's first `pthread_create`, which is when glibc installs its handler.
pub(super) fn wrap_handler() {
    static WRAPPED: Once = Once::new();
    WRAPPED.call_once(|| {
        // The kernel's layout: handler, flags, restorer and mask. glibc's `sigaction` refuses.
        let mut action = [0usize; 4];
        let address = action.as_mut_ptr().expose_provenance();
        // SAFETY: the kernel writes and then reads `action`, and the new handler calls the old.
        unsafe {
            syscall(libc::SYS_rt_sigaction, [SIGSETXID, 0, address, 8]);
            if action[0] > libc::SIG_IGN {
                let own = on_signal as Handler as usize;
                GLIBCS_HANDLER.store(mem::replace(&mut action[0], own), SeqCst);
                let address = action.as_ptr().expose_provenance();
                syscall(libc::SYS_rt_sigaction, [SIGSETXID, address, 0, 8]);
            }
        }
    });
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
