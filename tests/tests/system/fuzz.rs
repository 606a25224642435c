//! The fuzz targets, on seeded mutations of their samples.

use fastrand::Rng;
use minos_tests::fuzz::TARGETS;

const SPLICES: [&str; 8] = [
    "0",
    "-",
    "|",
    "\n",
    "e308",
    "null",
    "4294967295",
    "18446744073709551616",
];

fn mutate(sample: &str, rng: &mut Rng) -> Vec<u8> {
    let mut bytes = sample.as_bytes().to_vec();
    for _ in 0..rng.u8(1..4) {
        let start = rng.usize(..=bytes.len());
        let end = bytes.len().min(start + rng.usize(..3));
        match rng.bool() {
            true => drop(bytes.splice(start..end, rng.choice(SPLICES).unwrap().bytes())),
            false => drop(bytes.splice(start..end, [rng.u8(..)])),
        }
    }
    bytes
}

#[test]
fn parsers_accept_their_samples_and_survive_damaged_ones() {
    let mut rng = Rng::with_seed(1);
    for target in TARGETS {
        for sample in target.samples {
            assert!(
                (target.run)(sample.as_bytes()),
                "{} refuses {sample}",
                target.name
            );
            let refused = (0..60).filter(|_| !(target.run)(&mutate(sample, &mut rng)));
            assert!(refused.count() > 0, "{} accepts anything", target.name);
        }
    }
}
