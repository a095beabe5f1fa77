//! What a report shows of a witness, and what it says when it has none.

use crate::evaluator::{object, plan};
use hamsaz::{Plan, Replicated, replicated};
use hamsaz_core::plan::{Evidence, Witness, summary};

fn printed(source: &str) -> String {
    format!("{:#}", Plan::new(plan(source).unwrap()))
}

fn witness(source: &str) -> Witness {
    match plan(source).unwrap().conflicts.remove(0).evidence {
        Evidence::Witness(witness) => *witness,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_witness_shows_only_the_fields_that_matter() {
    let room = "#[replicated] #[derive(Clone)] struct Room { name: String, is_taken: bool }";
    let book = "#[guard(!self.rooms[&0].is_taken)]
        pub fn book(&mut self) { self.rooms.get_mut(&0).unwrap().is_taken = true; self.visits += 1; }";
    let hotel = object("rooms: BTreeMap<u8, Room>, visits: Int, guests: Vec<String>", book);
    let witness = witness(&format!("{room} {hotel}"));
    assert_eq!(witness.shown_state, "One { rooms: {0: Room { is_taken: false, .. }}, .. }");
    assert!(witness.state.rust.contains("guests: []"), "{witness:?}");
}

#[test]
fn a_long_state_takes_a_line_for_each_field() {
    let names = ["has_been_approved", "has_been_paid_in_full", "has_left_the_warehouse"];
    let fields = names.map(|name| format!("{name}: bool")).join(", ");
    let guard = names.map(|name| format!("self.{name}")).join(" && ");
    let close =
        format!("#[guard({guard})] pub fn close(&mut self) {{ self.has_been_approved = false; }}");
    let expected = "
  state:  One {
              has_been_approved: true,
              has_been_paid_in_full: true,
              has_left_the_warehouse: true,
              ..
          }
  first:  close()";
    let printed = printed(&object(&fields, &close));
    assert!(printed.contains(expected), "{printed}");
}

#[test]
fn a_witness_names_the_entry_and_the_field_that_differ() {
    let user = "#[replicated] #[derive(Clone)] struct User { name: String, is_on: bool }";
    let set =
        "pub fn set(&mut self, is_on: bool) { self.users.get_mut(&7).unwrap().is_on = is_on; }";
    let explanation =
        witness(&format!("{user} {}", object("users: HashMap<u8, User>", set))).explanation;
    assert!(explanation.starts_with("`users[7].is_on` ends as "), "{explanation}");
}

#[test]
fn a_value_that_is_not_computed_is_named_by_its_code() {
    let log = r#"pub fn log(&mut self, at: u8) { self.log.push((at, format!("at {at:>4}"))); }"#;
    let explanation = witness(&object("log: Vec<(u8, String)>", log)).explanation;
    assert!(
        explanation.ends_with(r#"?1, ?2: what `format!("at {at:>4}")` gives"#),
        "{explanation}"
    );
}

#[replicated]
#[derive(Clone, Debug)]
struct Mixer {
    bits: u32,
}

const MIXING_LINE: u32 = line!() + 5;

#[replicated]
impl Mixer {
    pub fn mix(&mut self, key: u32) {
        self.bits = self.bits & key | key >> 4;
    }
}

#[test]
fn an_edge_without_a_witness_has_a_guess_and_the_line_that_it_rests_on() {
    let printed = format!("{:#}", Mixer::plan());
    assert!(printed.contains("perhaps: `bits` ends as ?1 in this order"), "{printed}");
    assert!(printed.contains(&format!("reports.rs:{MIXING_LINE}: `self.bits & key`")), "{printed}");
}

#[test]
fn a_larger_rlimit_finds_a_proof_that_the_usual_one_does_not() {
    // Seven numbers below 6 cannot all differ.
    let parameters = Vec::from_iter((0..7).map(|at| format!("n{at}: u8"))).join(", ");
    let fits = (0..7).map(|at| format!("n{at} < 6"));
    let differ = (0..7).flat_map(|at| (0..at).map(move |other| format!("n{at} != n{other}")));
    let condition = Vec::from_iter(fits.chain(differ)).join(" && ");
    let body = format!("if {condition} {{ self.low = n0 * n1; }}");
    let source = object("", &format!("pub fn fit(&mut self, {parameters}) {{ {body} }}"));
    let usual = printed(&source);
    assert!(usual.contains("the solver ran out of steps: #[replicated(rlimit = N)]"), "{usual}");
    assert!(usual.contains("`n0 * n1` multiplies"), "{usual}");
    let raised = source.replace("#[replicated] impl", "#[replicated(rlimit = 20_000_000)] impl");
    let raised = plan(&raised).unwrap();
    assert_eq!(raised.conflicts, []);
    assert_eq!(raised.fingerprints, plan(&source).unwrap().fingerprints);
}

#[test]
fn a_plan_says_what_a_rare_update_frees_and_what_it_waits_for() {
    let auction = "
        #[guard(self.is_open)] pub fn bid(&mut self, n: u8) { self.bids.insert(n); }
        #[guard(self.is_open)] pub fn rename(&mut self, n: u8) { self.low = n; }
        #[guard(self.is_open)] pub fn watch(&mut self) { self.views += 1; }
        pub fn close(&mut self) { self.is_open = false; }";
    let source = object("is_open: bool, bids: BTreeSet<u8>, views: Int", auction);
    let plain = Plan::new(plan(&source).unwrap());
    let hint = "#[rare] on `close` lets bid, watch run locally between its calls";
    assert!(summary::lines(&plain).contains(&("if rare", hint.to_owned())));

    let marked = Plan::new(plan(&source.replace("pub fn close", "#[rare] pub fn close")).unwrap());
    assert_eq!(marked.local_beside_rare(), ["bid", "watch"].map(|name| marked.id(name)));
    let cost = "waits for every node that has called bid, watch: a dead one holds it up";
    assert!(marked.to_string().contains(cost), "{marked}");
    assert_eq!(marked.report().fingerprints, plain.report().fingerprints);

    let useless = printed(&source.replace("pub fn rename", "#[rare] pub fn rename"));
    assert!(useless.contains("#[rare] on `rename` changes nothing"), "{useless}");
}

#[test]
fn what_goes_wrong_is_sure_even_if_an_invariant_is_over_approximated() {
    let methods = "
        #[invariant] fn is_marked(&self) -> bool { self.low & self.mask != 0 }
        pub fn take(&mut self) -> Option<u8> { self.queue.pop_front() }";
    let printed = printed(&object("mask: u8, queue: VecDeque<u8>", methods));
    assert!(printed.contains("then:   take() returns Some("), "{printed}");
    assert!(
        printed.contains("given:  a valid state and permissible calls, which rests on bitwise")
    );
}
