//! Calls that run callbacks and wait for them.

use std::ffi::c_int;

use nix::errno::Errno;

use crate::boundary::{UserData, call, call_back, step_aside};
use crate::error::Error;
use crate::identity::NOBODY;
use crate::options::attach;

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
        step_aside(|| {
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
        step_aside(|| minos::parallel_for(begin..end, iterate));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn minos_blocking(task: Option<Task>, data: UserData) -> c_int {
    // The task may run on another kernel thread, so `errno` is carried there and back.
    let mut errno = Errno::last_raw();
    let code = call(|| {
        let task = task.ok_or(Error::Null)?;
        let run = || {
            Errno::set_raw(errno);
            task(data);
            errno = Errno::last_raw();
        };
        step_aside(|| minos::blocking(|| call_back(NOBODY, run)));
        Ok(())
    });
    Errno::set_raw(errno);
    code
}
