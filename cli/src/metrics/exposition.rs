//! Prometheus's text format, version 0.0.4.

use minos_host::text::printable;

/// A sample's labels, as they are written after its name.
#[derive(Clone, Default)]
pub struct Labels(String);

impl Labels {
    pub fn new<'a>(pairs: impl IntoIterator<Item = (&'a str, String)>) -> Self {
        let pairs = pairs.into_iter().map(|(name, value)| {
            // The format allows control characters, but the text may go to a terminal.
            let value = printable(&value).replace('\\', r"\\").replace('"', "\\\"");
            format!("{name}=\"{value}\"")
        });
        Self(format!("{{{}}}", Vec::from_iter(pairs).join(",")))
    }
}

#[derive(Default)]
pub struct Exposition(String);

impl Exposition {
    /// Adds `minos_NAME`, unless it has no samples. It is a counter if it ends in `_total`.
    pub fn family(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (Labels, f64)>,
    ) {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        for (at, (Labels(labels), value)) in samples.into_iter().enumerate() {
            if at == 0 {
                self.0 += &format!("# HELP minos_{name} {help}\n# TYPE minos_{name} {kind}\n");
            }
            self.0 += &format!("minos_{name}{labels} {value}\n");
        }
    }

    /// Adds a family of one sample with no labels.
    pub fn single(&mut self, name: &str, help: &str, value: f64) {
        self.family(name, help, [(Labels::default(), value)]);
    }

    pub fn finish(self) -> String {
        self.0
    }
}
