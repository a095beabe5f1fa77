//! A `#[coordinated]` body is any Rust, yet is checked and undone like every other.

use crate::rejection;
use hamsaz::{Replicated, Samples, replicated, verify};
use std::collections::BTreeMap;

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Pile {
    height: u8,
}

#[replicated(nested)]
impl Pile {
    #[guard(count != 13)]
    fn stack(&mut self, count: u8) {
        self.height += count;
    }

    #[guard(self.height != 7)]
    fn halve_to_odd(&mut self) {
        while self.height > 0 && self.height.is_multiple_of(2) {
            self.height /= 2;
        }
    }
}

mod rules {
    #[hamsaz::replicated]
    #[guard(height < 9)]
    pub fn fee(height: u8) -> u8 {
        height / 2
    }
}

use rules::fee;

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Yard {
    piles: BTreeMap<u8, Pile>,
    note: String,
}

#[replicated]
impl Yard {
    fn raise(&mut self, id: u8) {
        self.piles.entry(id).or_default().height |= 1;
    }

    pub fn sign(&mut self) {
        self.note.clear();
    }

    #[coordinated]
    pub fn raise_and_clear(&mut self, id: u8, fails: bool) -> Result<(), String> {
        self.raise(id);
        while self.piles.pop_first().is_some() {}
        if fails { Err("asked to".into()) } else { Ok(()) }
    }

    #[coordinated]
    pub fn stack_all(&mut self, count: u8) {
        let mut rest = self.piles.values_mut().peekable();
        while rest.peek().is_some() {
            rest.next().unwrap().stack(count);
        }
    }

    #[coordinated]
    pub fn halve_all(&mut self) {
        self.piles.values_mut().for_each(Pile::halve_to_odd);
    }

    #[coordinated]
    pub fn charge(&mut self, way: u8) -> u8 {
        let mut piles = self.piles.values_mut().peekable();
        let Some(pile) = piles.peek_mut() else { return 0 };
        match way {
            0 => Some(13).map_or(0, fee),
            1 => {
                use rules::fee as toll;
                toll(13)
            }
            2 => {
                <Pile>::stack(pile, 13);
                0
            }
            _ => {
                let fee = fee(4);
                let fee = |extra: u8| fee + extra;
                fee(13)
            }
        }
    }

    #[coordinated]
    #[guard(!text.is_empty())]
    pub fn total(&mut self, text: &str, extra: Pile) -> u8 {
        use std::fmt::Write as _;
        fn number(word: &str) -> Option<u8> {
            word.parse().ok()
        }
        write!(self.note, "{text};").unwrap();
        text.split(' ').filter_map(number).sum::<u8>() + extra.height
    }
}

fn yard(height: u8) -> Yard {
    Yard { piles: [(1, Pile { height: 2 }), (2, Pile { height })].into(), note: String::new() }
}

#[test]
fn it_conflicts_with_every_update() {
    for other in ["sign", "total", "stack_all"] {
        assert!(Yard::plan().conflicts("total", other));
    }
    assert!(!Yard::plan().conflicts("sign", "sign"));
    verify::<Yard>(&Samples::new());
}

#[test]
fn it_is_undone_after_moving_what_a_helper_changed() {
    let error = rejection(&mut yard(0), Yard::calls().raise_and_clear(1, true));
    assert_eq!(error, r#"error: "asked to""#);
}

#[test]
fn the_guards_of_nested_methods_apply() {
    assert_eq!(rejection(&mut yard(0), Yard::calls().stack_all(13)), "guard: count != 13");
    assert_eq!(rejection(&mut yard(7), Yard::calls().halve_all()), "guard: self.height != 7");
}

#[test]
fn a_guard_applies_however_its_function_is_named() {
    for (way, guard) in [(0, "height < 9"), (1, "height < 9"), (2, "count != 13")] {
        assert_eq!(rejection(&mut yard(0), Yard::calls().charge(way)), format!("guard: {guard}"));
    }
    assert_eq!(yard(0).try_call(Yard::calls().charge(3)), Ok(15));
}

#[test]
fn overflow_rejects_it() {
    let calls = Yard::calls();
    let pile = |height| Pile { height };
    let overflow = "panic: attempt to add with overflow";
    assert_eq!(yard(0).try_call(calls.total("200 x 50", pile(5))), Ok(255));
    assert_eq!(rejection(&mut yard(0), calls.total("200 56", pile(0))), overflow);
    assert_eq!(rejection(&mut yard(0), calls.total("200", pile(56))), overflow);
    assert_eq!(rejection(&mut yard(255), calls.stack_all(1)), overflow);
}

#[replicated]
#[derive(Clone, Default)]
struct Steps;

#[replicated]
impl Steps {
    #[coordinated]
    pub fn last(&mut self) -> usize {
        std::array::from_fn::<usize, { 1 + 2 }, _>(|step| step * 2)[2]
    }
}

#[test]
fn arithmetic_in_a_const_argument_is_left_to_the_compiler() {
    assert_eq!(Steps.try_call(Steps::calls().last()), Ok(4));
}

struct Wide(u64);

impl std::iter::Sum<u8> for Wide {
    fn sum<I: Iterator<Item = u8>>(items: I) -> Self {
        Self(items.map(u64::from).sum())
    }
}

impl std::ops::Neg for Wide {
    type Output = u64;

    fn neg(self) -> u64 {
        !self.0
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Till;

#[replicated]
impl Till {
    #[coordinated]
    pub fn slots(&mut self, height: u8) -> usize {
        std::hint::black_box(vec![0; fee(height).into()]).len()
    }

    #[coordinated]
    pub fn own_fee(&mut self, height: u8) -> u8 {
        fn fee(height: u8) -> u8 {
            height
        }
        fee(height)
    }

    #[coordinated]
    #[allow(clippy::init_numbered_fields)]
    pub fn receipt(&mut self, height: u8) -> String {
        let total: Wide = [200, 100].into_iter().sum();
        format!("{fee} {}", !-Wide { 0: total.0 }, fee = fee(height))
    }

    #[coordinated]
    pub fn inner_import(&mut self, fee: u8) -> u8 {
        let height = std::hint::black_box(fee);
        {
            use rules::fee;
            fee(height)
        }
    }

    #[coordinated]
    pub fn by_build(&mut self, height: u8) -> usize {
        #[cfg(false)]
        assert!(height == 0);
        assert!(&(height > 0));
        [
            #[cfg(false)]
            height.pow(9),
            height,
        ]
        .len()
    }

    #[allow(dead_code)]
    pub fn show(&self, _: std::sync::atomic::Ordering) -> std::fmt::Result {
        Ok(())
    }
}

#[test]
fn a_rewritten_body_means_what_was_written() {
    let calls = Till::calls();
    assert_eq!(rejection(&mut Till, calls.slots(9)), "guard: height < 9");
    assert_eq!(rejection(&mut Till, calls.inner_import(9)), "guard: height < 9");
    assert_eq!(Till.try_call(calls.by_build(20)), Ok(1));
    assert_eq!(Till.try_call(calls.own_fee(20)), Ok(20));
    assert_eq!(Till.try_call(calls.receipt(4)), Ok("2 300".to_owned()));
}

#[replicated]
trait Twice {
    fn twice(&self) -> u8;
}

#[replicated]
impl Twice for u8 {
    fn twice(&self) -> u8 {
        self.wrapping_mul(2)
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Dial(u8);

#[replicated]
impl Dial {
    #[coordinated]
    pub fn set(&mut self, level: u8) {
        self.0 = Twice::twice(&level);
    }

    fn raised(&self) -> u8 {
        self.0 + 1
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Gain(u8);

#[replicated(nested)]
impl Gain {
    #[allow(dead_code)]
    fn raised(&self) -> f32 {
        f32::from(self.0) * 1.5
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Mixer {
    dial: Dial,
    gain: Gain,
    level: u8,
}

#[replicated]
impl Mixer {
    #[invariant]
    fn is_quiet(&self) -> bool {
        self.level < 10
    }

    pub fn set(&mut self, level: u8) {
        self.dial.set(level);
        self.level = level;
    }

    #[coordinated]
    pub fn raise(&mut self) {
        std::hint::black_box(());
        self.dial.0 = self.dial.raised();
    }
}

#[test]
fn writes_are_recorded_again_after_the_coordinated_update_of_a_field() {
    assert_eq!(rejection(&mut Mixer::default(), Mixer::calls().set(99)), "invariant: is_quiet");
}

#[test]
fn a_method_is_checked_though_another_type_has_an_unread_one_of_its_name() {
    let mut mixer = Mixer { dial: Dial(255), ..Mixer::default() };
    assert_eq!(
        rejection(&mut mixer, Mixer::calls().raise()),
        "panic: attempt to add with overflow"
    );
}

#[replicated]
#[guard(test())]
fn require(test: impl FnOnce() -> bool) {
    let _ = test;
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Kiosk {
    due: Vec<u8>,
    checks: u8,
}

#[replicated]
impl Kiosk {
    #[coordinated]
    pub fn collect(&mut self, height: u8) -> u8 {
        while let Some(fee) = self.due.pop() {
            self.checks += fee;
        }
        fee(height)
    }

    #[coordinated]
    pub fn check(&mut self) {
        require(|| {
            self.checks += 1;
            true
        });
    }
}

#[test]
fn the_variable_of_a_while_loop_hides_no_function_after_it() {
    assert_eq!(rejection(&mut Kiosk::default(), Kiosk::calls().collect(9)), "guard: height < 9");
}

#[tokio::test]
async fn a_guard_that_changes_the_state_does_so_on_every_replica() {
    let replicas: [_; 3] = hamsaz::Cluster::local(Kiosk::default()).await.unwrap();
    replicas[0].check().await.unwrap();
    for replica in &replicas {
        assert_eq!(replica.latest().await.unwrap().checks, 1);
    }
}

mod tariffs {
    #[hamsaz::replicated]
    #[guard(weight < 5)]
    pub fn postage(weight: u8) -> u8 {
        weight
    }
}

#[replicated]
trait Charge {
    fn charge(&self) -> u8 {
        1
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Register {
    last: u8,
}

#[replicated]
impl Charge for Register {}

#[replicated(nested)]
impl Register {
    #[coordinated]
    pub fn take(&mut self, amount: u8, log: &mut Vec<u8>) {
        self.last = self.charge();
        log.push(amount);
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct PostOffice {
    register: Register,
    log: Vec<u8>,
}

#[replicated]
impl PostOffice {
    #[invariant]
    fn is_small(&self) -> bool {
        self.log.iter().all(|amount| *amount < 10)
    }

    pub fn sell(&mut self, amount: u8) {
        self.register.take(amount, &mut self.log);
    }

    #[coordinated]
    #[rustfmt::skip]
    pub fn send(&mut self, weight: u8) {
        use rates::postage;
        use tariffs as rates;
        while self.register.last == 0 {
            self.register.last = postage(weight);
        }
    }
}

#[test]
fn an_import_through_a_later_one_keeps_its_guard() {
    let refusal = rejection(&mut PostOffice::default(), PostOffice::calls().send(9));
    assert_eq!(refusal, "guard: weight < 5");
}

#[tokio::test]
async fn a_write_beside_a_receiver_that_is_saved_whole_is_checked_and_undone() {
    let [office] = hamsaz::Cluster::local(PostOffice::default()).await.unwrap();
    office.sell(1).await.unwrap();
    assert!(matches!(office.sell(99).await, Err(hamsaz::Error::Invariant { .. })));
    assert_eq!(office.latest().await.unwrap().log, [1]);

    let mut plain = PostOffice::default();
    rejection(&mut plain, PostOffice::calls().sell(99));
    assert_eq!(plain, PostOffice::default());
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Tally {
    label: u8,
    total: hamsaz::Int,
}

macro_rules! relabel {
    ($this:ident . $field:ident = $value:expr) => {{
        $this.$field = $value;
        $this.total *= 2;
    }};
}

#[replicated]
#[allow(deprecated, reason = "the conflict comes from overflow alone")]
impl Tally {
    pub fn add(&mut self, units: u8) {
        self.total += hamsaz::Int::from(units);
    }

    #[coordinated]
    pub fn relabel(&mut self, label: u8) {
        relabel!(self.label = label);
    }
}

#[test]
fn a_macro_that_is_given_self_may_make_any_int_overflow() {
    assert!(Tally::plan().conflicts("add", "add"));
}

mod unchecked_by_the_analysis {
    use super::*;

    #[replicated]
    struct Ticket(u8);

    #[replicated]
    impl From<&mut u8> for Ticket {
        fn from(next: &mut u8) -> Self {
            *next += 1;
            Self(*next)
        }
    }

    #[replicated]
    #[guard({ let ticket: Ticket = source.into(); ticket.0 < 100 })]
    #[allow(unused_variables)]
    fn admit<T: Into<Ticket>>(source: T) {}

    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Gate(u8);

    struct Rule {
        fee: fn(u8) -> u8,
    }

    #[replicated]
    impl Gate {
        #[coordinated]
        pub fn enter(&mut self) {
            admit(&mut self.0);
        }

        #[coordinated]
        pub fn pay(&mut self, height: u8) {
            self.0 = (Rule { fee }.fee)(height);
        }
    }

    #[tokio::test]
    async fn a_guard_that_writes_through_a_conversion_does_so_on_every_replica() {
        let replicas: [_; 3] = hamsaz::Cluster::local(Gate(0)).await.unwrap();
        replicas[0].enter().await.unwrap();
        for replica in &replicas {
            assert_eq!(replica.latest().await.unwrap().0, 1);
        }
    }

    #[test]
    fn a_function_in_a_shorthand_field_keeps_its_guard() {
        assert_eq!(rejection(&mut Gate(0), Gate::calls().pay(9)), "guard: height < 9");
    }

    #[replicated]
    #[derive(Debug, PartialEq)]
    struct Seat(u8);

    impl Clone for Seat {
        fn clone(&self) -> Self {
            Self(0)
        }
    }

    trait Item: Clone {}

    impl Item for Seat {}

    #[replicated]
    fn set<T: Clone>(place: &mut T, value: T) {
        *place = value;
    }

    #[replicated]
    fn put<T: Item>(place: &mut T, value: T) {
        set(place, value)
    }

    #[replicated]
    #[derive(Debug, PartialEq)]
    struct Row(Seat);

    #[replicated]
    impl Row {
        #[coordinated]
        pub fn give(&mut self, owner: u8) {
            put(&mut self.0, Seat(owner));
            assert!(owner < 10);
        }
    }

    #[test]
    fn an_undo_never_runs_a_clone_of_the_users() {
        let mut row = Row(Seat(5));
        assert!(row.try_call(Row::calls().give(99)).is_err());
        assert_eq!(row, Row(Seat(5)));
    }
}

mod around_marked_code {
    use super::*;
    use std::cmp::Ordering;
    use std::collections::BTreeSet;
    use std::panic::{AssertUnwindSafe, catch_unwind};

    #[replicated]
    fn halve(value: &mut u8) {
        *value /= 2;
    }

    #[replicated]
    #[derive(Clone, Debug, PartialEq, Eq)]
    struct Key(u8);

    #[replicated]
    impl Ord for Key {
        fn cmp(&self, other: &Self) -> Ordering {
            halve(&mut 0);
            self.0.cmp(&other.0)
        }
    }

    #[replicated]
    impl PartialOrd for Key {
        fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
            Some(self.cmp(other))
        }
    }

    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Ring {
        keys: BTreeSet<Key>,
        size: u8,
    }

    fn adding(key: u8) -> hamsaz::Call<Ring, ()> {
        Ring::calls().add(key)
    }

    #[replicated]
    impl Ring {
        #[invariant]
        fn has_one_key_at_most(&self) -> bool {
            self.keys.len() < 2
        }

        pub fn add(&mut self, key: u8) {
            self.keys.insert(Key(key));
        }

        #[guard(size < 10)]
        fn resize(&mut self, size: u8) {
            self.size = size;
        }

        #[coordinated]
        pub fn try_resize(&mut self, size: u8) -> bool {
            catch_unwind(AssertUnwindSafe(|| self.resize(size))).is_ok()
        }

        #[coordinated]
        pub fn try_add(&mut self, key: u8) -> bool {
            self.try_call(adding(key)).is_ok()
        }

        #[coordinated]
        pub fn label(&mut self, size: u8) -> String {
            format!("{type}", type = size + size)
        }
    }

    #[tokio::test]
    async fn a_guard_that_is_caught_fails_on_every_replica() {
        let replicas: [_; 3] = hamsaz::Cluster::local(Ring::default()).await.unwrap();
        assert!(!replicas[0].try_resize(50).await.unwrap());
        for replica in &replicas {
            assert_eq!(replica.latest().await.unwrap().size, 0);
        }
    }

    #[test]
    fn a_call_inside_a_call_is_undone_alone() {
        let start = Ring { keys: [Key(1)].into(), size: 0 };
        let mut ring = start.clone();
        assert!(!ring.try_call(Ring::calls().try_add(2)).unwrap());
        assert_eq!(ring, start);
    }

    #[test]
    fn an_argument_with_a_keyword_for_a_name_is_checked() {
        let why = rejection(&mut Ring::default(), Ring::calls().label(200));
        assert_eq!(why, "panic: attempt to add with overflow");
    }

    #[replicated]
    #[derive(Clone, Debug)]
    struct Knob(u8);

    fn resting() -> hamsaz::Call<Knob, ()> {
        Knob::calls().rest()
    }

    #[replicated(order = resolve)]
    impl Knob {
        #[upholds(self.0 == to)]
        fn turn(&mut self, to: u8) {
            self.0 = to;
        }

        pub fn rest(&mut self) {}

        #[coordinated]
        pub fn turn_and_return(&mut self) {
            self.turn(1);
            self.clone().try_call(resting()).unwrap();
            self.0 = 0;
        }
    }

    #[test]
    fn a_call_inside_a_call_leaves_its_promises() {
        let outcome = Knob(0).try_call(Knob::calls().turn_and_return());
        assert!(matches!(outcome, Err(hamsaz::Error::Promise { .. })), "{outcome:?}");
    }
}

mod draws {
    use super::*;
    use hamsaz::Clock;
    use hamsaz_runtime::object::Machine;
    use std::time::{Duration, SystemTime, UNIX_EPOCH};

    #[replicated]
    fn second() -> u64 {
        UNIX_EPOCH.elapsed().unwrap().as_secs()
    }

    use second as renamed;

    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Dice(u64);

    fn unmarked<T>(value: T) -> T {
        value
    }

    fn hidden_call() -> Option<u64> {
        Dice(0).try_call(Dice::calls().clock()).ok()
    }

    #[replicated]
    impl Dice {
        #[coordinated]
        pub fn shift(&mut self, x: u8, a: u8) -> bool {
            unmarked(x << a > ::rand::random())
        }

        #[coordinated]
        pub fn clock(&mut self) -> u64 {
            unmarked(SystemTime::now()).duration_since(UNIX_EPOCH).unwrap().as_secs()
        }

        #[coordinated]
        pub fn imported(&mut self) -> u64 {
            unmarked(renamed())
        }

        #[coordinated]
        pub fn hidden(&mut self) -> Option<u64> {
            hidden_call()
        }
    }

    #[test]
    fn an_update_gets_a_stamp_if_a_draw_was_replaced_in_it_or_in_what_it_calls() {
        let calls = Dice::calls;
        assert!(Dice::__draws(calls().shift(1, 1).method()));
        assert!(!Dice::__draws(calls().hidden().method()));
        let clock = Clock::at(UNIX_EPOCH + Duration::from_secs(9));
        assert_eq!(clock.try_call(&mut Dice(0), calls().clock()), Ok(9));
        assert_eq!(clock.try_call(&mut Dice(0), calls().imported()), Ok(9));
    }

    #[test]
    fn only_a_call_that_was_logged_without_its_stamp_reads_the_clock_of_the_process() {
        let logged = Dice::calls().clock();
        assert!(Dice(0).attempt(logged.method(), logged.arguments()).is_ok());
        assert_eq!(Dice(0).try_call(Dice::calls().hidden()), Ok(None));
    }
}
