//! A machine on which time stands still, and nothing is pinned or forks.

pub mod clock {
    pub fn now() -> u64 {
        0
    }
}

pub mod affinity {
    use std::io;

    use crate::{CpuSet, Tid};

    pub fn allowed() -> io::Result<CpuSet> {
        Ok(CpuSet::default())
    }

    pub fn set(_: Tid, _: &CpuSet) -> io::Result<()> {
        Ok(())
    }
}

pub mod os {
    pub fn fail(cause: std::fmt::Arguments<'_>, _help: &str) -> ! {
        panic!("{cause}")
    }

    pub mod fork {
        #[derive(PartialEq)]
        pub struct Generation;

        impl Generation {
            pub fn current() -> Self {
                Self
            }
        }
    }
}
