//! What is a change of a type's code, and what is none.

use hamsaz::Replicated;
use hamsaz_core::analysis::analyse;
use hamsaz_core::lower::{LoweredObject, lower_file};
use std::collections::BTreeSet;

const SHOP: &str = r#"
use hamsaz::{Int, replicated};

#[replicated] const LIMIT: u32 = 9;
#[replicated] const FLOOR: u32 = 1;
#[replicated] const GREETING: &str = "hello";
#[replicated] type Id = u64;
#[replicated] fn fee(amount: u32) -> u32 { amount / 2 }

#[replicated] #[derive(Clone, Copy, Default, PartialEq)]
enum Status { #[default] Open, Closed }
#[replicated(nested)]
impl Status { fn is_open(&self) -> bool { *self == Status::Open } }

#[replicated] #[derive(Clone)] struct Left { n: u32 }
#[replicated(nested)] impl Left { fn get(&self) -> u32 { self.n + 1 } }
#[replicated] #[derive(Clone)] struct Right { n: u32 }
#[replicated(nested)] impl Right { fn get(&self) -> u32 { self.n + 2 } }

#[replicated] #[derive(Clone)] struct Scratch { low: u8, high: u8 }
#[replicated] enum Refusal { Empty, Late }

#[replicated] #[derive(Clone)]
pub struct Shop { units: Int, status: Status, left: Left, right: Right, notes: BTreeMap<Id, String> }

#[replicated]
impl Shop {
    #[invariant] fn never_oversold(&self) -> bool { self.units >= 0 }

    #[escrow(spend = n, from = self.units)]
    pub fn sell(&mut self, n: u32) { self.units -= Int::from(n); }

    #[guard(first > FLOOR && self.status.is_open())]
    pub fn note(&mut self, first: u32, second: u32, id: Id) -> Result<u32, Refusal> {
        if self.notes.len() > 3 { return Err(Refusal::Late); }
        let n = fee(first);
        let Left { n: other } = Left { n };
        let n = n + other;
        let kind = match second { LIMIT => 0, 1 | 2 => n, rest if rest > n => rest, _ => 3 };
        let pick = if let Some(n) = n.checked_sub(1) { n } else { n };
        let mut sum = [n, pick].iter().map(|item| item + kind).sum::<u32>();
        for sum in 0..sum { assert!(sum < 1_000, "{sum}"); }
        sum += self.left.get() * (self.right.get() - std::cmp::max(first, second));
        let _ = (Scratch { low: 1, high: 2 }.low, matches!(Some(sum), Some(it) if it > pick));
        let width = 4;
        self.notes.insert(id, format!("{GREETING} {{sum}} {sum:0width$} {pick}", pick = kind));
        Ok(sum)
    }

    #[coordinated]
    pub fn audit(&mut self, mut rounds: u32) {
        while let Some(next) = rounds.checked_sub(1) { rounds = next; }
        log::info!("{rounds}", rounds & &1);
        ledger::post((rounds,), [self.tidy()], { rounds }.count_ones(), (self.units.0)());
    }

    fn tidy(&self) -> u32 { loop { break 1; } }

    pub fn len(&self) -> usize { 7 }
}
"#;

/// Replacements that are no change.
const NO_CHANGES: &[&[(&str, &str)]] = &[
    &[("\n", "\n// A comment.\n"), ("    ", "\t")],
    &[("pub fn sell", "/** Docs. */ #[inline] #[allow(unused)] #[expect_free] pub(crate) fn sell")],
    &[("let width", "#[allow(clippy::all)] let width")],
    &[("id: Id)", "id: Id,)"), ("fee(first)", "fee(first,)"), ("_ => 3 }", "_ => 3, }")],
    &[("|item|", "|item,|"), ("<u32, Refusal>", "<u32, Refusal,>"), ("= kind)", "= kind,)")],
    &[("item + kind", "{ item + kind }"), ("=> n,", "=> { n }"), ("1 | 2", "| (1 | 2)")],
    &[("n + other", "((n) + other)"), ("first > FLOOR", "(first > FLOOR)"), ("d: Id", "d: (Id)")],
    &[("Late); }", "Late) }"), ("\"{sum}\"); }", "\"{sum}\"); };"), ("= next;", "= next;;")],
    &[("1_000", "0x3e8"), ("\"hello\"", "r\"hello\"")],
    &[("first", "amount"), ("second", "fee_2"), ("item", "first"), ("other", "r#type")],
    &[("width", "w"), ("rest", "_rest"), ("next", "item"), ("(it) if it", "(sum) if sum")],
    &[
        ("spend = n", "spend = count"),
        ("n: u32) { self", "count: u32) { self"),
        ("m(n)", "m(count)"),
    ],
    &[("let n = fee", "let m = fee"), ("Left { n };", "Left { n: m };"), ("= n + o", "= m + o")],
    &[
        ("{ n: other }", "{ n }"),
        ("let n = fee", "let m = fee"),
        ("= Left { n }", "= Left { n: m }"),
        ("n + other", "m + n"),
    ],
    &[("Some(n) = n.checked_sub(1) { n }", "Some(less) = n.checked_sub(1) { less }")],
    &[("for sum in", "for at in"), ("sum < 1_000, \"{sum}\"", "at < 1_000, \"{at}\"")],
    &[("let pick", "let chosen"), ("[n, pick]", "[n, chosen]"), ("> pick", "> chosen")],
    &[
        ("{ 7 }", "{ Other::len() }"),
        ("pub fn len", "pub fn half(&self) -> f32 { 0.5 } pub fn len"),
    ],
    &[
        ("fn tidy(&self) -> u32 { loop { break 1; } }", ""),
        ("impl Shop {", "impl Shop { fn tidy(&self) -> u32 { loop { break 1; } }"),
    ],
    &[
        (
            "#[replicated] #[derive(Clone)]\npub",
            "mod v1 { use super::*; #[replicated] #[derive(Clone, Debug)] pub",
        ),
        ("{ 7 }\n}", "{ 7 } } }"),
    ],
    &[
        ("fee(first)", "super::fee(first)"),
        ("LIMIT =>", "crate::limits::LIMIT =>"),
        ("ledger::", "super::ledger::"),
    ],
    &[
        ("std::cmp::max", "max"),
        ("let width", "use std::cmp::max; let width"),
        ("Int::", "::hamsaz::Int::"),
    ],
    &[("Err(Refusal::Late)", "Err(Late)"), ("let width", "use crate::Refusal::Late; let width")],
];

const NOTE: &str = "the update `note`";
const AUDIT: &str = "the update `audit`";

type Replacements = &'static [(&'static str, &'static str)];

/// Replacements that are a change, each with the parts that then differ.
const CHANGES: &[(Replacements, &[&str])] = &[
    (&[(">= 0", ">= 1")], &["the invariant `never_oversold`"]),
    (&[("#[invariant]", "")], &["the invariant `never_oversold`"]),
    (&[("= 9", "= 8")], &["the constant `LIMIT`"]),
    (&[("\"hello\"", "\"hello \"")], &["the constant `GREETING`"]),
    (&[("amount / 2", "amount / 3")], &["the helper `fee`"]),
    (&[("== Status::Open", "!= Status::Open")], &["the helper `Status::is_open`"]),
    (&[("break 1", "break 2")], &["the helper `Shop::tidy`"]),
    (
        &[("+ 1 }", "+ 0 }"), ("+ 2 }", "+ 1 }"), ("+ 0 }", "+ 2 }")],
        &["the helper `Left::get`", "the helper `Right::get`"],
    ),
    (
        &[("left: Left, right: Right", "left: Right, right: Left")],
        &["the field `left`", "the field `right`"],
    ),
    (
        &[("left: Left, right: Right", "right: Right, left: Left")],
        &["the field `left`", "the field `right`"],
    ),
    (&[("String> }", "String>, open: bool }")], &["the field `open`"]),
    (&[("notes: BTreeMap", "notes: HashMap")], &["the field `notes`"]),
    (&[("Id = u64", "Id = u32")], &["the field `notes`", "the type `Id`"]),
    (&[("#[default] Open, Closed", "Open, #[default] Closed")], &["the type `Status`"]),
    (&[("Closed }", "Closed = 5 }")], &["the type `Status`"]),
    (&[("Empty, Late", "Late, Empty")], &["the type `Refusal`"]),
    (&[("low: u8", "low: u16")], &["the type `Scratch`"]),
    (&[("#[escrow(spend = n, from = self.units)]", "")], &["the update `sell`"]),
    (&[("from = self.units", "from = self.units - 1")], &["the update `sell`"]),
    (&[("pub fn sell", "#[allow_stale] pub fn sell")], &["the update `sell`"]),
    (&[("pub fn sell", "pub fn vend")], &["the update `sell`", "the update `vend`"]),
    (&[("first > FLOOR", "second > FLOOR")], &[NOTE]),
    (&[("first: u32, second: u32", "second: u32, first: u32")], &[NOTE]),
    (&[("let n = n + other", "let m = n + other")], &[NOTE]),
    (&[("Some(n) = n", "Some(_n) = n")], &[NOTE]),
    (&[("for sum in", "for _sum in")], &[NOTE]),
    (&[("|item| item", "|kind| kind")], &[NOTE]),
    (&[("LIMIT =>", "FLOOR =>")], &[NOTE, "the constant `LIMIT`"]),
    (&[("LIMIT =>", "limit =>")], &[NOTE, "the constant `LIMIT`"]),
    (
        &[(
            "* (self.right.get() - std::cmp::max(first, second))",
            "* self.right.get() - std::cmp::max(first, second)",
        )],
        &[NOTE],
    ),
    (&[("cmp::max", "cmp::min")], &[NOTE]),
    (&[("{sum:0", "{kind:0")], &[NOTE]),
    (&[("0width$", "width$")], &[NOTE]),
    (&[("{{sum}}", "{{kind}}")], &[NOTE]),
    (&[("pick = kind", "pick = pick")], &[NOTE]),
    (&[("1_000", "1_000u32")], &[NOTE]),
    (&[("(rounds,)", "(rounds)")], &[AUDIT]),
    (&[("[self.tidy()]", "(self.tidy(),)")], &[AUDIT]),
    (&[("{ rounds }.", "rounds.")], &[AUDIT]),
    (&[("(self.units.0)()", "self.units.first()")], &[AUDIT]),
    (&[("ledger::", "journal::")], &[AUDIT]),
    (&[("rounds & &1", "rounds && 1")], &[AUDIT]),
    (&[("log::info", "#[cfg(test)] log::info")], &[AUDIT]),
    (&[("log::info", "use other::Trait; log::info")], &[AUDIT]),
    // The macro's `rounds` is now something else than the parameter.
    (
        &[
            ("mut rounds", "mut n"),
            ("= rounds.", "= n."),
            ("rounds =", "n ="),
            ("(rounds,", "(n,"),
            ("{ rounds }", "{ n }"),
        ],
        &[AUDIT],
    ),
];

fn lowered(source: &str, name: &str) -> LoweredObject {
    let lowered = lower_file(source, name).unwrap_or_else(|why| panic!("{why}\n{source}"));
    lowered.object.unwrap_or_else(|| panic!("{:?}\n{source}", lowered.errors))
}

fn edited(source: &str, replacements: &[(&str, &str)]) -> String {
    replacements.iter().fold(source.to_owned(), |source, (old, new)| {
        assert!(source.contains(old), "there is no {old:?} to replace");
        source.replace(old, new)
    })
}

/// The parts that differ, are new or are gone after some replacements.
fn differences(source: &str, name: &str, replacements: &[(&str, &str)]) -> Vec<String> {
    let old = lowered(source, name);
    let new = lowered(&edited(source, replacements), name);
    let names: BTreeSet<_> = old.parts.keys().chain(new.parts.keys()).cloned().collect();
    let differing =
        Vec::from_iter(names.into_iter().filter(|it| old.parts.get(it) != new.parts.get(it)));
    assert_eq!(old.fingerprints == new.fingerprints, differing.is_empty(), "{replacements:?}");
    differing
}

#[test]
fn how_code_is_written_is_no_change() {
    for replacements in NO_CHANGES {
        assert_eq!(differences(SHOP, "Shop", replacements), [""; 0], "{replacements:?}");
    }
}

#[test]
fn a_change_is_named() {
    for (replacements, parts) in CHANGES {
        let expected = Vec::from_iter(BTreeSet::from_iter(parts.iter().copied()));
        assert_eq!(differences(SHOP, "Shop", replacements), expected, "{replacements:?}");
    }
}

#[test]
fn promises_and_the_order_count() {
    const BOARD: &str = "
        #[replicated] #[derive(Clone)] struct Board { top: u32 }
        #[replicated(order = search)]
        impl Board {
            #[upholds(self.top >= to && result >= old(to + by))]
            pub fn raise(&mut self, to: u32, by: u32) -> u32 { self.top = to + by; self.top }
        }";
    let differences = |old, new| differences(BOARD, "Board", &[(old, new)]);
    assert_eq!(differences("by", "step"), [""; 0]);
    assert_eq!(differences("search", "search, commit = stable"), [""; 0]);
    assert_eq!(differences("search", "search, commit = vote"), ["the `order`"]);
    assert_eq!(differences("search", "resolve"), ["the `order`"]);
    assert_eq!(differences(">= to", ">= by"), ["the update `raise`"]);
    assert_eq!(differences("old(to + by)", "old(to)"), ["the update `raise`"]);
    // The parameter hides the value.
    assert_eq!(differences("by", "result"), ["the update `raise`"]);
}

#[test]
fn only_the_layout_of_the_state_is_its_schema() {
    let schema = |edits| lowered(&edited(SHOP, edits), "Shop").fingerprints.schema;
    assert_eq!(schema(&[("Left", "West"), (">= 0", ">= 1"), ("low: u8", "low: i8")]), schema(&[]));
    assert_ne!(schema(&[("Open, Closed", "Open, Shut")]), schema(&[]));
    assert_ne!(schema(&[("units", "cents")]), schema(&[]));
}

#[test]
fn a_signature_follows_the_bytes_of_a_call_and_its_answer() {
    const TILL: &str = "
        #[replicated] #[derive(Clone)] struct Line { item: String, count: u8 }
        #[replicated] enum Refusal { Empty, Late }
        #[replicated] #[derive(Clone)] struct Till { total: u32 }
        #[replicated(order = search)]
        impl Till {
            pub fn add(&mut self, line: Line, note: &str) -> Result<u64, Refusal> { Ok(1) }
        }";
    let of =
        |source: &str| analyse(&lowered(source, "Till"), None).unwrap().report.methods[0].signature;
    for (old, new, is_same) in [
        ("line: Line", "row: &Line", true),
        ("Line", "Row", true),
        ("&str", "String", true),
        ("Ok(1)", "Ok(2)", true),
        ("total: u32", "total: u64", true),
        ("fn add", "fn put", false),
        ("count: u8", "count: u16", false),
        ("item: String, count: u8", "count: u8, item: String", false),
        ("line: Line, note: &str", "note: &str, line: Line", false),
        ("<u64,", "<u32,", false),
        ("Empty, Late", "Late, Empty", false),
    ] {
        assert_eq!(of(&edited(TILL, &[(old, new)])) == of(TILL), is_same, "{old} to {new}");
    }
}

/// Two objects whose helpers share a name, and which differ only in which one they call where.
macro_rules! namesakes {
    ($module:ident, $first:ident, $second:ident) => {
        #[hamsaz::replicated]
        mod $module {
            pub mod a {
                pub fn rate() -> u8 {
                    1
                }
            }
            pub mod b {
                pub fn rate() -> u8 {
                    2
                }
            }

            #[derive(Clone)]
            pub struct Rates(u8, u8);

            impl Rates {
                pub fn reset(&mut self) {
                    (self.0, self.1) = ($first::rate(), self::$second::rate());
                }
            }
        }
    };
}

namesakes!(v1, a, b);
namesakes!(moved, a, b);
namesakes!(swapped, b, a);

#[test]
fn items_of_one_name_are_told_apart_in_any_module() {
    let code = |plan: &hamsaz::Plan| plan.report().fingerprints;
    assert_eq!(code(v1::Rates::plan()), code(moved::Rates::plan()));
    assert_ne!(code(v1::Rates::plan()), code(swapped::Rates::plan()));
}

/// Stored data opens only under the same hashes, so these may never change.
#[test]
fn fingerprints_are_pinned() {
    let hex = |bytes: [u8; 32]| bytes.map(|byte| format!("{byte:02x}")).concat();
    let orders = hamsaz_objects::apps::orders::Orders::plan().report();
    let shop = lowered(SHOP, "Shop").fingerprints;
    assert_eq!(
        [orders.fingerprints.schema, orders.fingerprints.code, shop.schema, shop.code].map(hex),
        [
            "8f2728dbcaecc7fe4642cdbc53bc6c0108e7f28e954c8c2f7f5ca3bdb9d0c7bf",
            "79dc20c3b7ff7078c6eb4bd37c5a7783acd275be02e1db38b14e1ae872b2d6ef",
            "3b673d2d013d8ed14351cb004c7740652472e737ff6e9ee99108610376471f2a",
            "d513729f5eace03f0b1062b1bda105bb8a1f41301fed8d840ffe3547056d2b6d"
        ]
    );
    assert_eq!(orders.methods[0].signature, 7_252_647_602_347_294_605);
    // The compiler's tokens and those of a parsed file give the same.
    let parsed = lowered(include_str!("../objects/src/apps/orders.rs"), "Orders");
    assert_eq!(parsed.parts, orders.parts);
}
