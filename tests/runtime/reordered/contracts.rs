//! The types whose contracts name a winner: the portfolio's, and the library's as fields.

use super::race;
use hamsaz::sim::Script;
use hamsaz::{Call, Cluster, Error, Replicated};
use hamsaz_core::plan::text::resolutions;
use hamsaz_objects::reordered::*;

/// Races two calls across a partition. Whichever has the smaller id, both must be answered at once
/// and kept, and every replica must end in a state that `has_won`.
#[track_caller]
fn assert_race<T: Replicated + Default>(
    calls: impl Fn() -> [Call<T, ()>; 2],
    has_won: impl Fn(&T) -> bool,
) {
    for nodes in [[1, 2], [2, 1]] {
        let mut cluster = Script::new(T::default(), 3);
        assert_eq!(race(&mut cluster, nodes.into_iter().zip(calls()).collect()), ["kept"; 2]);
        assert!((1..=3).all(|node| has_won(&cluster.state(node))), "made at {nodes:?}");
    }
}

#[test]
fn each_type_of_the_portfolio_shows_its_named_winner() {
    let calls = EnableWins::calls();
    assert_race(|| [calls.enable(), calls.disable()], |it| it.is_on);
    let calls = DisableWins::calls();
    assert_race(|| [calls.enable(), calls.disable()], |it| !it.is_on);
    let calls = AddWins::calls();
    assert_race(|| [calls.add(1), calls.remove(1)], |it| it.members.contains(&1));
    let calls = RemoveWins::calls();
    assert_race(|| [calls.add(1), calls.remove(1)], |it| it.members.is_empty());
    let calls = PutWins::calls();
    assert_race(|| [calls.put(1, "a".into()), calls.delete(1)], |it| it.entries.contains_key(&1));
    let calls = DeleteWins::calls();
    assert_race(|| [calls.put(1, "a".into()), calls.delete(1)], |it| it.entries.is_empty());
}

#[test]
fn each_field_of_a_library_type_shows_its_named_winner() {
    let calls = Dashboard::calls();
    assert_race(|| [calls.raise_alarm(), calls.clear_alarm()], |it| it.alarm.is_enabled());
    assert_race(|| [calls.share(), calls.unshare()], |it| !it.sharing.is_enabled());
    assert_race(|| [calls.tag(1), calls.untag(1)], |it| it.tags.contains(&1));
    assert_race(|| [calls.invite(1), calls.ban(1)], |it| !it.viewers.contains(&1));
    assert_race(|| [calls.draw(1, "a".into()), calls.erase(1)], |it| it.charts.get(&1).is_some());
    assert_race(|| [calls.issue(1, "a".into()), calls.revoke(1)], |it| it.tokens.get(&1).is_none());
}

#[test]
fn a_winner_takes_only_its_own_key_and_pushes_do_not_wait() {
    let calls = Dashboard::calls();
    assert_race(|| [calls.invite(1), calls.ban(2)], |it| it.viewers.contains(&1));
    assert_race(|| [calls.issue(1, "a".into()), calls.revoke(2)], |it| it.tokens.get(&1).is_some());
    assert_race(|| [calls.lay_out(1), calls.lay_out(2)], |it| it.layouts.len() == 2);
    assert_race(|| [calls.request_export(1), calls.request_export(2)], |it| it.exports.len() == 2);
}

#[test]
fn the_fields_give_the_plan_their_contracts_and_nothing_more() {
    let mut found = resolutions(Dashboard::plan().report());
    found.retain(|line| !line.contains("in any one order"));
    let expected = [
        "ban goes after invite when viewer == viewer'",
        "clear_alarm goes before raise_alarm",
        "draw goes after erase when slot == slot'",
        "finish_export and finish_export have no safe order",
        "issue goes before revoke when user == user'",
        "share goes before unshare",
        "tag goes after untag when tag == tag'",
        "undo_layout and undo_layout have no safe order",
    ];
    assert_eq!(found, expected);
}

#[tokio::test]
async fn of_two_pops_of_a_field_with_one_item_one_is_refused() {
    let mut dashboard = Dashboard::default();
    dashboard.lay_out(1);
    dashboard.request_export(1);
    let [a, b] = Cluster::local(dashboard).await.unwrap();
    for (one, other) in [
        tokio::join!(a.undo_layout(), b.undo_layout()),
        tokio::join!(a.finish_export(), b.finish_export()),
    ] {
        let (kept, refused) = if one.is_ok() { (one, other) } else { (other, one) };
        assert!(matches!(refused, Err(Error::Guard { .. })), "{refused:?}");
        assert_eq!(kept.unwrap().settled().await, Ok(()));
    }
}
