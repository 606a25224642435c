//! A clear message when a Minos thread runs into the guard below its stack.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{mem, ptr};

use super::stack::{GUARD, Stack};
use super::{Key, fork};

const MESSAGE: &str = "minos: error: a thread has overflowed its stack\n\
                       help: recurse less deeply, or raise minos::Builder::stack_size \
                       (minos_set_stack_size in C)\n";

/// It has one writer, and readers never wait.
static PREVIOUS: OnceLock<libc::sigaction> = OnceLock::new();

/// The address at which the guard of the thread's stack ends.
static GUARD_END: Key = Key::new(None);

/// Says which guard belongs to the calling thread's stack.
pub(super) fn watch(guard: Range<usize>) {
    if GUARD_END.make() {
        // SAFETY: the key has no destructor.
        unsafe { GUARD_END.set(ptr::without_provenance(guard.end)) };
    }
}

pub(crate) fn install_handler() {
    static IS_INSTALLED: AtomicBool = AtomicBool::new(false);
    fork::exclude(|| {
        if IS_INSTALLED.swap(true, Ordering::Relaxed) {
            return;
        }
        // SAFETY: zeros are a valid action, and the handler makes only async-signal-safe calls.
        unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            libc::sigaction(libc::SIGSEGV, ptr::null(), &raw mut action);
            let _ = PREVIOUS.set(action);
            // The program's handler must run with the signals blocked that it asked for.
            action.sa_flags &= libc::SA_NODEFER | libc::SA_RESTART;
            action.sa_flags |= libc::SA_SIGINFO | libc::SA_ONSTACK;
            action.sa_sigaction = on_fault as Handler as usize;
            libc::sigaction(libc::SIGSEGV, &raw const action, ptr::null_mut());
        }
    });
}

type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

extern "C" fn on_fault(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    let end = GUARD_END.get().addr();
    // SAFETY: the kernel passes a valid `siginfo_t` to an `SA_SIGINFO` handler.
    if (end.saturating_sub(GUARD)..end).contains(&unsafe { (*info).si_addr() }.addr()) {
        // SAFETY: the pointer and length are those of `MESSAGE`.
        unsafe { libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len()) };
        std::process::abort();
    }
    let (handler, flags) =
        (PREVIOUS.get()).map_or((libc::SIG_DFL, 0), |it| (it.sa_sigaction, it.sa_flags));
    let has_handler = ![libc::SIG_DFL, libc::SIG_IGN].contains(&handler);
    // SAFETY: both calls are async-signal-safe, and the flags give the handler's type. All of this is
    // what the kernel would have done.
    unsafe {
        if !has_handler || flags & libc::SA_RESETHAND != 0 {
            libc::signal(signal, libc::SIG_DFL);
        }
        let handler = ptr::with_exposed_provenance::<c_void>(handler);
        match (has_handler, flags & libc::SA_SIGINFO != 0) {
            (false, _) => _ = libc::raise(signal),
            (true, true) => {
                mem::transmute::<*const c_void, Handler>(handler)(signal, info, context)
            }
            (true, false) => mem::transmute::<*const c_void, extern "C" fn(c_int)>(handler)(signal),
        }
    }
}

/// Room for the handler to run in, on a kernel thread that had none.
pub(crate) struct SignalStack(Option<Stack>);

impl SignalStack {
    const SIZE: usize = 64 << 10;

    pub fn ensure() -> Self {
        // SAFETY: all zeroes is a valid `stack_t`, and the call only fills it in.
        let present = unsafe {
            let mut present: libc::stack_t = mem::zeroed();
            libc::sigaltstack(ptr::null(), &raw mut present);
            present
        };
        if present.ss_flags & libc::SS_DISABLE == 0 {
            return Self(None);
        }
        let stack = Stack::new(Self::SIZE).ok();
        if let Some(stack) = &stack {
            set_signal_stack(ptr::with_exposed_provenance_mut(stack.usable().start), 0);
        }
        Self(stack)
    }
}

impl Drop for SignalStack {
    fn drop(&mut self) {
        if self.0.is_some() {
            set_signal_stack(ptr::null_mut(), libc::SS_DISABLE);
        }
    }
}

fn set_signal_stack(start: *mut c_void, flags: c_int) {
    let stack = libc::stack_t {
        ss_sp: start,
        ss_flags: flags,
        ss_size: SignalStack::SIZE,
    };
    // SAFETY: the memory is mapped until `drop`, on the same kernel thread, has disabled it.
    unsafe { libc::sigaltstack(&raw const stack, ptr::null_mut()) };
}
