use super::*;
use crate::executor::Minos;
use crate::executor::outline::Outline;

fn problem(app: App, size: usize, seed: u64) -> Problem {
    Problem::new(app, size, seed, None).unwrap()
}

#[test]
fn checksum_is_the_same_on_any_number_of_cores() {
    for app in App::ALL {
        let problem = problem(app, 300, 1);
        let expected = problem.run(&Outline::default());
        for cores in [1, 2, 16] {
            let runtime = minos::Builder::new().standalone().max_cores(cores).build();
            let checksum = runtime.unwrap().run(|| problem.run(&Minos));
            assert_eq!(checksum, expected, "{app} on {cores} cores");
        }
    }
}

#[test]
fn different_seeds_give_different_checksums_at_any_size() {
    for app in App::ALL {
        for size in [1, 2, 3, 15, 16, 17, 33] {
            let checksum = |seed| problem(app, size, seed).run(&Outline::default());
            assert_ne!(checksum(0), checksum(u64::MAX), "{app} at size {size}");
        }
    }
}

#[test]
fn default_sizes_need_modest_memory() {
    for app in App::ALL {
        let check = |available| Problem::new(app, app.default_size(), 1, Some(available));
        assert!(check(128 << 20).is_ok(), "{app}");
        assert!(
            matches!(check(1 << 20), Err(SizeError::OutOfMemory { .. })),
            "{app}"
        );
    }
}
