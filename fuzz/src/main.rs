//! Every fuzz target in one program. `MINOS_FUZZ_TARGET` chooses one.
#![no_main]

use std::path::Path;
use std::sync::LazyLock;
use std::{env, fs, process};

use minos_tests::fuzz::{TARGETS, Target};

const EXCHANGE: Target = Target {
    name: "exchange",
    run: |bytes| minosd::fuzz::exchange(bytes) > 0,
    samples: &[],
};

const CONFIG: Target = Target {
    name: "config",
    run: minosd::fuzz::config,
    samples: &[include_str!("../../minosd/tests/fixtures/minosd-v1.toml")],
};

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let targets = || TARGETS.into_iter().chain([CONFIG, EXCHANGE]);
    let Ok(name) = env::var("MINOS_FUZZ_TARGET") else {
        targets().for_each(|target| println!("{}", target.name));
        process::exit(0)
    };
    let Some(target) = targets().find(|target| target.name == name) else {
        eprintln!("error: no target is called {name:?}");
        eprintln!(
            "help: use one of {:?}",
            Vec::from_iter(targets().map(|it| it.name))
        );
        process::exit(2)
    };
    target
});

fn write_samples(target: &Target) {
    let corpus = Path::new("corpus").join(target.name);
    fs::create_dir_all(&corpus).expect("a directory for the corpus");
    for (number, sample) in target.samples.iter().enumerate() {
        fs::write(corpus.join(format!("sample-{number}")), sample).expect("room for a sample");
    }
}

libfuzzer_sys::fuzz_target!(init: write_samples(&TARGET), |bytes: &[u8]| {
    (TARGET.run)(bytes);
});
