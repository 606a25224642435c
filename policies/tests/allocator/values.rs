//! Policy names, core sets and accounts.

use std::collections::BTreeSet;
use std::time::Duration;

use minos_policies::{Account, CoreId, CoreSet, Policy, Rule, Time};
use proptest::prelude::*;

use crate::machine::seeded;

#[test]
fn every_policy_parses_from_its_name_in_any_case() {
    for &policy in Policy::all() {
        assert_eq!(format!(" {policy}\n").to_uppercase().parse(), Ok(policy));
    }
    assert_eq!(Policy::default().name(), "dyn-aff-delay");
}

#[test]
fn an_unknown_policy_is_quoted_and_the_real_ones_listed() {
    let message = "fifo\x1b".parse::<Policy>().unwrap_err().to_string();
    assert!(message.contains(r#""fifo\u{1b}""#), "{message}");
    assert!(
        Policy::all()
            .iter()
            .all(|policy| message.contains(policy.name())),
        "{message}"
    );
}

#[test]
fn rules_display_as_in_the_paper() {
    let rules = [Rule::D1, Rule::D2, Rule::D3, Rule::A1, Rule::A2];
    assert_eq!(
        rules.map(|rule| rule.to_string()),
        ["D.1", "D.2", "D.3", "A.1", "A.2"]
    );
}

#[test]
fn an_account_gives_the_terms_of_equation_1() {
    let seconds = Duration::from_secs;
    let mut account = Account::new(Time(1_000_000_000));
    account.held(seconds(4), seconds(1));
    account.held(seconds(2), seconds(9));
    for affinity in [true, false, true, true] {
        account.reallocated(affinity);
    }
    let terms = account.terms(Time(5_000_000_000));
    assert_eq!(
        (terms.elapsed, terms.work, terms.waste),
        (seconds(4), seconds(3), seconds(3))
    );
    assert_eq!(
        (terms.reallocations, terms.affinity_percent),
        (4, Some(75.0))
    );
    assert_eq!(terms.average_allocation, 1.5);
}

#[test]
fn a_new_account_has_no_affinity_figure() {
    let terms = Account::new(Time(10)).terms(Time(9));
    assert_eq!(
        (terms.affinity_percent, terms.average_allocation),
        (None, 0.0)
    );
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn a_core_set_behaves_as_an_ordered_set(
        edits in prop::collection::vec((any::<bool>(), prop_oneof![60..70_u32, 0..3000_u32]), 0..100),
    ) {
        let (mut set, mut model) = (CoreSet::new(), BTreeSet::new());
        for (insert, core) in edits {
            let core = CoreId(core);
            if insert {
                prop_assert_eq!(set.insert(core), model.insert(core));
            } else {
                prop_assert_eq!(set.remove(core), model.remove(&core));
            }
        }
        prop_assert_eq!(set.len(), model.len());
        prop_assert!(set.iter().eq(model.iter().copied()));
        prop_assert_eq!(set, model.into_iter().collect());
    }
}
