//! Keys that are parts and expressions of arguments: which are found, and that they fit the code.

use hamsaz::{Int, Replicated, Samples, replicated};
use hamsaz_core::analysis::{analyse, compare::cross_examine};
use hamsaz_core::lower::lower_file;
use hamsaz_core::plan::computed::{Access, KEY_SETS_LIMIT, Step, TextOperation};
use hamsaz_core::plan::{Table, text};
use hamsaz_objects::keyed::{Command, Directory, Grocer, Signup, Teller};
use hamsaz_runtime::object::verify::verify_table;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Debug;
use std::num::{NonZeroU8, NonZeroU32};

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id(u64);

#[replicated]
#[derive(Clone, Debug)]
pub struct Nothing;

/// Its id comes after a field of every shape, which a replica has to pass over.
#[replicated]
#[derive(Clone, Debug)]
pub struct Page {
    title: String,
    tags: Vec<String>,
    votes: BTreeMap<i8, (bool, char, Int)>,
    marks: (Nothing, (), Result<u128, Command>),
    score: (f32, f64, std::time::Duration, Box<u16>),
    hash: [u8; 2],
    parent: Option<Id>,
    id: Id,
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Wiki {
    by_id: BTreeMap<Id, u8>,
    by_hash: BTreeMap<[u8; 2], u8>,
    by_name: BTreeMap<String, u8>,
    shards: BTreeMap<u32, u8>,
    cells: BTreeMap<(u8, i16), u8>,
}

#[replicated]
impl Wiki {
    pub fn save(&mut self, page: &Page, rank: u8) {
        self.by_id.insert(page.id, rank);
    }

    pub fn drop_id(&mut self, id: Id) {
        self.by_id.remove(&id);
    }

    pub fn drop_parent(&mut self, page: Page) {
        if let Some(parent) = page.parent {
            self.by_id.remove(&parent);
        }
    }

    pub fn drop_set(&mut self, ids: BTreeSet<Id>) {
        self.by_id.retain(|id, _| !ids.contains(id));
    }

    pub fn index(&mut self, page: Page, rank: u8) {
        self.by_hash.insert(page.hash, rank);
    }

    pub fn tag(&mut self, pages: Vec<Page>) {
        for page in pages {
            for tag in page.tags {
                self.by_name.insert(tag.to_lowercase(), 1);
            }
        }
    }

    pub fn untag(&mut self, name: String) {
        self.by_name.remove(&name);
    }

    pub fn unfile(&mut self, year: u16, name: &str) {
        self.by_name.remove(&format!("{name}{year:02}"));
    }

    pub fn shard(&mut self, id: u32, rank: u8) {
        self.shards.insert(id % 3, rank);
    }

    pub fn paint(&mut self, strokes: Vec<(u8, i16, u8)>) {
        for (row, column, colour) in strokes {
            self.cells.insert((row, column), colour);
        }
    }
}

fn headings<T: Replicated>() -> Vec<String> {
    let report = T::plan().report();
    report.conflicts.iter().map(|conflict| text::conflict_heading(report, conflict)).collect()
}

fn assert_fits<T: Replicated + Debug>() {
    let verified = hamsaz::verify::<T>(&Samples::new());
    assert!(verified.races > 1000, "{verified:?}");
}

#[test]
fn a_key_is_a_field_a_payload_an_element_or_an_expression() {
    assert_eq!(
        headings::<Wiki>(),
        [
            "drop_id conflicts with save when id == page'.id",
            "drop_parent conflicts with save when page.parent.Some.0 == page'.id",
            "drop_set conflicts with save when ids[_] == page'.id",
            "index conflicts with index when page.hash == page'.hash",
            "paint conflicts with paint when strokes[_].0 == strokes'[_].0 && strokes[_].1 == strokes'[_].1",
            "save conflicts with save when page.id == page'.id",
            "shard conflicts with shard when (id % 3) == (id' % 3)",
            r#"tag conflicts with unfile when pages[_].tags[_].to_lowercase() == format!("{0}{1:02}", name', year')"#,
            "tag conflicts with untag when pages[_].tags[_].to_lowercase() == name'",
        ]
    );
    assert_fits::<Wiki>();
    assert_fits::<Directory>();
}

fn tagged(tag: &str) -> Vec<Page> {
    vec![Page {
        title: "é".into(),
        tags: vec!["other".into(), tag.into()],
        votes: [(-3, (true, 'é', Int::from(-70_000)))].into(),
        marks: (Nothing, (), Ok(u128::MAX)),
        score: (-1.5, 1e300, std::time::Duration::MAX, Box::new(300)),
        hash: [200, 1],
        parent: None,
        id: Id(300),
    }]
}

#[test]
fn calls_conflict_just_when_their_computed_keys_are_equal() {
    let calls = Wiki::calls();
    assert!(calls.tag(tagged("ANN07")).conflicts_with(&calls.unfile(7, "ann")));
    assert!(calls.tag(tagged("ANN107")).conflicts_with(&calls.unfile(7, "ann1")));
    assert!(!calls.tag(tagged("ANN7")).conflicts_with(&calls.unfile(7, "ann")));
    assert!(calls.save(&tagged("")[0], 1).conflicts_with(&calls.drop_id(Id(300))));
    assert!(!calls.save(&tagged("")[0], 1).conflicts_with(&calls.drop_id(Id(301))));
    // A row and a column count only together, as those of one stroke.
    let crossed = calls.paint(vec![(1, -1, 0), (2, -2, 0)]);
    assert!(!crossed.conflicts_with(&calls.paint(vec![(1, -2, 9)])));
    assert!(crossed.conflicts_with(&calls.paint(vec![(2, -2, 9)])));

    let sign_up =
        |name: &str| Directory::calls().sign_up(Signup { tenant: 1, name: name.into(), seats: 1 });
    assert!(sign_up(" Ann").conflicts_with(&sign_up("aNN ")));
    assert!(!sign_up("Ann").conflicts_with(&sign_up("Anne")));
}

#[test]
fn a_call_with_too_many_keys_counts_as_having_all() {
    let strokes = |count| Wiki::calls().paint((0..count as i16).map(|at| (0, at, 0)).collect());
    let elsewhere = Wiki::calls().paint(vec![(9, 9, 9)]);
    assert!(!strokes(KEY_SETS_LIMIT).conflicts_with(&elsewhere));
    assert!(strokes(2 * KEY_SETS_LIMIT).conflicts_with(&elsewhere));
}

#[test]
fn each_variant_of_a_command_has_the_conflicts_of_a_method_of_its_own() {
    use Command::*;
    let conflict = |a, b| Teller::calls().apply(a).conflicts_with(&Teller::calls().apply(b));
    let amount = 1;
    assert!(conflict(Withdraw { account: 1, amount }, Transfer { from: 1, to: 2, amount }));
    assert!(conflict(Close { account: 2 }, Transfer { from: 1, to: 2, amount }));
    assert!(!conflict(Withdraw { account: 2, amount }, Transfer { from: 1, to: 2, amount }));
    assert!(!conflict(Deposit { account: 1, amount }, Withdraw { account: 1, amount }));
    assert!(!conflict(Close { account: 1 }, Close { account: 1 }));
    assert!(!conflict(Ring, Ring));
    assert!(Teller::plan().is_keyed("apply", "apply"));
    assert_fits::<Teller>();
}

/// The plan of an object with these methods, a line for each conflict, or why it is refused.
fn plan_of(methods: &str) -> Result<String, String> {
    let source = format!(
        "#[replicated] enum Op {{ Reset, Put(u8, u8), Count }}
        #[replicated] #[derive(Clone)]
        struct Store {{ stock: BTreeMap<u8, Int>, levels: BTreeMap<u8, u32>, logs: BTreeMap<u8, Vec<u8>>, total: Int }}
        #[replicated] impl Store {{
            #[invariant] fn holds(&self) -> bool {{ self.stock.values().all(|left| *left >= 0) }}
            {methods}
        }}"
    );
    let lowered = lower_file(&source, "Store").unwrap();
    if let Some(error) = lowered.errors.first() {
        return Err(error.to_string());
    }
    let object = lowered.object.unwrap();
    let report = analyse(&object, None).map_err(|refusals| refusals[0].message.clone())?.report;
    cross_examine(&object, 1).unwrap();
    Ok(Vec::from_iter(report.conflicts.iter().map(|it| text::conflict_heading(&report, it)))
        .join("\n"))
}

#[test]
fn a_variant_that_conflicts_whatever_its_keys_leaves_the_others_theirs() {
    let plan = plan_of(
        "pub fn run(&mut self, op: Op) { match op {
            Op::Reset => self.levels.clear(),
            Op::Put(at, level) => { self.levels.insert(at, level.into()); }
            Op::Count => self.total += 1,
        } }",
    );
    assert_eq!(
        plan.unwrap(),
        "run conflicts with run when op is Reset && op' is Put || op is Put && op' is Reset || op.Put.0 == op'.Put.0"
    );
}

const REFILL: &str = "let level = self.levels.get_mut(&at).unwrap();
    *level = if *level < 10 { *level * 3 + 91 } else { *level - u32::from(n) };";

#[test]
fn a_loop_without_a_closed_form_is_keyed_by_the_places_that_it_touches() {
    let take = |more: &str| {
        plan_of(&format!(
            "pub fn take(&mut self, lines: Vec<(u8, u8)>) {{ for (at, n) in lines {{ {REFILL} {more} }} }}"
        ))
    };
    let keyed = "take conflicts with take when lines[_].0 == lines'[_].0";
    assert_eq!(take("self.total += Int::from(n);").unwrap(), keyed);
    for reaches_further in [
        "let other = self.levels[&0]; *self.levels.get_mut(&at).unwrap() ^= other;",
        "self.total = Int::from(n);",
        "self.total += Int::from(self.levels.values().filter(|it| **it > 9).count());",
        "self.logs.get_mut(&0).unwrap().push(n);",
    ] {
        assert_eq!(take(reaches_further).unwrap(), "take conflicts with take", "{reaches_further}");
    }
}

#[test]
fn an_invariant_that_ties_two_places_together_leaves_no_key() {
    let plan = plan_of(&format!(
        "#[invariant] fn few_are_full(&self) -> bool {{ self.levels.values().filter(|it| **it > 90).count() < 2 }}
        pub fn take(&mut self, lines: Vec<(u8, u8)>) {{ for (at, n) in lines {{ {REFILL} }} }}"
    ));
    assert_eq!(plan.unwrap(), "take conflicts with take");
}

#[test]
fn an_escrow_spends_from_one_stock_for_each_line() {
    assert!(
        Grocer::plan()
            .to_string()
            .contains("in escrow  order when lines[_].item == lines'[_].item")
    );
    assert!(hamsaz::verify::<Grocer>(&Samples::new()).spends > 10);

    let order = |escrow: &str, check: &str| {
        plan_of(&format!(
            "#[escrow({escrow})] pub fn order(&mut self, lines: Vec<(u8, u8)>) -> Result<(), u8> {{
                for (item, n) in lines {{
                    let left = self.stock.get_mut(&item).ok_or(item)?;
                    {check}
                    *left -= Int::from(n);
                }}
                Ok(())
            }}"
        ))
    };
    let sound = "for (item, n) in lines, spend = n, from = self.stock[&item]";
    for check in ["", "if *left < Int::from(n) { return Err(item); }"] {
        assert_eq!(
            order(sound, check).unwrap(),
            "order conflicts with order when lines[_].0 == lines'[_].0"
        );
    }
    for (escrow, reason) in [
        (
            "for (item, n) in lines, spend = n / 2, from = self.stock[&item]",
            "although `from` covers both",
        ),
        ("for (item, n) in lines, spend = n, from = self.stock[&n]", "although `from` covers both"),
        (
            "for (item, n) in lines, spend = n, from = self.total",
            "must look its stock up by that line",
        ),
        ("for n in self.logs[&0], spend = n, from = self.total", "arguments alone"),
        ("for line lines, spend = 1, from = self.total", "`for line in &lines,`"),
    ] {
        let refusal = order(escrow, "").unwrap_err();
        assert!(refusal.contains(reason), "{escrow}: {refusal}");
    }
}

/// The table of `T`, with each step of the computed keys of one update changed.
fn with_wrong_key<T: Replicated>(update: &str, change: impl Fn(&mut Step)) -> Table {
    let mut table = T::plan().table().clone();
    let id = T::plan().id(update);
    let mut computed = table.computed_keys(id).unwrap().clone();
    computed.keys.iter_mut().flat_map(|key| &mut key.steps).for_each(change);
    table.set_computed_keys(id, computed);
    assert_ne!(table, *T::plan().table());
    table
}

#[test]
fn verify_finds_a_wrong_computed_key() {
    let keeps_case = with_wrong_key::<Directory>("sign_up", |step| {
        if *step == Step::Apply(TextOperation::Lowercase) {
            *step = Step::Apply(TextOperation::Trim);
        }
    });
    let first_line_only = with_wrong_key::<Directory>("expel", |step| {
        if let Step::Read(part) = step {
            part.path = vec![Access::Index(0)];
        }
    });
    for table in [keeps_case, first_line_only] {
        let why = verify_table::<Directory>(&table, &Samples::new()).unwrap_err();
        assert!(why.contains("does not order two calls that conflict"), "{why}");
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Slots(BTreeMap<u32, u8>);

#[replicated]
impl Slots {
    pub fn put(&mut self, is_short: bool, short: NonZeroU8, long: NonZeroU32, value: u8) {
        self.0.insert(if is_short { short.get().into() } else { long.get() }, value);
    }
}

#[test]
fn one_number_is_one_key_in_any_type() {
    let short = NonZeroU8::new(200).unwrap();
    let put = |is_short| Slots::calls().put(is_short, short, NonZeroU32::new(200).unwrap(), 1);
    assert!(put(true).conflicts_with(&put(false)));
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Offsets(BTreeMap<i64, u8>);

#[replicated]
impl Offsets {
    pub fn put(&mut self, at: u32, value: u8) {
        self.0.insert(i64::from(at), value);
    }

    pub fn put_half(&mut self, twice: u32) {
        self.0.insert(i64::from(twice / 2), 0);
    }

    pub fn remove(&mut self, at: i64) {
        self.0.remove(&at);
    }
}

#[test]
fn a_signed_key_is_compared_with_an_unsigned_one_by_value() {
    let calls = Offsets::calls();
    for put in [calls.put(100, 1), calls.put_half(200)] {
        assert!(put.conflicts_with(&calls.remove(100)));
        // The first of these is encoded as an unsigned 100 is.
        assert!([50, -100].iter().all(|&other| !put.conflicts_with(&calls.remove(other))));
    }
    assert_fits::<Offsets>();
}

#[replicated]
#[derive(Clone, Debug)]
pub enum Posting {
    Credit(u8, u8),
    Debit(u8, u8),
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Books(BTreeMap<u8, Int>);

#[replicated]
impl Books {
    #[invariant]
    fn is_covered(&self) -> bool {
        self.0.values().all(|balance| *balance >= 0)
    }

    pub fn post(&mut self, postings: Vec<Posting>) {
        for posting in postings {
            match posting {
                Posting::Credit(to, n) => *self.0.entry(to).or_default() += Int::from(n),
                Posting::Debit(from, n) => *self.0.entry(from).or_default() -= Int::from(n),
            }
        }
    }
}

#[test]
fn a_loop_that_adds_to_new_entries_is_keyed_by_them() {
    let post =
        |to, from| Books::calls().post(vec![Posting::Credit(to, 1), Posting::Debit(from, 1)]);
    assert!(post(1, 2).conflicts_with(&post(3, 2)));
    assert!(!post(1, 2).conflicts_with(&post(3, 4)));
    assert_fits::<Books>();

    let add = |more: &str| {
        plan_of(&format!(
            "pub fn add(&mut self, lines: Vec<(u8, i8)>) -> usize {{
                for (at, n) in lines {{ *self.stock.entry(at).or_default() += Int::from(n); }}
                {more}
            }}"
        ))
    };
    assert_eq!(add("0").unwrap(), "add conflicts with add when lines[_].0 == lines'[_].0");
    for reaches_further in [
        "self.stock.len()",
        "self.stock.values_mut().for_each(|it| *it = Int::from(9).min(*it)); 0",
        "let first = self.stock[&0]; *self.stock.entry(1).or_default() += first; 0",
    ] {
        assert_eq!(add(reaches_further).unwrap(), "add conflicts with add", "{reaches_further}");
    }
}
