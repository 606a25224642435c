use super::*;
use crate::executor::outline::{Outline, Phase};

/// Buzen's normalising constants for every population, with stations `stations`.
fn normalising_constants(
    network: &Network,
    stations: impl Iterator<Item = usize>,
) -> Vec<Vec<f64>> {
    let [class_a, class_b] = &network.classes;
    let thinking = |class: &Class, n| {
        (1..=n)
            .map(|i| class.think_time / i as f64)
            .product::<f64>()
    };
    let row = |a| (0..=class_b.customers).map(move |b| thinking(class_a, a) * thinking(class_b, b));
    let mut g: Vec<Vec<f64>> = (0..=class_a.customers).map(|a| row(a).collect()).collect();
    for k in stations {
        for a in 0..=class_a.customers {
            for b in 0..=class_b.customers {
                if a > 0 {
                    g[a][b] += class_a.demands[k] * g[a - 1][b];
                }
                if b > 0 {
                    g[a][b] += class_b.demands[k] * g[a][b - 1];
                }
            }
        }
    }
    g
}

#[track_caller]
fn assert_close(actual: f64, expected: f64) {
    let error = (actual / expected - 1.0).abs();
    assert!(error < 1e-10, "{actual} is not {expected}");
}

#[test]
fn solution_matches_the_convolution_algorithm() {
    for (seed, a, b) in [(1, 1, 1), (2, 5, 40), (3, 37, 16), (4, 100, 100)] {
        let mut network = Network::random(a, seed);
        network.classes[1].customers = b;
        let solution = solve(&Outline::default(), &network, TILES_PER_SIDE);

        let g = normalising_constants(&network, 0..STATIONS);
        assert_close(solution.throughputs[0], g[a - 1][b] / g[a][b]);
        assert_close(solution.throughputs[1], g[a][b - 1] / g[a][b]);
        for k in 0..STATIONS {
            // A queue's mean length comes from the network with that station doubled.
            let doubled = normalising_constants(&network, (0..STATIONS).chain([k]));
            assert_close(solution.queues[k], doubled[a][b] / g[a][b] - 1.0);
        }
    }
}

#[test]
fn checksum_does_not_depend_on_the_tiling() {
    let network = Network::random(50, 1);
    let checksum = |tiles| solve(&Outline::default(), &network, tiles).checksum;
    for tiles in [2, 7, 16, 100] {
        assert_eq!(checksum(tiles), checksum(1), "{tiles} tiles per side");
    }
}

#[test]
fn whole_run_is_one_wavefront_sixteen_wide() {
    let outline = Outline::default();
    run(&outline, 100, 1);
    let (rows, columns) = (16, 16);
    assert_eq!(outline.phases(), [Phase::Wavefront { rows, columns }]);
}
