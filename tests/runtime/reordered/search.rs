//! `order = search`.

use super::{heal, part, race};
use hamsaz::sim::Script;
use hamsaz::{Cluster, Dropped, Replicated, replicated};
use hamsaz_objects::reordered::*;

/// The text "ab", with ids 1 and 2.
macro_rules! editor {
    ($type:ident) => {{
        let mut editor = $type::default();
        editor.insert_after(None, 1, 'a');
        editor.insert_after(Some(1), 2, 'b');
        Script::new(editor, 3)
    }};
}

macro_rules! editor_tests {
    ($module:ident, $type:ident) => {
        mod $module {
            use super::*;

            #[test]
            fn an_insertion_and_a_deletion_of_its_anchor_are_both_kept() {
                for (writer, eraser) in [(1, 2), (2, 1)] {
                    let mut cluster = editor!($type);
                    let calls = $type::calls();
                    let edits = vec![
                        (writer, calls.insert_after(Some(1), 3, 'x')),
                        (eraser, calls.delete(1)),
                    ];
                    assert_eq!(race(&mut cluster, edits), ["kept"; 2]);
                    assert_eq!(cluster.state(3).text(), "xb");
                }
            }

            #[test]
            fn a_letter_that_is_typed_and_deleted_stands_in_nobodys_way() {
                let places = [(None, "yab"), (Some(1), "ayb"), (Some(2), "aby")];
                for (typed_after, _) in places {
                    for (anchor, text) in places {
                        for (typist, other) in [(1, 2), (2, 1)] {
                            let mut cluster = editor!($type);
                            let calls = $type::calls();
                            let edits = vec![
                                (typist, calls.insert_after(typed_after, 3, 'x')),
                                (typist, calls.delete(3)),
                                (other, calls.insert_after(anchor, 4, 'y')),
                            ];
                            let case = format!("{typist} types after {typed_after:?}: {text}");
                            assert_eq!(race(&mut cluster, edits), ["kept"; 3], "{case}");
                            assert_eq!(cluster.state(3).text(), text, "{case}");
                        }
                    }
                }
            }
        }
    };
}

editor_tests!(list, ListEditor);
editor_tests!(tree, TreeEditor);

macro_rules! board {
    ($type:ident, $($budget:tt)*) => {
        #[replicated]
        #[derive(Clone, Debug, Default)]
        pub struct $type(u8);

        #[replicated(order = search, $($budget)*)]
        impl $type {
            #[upholds(self.0 == value)]
            pub fn write(&mut self, value: u8) {
                self.0 = value;
            }

            #[guard(self.0 % 2 != not)]
            pub fn step(&mut self, not: u8, by: u8) {
                self.0 = self.0.wrapping_add(by);
            }
        }
    };
}

board!(Board,);
board!(HastyBoard, budget = 1);

#[tokio::test]
async fn of_two_writes_that_each_promise_their_value_one_is_dropped_everywhere() {
    let all @ [a, b] = &Cluster::local(Board::default()).await.unwrap();
    part(all).await;
    let one = a.write(1).await.unwrap();
    let other = b.write(2).await.unwrap();
    heal(all).await;
    for replica in all {
        assert_eq!(replica.outcome(one.id()).await, Ok(()));
        assert!(matches!(replica.outcome(other.id()).await, Err(Dropped::Promise { .. })));
    }
    assert_eq!(b.write(3).await.unwrap().settled().await, Ok(()));
}

/// Two steps for each of three nodes, each permissible where it is made.
fn steps(seed: u64) -> Vec<(u64, u8, u8)> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let of_node = |node| {
        let first = rng.u8(1..3);
        let second = rng.u8(1..3);
        [(node, 1, first), (node, (first + 1) % 2, second)]
    };
    (1..=3).flat_map(of_node).collect()
}

fn has_order_without_drops(value: u8, left: [&[(u64, u8, u8)]; 3]) -> bool {
    let goes_on = |node: usize| {
        let Some((&(_, not, by), rest)) = left[node].split_first() else { return false };
        let mut after = left;
        after[node] = rest;
        value % 2 != not && has_order_without_drops(value + by, after)
    };
    left.iter().all(|calls| calls.is_empty()) || (0..3).any(goes_on)
}

#[test]
fn a_group_gets_an_order_without_drops_whenever_it_has_one() {
    let mut kinds = [0; 2];
    for seed in 0..60 {
        let steps = steps(seed);
        let mut cluster = Script::new(Board::default(), 3);
        let calls = steps.iter().map(|&(node, not, by)| (node, Board::calls().step(not, by)));
        let is_whole = race(&mut cluster, calls.collect()) == ["kept"; 6];
        let is_possible = has_order_without_drops(0, [&steps[..2], &steps[2..4], &steps[4..]]);
        assert_eq!(is_whole, is_possible, "{steps:?}");
        kinds[usize::from(is_whole)] += 1;
    }
    assert!(kinds.iter().all(|&count| count > 0), "{kinds:?}");
}

#[test]
fn every_order_of_delivery_gives_one_state_whatever_the_budget() {
    macro_rules! check {
        ($type:ident) => {
            for seed in 0..3 {
                let calls: Vec<_> = steps(seed)
                    .into_iter()
                    .map(|(node, not, by)| (node, $type::calls().step(not, by)))
                    .collect();
                let states = Script::states_after_every_delivery_order($type::default(), &calls);
                assert_eq!(states.len(), 90);
                assert!(states.iter().all(|state| state.0 == states[0].0), "seed {seed}");
            }
        };
    }
    check!(Board);
    check!(HastyBoard);
}
