//! Calls that run callbacks and wait for them.

use std::ffi::c_int;

use nix::errno::Errno;

use crate::boundary::{UserData, call, call_back};
use crate::cxx;
use crate::error::Error;
use crate::options::attach;
use crate::thread_id::NOBODY;

type Task = extern "C-unwind" fn(UserData);
type LoopBody = extern "C-unwind" fn(usize, UserData);

#[unsafe(no_mangle)]
extern "C" fn minos_fork_join(
    first: Option<Task>,
    first_data: UserData,
    second: Option<Task>,
    second_data: UserData,
) -> c_int {
    call(|| {
        let (first, second) = first.zip(second).ok_or(Error::Null)?;
        attach()?;
        cxx::without_exceptions(|| {
            minos::join(
                || call_back(NOBODY, || first(first_data)),
                || call_back(NOBODY, || second(second_data)),
            )
        });
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn minos_parallel_for(
    begin: usize,
    end: usize,
    body: Option<LoopBody>,
    data: UserData,
) -> c_int {
    call(|| {
        let body = body.ok_or(Error::Null)?;
        attach()?;
        let iterate = |index| call_back(NOBODY, || body(index, data));
        cxx::without_exceptions(|| minos::parallel_for(begin..end, iterate));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn minos_blocking(task: Option<Task>, data: UserData) -> c_int {
    // Lending the core and getting one back make system calls, so `errno` is carried past both.
    let mut errno = Errno::last_raw();
    let code = call(|| {
        let task = task.ok_or(Error::Null)?;
        let run = || {
            Errno::set_raw(errno);
            task(data);
            errno = Errno::last_raw();
        };
        cxx::without_exceptions(|| minos::blocking(|| call_back(NOBODY, run)));
        Ok(())
    });
    Errno::set_raw(errno);
    code
}
