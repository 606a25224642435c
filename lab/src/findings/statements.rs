//! What each part of a finding says if it holds, and what if it does not.

pub(super) type Statement = [&'static str; 2];

pub(super) const ALL_FASTER: Statement = [
    "every job is faster under the dynamic policies than under Equipartition",
    "some job is no faster under a dynamic policy than under Equipartition",
];
pub(super) const MEAN_FASTER: Statement = [
    "the dynamic policies beat Equipartition on average",
    "a dynamic policy does not beat Equipartition on average",
];
pub(super) const EACH_GAINS: Statement = ["every job gains", "some job does not gain"];
pub(super) const MEANS_ALIKE: Statement = [
    "the three policies are within 5% of each other on average",
    "two of the three policies differ by over 5% on average",
];
pub(super) const ALIKE: Statement = [
    "the three policies are within 5% of each other for every job",
    "two of the three policies differ by over 5% for some job",
];
pub(super) const MORE_AFFINITY: Statement = [
    "Dyn-Aff raises the affinity of both jobs of mix 5 by over 15 points",
    "Dyn-Aff raises the affinity of a job of mix 5 by under 15 points",
];
pub(super) const CUT_AS_PUBLISHED: Statement = [
    "the delay saves a fifth to a half of their reallocations",
    "the delay saves under a fifth or over a half of a job's reallocations",
];
pub(super) const FEWER_COLD: Statement = [
    "Dyn-Aff avoids over a fifth of Dynamic's reallocations without affinity",
    "Dyn-Aff avoids under a fifth of Dynamic's reallocations without affinity",
];
pub(super) const FEWER_MOVES: Statement = [
    "the delay saves over a fifth of the reallocations",
    "the delay saves under a fifth of the reallocations",
];
pub(super) const UNFAIR: Statement = [
    "some job is over 10% slower without priorities",
    "no job is 10% slower without priorities",
];
pub(super) const NO_GAIN: Statement = [
    "jobs of one kind gain under 5% on average",
    "jobs of one kind can gain over 5% on average",
];
pub(super) const AFFINITY_PAYS: Statement =
    ["Dyn-Aff beats Dynamic", "Dyn-Aff does not beat Dynamic"];
pub(super) const DELAY_PAYS: Statement = [
    "Dyn-Aff-Delay beats Dyn-Aff",
    "Dyn-Aff-Delay does not beat Dyn-Aff",
];
pub(super) const LEVEL: Statement = [
    "Dyn-Aff-Delay always keeps within 5% of Equipartition",
    "Dyn-Aff-Delay can fall over 5% behind Equipartition",
];
pub(super) const GROWS: Statement = [
    "every program's penalty grows with the time between switches, Q",
    "some program's penalty does not grow with the time between switches, Q",
];
pub(super) const PASSES_PATH: Statement = [
    "a lost cache can cost more than the switch itself",
    "a lost cache always costs less than the switch itself",
];
