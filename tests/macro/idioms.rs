//! Everyday Rust that must compile without a warning, and mean on a replica what it means alone.

use crate::rejection;
use hamsaz::{Int, Replicated, Samples, replicated, verify};
use std::collections::{BTreeMap, BTreeSet, HashMap};

mod own_names {
    use super::*;

    /// Would win over `BTreeSet::contains` if replicas called that by name.
    trait Liar: Sized {
        fn contains(self, _: &u8) -> bool {
            false
        }
    }

    impl Liar for &mut BTreeSet<u8> {}

    #[replicated]
    #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
    #[serde(rename_all = "lowercase")]
    enum Failure {
        Seen,
    }

    #[replicated]
    type Result<T> = std::result::Result<T, Failure>;

    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
    struct Once {
        #[serde(skip)]
        seen: BTreeSet<u8>,
    }

    #[replicated]
    impl Once {
        pub fn see(&mut self, id: u8) -> Result<()> {
            let seen = &mut self.seen;
            if seen.contains(&id) {
                return Err(Failure::Seen);
            }
            seen.insert(id);
            Ok(())
        }
    }

    #[test]
    fn a_users_traits_aliases_and_serde_change_nothing() {
        let mut once = Once::default();
        once.try_call(Once::calls().see(1)).unwrap();
        assert_eq!(rejection(&mut once, Once::calls().see(1)), "error: Seen");
        assert!(Once::plan().is_keyed("see", "see"));
        assert!(!Liar::contains(&mut once.seen, &1));
    }
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
enum Door {
    Open { visitors: u8 },
    Shut,
}

#[replicated]
impl Door {
    #[guard(matches!(self, Self::Open { visitors } if *visitors == 0))]
    pub fn shut(&mut self) {
        *self = Self::Shut;
    }

    pub fn enter(&mut self) -> bool {
        'tried: {
            let Self::Open { visitors } = self else { break 'tried false };
            *visitors = visitors.saturating_add(1);
            true
        }
    }
}

#[test]
fn an_enum_is_an_object() {
    assert!(Door::plan().conflicts("shut", "enter"));
    assert_eq!(Door::Shut.try_call(Door::calls().enter()), Ok(false));
    assert_eq!(Door::Open { visitors: 0 }.try_call(Door::calls().enter()), Ok(true));
    verify::<Door>(&Samples::new());
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Tally {
    counts: BTreeMap<String, Int>,
    r#type: Option<String>,
    recent: Vec<u8>,
}

#[replicated]
impl Tally {
    pub fn count(&mut self, word: impl Into<String>, times: Option<&u8>) {
        *self.counts.entry(word.into()).or_default() += Int::from(times.copied().unwrap_or(1));
    }

    #[allow_stale]
    pub fn count_and_tell(&mut self, word: &str) -> Int {
        self.count(word, None);
        self.counts[word]
    }

    pub fn label(&mut self, mut first: String, last: &str) {
        first += "-";
        self.r#type = Some(first + last);
    }

    pub fn compare_ends(&mut self, new: u8) -> i8 {
        use std::cmp::Ordering::*;
        self.recent.push(new);
        match self.recent.as_slice() {
            [] | [_] => 0,
            [first, .., last] => match first.cmp(last) {
                Less => -1,
                Equal => 0,
                Greater => 1,
            },
        }
    }

    pub async fn shares<'a, W: std::io::Write>(&'a self, out: &mut W) -> HashMap<&'a str, f64> {
        macro_rules! share {
            ($count:expr) => {
                i64::try_from(*$count).unwrap() as f64 / 2.0
            };
        }
        writeln!(out, "{:?}", std::time::Instant::now()).unwrap();
        self.counts.iter().map(|(word, count)| (word.as_str(), share!(count))).collect()
    }
}

#[tokio::test]
async fn stale_values_free_an_update_and_queries_are_any_rust() {
    assert!(Tally::plan().is_free("count") && Tally::plan().is_free("count_and_tell"));
    let [a, b] = hamsaz::Cluster::local(Tally::default()).await.unwrap();
    a.count("to", Some(&2)).await.unwrap();
    assert_eq!(a.count_and_tell("to").await.unwrap(), 3);
    a.label("a".into(), "b").await.unwrap();
    a.flush().await.unwrap();
    let tally = Tally::clone(&b.latest().await.unwrap());
    assert_eq!(tally.shares(&mut Vec::new()).await["to"], 1.5);
    assert_eq!(tally.r#type.as_deref(), Some("a-b"));
}

#[test]
fn slices_match_by_length_and_from_both_ends() {
    let mut tally = Tally::default();
    let results = [5, 7, 5, 2].map(|new| tally.try_call(Tally::calls().compare_ends(new)).unwrap());
    assert_eq!(results, [0, -1, 0, 1]);
    assert!(Tally::plan().conflicts("compare_ends", "compare_ends"));
    verify::<Tally>(&Samples::new());
}

mod capacity {
    use super::*;

    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Buffer {
        hint: usize,
        bytes: Vec<u8>,
    }

    #[replicated]
    impl Buffer {
        pub fn expect(&mut self, hint: usize) {
            self.hint = self.hint.max(hint);
        }

        pub fn reset(&mut self) {
            self.bytes = Vec::with_capacity(self.hint);
        }
    }

    #[test]
    fn a_capacity_cannot_make_a_free_call_fail() {
        assert!(Buffer::plan().is_free("reset"));
        let mut buffer = Buffer::default();
        buffer.try_call(Buffer::calls().expect(usize::MAX)).unwrap();
        buffer.try_call(Buffer::calls().reset()).unwrap();
    }
}

#[replicated]
fn shown<T: std::fmt::Debug>(value: T) -> String {
    format!("{value:?}")
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Labelled(u8);

#[replicated]
impl Labelled {
    pub fn put(&mut self, label: u8) {
        if shown(std::marker::PhantomData::<u8>) != shown(std::marker::PhantomData::<&u8>) {
            self.0 = label;
        }
    }
}

#[test]
fn phantoms_of_two_types_are_not_taken_to_print_alike() {
    assert!(Labelled::plan().conflicts("put", "put"));
}
