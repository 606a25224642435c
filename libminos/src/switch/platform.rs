//! A platform with no fast switch, where no identity can be made.

use std::convert::Infallible;
use std::io;
use std::marker::PhantomData;

use minos_host::Tid;

use crate::os::Stack;

pub(crate) const STACK_OVERHEAD: usize = 0;

pub(crate) fn is_possible() -> bool {
    false
}

pub(crate) fn is_advisable() -> bool {
    false
}

pub(crate) fn forget_carrier_in_fork_child() {}

pub(crate) struct Identity<In, Out>(Infallible, PhantomData<(In, Out)>);
pub(crate) struct Suspender<In, Out>(Infallible, PhantomData<(In, Out)>);
pub(crate) struct Ending(Infallible);

impl<In, Out> Identity<In, Out> {
    pub fn new(
        _: Stack,
        _is_anchored: bool,
        _: impl FnOnce(&Suspender<In, Out>, In) + Send + 'static,
    ) -> io::Result<Self> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn anchor(&self) -> Option<Tid> {
        match self.0 {}
    }

    pub fn resume(&mut self, _: In) -> Out {
        match self.0 {}
    }

    pub fn end(self) -> Ending {
        Ending(self.0)
    }
}

impl<In, Out> Suspender<In, Out> {
    pub fn suspend(&self, _: Out) -> Option<In> {
        match self.0 {}
    }
}

impl Ending {
    pub fn has_ended(&mut self) -> bool {
        match self.0 {}
    }
}
