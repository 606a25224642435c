//! What a held thread was doing.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::FileExt;
use std::path::Path;

use minos_host::Tid;
use nix::libc;

use crate::ptrace::{self, GENERAL, VECTOR};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Doing {
    Computing,
    /// Pausing or yielding.
    Relaxing,
    InSystemCall,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub doing: Doing,
    /// The instruction or, within `sched_yield`, the caller's.
    pub place: u64,
    /// A hash of the registers and the top of the stack, and one of the general registers alone.
    pub state: u64,
    pub outline: u64,
}

/// Unoptimised code keeps its variables here, on either side of the stack pointer.
const BELOW_STACK: u64 = 128;
const STACK_BYTES: usize = 384;

/// A thread's registers and memory.
struct View {
    general: Vec<u64>,
    vector: Vec<u64>,
    memory: File,
}

impl View {
    /// What cannot be read is zero.
    fn bytes<const N: usize>(&self, address: u64) -> [u8; N] {
        let mut bytes = [0; N];
        let _ = self.memory.read_at(&mut bytes, address);
        bytes
    }

    fn sample(&self, at: (Doing, u64), general: &[u64], vector: &[u64], stack: u64) -> Sample {
        let mut hasher = DefaultHasher::new();
        general.hash(&mut hasher);
        let outline = hasher.finish();
        (
            vector,
            self.bytes::<STACK_BYTES>(stack.wrapping_sub(BELOW_STACK)),
        )
            .hash(&mut hasher);
        Sample {
            doing: at.0,
            place: at.1,
            state: hasher.finish(),
            outline,
        }
    }

    fn on_x86_64(&self) -> Option<Sample> {
        const PAUSE: [u8; 2] = [0xf3, 0x90];
        let [general @ .., call, place, _, _, stack, _] = self.general.get(..21)? else {
            return None;
        };
        let at = match call.cast_signed() {
            x86_64::YIELD => (Doing::Relaxing, u64::from_le_bytes(self.bytes(*stack))),
            0.. => (Doing::InSystemCall, *place),
            _ if self.bytes(place.wrapping_sub(2)) == PAUSE => (Doing::Relaxing, *place),
            _ => (Doing::Computing, *place),
        };
        // The first words are flags, and the last are unused.
        Some(self.sample(at, general, self.vector.get(4..52)?, *stack))
    }

    fn on_aarch64(&self) -> Option<Sample> {
        const SVC: u32 = 0xd400_0001;
        const HINTS: [u32; 2] = [0xd503_203f, 0xd503_3fdf];
        const YIELD: u64 = 124;
        let [general @ .., stack, place] = self.general.get(..33)? else {
            return None;
        };
        let [last, next] =
            [place.wrapping_sub(4), *place].map(|it| u32::from_le_bytes(self.bytes(it)));
        let at = match last {
            SVC if general[8] == YIELD => (Doing::Relaxing, general[30]),
            _ if last == SVC || next == SVC => (Doing::InSystemCall, *place),
            _ if HINTS.contains(&last) => (Doing::Relaxing, *place),
            _ => (Doing::Computing, *place),
        };
        Some(self.sample(at, general, self.vector.get(..64)?, *stack))
    }
}

/// None on other processors, and for a 32-bit program.
pub(crate) fn sample(thread: Tid) -> Option<Sample> {
    let view = View {
        general: ptrace::registers(thread, GENERAL),
        vector: ptrace::registers(thread, VECTOR),
        memory: File::open(format!("/proc/{thread}/mem")).ok()?,
    };
    match std::env::consts::ARCH {
        "x86_64" => view.on_x86_64(),
        "aarch64" => view.on_aarch64(),
        _ => None,
    }
}

mod x86_64 {
    pub const READ: i64 = 0;
    pub const CLOSE: i64 = 3;
    pub const YIELD: i64 = 24;
    pub const GETRANDOM: i64 = 318;
    /// Among the general registers.
    pub const RESULT: usize = 10;
    pub const ARGUMENTS: [usize; 3] = [14, 13, 12];
    pub const CALL: usize = 15;
    pub const COUNT: usize = 27;
}

/// Linux restarts most calls after a stop. But it fails a few, such as `epoll_wait`, and cuts short a
/// read of zeros or random bytes. This has it restart those too, as if a signal had stopped them.
/// Returns whether that throws work away.
pub(crate) fn restart_broken_call(thread: Tid) -> bool {
    use x86_64::{ARGUMENTS, CALL, CLOSE, COUNT, GETRANDOM, READ, RESULT};
    const ERESTARTNOINTR: i64 = 513;
    const ERESTARTNOHAND: i64 = 514;
    let mut words = ptrace::registers(thread, GENERAL);
    if !cfg!(target_arch = "x86_64") || words.len() != COUNT {
        return false;
    }
    let [first, second, third] = ARGUMENTS.map(|at| words[at]);
    let is_endless = || {
        let file = fs::read_link(format!("/proc/{thread}/fd/{}", first as u32));
        let devices = ["/dev/zero", "/dev/random", "/dev/urandom"].map(Path::new);
        file.is_ok_and(|it| devices.contains(&&*it))
    };
    let (call, result) = (words[CALL].cast_signed(), words[RESULT]);
    // No call moves more than this at once.
    let is_less_than = |count: u64| (1..count.min(0x7fff_f000)).contains(&result);
    let is_cut = match call {
        READ => is_less_than(third) && is_endless(),
        GETRANDOM => is_less_than(second),
        _ => false,
    };
    if is_cut || !matches!(call, ..0 | CLOSE) && result.cast_signed() == -i64::from(libc::EINTR) {
        let restart = if is_cut {
            ERESTARTNOINTR
        } else {
            ERESTARTNOHAND
        };
        words[RESULT] = (-restart).cast_unsigned();
        ptrace::set_registers(thread, GENERAL, &mut words);
    }
    is_cut
}
