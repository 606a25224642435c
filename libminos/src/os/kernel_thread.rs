//! Kernel threads. They are not `std`'s, which take a process-wide lock as they start and end.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_int, c_void};
use std::mem::{self, MaybeUninit};
use std::ops::Range;
use std::{io, process, ptr, slice};

use super::stack::Stack;
use super::{fork, overflow};

/// Room for the C library's record of a thread, and for its spare thread-locals.
const THREAD_RECORD: usize = 32 << 10;
const HELPERS_STACK: usize = 2 << 20;

/// A running or ended kernel thread. Dropping it waits for its end.
pub(crate) struct KernelThread {
    id: libc::pthread_t,
    /// None once the thread has been joined.
    stack: Option<Stack>,
}

// SAFETY: any thread may join another. `pthread_t` is a pointer on some C libraries.
unsafe impl Send for KernelThread {}

impl KernelThread {
    pub fn start(
        name: &'static CStr,
        stack: Stack,
        body: impl FnOnce() + Send + 'static,
    ) -> io::Result<Self> {
        // SAFETY: the stack is new to threads, and `self` keeps it until the thread is joined.
        let id = unsafe { start_on(name, stack.guard(), stack.usable().end, body) }?;
        let stack = Some(stack);
        Ok(Self { id, stack })
    }

    /// Frees the stack if the thread has ended, and says whether it has.
    pub fn has_ended(&mut self) -> bool {
        // SAFETY: while there is a stack, the thread has been neither joined nor detached.
        let join =
            |_: &mut Stack| unsafe { libc::pthread_tryjoin_np(self.id, ptr::null_mut()) == 0 };
        self.stack.take_if(join);
        self.stack.is_none()
    }
}

impl Drop for KernelThread {
    fn drop(&mut self) {
        // SAFETY: as in `has_ended`.
        if self.stack.is_some() && unsafe { libc::pthread_join(self.id, ptr::null_mut()) } != 0 {
            mem::forget(self.stack.take());
        }
    }
}

/// Starts a joinable thread on the memory between `guard` and `top`.
///
/// # Safety
/// That memory must be mapped, and left to the thread, until the thread has ended.
pub(crate) unsafe fn start_on(
    name: &'static CStr,
    guard: Range<usize>,
    top: usize,
    body: impl FnOnce() + Send + 'static,
) -> io::Result<libc::pthread_t> {
    let (bottom, len) = (ptr::with_exposed_provenance_mut(guard.end), top - guard.end);
    let body = move || {
        overflow::watch(guard);
        body();
    };
    // SAFETY: `create` passes initialised attributes, and the stack is the caller's promise.
    unsafe {
        create(
            name,
            |it| libc::pthread_attr_setstack(it, bottom, len),
            body,
        )
    }
}

/// # Safety
/// Any stack that `set_stack` puts in the attributes must be left to the thread.
unsafe fn create(
    name: &'static CStr,
    set_stack: impl FnOnce(*mut libc::pthread_attr_t) -> c_int,
    body: impl FnOnce() + Send + 'static,
) -> io::Result<libc::pthread_t> {
    type Body = Box<dyn FnOnce() + Send>;

    extern "C" fn begin(body: *mut c_void) -> *mut c_void {
        // SAFETY: it comes from `Box::into_raw` below, and only this thread was given it.
        (unsafe { Box::from_raw(body.cast::<Body>()) })();
        ptr::null_mut()
    }

    let body = Box::into_raw(Box::<Body>::new(Box::new(move || {
        let _ = nix::sys::prctl::set_name(name);
        body();
    })));
    let (mut attributes, mut id) = (MaybeUninit::uninit(), MaybeUninit::uninit());
    // SAFETY: the attributes are initialised first and destroyed last, and `body` has one owner
    // whether or not the thread starts.
    unsafe {
        libc::pthread_attr_init(attributes.as_mut_ptr());
        let error = match set_stack(attributes.as_mut_ptr()) {
            0 => libc::pthread_create(id.as_mut_ptr(), attributes.as_ptr(), begin, body.cast()),
            error => error,
        };
        libc::pthread_attr_destroy(attributes.as_mut_ptr());
        if error != 0 {
            drop(Box::from_raw(body));
            return Err(io::Error::from_raw_os_error(error));
        }
        Ok(id.assume_init())
    }
}

/// A thread that runs none of the application's code. Dropping it detaches it.
pub(crate) struct Helper(libc::pthread_t);

// SAFETY: as for `KernelThread`.
unsafe impl Send for Helper {}
// SAFETY: a shared reference can do nothing with it.
unsafe impl Sync for Helper {}

impl Helper {
    /// `overhead` is from [`stack_overhead`].
    pub fn start(
        name: &'static CStr,
        overhead: usize,
        body: impl FnOnce() + Send + 'static,
    ) -> io::Result<Self> {
        let size = HELPERS_STACK + overhead;
        // SAFETY: `create` passes initialised attributes, and the C library makes the stack.
        unsafe { create(name, |it| libc::pthread_attr_setstacksize(it, size), body) }.map(Self)
    }

    pub fn join(self) {
        // SAFETY: the thread is joined here or detached in `drop`, and never both.
        unsafe { libc::pthread_join(mem::ManuallyDrop::new(self).0, ptr::null_mut()) };
    }
}

impl Drop for Helper {
    fn drop(&mut self) {
        // SAFETY: as in `join`.
        unsafe { libc::pthread_detach(self.0) };
    }
}

/// Ends the process as the C library does when its last thread ends. The program's exit handlers get a
/// thread like the program's own, because they may need the caller to go on.
pub(crate) fn exit_from_new_thread() {
    // SAFETY: the C library makes the stack.
    if unsafe { create(c"minos-exit", |_| 0, || process::exit(0)) }.is_err() {
        process::exit(0);
    }
}

/// How much of a thread's stack the C library may take for its thread-locals.
pub(crate) fn stack_overhead() -> usize {
    let mut bytes = THREAD_RECORD;
    for_each_object(|_, segments| {
        let locals = segments.iter().filter(|it| it.p_type == libc::PT_TLS);
        bytes += locals
            .map(|it| (it.p_memsz + 2 * it.p_align) as usize)
            .sum::<usize>();
    });
    bytes
}

#[cfg(target_pointer_width = "64")]
type Segment = libc::Elf64_Phdr;
#[cfg(target_pointer_width = "32")]
type Segment = libc::Elf32_Phdr;

/// Shows `visit` the load address and the segments of the program and of each library.
pub(crate) fn for_each_object<F: FnMut(usize, &[Segment])>(mut visit: F) {
    extern "C" fn each<F: FnMut(usize, &[Segment])>(
        info: *mut libc::dl_phdr_info,
        _: usize,
        visit: *mut c_void,
    ) -> c_int {
        // SAFETY: the loader describes an object that it keeps loaded during this call, and
        // `visit` is the closure that was passed below.
        unsafe {
            let segments = slice::from_raw_parts((*info).dlpi_phdr, (*info).dlpi_phnum.into());
            (*visit.cast::<F>())((*info).dlpi_addr as usize, segments);
        }
        0
    }
    fork::exclude(|| {
        // SAFETY: `each` is called only during this call, with this pointer.
        unsafe { libc::dl_iterate_phdr(Some(each::<F>), (&raw mut visit).cast()) };
    });
}
