//! What a program can ask about the library and its cores.

use std::ffi::{c_char, c_int};

use crate::boundary::{Out, call, store};
use crate::error::Error;
use crate::options::attach;

#[unsafe(no_mangle)]
extern "C" fn minos_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn minos_grant(
    cores: Out<'_, usize>,
    is_managed: Out<'_, bool>,
    cpus: *mut u32,
    capacity: usize,
    cpu_count: Out<'_, usize>,
) -> c_int {
    call(|| {
        if cpus.is_null() && capacity > 0 {
            return Err(Error::Null);
        }
        attach()?;
        let grant = minos::grant();
        for (index, &cpu) in grant.cpus.iter().take(capacity).enumerate() {
            // SAFETY: the header asks for room for `capacity` numbers.
            unsafe { cpus.add(index).write(cpu) };
        }
        store(cores, grant.cores);
        store(is_managed, grant.is_managed);
        store(cpu_count, grant.cpus.len());
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn minos_max_cores(cores: Out<'_, usize>) -> c_int {
    call(|| {
        let cores = cores.ok_or(Error::Null)?;
        attach()?;
        cores.write(minos::max_cores());
        Ok(())
    })
}
