use super::*;
use crate::executor::outline::{Outline, Phase};

fn cluster(size: usize) -> Cluster {
    let outline = Outline::default();
    Cluster::new(&outline, stars::plummer_sphere(&outline, size, 1))
}

/// Runs every phase but the last, so that the accelerations belong to the positions.
fn find_accelerations(cluster: &mut Cluster) {
    let outline = Outline::default();
    cluster
        .tree
        .rebuild(&outline, &mut cluster.stars, cluster.bounds);
    masses::weigh_cells(&outline, &mut cluster.tree, &cluster.stars);
    cluster.list_interactions(&outline);
    cluster.accelerate(&outline);
}

fn softened_distance(a: &Star, b: &Star) -> f64 {
    (a.position - b.position).length().hypot(SOFTENING)
}

/// Each star's relative error against direct summation, smallest first.
fn errors(cluster: &Cluster) -> Vec<f64> {
    let error = |(star, &actual): (&Star, &Vector)| {
        let direct = cluster.stars.iter().fold(Vector::ZERO, |sum, other| {
            let strength = other.mass / softened_distance(star, other).powi(3);
            sum + (other.position - star.position) * strength
        });
        (actual - direct).length() / direct.length()
    };
    let mut errors: Vec<_> = cluster
        .stars
        .iter()
        .zip(&cluster.accelerations)
        .map(error)
        .collect();
    errors.sort_by(f64::total_cmp);
    errors
}

/// The total energy, with the velocities brought level with the positions.
fn energy(cluster: &mut Cluster) -> f64 {
    find_accelerations(cluster);
    let mut total = 0.0;
    for (index, star) in cluster.stars.iter().enumerate() {
        let velocity =
            star.velocity + cluster.accelerations[index] * (cluster.last_time_step / 2.0);
        total += star.mass * velocity.length_squared() / 2.0;
        for other in &cluster.stars[..index] {
            total -= star.mass * other.mass / softened_distance(star, other);
        }
    }
    total
}

#[test]
fn accelerations_match_direct_summation() {
    let mut cluster = cluster(3000);
    find_accelerations(&mut cluster);
    let errors = errors(&cluster);
    let (median, high) = (errors[1500], errors[2970]);
    assert!(median < 0.005, "median error {median}");
    assert!(high < 0.03, "99th percentile {high}");
    assert!(
        cluster.interaction_count < 3000 * 3000 / 4,
        "the tree saved little"
    );
}

#[test]
fn a_single_leaf_differs_from_direct_summation_only_by_rounding() {
    let mut cluster = cluster(4);
    find_accelerations(&mut cluster);
    assert!(errors(&cluster)[3] < 1e-6);
}

#[test]
fn energy_is_conserved_while_the_stars_move() {
    let mut cluster = cluster(500);
    let (before, start) = (energy(&mut cluster), cluster.stars.clone());
    for _ in 0..STEPS {
        cluster.step(&Outline::default());
    }
    let drift = (energy(&mut cluster) / before - 1.0).abs();
    assert!(drift < 0.002, "energy drifted by {drift}");

    // Stars change places in the list, but their masses tell them apart.
    let travelled = |star: &Star| {
        let origin = start.iter().find(|other| other.mass == star.mass).unwrap();
        (star.position - origin.position).length()
    };
    assert!(cluster.stars.iter().map(travelled).sum::<f64>() / 500.0 > 0.3);
}

#[test]
fn coinciding_stars_stay_at_rest() {
    let star = Star {
        mass: 0.01,
        ..Star::default()
    };
    let outline = Outline::default();
    let mut cluster = Cluster::new(&outline, vec![star; 100]);
    cluster.step(&outline);
    assert_eq!(cluster.stars, [star; 100]);
}

#[test]
fn a_step_has_four_parallel_phases_with_critical_sections() {
    let outline = Outline::default();
    cluster(5000).step(&outline);
    let phases = outline.phases();
    assert_eq!(phases.len(), 4);
    for phase in phases {
        let dozens = matches!(phase, Phase::Independent { threads: threads @ 32..=64, sections } if sections >= threads);
        assert!(dozens, "{phase:?}");
    }
}

#[test]
fn threads_have_uneven_shares() {
    let mut cluster = cluster(5000);
    cluster.step(&Outline::default());
    let shares = || cluster.tree.zones.iter().map(|zone| zone.stars.len());
    assert_eq!(shares().sum::<usize>(), 5000);
    assert!(shares().max() > shares().min().map(|least| 2 * least));
}
