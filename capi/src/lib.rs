//! libminos for C and C++. `include/minos.h` is the contract of every exported function, and what
//! it asks of the caller is what "the header" means in a safety comment.
#![allow(unsafe_code)]

mod barrier;
mod boundary;
mod cond;
mod cxx;
mod error;
mod handle;
mod mutex;
mod options;
mod parallel;
mod query;
mod thread;
mod thread_id;
