//! The settings that the scheduler reads.

use std::sync::{RwLock, RwLockReadGuard};

use crate::CpuSet;

#[derive(Default)]
pub(crate) struct Settings {
    pub allowed: RwLock<CpuSet>,
}

impl Settings {
    pub fn linger(&self) -> u64 {
        250_000
    }

    pub fn allowed(&self) -> RwLockReadGuard<'_, CpuSet> {
        self.allowed.read().unwrap()
    }
}
