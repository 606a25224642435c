//! Whether a command printed the same in every mode.

use serde::Serialize;

use super::mode::Mode;
use super::trial::Response;

/// The modes that may say what a command normally prints, the least intrusive first.
const REFERENCES: [Mode; 5] = [
    Mode::Linux,
    Mode::Serial,
    Mode::Passive,
    Mode::Split,
    Mode::Minos,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Agreement {
    /// In every run that ended.
    Same,
    /// Even between the runs of the reference.
    Varies,
    /// The reference repeats itself, and some mode differs from it.
    Changed,
    /// It differs, and too few runs ended to say whether it would anyway.
    Differs,
    /// Fewer than two runs ended.
    Unknown,
}

#[derive(Debug, Serialize)]
pub struct Outputs {
    pub command: String,
    pub output: Agreement,
    pub reference: Option<Mode>,
    /// The modes with an output that is not the reference's, unless that varies.
    pub differs_under: Vec<Mode>,
    /// The modes in which it was always cut off.
    pub never_ended_under: Vec<Mode>,
}

impl Outputs {
    /// Of the command at `position` in each of the runs.
    pub fn of(command: &str, position: usize, by_mode: &[(Mode, Vec<Vec<Response>>)]) -> Self {
        let digests = |mode: Mode| {
            let runs = by_mode
                .iter()
                .filter(|it| it.0 == mode)
                .flat_map(|it| &it.1);
            Vec::from_iter(runs.filter_map(|run| run[position].digest))
        };
        let tried = by_mode.iter().filter(|it| !it.1.is_empty()).map(|it| it.0);
        let ended = |times| {
            REFERENCES
                .into_iter()
                .find(|&it| digests(it).len() >= times)
        };
        // Minos is the suspect, so it is the reference only if no other mode ended.
        let reference = ended(2).filter(|&it| it != Mode::Minos).or(ended(1));
        let normal = reference.map(digests).unwrap_or_default();
        let differs = |mode: &Mode| digests(*mode).iter().any(|it| Some(it) != normal.first());
        let mut differs_under = Vec::from_iter(tried.clone().filter(differs));

        let output = if tried.clone().flat_map(digests).count() < 2 {
            Agreement::Unknown
        } else if differs_under.is_empty() {
            Agreement::Same
        } else if reference.as_ref().is_some_and(differs) {
            differs_under.clear();
            Agreement::Varies
        } else if normal.len() < 2 {
            Agreement::Differs
        } else {
            Agreement::Changed
        };
        Self {
            command: command.into(),
            output,
            reference,
            differs_under,
            never_ended_under: tried.filter(|&it| digests(it).is_empty()).collect(),
        }
    }

    /// What follows "Its output".
    pub fn describe(&self) -> String {
        let list = |modes: &[Mode]| Vec::from_iter(modes.iter().map(|it| it.name())).join(", ");
        let (reference, others) = (list(self.reference.as_slice()), list(&self.differs_under));
        match self.output {
            Agreement::Same if self.never_ended_under.is_empty() => {
                "was the same in every run that ended".into()
            }
            Agreement::Same => format!(
                "was the same in every run that ended (none did under {})",
                list(&self.never_ended_under)
            ),
            Agreement::Varies => {
                format!("varies from run to run even under {reference}, so it was not compared")
            }
            Agreement::Changed => {
                format!("is steady under {reference}, but CHANGED under {others}")
            }
            Agreement::Differs => format!(
                "under {others} differs from that under {reference}; more rounds would tell \
                 whether it varies anyway"
            ),
            Agreement::Unknown => "was not compared, which takes two runs that end".into(),
        }
    }
}
