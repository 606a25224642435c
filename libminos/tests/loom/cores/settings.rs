//! The one setting that the scheduler reads.

use parking_lot::RwLock;

use crate::CpuSet;

#[derive(Default)]
pub(crate) struct Settings {
    pub allowed: RwLock<CpuSet>,
}
