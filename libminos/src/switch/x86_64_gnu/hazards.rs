//! Noticing what in a process would not survive a thread's moving between kernel threads.

use std::ffi::{CStr, c_char};
use std::{env, fs, ptr};

use super::registers::{syscall, weak_symbol};
use crate::os::kernel_thread;

/// These make locks whose owner needs a kernel thread's id: the kernel looks it up, or another
/// process compares it with the ids of its own threads.
const KERNEL_OWNED_LOCKS: [&CStr; 5] = [
    c"pthread_mutexattr_setprotocol",
    c"pthread_mutexattr_setpshared",
    c"pthread_mutexattr_setrobust",
    c"pthread_mutexattr_setrobust_np",
    c"pthread_rwlockattr_setpshared",
];

/// A shadow stack would fault at the first switch.
pub(crate) fn is_possible() -> bool {
    const ARCH_SHSTK_STATUS: usize = 0x5005;
    let mut features = 0u64;
    let address = (&raw mut features).expose_provenance();
    // SAFETY: the kernel writes one word, or refuses if it has no shadow stacks.
    unsafe { syscall(libc::SYS_arch_prctl, [ARCH_SHSTK_STATUS, address, 0, 0]) };
    features == 0
}

pub(crate) fn is_advisable() -> bool {
    !(has_tool_with_state_per_kernel_thread() || is_traced() || may_use_kernel_owned_locks())
}

/// Sanitizers, Valgrind, and allocators that register an `rseq` area of their own.
fn has_tool_with_state_per_kernel_thread() -> bool {
    let symbols = [
        weak_symbol!("__sanitizer_set_report_path"),
        weak_symbol!("__rseq_abi"),
    ];
    symbols != [0; 2]
        || env::var_os("LD_PRELOAD").is_some_and(|it| it.to_string_lossy().contains("vgpreload"))
}

/// A debugger shows kernel threads, and so would miss every thread that waits.
fn is_traced() -> bool {
    let status = fs::read("/proc/self/status").unwrap_or_default();
    let status = String::from_utf8_lossy(&status);
    let tracer = status.lines().find_map(|it| it.strip_prefix("TracerPid:"));
    tracer.is_some_and(|id| id.trim() != "0")
}

fn may_use_kernel_owned_locks() -> bool {
    // A static program has the functions only if it calls them.
    // SAFETY: the call takes no pointer.
    let is_static = unsafe { libc::getauxval(libc::AT_BASE) } == 0;
    let linked = [
        weak_symbol!("pthread_mutexattr_setprotocol"),
        weak_symbol!("pthread_mutexattr_setpshared"),
        weak_symbol!("pthread_mutexattr_setrobust"),
        weak_symbol!("pthread_rwlockattr_setpshared"),
    ];
    let mut may = is_static && linked != [0; 4];
    kernel_thread::for_each_object(|base, segments| {
        for segment in segments.iter().filter(|it| it.p_type == libc::PT_DYNAMIC) {
            let section = base.wrapping_add(segment.p_vaddr as usize);
            // SAFETY: that is the dynamic section of an object that stays loaded meanwhile.
            may |= unsafe { imports_any(base, section, &KERNEL_OWNED_LOCKS) };
        }
    });
    may
}

/// # Safety
/// `section` must be the address of the dynamic section of the object that is loaded at `base`.
unsafe fn imports_any(base: usize, section: usize, names: &[&CStr]) -> bool {
    const DT_PLTRELSZ: usize = 2;
    const DT_STRTAB: usize = 5;
    const DT_SYMTAB: usize = 6;
    const DT_RELA: usize = 7;
    const DT_RELASZ: usize = 8;
    const DT_JMPREL: usize = 23;
    const STB_GLOBAL: u8 = 1;

    let value = |wanted| {
        let first = ptr::with_exposed_provenance::<[usize; 2]>(section);
        // SAFETY: the section is a list of tags and values that ends with a tag of zero.
        let entries = (0..).map(|index| unsafe { *first.add(index) });
        let mut entries = entries.take_while(|&[tag, _]| tag != 0);
        entries.find_map(|[tag, value]| (tag == wanted).then_some(value))
    };
    // The loader has added the base, unless the section is read-only.
    let table = |tag| value(tag).map(|it| if it < base { base.wrapping_add(it) } else { it });
    let (Some(symbols), Some(strings)) = (table(DT_SYMTAB), table(DT_STRTAB)) else {
        return false;
    };
    // Nothing says how many symbols there are, but every import has a relocation.
    let lists = [(DT_RELA, DT_RELASZ), (DT_JMPREL, DT_PLTRELSZ)].into_iter();
    let mut relocations = lists
        .filter_map(|(start, size)| table(start).zip(value(size)))
        .flat_map(|(start, size)| (start..start + size).step_by(size_of::<libc::Elf64_Rela>()));
    // SAFETY: a relocation names a symbol of the table, or the null one at its start, and each
    // symbol's name is a C string in the string table.
    relocations.any(|address| unsafe {
        let index = (*ptr::with_exposed_provenance::<libc::Elf64_Rela>(address)).r_info >> 32;
        let symbol = *ptr::with_exposed_provenance::<libc::Elf64_Sym>(symbols).add(index as usize);
        let name = ptr::with_exposed_provenance::<c_char>(strings + symbol.st_name as usize);
        symbol.st_shndx == 0
            && symbol.st_info >> 4 == STB_GLOBAL
            && names.contains(&CStr::from_ptr(name))
    })
}
