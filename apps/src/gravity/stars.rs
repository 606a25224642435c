//! The initial cluster.
//!
//! It is drawn with arithmetic and square roots alone, which round the same
//! way on every host.

use super::space::Vector;
use crate::executor::Executor;
use crate::hash::Random;

/// Cuts the cluster off at about ten core radii.
const MAX_RADIUS_SINE: f64 = 0.995;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Star {
    pub(super) position: Vector,
    pub(super) velocity: Vector,
    pub(super) mass: f64,
}

/// Plummer's model, in units where the mass, the core radius and G are about one.
pub(super) fn plummer_sphere(executor: &impl Executor, count: usize, seed: u64) -> Vec<Star> {
    let mut random = Random::new(seed);
    let star = |_| {
        executor.checkpoint();
        // The mass within radius r is the cube of r / √(1 + r²), and the largest
        // of three uniform numbers is distributed as a cube root.
        let draws = [(); 3].map(|()| random.between(0.0, MAX_RADIUS_SINE));
        let sine = draws.into_iter().fold(0.0, f64::max);
        let cosine = (1.0 - sine * sine).sqrt();
        let speed = (2.0 * cosine).sqrt() * fraction_of_escape_speed(&mut random);
        Star {
            position: direction(&mut random) * (sine / cosine),
            velocity: direction(&mut random) * speed,
            mass: random.between(0.5, 1.5) / count as f64,
        }
    };
    (0..count).map(star).collect()
}

/// Draws from the density q² (1 − q²)^3.5, which stays below 0.1, by rejection.
fn fraction_of_escape_speed(random: &mut Random) -> f64 {
    loop {
        let q = random.between(0.0, 1.0);
        let rest = 1.0 - q * q;
        if random.between(0.0, 0.1) < q * q * rest * rest * rest * rest.sqrt() {
            return q;
        }
    }
}

fn direction(random: &mut Random) -> Vector {
    loop {
        let point = Vector([(); 3].map(|()| random.between(-1.0, 1.0)));
        let length = point.length();
        if length > 0.0 && length <= 1.0 {
            return point * length.recip();
        }
    }
}
