use super::*;
use crate::findings::decide;
use crate::findings::tests::{as_published, edit, like_the_paper};
use crate::grain::tests::invented;
use crate::mix::Mix;
use crate::store::Store;
use crate::{Estimate, penalties};

fn page_of(symmetry: crate::mix::Report) -> String {
    let results = Results {
        symmetry: Some(symmetry),
        ..Results::default()
    };
    page(&results, &decide(&results))
}

fn penalties_of(mean: f64, ci95: f64) -> penalties::Report {
    let mut report: penalties::Report =
        serde_json::from_str(include_str!("../../tests/fixtures/penalties-v1.json")).unwrap();
    for row in &mut report.rows {
        row.no_affinity.us = Estimate {
            mean,
            ci95: Some(ci95),
            samples: 9,
        };
        row.moved = Some(row.no_affinity.clone());
    }
    report
}

#[test]
fn answer_says_what_was_measured_and_no_more() {
    let said = |penalties, grain| {
        answer(&Results {
            penalties,
            grain,
            ..Results::default()
        })
        .join(" ")
        .replace('\u{a0}', " ")
    };
    assert_eq!(said(None, None).matches("is unavailable until").count(), 3);
    let whole = said(
        Some(penalties_of(80.0, 5.0)),
        Some(invented(2, 0.0, as_published)),
    );
    for part in [
        "by moving to another core costs the paper's programs up to 80 µs (±5 µs).",
        "cuts response time by 6.1%",
        "at best it saves 10%",
        "Equipartition beats Dynamic below a grain of about 750 µs; it has no clear win over Dyn-Aff-Delay",
    ] {
        assert!(whole.contains(part), "{whole}");
    }
    assert!(said(Some(penalties_of(20.0, 50.0)), None).contains("between nothing and 70 µs"));
    assert!(said(Some(penalties_of(-20.0, 5.0)), None).contains("has no cost"));
    let mut far = penalties_of(80.0, 5.0);
    let row = penalties_of(300.0, 20.0).rows.remove(0);
    far.far_moves.push(penalties::FarMove {
        app: row.app,
        share: 0.4,
        fetch_ns: 100.0,
        moved: row.no_affinity,
    });
    assert!(
        said(Some(far), None).contains(", or up to 300 µs (±20 µs) when the cores are far apart.")
    );
    let mut unmoved = penalties_of(80.0, 5.0);
    unmoved.rows.iter_mut().for_each(|it| it.moved = None);
    let alone = said(Some(unmoved), Some(invented(1, 0.0, as_published)));
    assert!(alone.contains("to a flush"), "{alone}");
    assert_eq!(alone.matches("cannot be measured on one CPU").count(), 2);
}

#[test]
fn page_names_the_machine_of_the_measurement_as_text() {
    let mut grain = invented(2, 0.01, as_published);
    (grain.origin.cpu, grain.origin.date) = (Some("<b>80386".into()), "1991-10-13".into());
    let html = page(
        &Results {
            grain: Some(grain),
            ..Results::default()
        },
        &[],
    );
    assert!(html.contains("2 cores of &#60;b&#62;80386") && html.contains("on 1991-10-13"));
    assert!(!html.contains("This page was made on"));
    assert!(page(&Results::default(), &[]).contains("This page was made on"));
}

#[test]
fn finding_that_could_not_have_failed_is_not_counted() {
    let tally =
        "findings 1, 2, 4 and 5 hold; finding 3 is only partly tested; finding 6 is not tested.";
    assert!(page_of(like_the_paper()).contains(tally));
}

#[test]
fn sweep_marks_the_caches_that_it_crosses() {
    let mut report = penalties_of(80.0, 5.0);
    assert_eq!(sweep::chart(&report), None);
    report.sweep = Vec::from_iter([(16 << 10, -1.0), (8 << 20, 900.0)].map(|(bytes, us)| {
        let no_affinity = penalties_of(us, 5.0).rows.remove(0).no_affinity;
        penalties::SweepPoint {
            bytes,
            no_affinity,
            moved: None,
        }
    }));
    report.caches = Vec::from_iter(
        [(2, 512 << 10), (3, 32 << 20)].map(|(level, bytes)| penalties::CacheSize { level, bytes }),
    );
    let svg = sweep::chart(&report).unwrap();
    assert!(svg.contains("L2 512") && !svg.contains(">L3"), "{svg}");
    assert_eq!(svg.matches("<title>").count(), 1, "{svg}");
}

#[test]
fn control_run_does_not_replace_the_answer() {
    let directory = tempfile::tempdir().unwrap();
    let store = Store::new(directory.path().into());
    for is_customised in [false, true] {
        let grain = invented(2, 0.01, as_published);
        store
            .save(&crate::grain::Report {
                is_customised,
                ..grain
            })
            .unwrap();
    }
    assert!(Results::load(&store).unwrap().has_all_grains());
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
