//! The routines that take or give text. Fortran passes the lengths after the other arguments.

use std::ffi::CStr;
use std::{process, slice};

use crate::{affinity_format, frame, report};

/// # Safety
/// `text` must be null, or have `length` bytes, or else end in a zero.
unsafe fn read<'a>(text: *const u8, length: Option<usize>) -> &'a [u8] {
    // SAFETY: the caller's promise.
    unsafe {
        match length {
            _ if text.is_null() => &[],
            Some(length) => slice::from_raw_parts(text, length),
            None => CStr::from_ptr(text.cast()).to_bytes(),
        }
    }
}

/// Cuts `text` to fit, and ends it with a zero. Returns its whole length.
///
/// # Safety
/// `buffer` must be null, or have `size` bytes.
unsafe fn write_c(text: &[u8], buffer: *mut u8, size: usize) -> usize {
    if let Some(room) = size.checked_sub(1).filter(|_| !buffer.is_null()) {
        let kept = text.len().min(room);
        // SAFETY: the caller's promise.
        unsafe {
            buffer.copy_from(text.as_ptr(), kept);
            buffer.add(kept).write(0);
        }
    }
    text.len()
}

/// Cuts `text` or pads it with spaces. Returns its whole length.
///
/// # Safety
/// `buffer` must have `size` bytes.
unsafe fn write_fortran(text: &[u8], buffer: *mut u8, size: usize) -> i32 {
    // SAFETY: the caller's promise.
    unsafe {
        buffer.write_bytes(b' ', size);
        buffer.copy_from(text.as_ptr(), text.len().min(size));
    }
    text.len() as i32
}

fn capture(format: &[u8]) -> Vec<u8> {
    frame::with(|frame| affinity_format::capture(frame, format))
}

fn display(format: &[u8]) {
    frame::with(|frame| affinity_format::display(frame, format));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_set_affinity_format(format: *const u8) {
    // SAFETY: the ABI.
    affinity_format::set(unsafe { read(format, None) });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_set_affinity_format_(format: *const u8, length: usize) {
    // SAFETY: the ABI.
    affinity_format::set(unsafe { read(format, Some(length)) });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_get_affinity_format(buffer: *mut u8, size: usize) -> usize {
    // SAFETY: the ABI.
    unsafe { write_c(&affinity_format::get(), buffer, size) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_get_affinity_format_(buffer: *mut u8, size: usize) -> i32 {
    // SAFETY: the ABI.
    unsafe { write_fortran(&affinity_format::get(), buffer, size) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_display_affinity(format: *const u8) {
    // SAFETY: the ABI.
    display(unsafe { read(format, None) });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_display_affinity_(format: *const u8, length: usize) {
    // SAFETY: the ABI.
    display(unsafe { read(format, Some(length)) });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_capture_affinity(
    buffer: *mut u8,
    size: usize,
    format: *const u8,
) -> usize {
    // SAFETY: the ABI.
    unsafe { write_c(&capture(read(format, None)), buffer, size) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_capture_affinity_(
    buffer: *mut u8,
    format: *const u8,
    size: usize,
    length: usize,
) -> i32 {
    // SAFETY: the ABI.
    unsafe { write_fortran(&capture(read(format, Some(length))), buffer, size) }
}

/// The `error` directive. This is the program's own output, so it reads as it does without Minos.
///
/// # Safety
/// As for [`read`], where the largest length stands for none.
unsafe fn complain(severity: &str, message: *const u8, length: usize) {
    // SAFETY: the caller's promise.
    let text = unsafe { read(message, Some(length).filter(|&it| it != usize::MAX)) };
    let colon = if message.is_null() { "" } else { ": " };
    let start = format!("\nlibgomp: {severity}error directive encountered{colon}");
    report::print(&[start.as_bytes(), text, b"\n"].concat());
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_warning(message: *const u8, length: usize) {
    // SAFETY: the ABI.
    unsafe { complain("", message, length) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_error(message: *const u8, length: usize) {
    // SAFETY: the ABI.
    unsafe { complain("fatal error: ", message, length) };
    process::exit(1);
}
