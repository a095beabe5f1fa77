//! The flags, sets and maps against their textbook CRDTs, on long histories with many partitions.

use hamsaz::sim::{Accepted, Partitioned};
use hamsaz::{Call, Replicated, replicated};
use hamsaz_objects::reordered::{Book, Dashboard, Shelf};
use std::collections::BTreeSet;

/// A call, as the textbook sees it.
struct Event {
    call: Accepted,
    /// `None` stands for every key.
    key: Option<u8>,
    /// Whether it is of the kind that wins a race.
    wins: bool,
    /// Its position in the history, which a map stores as its value.
    number: usize,
}

/// What an observed-remove set keeps of a key: the winning calls that no losing one had seen.
fn unobserved<'a>(events: &[&'a Event], key: u8) -> Vec<&'a Event> {
    let of_key = || events.iter().copied().filter(move |it| it.key.is_none_or(|it| it == key));
    let is_observed =
        |winner: &Event| of_key().rev().any(|it| !it.wins && it.call.follows(&winner.call));
    of_key().filter(|it| it.wins && !is_observed(it)).collect()
}

/// A call, with the key that it is about.
type KeyedCall<T> = (Call<T, ()>, Option<u8>);

/// A type with one kind of call that wins, and one that loses.
struct Design<T> {
    name: &'static str,
    /// Gives a call from whether it wins, its key and its number.
    call: fn(bool, u8, usize) -> KeyedCall<T>,
    /// Whether the winning kind shows for a key. At first it must not.
    has_won: fn(&T, u8) -> bool,
    /// The number of the call whose value a map has under a key.
    value: fn(&T, u8) -> Option<usize>,
}

impl<T: Replicated> Design<T> {
    fn check(&self, state: &T, events: &[&Event], keys: u8, case: &str) {
        for key in 0..keys {
            let has_won = !unobserved(events, key).is_empty();
            assert_eq!((self.has_won)(state, key), has_won, "{}, key {key}, {case}", self.name);
            // As in a multi-value register, the value is one that no call has overwritten.
            let Some(number) = (self.value)(state, key) else { continue };
            let writer = events.iter().find(|it| it.number == number).expect("it was written");
            let overwrites = |it: &&Event| it.key == Some(key) && it.call.follows(&writer.call);
            assert!(!events.iter().any(overwrites), "{}, key {key}, {case}", self.name);
        }
    }

    /// Makes so many calls on so many keys, and splits the replicas anew now and then.
    fn play(&self, initial: T, seed: u64, calls: usize, keys: u8) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let replicas = 3 + seed as usize % 3;
        let mut cluster = Partitioned::new(initial, replicas);
        let mut events = Vec::new();
        while events.len() < calls {
            cluster.split(Vec::from_iter((0..replicas).map(|_| rng.usize(..3))));
            (0..4).for_each(|_| cluster.tick());
            let length = [4, 20, calls / 4][rng.usize(..3)];
            for step in 0..length {
                let replica = rng.usize(..replicas);
                let shown = (step == 0).then(|| cluster.state(replica));
                let wins = rng.bool();
                let number = events.len();
                let (call, key) = (self.call)(wins, rng.u8(..keys), number);
                let call = cluster.call(replica, &call).expect("no call waits or is rejected");
                if let Some(shown) = shown {
                    let seen =
                        Vec::from_iter(events.iter().filter(|it: &&Event| call.follows(&it.call)));
                    self.check(&shown, &seen, keys, &format!("seed {seed}, before call {number}"));
                }
                events.push(Event { call, key, wins, number });
            }
        }
        cluster.settle();
        let drops = events.iter().filter(|it| cluster.is_dropped(&it.call)).count();
        assert_eq!(drops, 0, "{}, seed {seed}", self.name);
        let all = Vec::from_iter(&events);
        for replica in 0..replicas {
            self.check(&cluster.state(replica), &all, keys, &format!("seed {seed}, settled"));
        }
    }

    fn play_short_and_long(&self, initial: &T) {
        (0..12).for_each(|seed| self.play(initial.clone(), seed, 60, 1));
        self.play(
            initial.clone(),
            fastrand::Rng::with_seed(self.name.len() as u64).u64(..),
            3000,
            1,
        );
    }
}

const NO_VALUE: fn(&Dashboard, u8) -> Option<usize> = |_, _| None;

#[test]
fn the_flags_are_the_textbooks() {
    let enable_wins = Design {
        name: "EnableWinsFlag",
        call: |wins, key, _| {
            let calls = Dashboard::calls();
            (if wins { calls.raise_alarm() } else { calls.clear_alarm() }, Some(key))
        },
        has_won: |state: &Dashboard, _| state.alarm.is_enabled(),
        value: NO_VALUE,
    };
    enable_wins.play_short_and_long(&Dashboard::default());

    let disable_wins = Design {
        name: "DisableWinsFlag",
        call: |wins, key, _| {
            let calls = Dashboard::calls();
            (if wins { calls.unshare() } else { calls.share() }, Some(key))
        },
        has_won: |state: &Dashboard, _| !state.sharing.is_enabled(),
        value: NO_VALUE,
    };
    let mut shared = Dashboard::default();
    shared.share();
    disable_wins.play_short_and_long(&shared);
}

#[test]
fn the_sets_are_the_textbooks() {
    let add_wins = Design {
        name: "AddWinsSet",
        call: |wins, key, _| {
            let calls = Dashboard::calls();
            (if wins { calls.tag(key) } else { calls.untag(key) }, Some(key))
        },
        has_won: |state: &Dashboard, key| state.tags.contains(&key),
        value: NO_VALUE,
    };
    add_wins.play_short_and_long(&Dashboard::default());

    let remove_wins = Design {
        name: "RemoveWinsSet",
        call: |wins, key, _| {
            let calls = Dashboard::calls();
            (if wins { calls.ban(key) } else { calls.invite(key) }, Some(key))
        },
        has_won: |state: &Dashboard, key| !state.viewers.contains(&key),
        value: NO_VALUE,
    };
    let mut watched = Dashboard::default();
    watched.invite(0);
    remove_wins.play_short_and_long(&watched);
}

#[test]
fn the_maps_are_the_textbooks() {
    let add_wins = Design {
        name: "AddWinsMap",
        call: |wins, key, number| {
            let calls = Dashboard::calls();
            (if wins { calls.draw(key, number.to_string()) } else { calls.erase(key) }, Some(key))
        },
        has_won: |state: &Dashboard, key| state.charts.get(&key).is_some(),
        value: |state, key| state.charts.get(&key)?.parse().ok(),
    };
    add_wins.play_short_and_long(&Dashboard::default());

    let remove_wins = Design {
        name: "RemoveWinsMap",
        call: |wins, key, number| {
            let calls = Dashboard::calls();
            (if wins { calls.revoke(key) } else { calls.issue(key, number.to_string()) }, Some(key))
        },
        has_won: |state: &Dashboard, key| state.tokens.get(&key).is_none(),
        value: |state, key| state.tokens.get(&key)?.parse().ok(),
    };
    let mut issued = Dashboard::default();
    issued.issue(0, "first".into());
    remove_wins.play_short_and_long(&issued);
}

#[test]
fn so_is_a_map_whose_keys_lie_inside_the_arguments() {
    let design = Design {
        name: "Shelf",
        call: |wins, id, number| {
            let call = match (wins, number % 8) {
                (true, _) => Shelf::calls().put(Book { id, title: number.to_string() }),
                (false, 0..4) => Shelf::calls().take(id),
                (false, _) => Shelf::calls().take_all(vec![100, id, 101]),
            };
            (call, Some(id))
        },
        has_won: |state: &Shelf, id| state.books.get(&id).is_some(),
        value: |state, id| state.books.get(&id)?.parse().ok(),
    };
    (0..6).for_each(|seed| design.play(Shelf::default(), seed, 200, 4));
}

#[test]
fn a_call_with_too_many_keys_counts_as_having_all() {
    for (adder, remover) in [(0, 1), (1, 0)] {
        let mut cluster = Partitioned::new(Shelf::default(), 2);
        cluster.split([0, 1]);
        let put = cluster.call(adder, &Shelf::calls().put(Book::default())).unwrap();
        let take = cluster.call(remover, &Shelf::calls().take_all(vec![0; 2000])).unwrap();
        cluster.settle();
        assert!(!cluster.is_dropped(&put) && !cluster.is_dropped(&take));
        assert!((0..2).all(|replica| cluster.state(replica).books.get(&0).is_some()));
    }
}

/// `clear` ties the calls of all keys into one group.
macro_rules! own_set {
    ($test:ident, $type:ident, $commit:ident) => {
        #[replicated]
        #[derive(Clone, Debug, Default)]
        pub struct $type(BTreeSet<u8>);

        #[replicated(order = resolve, commit = $commit)]
        impl $type {
            #[upholds(self.0.contains(&tag))]
            pub fn add(&mut self, tag: u8) {
                self.0.insert(tag);
            }

            pub fn remove(&mut self, tag: u8) {
                self.0.remove(&tag);
            }

            pub fn clear(&mut self) {
                self.0.clear();
            }
        }

        #[test]
        fn $test() {
            let design = Design {
                name: stringify!($type),
                call: |wins, key, number| match wins {
                    true => ($type::calls().add(key), Some(key)),
                    false if number % 16 == 0 => ($type::calls().clear(), None),
                    false => ($type::calls().remove(key), Some(key)),
                },
                has_won: |state: &$type, key| state.0.contains(&key),
                value: |_, _| None,
            };
            (0..12).for_each(|seed| design.play($type::default(), seed, 100, 3));
            design.play($type::default(), 12, 3000, 3);
        }
    };
}

own_set!(a_set_of_ones_own_with_a_clear_is_the_textbooks, Tags, stable);
own_set!(so_is_one_whose_members_vote, VotedTags, vote);
