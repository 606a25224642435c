//! A stack with its own thread-locals, which any kernel thread can run.
//!
//! An identity is born as a pthread, whose kernel thread at once steps off the stack. That kernel
//! thread either sleeps as the identity's *anchor*, so that its id stays good for calls such as
//! `pthread_getattr_np`, or exits, so that identities can outnumber the kernel's ids. In the end
//! the anchor or a new kernel thread steps back on, and the pthread ends as any other does.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::{io, ptr};

use minos_host::{Tid, futex};
use nix::sys::signal::{SigSet, SigmaskHow};

use super::glibc;
use super::registers::{self, enter, leave, set_thread_pointer, syscall, thread_pointer};
use super::setuid::{self, Whereabouts};
use crate::os::{Stack, kernel_thread};

/// The top of a stack is for the kernel thread that has stepped off, and its signal handler.
pub(crate) const STACK_OVERHEAD: usize = 32 << 10;

/// No kernel thread has the identity for its own. The kernel writes this when one exits.
const ALONE: u32 = 0;
const BEING_BORN: u32 = 1;
const ANCHORED: u32 = 2;
const ENDING: u32 = 3;

/// What is shared with the identity's own code. The cells belong to whoever is running.
#[derive(Default)]
struct Life {
    stage: AtomicU32,
    saved: Cell<usize>,
    carriers_saved: Cell<usize>,
    pointer: Cell<usize>,
    /// Where glibc keeps the thread's id, if that has been replaced.
    id_address: Cell<Option<usize>>,
    whereabouts: Whereabouts,
}

// SAFETY: a switch, or a change of `stage`, comes between one side's use of a cell and the other's.
unsafe impl Sync for Life {}

/// The identity's side of the switch.
pub(crate) struct Suspender<In, Out> {
    life: Arc<Life>,
    input: Cell<Option<In>>,
    output: Cell<Option<Out>>,
}

/// The carrier's side. Dropping it leaks the stack, from which other threads may have borrowed.
pub(crate) struct Identity<In, Out> {
    suspender: ManuallyDrop<Shared<In, Out>>,
    stack: ManuallyDrop<Stack>,
}

struct Shared<In, Out>(Arc<Suspender<In, Out>>);

// SAFETY: the two sides never run at once, and whatever is not `Send` on the identity's stack stays
// with the thread-locals that it was made with.
unsafe impl<In: Send, Out: Send> Send for Shared<In, Out> {}

impl<In: Send + 'static, Out: Send + 'static> Identity<In, Out> {
    /// The first [`resume`](Self::resume) calls `body`, which must return only once a
    /// [`suspend`](Suspender::suspend) has given None.
    pub fn new(
        stack: Stack,
        is_anchored: bool,
        body: impl FnOnce(&Suspender<In, Out>, In) + Send + 'static,
    ) -> io::Result<Self> {
        registers::detect();
        setuid::prepare();
        let life = Arc::new(Life {
            stage: AtomicU32::new(BEING_BORN),
            ..Life::default()
        });
        let suspender = Shared(Arc::new(Suspender {
            life: life.clone(),
            input: Cell::new(None),
            output: Cell::new(None),
        }));
        let (own, top) = (Shared(suspender.0.clone()), stack.usable().end);
        let live = move || {
            let own = own;
            // SAFETY: this is the new pthread, and `Ending` keeps the life until it has exited.
            unsafe { own.0.life.step_off(top, is_anchored) };
            if let Some(input) = own.0.input.take() {
                body(&own.0, input);
            }
            assert_eq!(own.0.life.stage.load(Ordering::Acquire), ENDING);
        };
        with_signals_blocked(|| {
            // SAFETY: the stack is leaked, or `Ending` keeps it until the pthread has exited.
            unsafe {
                kernel_thread::start_on(c"minos-thread", stack.guard(), top - STACK_OVERHEAD, live)
            }
        })?;
        setuid::wrap_handler();
        while life.stage.load(Ordering::Acquire) == BEING_BORN {
            futex::wait(&life.stage, BEING_BORN, None);
        }
        Ok(Self {
            suspender: ManuallyDrop::new(suspender),
            stack: ManuallyDrop::new(stack),
        })
    }

    pub fn anchor(&self) -> Option<Tid> {
        let whereabouts = &self.suspender.0.life.whereabouts;
        Some(Tid(whereabouts.anchor.load(Ordering::Relaxed))).filter(|tid| tid.0 != 0)
    }

    /// Runs the identity on the calling kernel thread until it suspends.
    #[inline]
    pub fn resume(&mut self, input: In) -> Out {
        let suspender = &*self.suspender.0;
        suspender.input.set(Some(input));
        // SAFETY: the identity is suspended, and `&mut self` keeps it to this kernel thread.
        unsafe { suspender.life.carry() };
        suspender.output.take().expect("it has suspended")
    }

    /// Has the pending `suspend` give None, on a kernel thread of the identity's own.
    pub fn end(self) -> Ending {
        Ending {
            life: ManuallyDrop::into_inner(self.suspender).0.life.clone(),
            stack: Some(self.stack),
            has_begun: false,
        }
    }
}

impl<In, Out> Suspender<In, Out> {
    /// Returns to the carrier. None means that the identity is ending, and must not suspend again.
    #[inline]
    pub fn suspend(&self, output: Out) -> Option<In> {
        let life = &*self.life;
        assert_ne!(life.stage.load(Ordering::Relaxed), ENDING);
        self.output.set(Some(output));
        // SAFETY: the type is not `Sync`, so this is the identity, and its carrier is in `carry`.
        unsafe { leave(life.saved.as_ptr(), 0, enter, life.carriers_saved.get()) };
        self.input.take()
    }
}

impl Life {
    /// # Safety
    /// The identity must be suspended, and nobody else may resume it meanwhile.
    #[inline(never)]
    unsafe fn carry(&self) {
        let (own, carrier) = (thread_pointer(), setuid::kernel_threads_pointer());
        self.whereabouts.carrier.store(carrier, Ordering::Relaxed);
        // SAFETY: the caller's promise. This function uses no thread-local.
        unsafe {
            set_thread_pointer(self.pointer.get());
            leave(self.carriers_saved.as_ptr(), 0, enter, self.saved.get());
            set_thread_pointer(own);
        }
    }

    /// Returns on the first carrier.
    ///
    /// # Safety
    /// Only for the new pthread, whose mapping ends at `top`. `self` must outlive it.
    unsafe fn step_off(&self, top: usize, is_anchored: bool) {
        self.pointer.set(thread_pointer());
        glibc::give_up_rseq();
        if !is_anchored {
            self.id_address
                .set(glibc::replace_thread_id(top - STACK_OVERHEAD));
        }
        let (saved, life) = (self.saved.as_ptr(), ptr::from_ref(self).expose_provenance());
        // SAFETY: the caller's promise. A detached pthread needs no word of its own to be cleared.
        // Nobody enters until `stage` has changed, so the exit may use the same stack.
        unsafe {
            self.whereabouts.adopt();
            libc::pthread_detach(libc::pthread_self());
            let tid = syscall(libc::SYS_set_tid_address, [self.stage_address(), 0, 0, 0]);
            if let Some(id_address) = self.id_address.get() {
                glibc::outwait_setuid(id_address);
                leave(saved, 0, exit, 0);
            } else {
                self.whereabouts.anchor.store(tid as i32, Ordering::SeqCst);
                leave(saved, top, be_anchor, life);
            }
        }
    }

    fn stage_address(&self) -> usize {
        self.stage.as_ptr().expose_provenance()
    }
}

unsafe extern "C" fn exit(_: usize) -> ! {
    loop {
        // SAFETY: it ends only this kernel thread, which holds nothing.
        unsafe { syscall(libc::SYS_exit, [0; 4]) };
    }
}

/// Shares its thread pointer with a carrier, so it touches no thread-local.
unsafe extern "C" fn be_anchor(life: usize) -> ! {
    // SAFETY: `step_off` passes its life, and the kernel only reads the word. Once the identity
    // is ending it has no carrier, and has the same pointer as this kernel thread.
    unsafe {
        let life = &*ptr::with_exposed_provenance::<Life>(life);
        let futex = |operation: c_int, value: u32| {
            let arguments = [life.stage_address(), operation as usize, value as usize, 0];
            syscall(libc::SYS_futex, arguments)
        };
        life.stage.store(ANCHORED, Ordering::Release);
        futex(libc::FUTEX_WAKE, 1);
        while life.stage.load(Ordering::Acquire) == ANCHORED {
            futex(libc::FUTEX_WAIT, ANCHORED);
        }
        enter(life.saved.get())
    }
}

/// An identity on its way out. Its thread-locals' destructors may take any time.
pub(crate) struct Ending {
    life: Arc<Life>,
    stack: Option<ManuallyDrop<Stack>>,
    has_begun: bool,
}

impl Ending {
    /// Moves the end along, and frees the stack once it has come.
    pub fn has_ended(&mut self) -> bool {
        if !self.has_begun {
            self.has_begun = self.begin();
        } else if self.life.stage.load(Ordering::Acquire) == ALONE {
            self.stack.take().map(ManuallyDrop::into_inner);
        }
        self.stack.is_none()
    }

    /// False if there is no kernel thread to be had just now.
    fn begin(&self) -> bool {
        extern "C" fn step_on(saved: *mut c_void) -> c_int {
            // SAFETY: the identity is suspended for good, and this kernel thread has its pointer.
            unsafe { enter(saved.addr()) }
        }
        const AS_A_PTHREAD: c_int = libc::CLONE_VM
            | libc::CLONE_FS
            | libc::CLONE_FILES
            | libc::CLONE_SIGHAND
            | libc::CLONE_THREAD
            | libc::CLONE_SYSVSEM
            | libc::CLONE_SETTLS
            | libc::CLONE_PARENT_SETTID
            | libc::CLONE_CHILD_CLEARTID;

        let life = &*self.life;
        let pointer = life.pointer.get();
        life.whereabouts.carrier.store(pointer, Ordering::SeqCst);
        let (id_address, saved) = (life.id_address.get(), life.saved.get());
        life.stage.store(ENDING, Ordering::Release);
        let (Some(id_address), Some(stack)) = (id_address, &self.stack) else {
            futex::wake(&life.stage);
            return true;
        };
        let top = ptr::with_exposed_provenance_mut(stack.usable().end);
        let (saved, stage) = (ptr::without_provenance_mut(saved), life.stage_address());
        // SAFETY: the stack, the pointer and both words are the identity's, and outlive the thread.
        with_signals_blocked(|| unsafe {
            libc::clone(
                step_on,
                top,
                AS_A_PTHREAD,
                saved,
                id_address,
                pointer,
                stage,
            ) > 0
        })
    }
}

impl Drop for Ending {
    fn drop(&mut self) {
        if self.stack.is_some() {
            // The kernel has yet to write there.
            std::mem::forget(self.life.clone());
        }
    }
}

/// A kernel thread that starts in `body` runs none of the program's signal handlers.
fn with_signals_blocked<R>(body: impl FnOnce() -> R) -> R {
    let before = SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK);
    let result = body();
    let _ = before.map(|mask| mask.thread_set_mask());
    result
}
