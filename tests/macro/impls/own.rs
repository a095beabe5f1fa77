//! A user's own operators, comparisons, conversions and traits, inside replicated code.

use crate::rejection;
use hamsaz::{Cluster, Error, Int, Replicated, Samples, replicated, verify};
use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::ops::{Add, AddAssign, Mul, Neg, Sub};

#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
struct Money(Int);

#[replicated]
impl AddAssign for Money {
    fn add_assign(&mut self, Money(more): Money) {
        self.0 += more;
    }
}

#[replicated]
impl Add<&Money> for &Money {
    type Output = Money;

    fn add(self, other: &Money) -> Money {
        Money(self.0 + other.0)
    }
}

#[replicated]
impl Neg for Money {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0)
    }
}

#[replicated]
impl Sub for Money {
    type Output = Self;

    fn sub(self, less: Self) -> Self::Output {
        &self + &-less
    }
}

#[replicated]
impl From<u32> for Money {
    fn from(cents: u32) -> Self {
        Self(cents.into())
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Till {
    cash: Money,
}

#[replicated]
impl Till {
    #[invariant]
    fn is_covered(&self) -> bool {
        self.cash >= Money::default()
    }

    pub fn take(&mut self, cents: u32) {
        self.cash += cents.into();
    }

    pub fn refund(&mut self, cents: u32) {
        self.cash = self.cash - Money::from(cents);
    }
}

#[tokio::test]
async fn a_money_type_with_its_own_operators_runs_on_three_replicas() {
    let plan = Till::plan();
    assert!(plan.is_free("take"));
    assert!(plan.conflicts("refund", "refund") && plan.depends("refund", "take"));
    verify::<Till>(&Samples::new());

    let tills: [TillHandle; 3] = Cluster::local(Till::default()).await.unwrap();
    let [a, b, c] = &tills;
    a.take(50).await.unwrap();
    a.flush().await.unwrap();
    let refunds = tokio::join!(b.refund(30), c.refund(30));
    assert!(matches!(
        refunds,
        (Ok(()), Err(Error::Invariant { .. })) | (Err(Error::Invariant { .. }), Ok(()))
    ));
    for till in &tills {
        assert_eq!(till.latest().await.unwrap().cash, Money::from(20));
    }
}

/// The faster run is the greater.
#[replicated]
#[derive(Clone, Debug, PartialEq, Eq)]
struct Lap {
    driver: String,
    seconds: u32,
}

#[replicated]
impl Ord for Lap {
    fn cmp(&self, other: &Self) -> Ordering {
        other.seconds.cmp(&self.seconds).then_with(|| self.driver.cmp(&other.driver))
    }
}

#[replicated]
impl PartialOrd for Lap {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Track {
    record: Option<Lap>,
    laps: BTreeSet<Lap>,
    seconds: u32,
}

#[replicated]
impl Track {
    pub fn beat(&mut self, lap: Lap) {
        if self.record.as_ref().is_none_or(|record| lap > *record) {
            self.record = Some(lap);
        }
    }

    pub fn beat_by_max(&mut self, lap: Lap) {
        self.record = self.record.take().max(Some(lap));
    }

    pub fn log(&mut self, lap: Lap) {
        self.laps.insert(lap);
    }

    pub fn show_best(&mut self) {
        self.seconds = self.laps.last().map_or(0, |lap| lap.seconds);
    }
}

#[test]
fn an_order_of_ones_own_counts_in_operators_in_std_and_in_keys() {
    let plan = Track::plan();
    assert!(plan.is_free("beat") && plan.is_free("beat_by_max"));
    assert!(plan.conflicts("log", "show_best") && !plan.conflicts("log", "log"));
    verify::<Track>(&Samples::new());

    let mut track = Track::default();
    for seconds in [70, 60, 80] {
        track.try_call(Track::calls().log(Lap { driver: "a".into(), seconds })).unwrap();
    }
    track.try_call(Track::calls().show_best()).unwrap();
    assert_eq!(track.seconds, 60);
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
struct Refusal(String);

#[replicated]
impl From<&str> for Refusal {
    fn from(why: &str) -> Self {
        Self(why.to_owned())
    }
}

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq)]
struct Level(u8);

#[replicated]
impl Default for Level {
    fn default() -> Self {
        Self(200)
    }
}

#[replicated]
impl Mul<Level> for u8 {
    type Output = Level;

    fn mul(self, level: Level) -> Level {
        Level(self * level.0)
    }
}

#[replicated]
trait Dial {
    const STEP: u8;

    fn turn_by(&mut self, amount: u8);

    #[guard(times > 0)]
    fn turn(&mut self, times: u8) {
        self.turn_by(times * Self::STEP);
    }
}

#[replicated(nested)]
impl Dial for Level {
    const STEP: u8 = 10;

    fn turn_by(&mut self, amount: u8) {
        self.0 += amount;
    }
}

#[replicated]
impl Dial for u8 {
    const STEP: u8 = 1;

    fn turn_by(&mut self, amount: u8) {
        *self = (*self).max(amount);
    }
}

#[replicated]
fn turn_twice<D: Dial>(dial: &mut D, times: u8) {
    dial.turn(times);
    D::turn(dial, times);
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Mixer {
    volume: Level,
    peak: u8,
    presets: BTreeSet<u8>,
}

#[replicated]
impl Mixer {
    fn forget(&mut self, preset: u8) -> Result<(), Refusal> {
        self.presets.take(&preset).ok_or("no such preset")?;
        Ok(())
    }

    pub fn recall(&mut self, preset: u8) -> Result<(), Refusal> {
        self.volume = preset * std::mem::take(&mut self.volume);
        self.forget(preset)
    }

    #[allow(deprecated, reason = "its overflow is the point")]
    pub fn louder(&mut self, times: u8) {
        turn_twice(&mut self.volume, times);
    }

    pub fn hear(&mut self, level: u8) {
        turn_twice(&mut self.peak, level);
    }
}

#[test]
fn a_call_through_a_trait_is_read_checked_and_undone() {
    assert!(Mixer::plan().is_free("hear"));
    assert!(Mixer::plan().conflicts("louder", "louder"));
    verify::<Mixer>(&Samples::new());

    let mut mixer = Mixer::default();
    let calls = Mixer::calls();
    assert_eq!(rejection(&mut mixer, calls.louder(0)), "guard: times > 0");
    assert_eq!(rejection(&mut mixer, calls.louder(3)), "panic: attempt to add with overflow");
    assert_eq!(rejection(&mut mixer, calls.recall(2)), "panic: attempt to multiply with overflow");
    assert_eq!(rejection(&mut mixer, calls.recall(1)), r#"error: Refusal("no such preset")"#);
    mixer.try_call(calls.louder(2)).unwrap();
    assert_eq!(mixer.volume, Level(240));

    // A direct call checks no guard.
    mixer.louder(0);
}

#[replicated]
#[derive(Clone, Copy, Debug)]
struct Wrapper<T>(T);

#[replicated]
impl<T: PartialEq> PartialEq for Wrapper<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

#[replicated]
trait Weighed {
    fn weight(&self) -> u8 {
        1
    }
}

#[replicated]
impl Weighed for Level {}

#[replicated]
impl<T: Weighed> Weighed for &T {
    fn weight(&self) -> u8 {
        20
    }
}

#[replicated]
fn weight_of_reference<T: Weighed>(value: &T) -> u8 {
    let outer = &value;
    outer.weight()
}

#[replicated]
#[derive(Clone)]
struct Scales;

#[replicated]
impl Scales {
    pub fn weigh(&mut self, n: u8) -> (u8, u8, bool) {
        let is_same = Wrapper(Wrapper(n)) == Wrapper(Wrapper(7));
        (Level(n).weight(), weight_of_reference(&Level(n)), is_same)
    }
}

#[test]
fn the_impl_that_runs_is_the_one_that_rustc_chooses() {
    assert_eq!(Scales.weigh(7), (1, 20, true));
    assert_eq!(Scales.try_call(Scales::calls().weigh(7)), Ok((1, 20, true)));
}

#[replicated]
#[derive(Clone, Copy)]
struct Decoy(u8);

// rustc finds a trait's method before each of these, as it needs less borrowing.
#[replicated]
#[allow(clippy::should_implement_trait, clippy::wrong_self_convention)]
impl Decoy {
    fn into(&self) -> Self {
        Self(80)
    }

    fn clone(&self) -> Self {
        Self(90)
    }
}

#[replicated]
#[derive(Clone)]
struct Picker;

#[replicated]
#[allow(suspicious_double_ref_op, clippy::useless_conversion, clippy::needless_borrow)]
impl Picker {
    pub fn pick(&mut self, n: u8) -> (u8, u8) {
        let decoy = Decoy(n);
        let converted: Decoy = decoy.into();
        (converted.0, (&&decoy).clone().0)
    }
}

#[test]
fn a_method_of_a_trait_comes_before_a_marked_one_that_borrows_more() {
    assert_eq!(Picker.pick(5), (5, 5));
    assert_eq!(Picker.try_call(Picker::calls().pick(5)), Ok((5, 5)));
}

mod sorted_by_a_scan {
    use hamsaz::replicated;
    use std::cmp::Ordering;

    #[replicated]
    #[derive(Clone, Debug)]
    pub struct Bag(Vec<u8>);

    #[replicated]
    impl Bag {
        #[allow(clippy::iter_count, reason = "the test is of a scan")]
        fn size(&self) -> usize {
            self.0.iter().len()
        }
    }

    #[replicated]
    impl PartialEq for Bag {
        fn eq(&self, other: &Self) -> bool {
            self.size() == other.size()
        }
    }

    impl Eq for Bag {}

    #[replicated]
    impl PartialOrd for Bag {
        fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
            Some(self.cmp(other))
        }
    }

    #[replicated]
    impl Ord for Bag {
        fn cmp(&self, other: &Self) -> Ordering {
            self.size().cmp(&other.size())
        }
    }

    #[replicated]
    #[derive(Clone, Debug)]
    pub struct Bags(Bag, Bag);

    #[replicated]
    impl Bags {
        #[invariant]
        fn none_is_empty(&self) -> bool {
            let _size = self.0.size();
            ![&self.0, &self.1].into_iter().min().unwrap().0.is_empty()
        }

        pub fn take(&mut self) {
            self.1.0.pop();
        }
    }

    #[tokio::test]
    async fn a_check_never_shortens_a_scan_that_a_comparison_makes() {
        let [bags] = hamsaz::Cluster::local(Bags(Bag(vec![1, 2]), Bag(vec![1]))).await.unwrap();
        assert!(matches!(bags.take().await, Err(hamsaz::Error::Invariant { .. })));
    }
}
