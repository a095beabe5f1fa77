//! Advice is given only where following it removes the conflict and keeps the type's meaning.

use crate::evaluator::{object, plan};
use hamsaz::Plan;
use hamsaz_core::plan::{Evidence, Report, summary};

fn report(fields: &str, methods: &str) -> Report {
    plan(&object(fields, methods)).unwrap()
}

/// Every change that the report proposes, for any conflict.
fn changes(fields: &str, methods: &str) -> Vec<String> {
    let conflicts = report(fields, methods).conflicts;
    assert!(!conflicts.is_empty(), "{methods}");
    let mut changes: Vec<_> = conflicts.into_iter().flat_map(|it| it.changes).collect();
    changes.sort();
    changes.dedup();
    changes
}

#[track_caller]
fn assert_no_advice(fields: &str, methods: &str) {
    assert_eq!(changes(fields, methods), [""; 0], "{methods}");
}

#[test]
fn an_array_is_a_register_only_if_it_is_written_whole() {
    let whole = "pub fn set(&mut self, all: [u16; 4]) { self.slots = all; }";
    assert_eq!(changes("slots: [u16; 4]", whole), ["make `slots` an `LwwRegister`"]);
    let one = "pub fn set(&mut self, at: usize, value: u16) { self.slots[at % 4] = value; }";
    assert_no_advice("slots: [u16; 4]", one);
}

#[test]
fn a_last_writer_may_win_only_where_no_writer_looks_first() {
    let force = "pub fn force(&mut self, who: u8) { self.owner = Some(who); }";
    assert_eq!(changes("owner: Option<u8>", force), ["make `owner` an `LwwRegister`"]);
    for other in [
        "pub fn lock(&mut self, who: u8) { if self.owner.is_none() { self.owner = Some(who); } }",
        "#[guard(self.owner == Some(from))]
         pub fn transfer(&mut self, from: u8, to: u8) { self.owner = Some(to); }",
        "#[invariant] fn tied(&self) -> bool { self.owner.is_some() || self.low == 0 }",
        "#[coordinated] pub fn unread(&mut self) { self.owner = None; }",
    ] {
        assert_no_advice("owner: Option<u8>", &format!("{force} {other}"));
    }
}

#[test]
fn a_stale_result_is_advised_only_if_it_reports_the_state() {
    let fields = "likes: Int, seen: BTreeSet<u8>, queue: VecDeque<u8>, held: bool";
    for report in ["self.likes += 1; self.likes", "self.seen.insert(n); Int::from(self.seen.len())"]
    {
        let update = format!("pub fn call(&mut self, n: u8) -> Int {{ {report} }}");
        assert_eq!(changes(fields, &update), ["mark `call` #[allow_stale]"]);
        let marked = self::report(fields, &format!("#[allow_stale] {update}"));
        assert_eq!((marked.conflicts, marked.duplications), (vec![], vec![]));
    }
    for (result, claim) in [
        ("Option<u8>", "self.queue.pop_front()"),
        ("Option<u8>", "self.seen.take(&n)"),
        ("bool", "self.seen.insert(n)"),
        ("bool", "let was_free = !self.held; self.held = true; was_free"),
        (
            "Option<u8>",
            "self.low = self.low.wrapping_add(1); self.queue.get(usize::from(self.low)).copied()",
        ),
    ] {
        assert_no_advice(
            fields,
            &format!("pub fn call(&mut self, n: u8) -> {result} {{ {claim} }}"),
        );
    }
}

#[test]
fn a_stale_result_that_hands_an_item_out_twice_is_warned_of() {
    let warns = |body: &str| {
        let update = format!("#[allow_stale] pub fn take(&mut self) -> Option<u8> {{ {body} }}");
        let report = report("queue: VecDeque<u8>, set: BTreeSet<u8>", &update);
        format!("{:#}", Plan::new(report)).contains("warning: `take` is marked #[allow_stale]")
    };
    assert!(warns("self.queue.pop_front()") && warns("self.queue.pop_back()"));
    assert!(!warns("self.queue.pop_front(); self.queue.front().map(|_| 1)"));
}

const BANK: &str = "
    #[invariant] fn solvent(&self) -> bool { self.balance >= 0 }
    pub fn deposit(&mut self, n: u32, id: u64) { self.balance += Int::from(n); self.audit.push((id, n)); }
    pub fn note(&mut self, id: u64) { self.audit.push((id, 0)); }
    pub fn withdraw(&mut self, n: u32, id: u64) { self.balance -= Int::from(n); self.audit.push((id, n)); }";

#[test]
fn the_advice_on_an_audit_trail_does_what_the_summary_says() {
    let before = Plan::new(report("balance: Int, audit: Vec<(u64, u32)>", BANK));
    let best = "make `audit` a `BTreeSet`, which removes 5 of 6 conflicts and frees deposit, note";
    assert!(summary::lines(&before).contains(&("best change", best.to_owned())), "{before:#}");
    let left = before.report().conflicts.last().unwrap();
    let Evidence::Witness(witness) = &left.evidence else { panic!("{before:#}") };
    assert!(witness.explanation.contains("`solvent`") && left.advice[0].contains("one cause"));

    let after =
        report("balance: Int, audit: BTreeSet<(u64, u32)>", &BANK.replace("push", "insert"));
    assert_eq!(after.conflicts.len(), 1);
}

#[test]
fn a_list_whose_order_counts_is_no_audit_trail() {
    let push = "pub fn push(&mut self, n: u8) { self.list.push_back(n); }";
    for other in [
        "pub fn pop(&mut self) { self.list.pop_front(); }",
        "pub fn peek(&mut self) { self.low = self.list[0]; }",
        "pub fn cap(&mut self, n: u8) { if self.list.len() < 9 { self.list.push_back(n); } }",
        "pub fn chain(&mut self) { self.list.push_back(self.list.back().copied().unwrap_or(0)); }",
        "pub fn number(&mut self) { self.list.push_back(self.list.len() as u8); }",
        "#[invariant] fn short(&self) -> bool { self.list.len() < 3 }",
    ] {
        assert_no_advice("list: VecDeque<u8>", &format!("{push} {other}"));
    }
    let running_total =
        "pub fn add(&mut self, n: u8) { self.sum += Int::from(n); self.list.push(self.sum); }";
    assert_no_advice("sum: Int, list: Vec<Int>", running_total);
}

#[test]
fn changes_that_help_only_together_are_given_together() {
    let update = "pub fn hit(&mut self, id: u8) { self.low += 1; self.log.push(id); }";
    let expected = ["count in `Int` where a sum can overflow", "make `log` a `BTreeSet`"];
    assert_eq!(changes("log: Vec<u8>", update), expected);
    let plan = Plan::new(report("log: Vec<u8>", update));
    assert!(summary::lines(&plan).iter().all(|(label, _)| *label != "best change"));
}
