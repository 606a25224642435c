//! Performance counters, as figures and as reasons for the missing ones.

use std::collections::BTreeMap;

use minos_host::counters::{Event, Reading};

#[derive(Default)]
pub(crate) struct Counted {
    pub values: BTreeMap<String, Option<f64>>,
    /// One per reason.
    pub notes: Vec<String>,
}

impl Counted {
    pub fn of(reading: &Reading) -> Self {
        let mut counts = Self::default();
        let mut missing: BTreeMap<String, Vec<&str>> = BTreeMap::new();
        for event in Event::ALL {
            let value = reading.get(event);
            if let Err(reason) = &value {
                let names = missing.entry(reason.to_string()).or_default();
                names.push(event.name());
            }
            counts.values.insert(event.name().into(), value.ok());
        }
        for (reason, names) in missing {
            let names = names.join(", ");
            counts.notes.push(format!("No count of {names}: {reason}."));
        }
        counts
    }
}
