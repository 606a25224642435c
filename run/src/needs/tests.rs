use minos_host::Tid;

use super::*;
use crate::tree::Root;

const PROCESS: Pid = Pid(7);

fn tree() -> Tree {
    let root = Root {
        pid: PROCESS,
        earlier_children: None,
    };
    Tree::new(&root, String::new())
}

fn team(activity: Activity, region: u32) -> Team {
    Team {
        slot: 0,
        process: PROCESS,
        activity,
        wanted: 4,
        width: 4,
        region,
        is_elastic: false,
    }
}

/// The needs after each look at a job with one core. A look is the running threads, the team, and
/// whether the job was told to wait.
fn needs_after(looks: &[(i32, Option<Team>, bool)]) -> Vec<(usize, bool)> {
    let (mut estimator, mut tree) = (Estimator::default(), tree());
    let look = |&(running, team, is_closed): &(i32, Option<Team>, bool)| {
        tree.processes.entry(PROCESS).or_default().running = (0..running).map(Tid).collect();
        estimator.look(&tree, team.as_slice(), is_closed, 1);
        (estimator.needs().cores, estimator.needs().is_rigid)
    };
    looks.iter().map(look).collect()
}

#[test]
fn job_is_rigid_only_while_it_is_mostly_in_regions() {
    let (parallel, serial) = (
        (3, Some(team(Activity::Inside, 0)), false),
        (1, None, false),
    );
    let needs = needs_after(&[
        serial, parallel, serial, serial, parallel, parallel, serial, serial, serial,
    ]);
    let rigid = Vec::from_iter(needs.iter().map(|&(_, is_rigid)| u8::from(is_rigid)));
    assert_eq!(rigid, [0, 0, 0, 0, 0, 1, 1, 0, 0]);
    assert_eq!((needs[5], needs[8]), ((4, true), (1, false)));
}

/// The cores needed after each look, which is the threads that run on their own and linked.
fn cores_after(looks: &[[&[i32]; 2]]) -> Vec<usize> {
    let (mut estimator, mut tree) = (Estimator::default(), tree());
    let look = |threads: &[&[i32]; 2]| {
        let [running, linked] = threads.map(|ids| Vec::from_iter(ids.iter().copied().map(Tid)));
        estimator.note_linked(linked.clone());
        let process = tree.processes.entry(PROCESS).or_default();
        (process.running, process.running_linked) = (running, linked);
        estimator.look(&tree, &[], false, 1);
        estimator.needs().cores
    };
    looks.iter().map(look).collect()
}

#[test]
fn core_is_not_kept_for_a_thread_that_has_linked_or_that_ran_for_a_moment() {
    let [before, linked, beside] = [[&[1][..], &[]], [&[], &[1]], [&[2], &[1]]];
    let cores = cores_after(&[before, before, linked, beside, beside]);
    assert_eq!(cores, [1, 1, 0, 0, 1]);
}

#[test]
fn busy_thread_keeps_its_core_while_others_link() {
    let cores = cores_after(&[[&[1], &[]], [&[1], &[2]], [&[1], &[3]], [&[1], &[4]]]);
    assert_eq!(cores, [1; 4]);
}

#[test]
fn sleeping_team_wants_cores_only_if_it_was_told_to_wait() {
    let inside = Some(team(Activity::Inside, 0));
    assert_eq!(needs_after(&[(0, inside, false); 3])[2], (0, false));
    assert_eq!(needs_after(&[(0, inside, true); 3])[2], (4, true));
}

#[test]
fn pool_keeps_its_width_while_part_of_it_is_held() {
    let pool = Some(team(Activity::Pool, 0));
    assert_eq!(needs_after(&[(1, pool, false); 3])[2], (1, false));
    let (spinning, parked) = ((3, pool, false), (1, pool, true));
    assert_eq!(
        needs_after(&[spinning, spinning, parked, parked, parked])[4],
        (3, true)
    );
}

#[test]
fn elastic_team_is_rigid_only_while_one_wide_region_lasts() {
    let elastic = |region| {
        (
            4,
            Some(Team {
                is_elastic: true,
                ..team(Activity::Inside, region)
            }),
            false,
        )
    };
    assert_eq!(needs_after(&[1, 2, 3].map(elastic))[2], (4, false));
    assert_eq!(needs_after(&[1, 1, 1].map(elastic))[2], (4, true));
}

#[test]
fn team_that_keeps_starting_regions_is_rigid_even_if_it_is_never_seen_in_one() {
    let between = |region| (1, Some(team(Activity::Outside, region)), false);
    assert_eq!(needs_after(&[1, 2, 3].map(between))[2], (4, true));
    assert_eq!(needs_after(&[1, 2, 3, 3, 3].map(between))[4], (1, false));
}

#[test]
fn elastic_team_in_a_long_region_stays_rigid_during_its_turn() {
    let (mut estimator, mut tree) = (Estimator::default(), tree());
    tree.processes.entry(PROCESS).or_default().running = (0..4).map(Tid).collect();
    let team = Team {
        is_elastic: true,
        ..team(Activity::Inside, 1)
    };
    for held in [1, 1, 4, 4, 4] {
        estimator.look(&tree, &[team], false, held);
    }
    assert!(estimator.needs().is_rigid);
}
