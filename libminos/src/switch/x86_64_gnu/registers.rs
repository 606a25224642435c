//! All the assembly.

use std::arch::{asm, naked_asm};
use std::sync::atomic::{AtomicBool, Ordering};

/// From Linux 5.9. Without it the thread pointer is set by a system call.
static HAS_WRFSBASE: AtomicBool = AtomicBool::new(false);

pub(super) fn detect() {
    const HWCAP2_FSGSBASE: u64 = 1 << 1;
    // SAFETY: the call takes no pointer.
    let features = unsafe { libc::getauxval(libc::AT_HWCAP2) };
    HAS_WRFSBASE.store(features & HWCAP2_FSGSBASE != 0, Ordering::Relaxed);
}

#[inline]
pub(super) fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: by the ABI, the first word at the thread pointer is the pointer itself.
    unsafe { asm!("mov {}, fs:0", out(reg) pointer, options(nostack, readonly, preserves_flags)) };
    pointer
}

/// # Safety
/// `pointer` must be a live thread's, whose thread-locals nobody else is using. The compiler keeps
/// the addresses of thread-locals, so the calling function must use none, and must not be inlined.
#[inline]
pub(super) unsafe fn set_thread_pointer(pointer: usize) {
    const ARCH_SET_FS: usize = 0x1002;
    // SAFETY: the caller's promise.
    unsafe {
        if HAS_WRFSBASE.load(Ordering::Relaxed) {
            asm!("wrfsbase {}", in(reg) pointer, options(nostack, preserves_flags));
        } else {
            syscall(libc::SYS_arch_prctl, [ARCH_SET_FS, pointer, 0, 0]);
        }
    }
}

/// A system call that leaves `errno` alone, which may be another thread's.
///
/// # Safety
/// As for the call itself.
#[inline]
pub(super) unsafe fn syscall(number: i64, arguments: [usize; 4]) -> i64 {
    let result;
    // SAFETY: the caller's promise.
    unsafe {
        asm!(
            "syscall",
            inlateout("rax") number => result,
            in("rdi") arguments[0], in("rsi") arguments[1],
            in("rdx") arguments[2], in("r10") arguments[3],
            out("rcx") _, out("r11") _,
            options(nostack),
        );
    }
    result
}

/// Saves what a call must preserve, notes where in `saved`, and calls `then(argument)` on `stack`,
/// or on this one if that is zero. Returns when somebody passes the note to [`enter`].
///
/// # Safety
/// `saved` must be writable, and `stack` the top of memory that nothing else uses.
#[unsafe(naked)]
pub(super) unsafe extern "C" fn leave(
    saved: *mut usize,
    stack: usize,
    then: unsafe extern "C" fn(usize) -> !,
    argument: usize,
) {
    naked_asm!(
        "push rbp; push rbx; push r12; push r13; push r14; push r15",
        "sub rsp, 8; stmxcsr [rsp]; fnstcw [rsp + 4]",
        "mov [rdi], rsp",
        "test rsi, rsi; cmovnz rsp, rsi",
        // A return address of zero ends a backtrace.
        "and rsp, -16; push 0",
        "mov rdi, rcx; jmp rdx",
    )
}

/// # Safety
/// `saved` must come from [`leave`], be used once, and go with the present thread pointer by the
/// time that a thread-local is used.
#[unsafe(naked)]
pub(super) unsafe extern "C" fn enter(saved: usize) -> ! {
    naked_asm!(
        "mov rsp, rdi",
        "ldmxcsr [rsp]; fldcw [rsp + 4]; add rsp, 8",
        "pop r15; pop r14; pop r13; pop r12; pop rbx; pop rbp",
        "ret",
    )
}

/// The address of a symbol, or zero if neither the program nor its libraries define it.
macro_rules! weak_symbol {
    ($name:literal) => {{
        let address: usize;
        // SAFETY: it reads an entry of the global offset table, which the linker makes.
        unsafe {
            std::arch::asm!(
                concat!(".weak ", $name),
                concat!("mov {}, qword ptr [rip + ", $name, "@GOTPCREL]"),
                out(reg) address,
                options(nostack, pure, nomem, preserves_flags),
            );
        }
        address
    }};
}
pub(super) use weak_symbol;
