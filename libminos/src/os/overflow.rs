//! A clear message when a Minos thread runs into the guard below its stack.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{mem, ptr};

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

use super::fork;
use super::stack::Stack;

const MESSAGE: &str = "minos: error: a thread has overflowed its stack\n\
                       help: recurse less deeply, or raise minos::Builder::stack_size \
                       (minos_set_stack_size in C)\n";

/// It has one writer, and readers never wait.
static PREVIOUS: OnceLock<SigAction> = OnceLock::new();

thread_local! {
    static GUARD: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
}

/// Says which guard belongs to the calling thread's stack.
pub(super) fn watch(guard: Range<usize>) {
    GUARD.set((guard.start, guard.end));
}

pub(crate) fn install_handler() {
    static IS_INSTALLED: AtomicBool = AtomicBool::new(false);
    fork::exclude(|| {
        if IS_INSTALLED.swap(true, Ordering::Relaxed) {
            return;
        }
        let flags = SaFlags::SA_SIGINFO | SaFlags::SA_ONSTACK;
        let action = SigAction::new(SigHandler::SigAction(on_fault), flags, SigSet::empty());
        // SAFETY: the handler makes only async-signal-safe calls.
        if let Ok(previous) = unsafe { sigaction(Signal::SIGSEGV, &action) } {
            let _ = PREVIOUS.set(previous);
        }
    });
}

extern "C" fn on_fault(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    let (start, end) = GUARD.get();
    // SAFETY: the kernel passes a valid `siginfo_t` to an `SA_SIGINFO` handler.
    if (start..end).contains(&unsafe { (*info).si_addr() }.addr()) {
        // SAFETY: the pointer and length are those of `MESSAGE`.
        unsafe { libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len()) };
        std::process::abort();
    }
    if (PREVIOUS.get()).is_some_and(|it| it.flags().contains(SaFlags::SA_RESETHAND)) {
        // SAFETY: the call is async-signal-safe, and does what the kernel would have done.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
    match PREVIOUS.get().map(SigAction::handler) {
        Some(SigHandler::SigAction(handler)) => handler(signal, info, context),
        Some(SigHandler::Handler(handler)) => handler(signal),
        // SAFETY: both calls are async-signal-safe. The signal is delivered again on return.
        _ => unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        },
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
