//! How the solver orders each pair of updates.

use hamsaz::types::{AddWinsSet, Counter, Queue};
use hamsaz::{Replicated, Resolution, replicated};
use hamsaz_core::plan::text::resolutions;
use hamsaz_objects::reordered::*;

#[track_caller]
fn assert_orders<T: Replicated>(expected: &[&str]) {
    assert_eq!(resolutions(T::plan().report()), expected);
}

/// The pairs that wait for each other.
fn waits<T: Replicated>() -> Vec<String> {
    resolutions(T::plan().report()).into_iter().filter(|it| it.contains("no safe")).collect()
}

#[test]
fn the_promise_names_the_winner() {
    assert_orders::<Tally>(&[]);
    assert_eq!(EnableWins::plan().resolution("enable", "disable"), Resolution::After);
    assert_eq!(DisableWins::plan().resolution("enable", "disable"), Resolution::Before);
    assert_orders::<LastWins>(&["add and remove go in any one order when value == value'"]);
    for (plan, adds, removes, expected) in [
        (AddWins::plan(), "add", "remove", Resolution::After),
        (RemoveWins::plan(), "add", "remove", Resolution::Before),
        (PutWins::plan(), "put", "delete", Resolution::After),
        (DeleteWins::plan(), "put", "delete", Resolution::Before),
    ] {
        assert_eq!(plan.resolution(adds, removes), expected, "{plan}");
        assert!(plan.resolution_key(adds, removes).is_some(), "{plan}");
        assert!(!plan.to_string().contains("permit"), "{plan}");
    }
    assert_eq!(PutWins::plan().resolution("put", "put"), Resolution::AnyOrder);
}

#[test]
fn only_calls_with_no_safe_order_wait() {
    assert_eq!(waits::<LastWinsArray>(), [""; 0]);
    assert_eq!(waits::<List>(), [""; 0]);
    assert_eq!(waits::<VotingGame>(), [""; 0]);
    assert_eq!(VotingGame::plan().resolution("cast", "eliminate"), Resolution::Before);
    assert_eq!(
        waits::<SynchronisedArray>(),
        ["write and write have no safe order when index == index'"]
    );
    for waits in [waits::<Pile>(), waits::<Line>()] {
        assert_eq!(waits, ["pop and pop have no safe order"]);
    }
    assert_eq!(waits::<Carrier>(), ["pay and pay have no safe order when user == user'"]);
    assert_eq!(Carrier::plan().resolution("pay", "cancel"), Resolution::Before);
    assert!(waits::<SavingsBank>().contains(
        &"take_savings and take_savings have no safe order when customer == customer'".to_owned()
    ));
    assert_eq!(waits::<SavingsBank>().len(), 1, "{}", SavingsBank::plan());
}

#[test]
fn the_auction_site_waits_for_names_and_stock_alone() {
    let plan = AuctionSite::plan();
    assert_eq!(
        waits::<AuctionSite>(),
        [
            "buy and buy have no safe order when item == item'",
            "register and register have no safe order when name == name'"
        ]
    );
    assert_eq!(plan.resolution("bid", "close"), Resolution::Before);
    assert_eq!(plan.resolution("close", "bid"), Resolution::After);
    assert_eq!(plan.resolution_key("bid", "close").unwrap(), "auction == auction'");
    assert_eq!(plan.resolution("bid", "sell"), Resolution::Independent);
    assert!(plan.conflicts("bid", "close") && plan.depends("bid", "open"));
}

#[test]
fn edits_of_an_anchored_list_wait_for_nothing_and_meet_only_by_their_ids() {
    let plan = Text::plan();
    for other in ["insert_after", "remove"] {
        assert_eq!(plan.resolution("insert_after", other), Resolution::AnyOrder);
        assert!(plan.resolution_key("insert_after", other).is_some_and(|it| it.contains("id")));
    }
    assert_eq!(plan.resolution("remove", "remove"), Resolution::Independent);
}

#[test]
fn calls_meet_by_parts_of_their_arguments() {
    let key = |a, b| Shelf::plan().resolution_key(a, b).unwrap();
    assert_eq!(key("put", "take"), "book.id == id'");
    assert_eq!(waits::<Shelf>(), ["lend and lend have no safe order when book.id == book'.id"]);
    assert_eq!(Shelf::plan().resolution("take_all", "put"), Resolution::Before);
}

#[test]
fn search_asks_no_solver_and_relates_every_pair() {
    let text = include_str!("../../objects/src/reordered/editors.rs");
    let object = hamsaz_core::lower::lower_file(text, "TreeEditor").unwrap().object.unwrap();
    assert_eq!(hamsaz_core::analysis::analyse(&object, None).unwrap().questions, 0);
    let plan = TreeEditor::plan();
    assert!(plan.conflicts("delete", "delete") && plan.depends("delete", "insert_after"));
    assert_eq!(plan.resolution("delete", "insert_after"), Resolution::NoSafeOrder);
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Post {
    likes: Counter,
    pub tags: AddWinsSet<String>,
    reviews: Queue<u8>,
}

#[replicated(order = resolve)]
impl Post {
    pub fn like(&mut self) {
        self.likes.increment(1);
    }

    pub fn tag(&mut self, tag: String) {
        self.tags.insert(tag);
    }

    /// It promises only on the path that inserts.
    pub fn tag_if(&mut self, tag: String, is_meant: bool) {
        if is_meant && self.likes.value() < 0 && self.likes.value() > 0 {
            self.tags.insert(tag);
        }
    }

    pub fn untag(&mut self, tag: String) {
        self.tags.remove(&tag);
    }

    pub fn review(&mut self) {
        self.reviews.pop();
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct PlainPost {
    likes: Counter,
    tags: AddWinsSet<String>,
}

#[replicated]
impl PlainPost {
    pub fn like(&mut self) {
        self.likes.increment(1);
    }

    pub fn tag(&mut self, tag: String) {
        self.tags.insert(tag);
    }

    pub fn untag(&mut self, tag: String) {
        self.tags.remove(&tag);
    }
}

#[test]
fn an_update_inherits_the_contract_of_a_field() {
    let plan = Post::plan();
    assert_eq!(plan.resolution("tag", "untag"), Resolution::After);
    assert_eq!(plan.resolution("tag_if", "untag"), Resolution::Independent);
    assert_eq!(waits::<Post>(), ["review and review have no safe order"]);
    assert!(PlainPost::plan().is_keyed("tag", "untag") && PlainPost::plan().is_free("like"));
}

#[test]
fn each_misuse_is_refused_with_its_reason() {
    let set = "pub fn set(&mut self, n: u8) { self.n = n; }";
    for (options, methods, reason) in [
        ("commit = vote", set.to_owned(), "needs `order = resolve` or `order = search`"),
        ("order = any", set.into(), "`order` is `resolve` or `search`"),
        (
            "order = search, commit = never",
            set.into(),
            "`commit` is `stable`, `vote` or `majority`",
        ),
        ("order = search, budget = 0", set.into(), "`budget` is a number from 1"),
        ("order = search, order = resolve", set.into(), "given twice"),
        ("", format!("#[upholds(self.n == n)] {set}"), "the impl needs #[replicated(order"),
        (
            "order = resolve",
            format!("#[upholds(true)] fn look(&self) {{}} {set}"),
            "takes `&mut self`",
        ),
        ("order = resolve", format!("#[upholds(self.m == n)] {set}"), "no field `m`"),
        ("order = resolve", "pub fn atomic(&mut self) {}".into(), "its own `atomic`"),
        (
            "order = search",
            format!("#[invariant] fn lucky(&self) -> bool {{ rand::random() }} {set}"),
            "only an update may",
        ),
        ("order = resolve", format!("#[upholds(rand::random())] {set}"), "only an update may"),
        (
            "order = resolve",
            format!("#[upholds(old(rand::random::<u8>()) > 0)] {set}"),
            "only an update may",
        ),
        (
            "order = search",
            format!("#[upholds(self.all.iter().next() == Some(&n))] {set}"),
            "order of a hash collection",
        ),
    ] {
        let text = format!(
            "#[replicated] #[derive(Clone)] struct It {{ n: u8, all: HashSet<u8> }}
            #[replicated({options})] impl It {{ {methods} }}"
        );
        let errors = hamsaz_core::lower::lower_file(&text, "It").map_or_else(
            |error| vec![error],
            |it| {
                let refusals = it.object.iter().flat_map(|object| {
                    let refusals = hamsaz_core::analysis::analyse(object, None).err();
                    refusals.into_iter().flatten().map(|refusal| object.error(refusal))
                });
                refusals.chain(it.errors.clone()).collect()
            },
        );
        assert!(errors.iter().any(|it| it.to_string().contains(reason)), "{text}\n{errors:?}");
    }
}
