//! The anchored list, as a shared text.

use hamsaz::Replicated;
use hamsaz::sim::Partitioned;
use hamsaz::types::{AnchoredList, Stamp};
use hamsaz_objects::reordered::{Draft, Text};
use std::collections::BTreeSet;

fn list_of(text: impl Iterator<Item = char>) -> AnchoredList<char> {
    let mut list = AnchoredList::new();
    let mut anchor = Stamp::MIN;
    for letter in text {
        let id = list.unused_id(0);
        assert!(list.insert_after(anchor, id, letter));
        anchor = id;
    }
    list
}

#[test]
fn by_itself_it_is_a_vector_that_is_edited_by_id() {
    let mut rng = fastrand::Rng::with_seed(0);
    let mut list = AnchoredList::new();
    let mut vector = Vec::new();
    for _ in 0..500 {
        let index = rng.usize(..=vector.len());
        if index < vector.len() && rng.u8(..3) == 0 {
            list.remove(list.id_at(index).unwrap());
            vector.remove(index);
        } else {
            let anchor = index.checked_sub(1).map_or(Stamp::MIN, |it| list.id_at(it).unwrap());
            let id = list.unused_id(rng.u64(..3));
            vector.insert(index, rng.alphabetic());
            assert!(list.insert_after(anchor, id, vector[index]));
            assert!(!list.insert_after(anchor, id, '!') && !list.insert_after(id, Stamp::MIN, '!'));
        }
        assert!(list.values().eq(&vector) && list.len() == vector.len());
    }
    assert!(!list.insert_after(Stamp::MAX, list.unused_id(0), '!'));
}

/// Each of three replicas, all cut off, types a word after "a" and removes that letter.
macro_rules! three_words {
    ($type:ident) => {{
        let mut cluster = Partitioned::new($type { letters: list_of("az".chars()) }, 3);
        cluster.split(0..3);
        let a = Stamp::new(1, 0);
        let mut calls = Vec::new();
        for (replica, word) in ["one", "TWO", "345"].into_iter().enumerate() {
            let mut anchor = a;
            for (counter, letter) in (10..).zip(word.chars()) {
                let id = Stamp::new(counter, replica as u64);
                calls.push(cluster.call(replica, &$type::calls().insert_after(anchor, id, letter)));
                anchor = id;
            }
            calls.push(cluster.call(replica, &$type::calls().remove(a)));
        }
        let unknown_anchor = $type::calls().insert_after(Stamp::MAX, Stamp::new(99, 0), '!');
        assert!(cluster.call(0, &unknown_anchor).is_none());
        cluster.settle();
        assert!(calls.into_iter().all(|call| !cluster.is_dropped(&call.unwrap())));
        String::from_iter(cluster.state(1).letters.values())
    }};
}

#[test]
fn words_typed_after_one_removed_letter_are_all_kept_and_stay_whole() {
    for text in [three_words!(Text), three_words!(Draft)] {
        let words = BTreeSet::from([&text[..3], &text[3..6], &text[6..9], &text[9..]]);
        assert_eq!(words, ["one", "TWO", "345", "z"].into(), "{text}");
    }
}

#[test]
fn edits_of_a_hundred_thousand_letters_merge_with_no_drop_and_keep_each_authors_order() {
    const LETTERS: u64 = 100_000;
    let letters = list_of((0..LETTERS).map(|_| 'x'));
    let mut cluster = Partitioned::new(Text { letters }, 3);
    cluster.split(0..3);
    let mut rng = fastrand::Rng::with_seed(1);
    let mut calls = Vec::new();
    let mut removed = BTreeSet::new();
    for replica in 0..3 {
        let mut anchor = Stamp::MIN;
        for counter in LETTERS + 1..=LETTERS + 500 {
            // They all work on the same hundred letters, so that they get in each other's way.
            let old = Stamp::new(LETTERS / 2 + rng.u64(..100), 0);
            if rng.u8(..10) == 0 {
                removed.insert(old);
                calls.push(cluster.call(replica, &Text::calls().remove(old)).unwrap());
                anchor = old;
            }
            let id = Stamp::new(counter, replica as u64 + 1);
            calls
                .push(cluster.call(replica, &Text::calls().insert_after(anchor, id, 'y')).unwrap());
            anchor = id;
        }
    }
    let ids_at = |cluster: &Partitioned<Text>, replica| {
        Vec::from_iter(cluster.state(replica).letters.iter().map(|(id, _)| id))
    };
    let offline = [0, 1, 2].map(|replica| ids_at(&cluster, replica));
    cluster.settle();
    assert!(!calls.iter().any(|call| cluster.is_dropped(call)));
    let merged = ids_at(&cluster, 0);
    assert_eq!(merged.len(), LETTERS as usize + 1500 - removed.len());
    for (author, seen) in (1..).zip(offline) {
        assert_eq!(ids_at(&cluster, author as usize - 1), merged);
        let known = merged.iter().filter(|id| id.replica == 0 || id.replica == author);
        assert!(known.eq(seen.iter().filter(|id| !removed.contains(id))), "author {author}");
    }
}
