//! A load from three replicas that never lets a group close by itself.

use super::search::Board;
use hamsaz::sim::{SteadyLoad, Stretch};
use hamsaz::{Call, Replicated};
use hamsaz_objects::reordered::Store;

/// The default of `hold`.
const HOLD: usize = 64;

/// Runs ten stretches, of which none may be worse than the first two. Gives the last.
#[track_caller]
fn assert_steady<T: Replicated + Default>(
    call: Call<T, ()>,
    callers: usize,
    calls: u64,
) -> Stretch {
    let mut load = SteadyLoad::new(T::default(), callers, &call);
    let stretches: Vec<_> = (0..10).map(|_| load.run(calls / 10)).collect();
    println!("{callers} callers at each replica: {stretches:#?}");
    let early = |measure: fn(&Stretch) -> u64| stretches[..2].iter().map(measure).max().unwrap();
    for stretch in &stretches {
        assert!(stretch.longest_tail as u64 <= early(|it| it.longest_tail as u64));
        assert!(stretch.longest_wait_rounds <= early(|it| it.longest_wait_rounds));
    }
    stretches[9]
}

#[test]
fn hold_keeps_the_tail_short() {
    let last = assert_steady(Board::calls().step(9, 1), 1, 1500);
    assert!((HOLD..2 * HOLD).contains(&last.longest_tail), "{last:?}");
    assert_eq!(last.votes, 0);
}

#[test]
fn neither_the_tail_nor_the_wait_grows_over_a_hundred_thousand_calls() {
    assert_steady(Board::calls().step(9, 1), 32, 100_000);
}

#[test]
fn each_member_votes_once_for_a_whole_group() {
    for callers in [1, 32] {
        assert_steady(Store::calls().commit(Vec::new(), Vec::new()), callers, 3000);
    }
}
