use super::*;
use crate::findings::decide;
use crate::findings::tests::{edit, like_the_paper};
use crate::mix::Mix;
use crate::store::Store;

fn page_of(symmetry: crate::mix::Report) -> String {
    let results = Results {
        symmetry: Some(symmetry),
        ..Results::default()
    };
    page(&results, &decide(&results))
}

#[test]
fn page_without_results_says_what_to_run() {
    let html = page(&Results::default(), &[]);
    assert!(html.contains("minos penalties") && !html.contains("<svg"));
    assert_eq!(standalone_chart(&Results::default()), None);
}

#[test]
fn text_from_a_file_is_escaped() {
    let mut mixes = like_the_paper();
    mixes.notes.push("<script>\"&\u{202e}".into());
    assert!(page_of(mixes).contains("&#60;script&#62;&#34;&#38;\\u{202e}"));
}

#[test]
fn extreme_figures_stay_inside_their_charts() {
    for extreme in [0.0, 1e-300, f64::MAX] {
        let mut mixes = like_the_paper();
        edit(&mut mixes, "dynamic", |job| {
            job.ratio_to_equipartition = Some(extreme);
            job.ratio_ci95 = Some(extreme);
            job.account.work_s = Some(extreme);
        });
        let html = page_of(mixes);
        let paths = Vec::from_iter(
            html.split(" d=\"")
                .skip(1)
                .filter_map(|it| it.split('"').next()),
        );
        assert!(paths.len() > 100);
        for number in paths
            .iter()
            .flat_map(|it| it.split(['M', 'L', 'H', 'V', ' ']))
            .filter(|it| !it.is_empty())
        {
            assert!(
                (0.0..400.0).contains(&number.parse::<f64>().unwrap()),
                "{number}"
            );
        }
    }
}

#[test]
fn fuller_result_wins_over_a_newer_one_and_newer_over_an_equal_one() {
    let directory = tempfile::tempdir().unwrap();
    let store = Store::new(directory.path().into());
    for (note, runs) in [("old", 30), ("new", 30), ("partial", 5)] {
        let mut mixes = like_the_paper();
        mixes.results.truncate(runs);
        mixes.notes = vec![note.into()];
        store.save(&mixes).unwrap();
    }
    let results = Results::load(&store).unwrap();
    assert!(results.has_all_of_symmetry() && !results.has_all_of_host());
    assert_eq!(results.symmetry.unwrap().notes, ["new"]);
}

#[test]
fn result_with_the_wanted_mix_wins_over_a_fuller_one() {
    let directory = tempfile::tempdir().unwrap();
    let store = Store::new(directory.path().into());
    let wanted: [Mix; 1] = ["mva".parse().unwrap()];
    let mut custom = like_the_paper();
    custom.results.truncate(1);
    custom.results[0].mix = wanted[0].clone();
    custom.results[0].jobs.truncate(1);
    store.save(&custom).unwrap();
    store.save(&like_the_paper()).unwrap();
    assert!(Results::load(&store).unwrap().has_all_of_symmetry());
    let chosen = Results::load_having(&store, &wanted).unwrap().symmetry;
    assert_eq!(chosen.unwrap().mixes(), [&wanted[0]]);
}
