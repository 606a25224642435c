//! Fork-join against rayon and chili. Rayon runs inside its pool, where it is fastest.

use std::hint::black_box;

use rayon::prelude::*;

use super::{Loops, Package, time, time_batches};

fn in_pool<R: Send>(package: Package, body: impl FnOnce() -> R + Send) -> R {
    match package {
        Package::Rayon => rayon::scope(|_| body()),
        Package::Minos => minos::run(body),
        Package::Chili | Package::Std => body(),
    }
}

fn join<R: Send>(
    package: Package,
    a: impl FnOnce() -> R + Send,
    b: impl FnOnce() -> R + Send,
) -> (R, R) {
    if package == Package::Rayon {
        rayon::join(a, b)
    } else {
        minos::join(a, b)
    }
}

/// About a nanosecond per step, which the compiler cannot skip.
fn work(steps: u64) -> u64 {
    let mix = |state: u64, step: u64| (state ^ step).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    black_box((0..black_box(steps)).fold(1, mix))
}

macro_rules! fibonacci_with {
    ($name:ident, $join:path) => {
        fn $name(n: u32) -> u64 {
            if n < 2 {
                return n.into();
            }
            let (a, b) = $join(move || $name(n - 1), move || $name(n - 2));
            a + b
        }
    };
}
fibonacci_with!(fibonacci_minos, minos::join);
fibonacci_with!(fibonacci_rayon, rayon::join);

fn fibonacci_chili(scope: &mut chili::Scope<'_>, n: u32) -> u64 {
    if n < 2 {
        return n.into();
    }
    let (a, b) = scope.join(
        move |it| fibonacci_chili(it, n - 1),
        move |it| fibonacci_chili(it, n - 2),
    );
    a + b
}

/// Per join.
pub(super) fn fibonacci(package: Package) -> Vec<f64> {
    const JOINS: usize = 14_930_351;
    let compute = |n| match package {
        Package::Rayon => fibonacci_rayon(n),
        Package::Chili => fibonacci_chili(&mut chili::Scope::global(), n),
        Package::Minos | Package::Std => fibonacci_minos(n),
    };
    in_pool(package, || {
        time_batches(JOINS, || assert_eq!(compute(black_box(35)), 9_227_465))
    })
}

/// Per join of two halves of a few milliseconds, each after a serial phase as long.
pub(super) fn long_halves(package: Package) -> Vec<f64> {
    const STEPS: u64 = 3_000_000;
    let batch = || {
        for _ in 0..4 {
            black_box((work(STEPS), join(package, || work(STEPS), || work(STEPS))));
        }
    };
    in_pool(package, || time_batches(4, batch))
}

/// Per tree, in which every node gives a tenth of its work to one side and the rest to the other.
pub(super) fn unbalanced_tree(package: Package) -> Vec<f64> {
    fn tree(package: Package, steps: u64) -> u64 {
        if steps < 200_000 {
            return work(steps);
        }
        let (a, b) = join(
            package,
            || tree(package, steps - steps / 10),
            || tree(package, steps / 10),
        );
        a ^ b
    }
    in_pool(package, || {
        time_batches(1, || _ = black_box(tree(package, 50_000_000)))
    })
}

/// Per empty thread, in scopes of a thousand.
pub(super) fn scoped_spawn(package: Package) -> Vec<f64> {
    const SCOPES: usize = 200;
    const THREADS: usize = 1000;
    let scope = |_| match package {
        Package::Rayon => {
            rayon::scope(|s| (0..THREADS).for_each(|i| s.spawn(move |_| _ = black_box(i))))
        }
        _ => minos::scope(|s| (0..THREADS).for_each(|i| s.spawn(move |_| _ = black_box(i)))),
    };
    in_pool(package, || {
        time_batches(SCOPES * THREADS, || (0..SCOPES).for_each(scope))
    })
}

/// Per region. `openmp.c` has the same in OpenMP.
pub(super) fn regions(package: Package, loops: Loops) -> Vec<f64> {
    let body = |_: usize| _ = work(loops.steps as u64);
    let region = |_| match package {
        Package::Rayon => (0..64).into_par_iter().for_each(body),
        _ => minos::parallel_for(0..64, body),
    };
    let batch = |_| time(loops.regions, || (0..loops.regions).for_each(region));
    in_pool(package, || (0..loops.batches).map(batch).collect())
}
