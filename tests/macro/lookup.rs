//! A call means on a replica what it means to rustc, beside other items of the same name.

use crate::rejection;
use hamsaz::{Replicated, replicated};

#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Level(pub u8);

// A method call finds neither before that of `Ord`.
#[allow(dead_code)]
impl Level {
    fn max() -> Self {
        Self(99)
    }

    fn min(&self, _: u8) -> u8 {
        99
    }
}

mod scales {
    use super::*;

    #[replicated]
    pub trait Scale<Unit> {
        fn reading(&self) -> u8;
    }

    #[replicated]
    impl Scale<u8> for Level {
        fn reading(&self) -> u8 {
            self.0
        }
    }

    #[replicated]
    impl Scale<bool> for Level {
        fn reading(&self) -> u8 {
            self.0 % 2
        }
    }

    #[replicated]
    pub trait Weighed {
        const UNIT: u8;

        fn weight(&self) -> u8;

        fn weight_with<T: Into<u8>>(self, extra: T) -> u8
        where
            Self: Sized,
        {
            self.weight() / Self::UNIT + extra.into()
        }
    }

    #[replicated]
    impl Weighed for Level {
        const UNIT: u8 = 2;

        fn weight(&self) -> u8 {
            self.0
        }
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Gauge {
    level: Level,
}

#[replicated]
impl Gauge {
    pub fn keep_within(&mut self, low: Level, high: Level) -> Level {
        self.level.max(low).min(high)
    }

    pub fn read_both(&mut self) -> (u8, u8) {
        use scales::Scale;
        (<Level as Scale<u8>>::reading(&self.level), Scale::<bool>::reading(&self.level))
    }

    pub fn weigh(&mut self) -> u8 {
        use scales::Weighed as _;
        self.level.weight_with(true)
    }

    pub fn widen(&mut self) -> u32 {
        Into::<u64>::into(self.level.0).count_ones()
    }

    pub fn count_cells(&mut self) -> usize {
        const ROW: usize = 2;
        const CELLS: usize = ROW * 2;
        {
            const ROW: usize = 5;
            [0_u8; CELLS].len() + ROW
        }
    }
}

#[test]
fn a_replica_finds_what_a_direct_call_does() {
    let mut gauge = Gauge { level: Level(7) };
    let calls = Gauge::calls();
    assert_eq!(gauge.try_call(calls.keep_within(Level(1), Level(5))), Ok(Level(5)));
    assert_eq!(gauge.try_call(calls.read_both()), Ok((7, 1)));
    assert_eq!(gauge.try_call(calls.weigh()), Ok(gauge.weigh()));
    assert_eq!(gauge.try_call(calls.widen()), Ok(3));
    assert_eq!(gauge.try_call(calls.count_cells()), Ok(gauge.count_cells()));
}

#[replicated]
#[allow(clippy::toplevel_ref_arg)]
impl std::ops::Shr<u8> for Level {
    type Output = u8;

    fn shr(self, ref mut steps: u8) -> u8 {
        *steps %= 8;
        self.0 >> *steps
    }
}

#[test]
fn a_marked_method_keeps_the_patterns_of_its_parameters() {
    assert_eq!(Level(8) >> 9, 4);
}

#[replicated]
trait Rate {
    const EACH: u64;
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
struct Cheap;

#[replicated]
impl Rate for Cheap {
    const EACH: u64 = 1;
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
struct Dear;

#[replicated]
impl Rate for Dear {
    const EACH: u64 = 10;
}

#[replicated]
trait Net {
    fn cost(&self) -> u64;
}

#[replicated]
trait Gross {
    fn cost(&self) -> u64;
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Basket {
    counts: Vec<u8>,
}

#[replicated]
impl Net for Basket {
    fn cost(&self) -> u64 {
        const EACH: u64 = 1;
        self.counts.iter().map(|&count| u64::from(count) * EACH).sum()
    }
}

#[replicated]
impl Gross for Basket {
    fn cost(&self) -> u64 {
        const EACH: u64 = 20;
        self.counts.iter().map(|&count| u64::from(count) * EACH).sum()
    }
}

#[replicated]
impl Basket {
    fn cost_at<R: Rate>(&self) -> u64 {
        self.counts.iter().map(|&count| u64::from(count) * R::EACH).sum()
    }

    #[invariant]
    fn fits_each_rate(&self) -> bool {
        self.cost_at::<Cheap>() <= 100 && self.cost_at::<Dear>() <= 100
    }

    #[invariant]
    fn fits_with_tax(&self) -> bool {
        Net::cost(self) <= 100 && Gross::cost(self) <= 100
    }

    pub fn add(&mut self, count: u8) {
        self.counts.push(count);
    }
}

#[tokio::test]
async fn sums_of_one_text_and_two_meanings_are_kept_apart() {
    let [basket]: [BasketHandle; 1] = hamsaz::Cluster::local(Basket::default()).await.unwrap();
    basket.add(1).await.unwrap();
    for (count, broken) in [(50, "fits_each_rate"), (6, "fits_with_tax")] {
        let error = basket.add(count).await.unwrap_err();
        assert!(
            matches!(&error, hamsaz::Error::Invariant { name, .. } if name == broken),
            "{error}"
        );
    }
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Valve {
    flow: u8,
}

#[replicated]
impl Valve {
    #[guard(flow < 9)]
    fn set(&mut self, flow: u8) {
        self.flow = flow;
    }

    fn open_to(&mut self, flow: u8) {
        while self.flow < flow {
            self.set(self.flow + 1);
        }
    }

    #[coordinated]
    pub fn open_by_path(&mut self, flow: u8) {
        Valve::open_to(self, flow);
    }

    #[coordinated]
    pub fn open_a_copy(&mut self, flow: u8) {
        let mut copy = self.clone();
        copy.open_to(flow);
        *self = copy;
    }
}

#[test]
fn an_unread_helper_checks_guards_however_it_is_called() {
    let calls = Valve::calls();
    for call in [calls.open_by_path(9), calls.open_a_copy(9)] {
        assert_eq!(rejection(&mut Valve::default(), call), "guard: flow < 9");
    }
}

mod namesakes {
    use hamsaz::{Replicated, replicated};

    #[replicated]
    #[derive(Clone, Default)]
    struct Customer {
        id: u8,
    }

    #[replicated]
    #[derive(Clone, Default)]
    struct Order {
        id: u8,
        customer: Customer,
    }

    mod low {
        #[hamsaz::replicated]
        pub trait Fee {
            fn fee(&self) -> u8;
        }

        #[hamsaz::replicated]
        impl Fee for super::Customer {
            fn fee(&self) -> u8 {
                1
            }
        }
    }

    mod high {
        #[hamsaz::replicated]
        pub trait Fee {
            fn fee(&self) -> u8;
        }

        #[hamsaz::replicated]
        impl Fee for super::Customer {
            fn fee(&self) -> u8 {
                2
            }
        }
    }

    #[replicated]
    #[derive(Clone, Default)]
    struct Shop {
        id: u8,
        order: Order,
    }

    #[replicated]
    impl Shop {
        #[guard(self.order.id < 9)]
        pub fn renumber(&mut self) -> u8 {
            let customer = &mut self.order.customer;
            let mut raise = |by: u8| self.order.id += by;
            raise(low::Fee::fee(customer));
            customer.id = high::Fee::fee(customer);
            if self.order.id > 1 {
                return self.id;
            }
            self.order.id * 10 + customer.id
        }
    }

    #[test]
    fn fields_and_traits_of_one_name_are_kept_apart() {
        let mut shop = Shop::default();
        assert_eq!(shop.try_call(Shop::calls().renumber()), Ok(12));
        assert_eq!(shop.try_call(Shop::calls().renumber()), Ok(0));
    }
}

mod generic {
    use crate::rejection;
    use hamsaz::{Replicated, replicated};

    #[replicated]
    struct Mask<T = u8>(T);

    #[replicated]
    fn close<'a>(slot: impl Into<&'a mut &'static str>) {
        *slot.into() = "closed";
    }

    #[replicated]
    #[derive(Clone, Debug, PartialEq)]
    struct Door(&'static str);

    #[replicated]
    impl Door {
        pub fn mask(&mut self) -> i64 {
            let all: Mask = Mask(!0);
            all.0 as i64
        }

        pub fn slam(&mut self, is_allowed: bool) {
            close(&mut self.0);
            assert!(is_allowed);
        }
    }

    #[replicated]
    #[derive(Clone, Debug, PartialEq)]
    struct Latch<T>(T);

    #[replicated]
    impl<T: Clone + Default + PartialEq> Latch<T> {
        #[guard(self.0 != *other)]
        pub fn differs(&mut self, other: &T) {
            let _ = other;
        }

        pub fn reset(&mut self) {
            self.0 = T::default();
        }
    }

    #[test]
    fn a_witness_keeps_its_values_apart_from_the_default() {
        hamsaz::verify::<Latch<u8>>(&hamsaz::Samples::new());
    }

    #[test]
    fn the_type_of_a_let_takes_its_default_arguments() {
        assert_eq!(Door("open").try_call(Door::calls().mask()), Ok(255));
    }

    #[test]
    fn a_text_that_is_written_through_a_conversion_is_put_back() {
        assert_eq!(
            rejection(&mut Door("open"), Door::calls().slam(false)),
            "panic: assertion failed: is_allowed"
        );
    }
}

mod through_traits {
    use super::*;

    #[replicated]
    pub trait Depth {
        const SURFACE: Self;

        fn base(&self) -> u8;

        fn depth(&self) -> u8 {
            self.base()
        }
    }

    #[replicated]
    impl Depth for Level {
        const SURFACE: Self = Level(0);

        fn base(&self) -> u8 {
            1
        }
    }

    #[replicated]
    impl Depth for &Level {
        const SURFACE: Self = &Level(0);

        fn base(&self) -> u8 {
            2
        }
    }

    #[replicated]
    pub trait Newest<Unit> {
        fn first(&self) -> Option<&u8>;
    }

    #[replicated]
    impl Newest<u8> for Vec<u8> {
        fn first(&self) -> Option<&u8> {
            self.last()
        }
    }

    #[replicated]
    pub trait Width<Unit> {
        fn width(&self) -> u8;
    }

    #[replicated]
    impl Width<u8> for u8 {
        fn width(&self) -> u8 {
            1
        }
    }

    #[replicated]
    impl Width<u16> for u8 {
        fn width(&self) -> u8 {
            2
        }
    }

    /// Its `Default` is not marked, and is never run.
    #[replicated]
    struct Stone(u8);

    impl Default for Stone {
        fn default() -> Self {
            Self(9)
        }
    }

    #[replicated]
    #[derive(Default)]
    struct Heap<T>(Vec<T>);

    #[replicated]
    #[derive(Clone, Default)]
    struct Sounding(u8);

    #[replicated]
    impl Sounding {
        #[allow(clippy::needless_borrow, reason = "the second `&` chooses the impl")]
        pub fn sound(&mut self) -> [u8; 5] {
            let level = &<Level as Depth>::SURFACE;
            let readings = vec![3, 4];
            let _ = Newest::first(&readings);
            let stones: u8 = Heap::<Stone>::default().0.iter().map(|stone| stone.0).sum();
            let width = <u8 as Width<u16>>::width(&self.0);
            [level.depth(), (&level).depth(), *Vec::first(&readings).unwrap(), width, stones]
        }
    }

    #[test]
    fn a_replica_finds_the_impl_that_a_direct_call_does() {
        assert_eq!(Sounding(0).sound(), [1, 2, 4, 2, 0]);
        assert_eq!(Sounding(0).try_call(Sounding::calls().sound()).unwrap(), [1, 2, 4, 2, 0]);
    }
}

#[replicated]
enum Place {
    Foot,
    Top,
}

#[replicated]
#[derive(Clone, Default)]
struct Summit;

#[replicated]
impl Summit {
    #[allow(non_upper_case_globals)]
    pub fn is_at(&mut self, height: u8) -> bool {
        use Place::Top as top;
        matches!(if height > 1 { Place::Top } else { Place::Foot }, top)
    }
}

#[test]
fn an_imported_variant_in_a_pattern_is_no_variable() {
    let answers = [1, 2].map(|height| Summit.try_call(Summit::calls().is_at(height)).unwrap());
    assert_eq!(answers, [false, true]);
}

mod beside_an_associated_type {
    use super::*;

    #[replicated]
    struct Output(u8);

    #[replicated]
    #[derive(Clone, Debug, PartialEq)]
    enum Port {
        Input(u8),
        Output(u8),
    }

    #[replicated]
    impl std::ops::Not for Port {
        type Output = Output;

        fn not(self) -> Output {
            match self {
                Self::Input(pin) => Output(pin),
                Self::Output(pin) => Output(pin + 1),
            }
        }
    }

    #[replicated]
    fn shifted(amount: u8) -> Result<(), i64> {
        Err(1 << amount)?
    }

    #[replicated]
    impl Port {
        pub fn probe(&mut self) -> (u8, Result<(), i64>) {
            ((!self.clone()).0, shifted(31))
        }
    }

    #[test]
    fn a_variant_and_a_literal_keep_their_meaning() {
        for (mut port, pin) in [(Port::Input(1), 1), (Port::Output(1), 2)] {
            let expected = (pin, Err(i32::MIN.into()));
            assert_eq!(port.probe(), expected);
            assert_eq!(port.try_call(Port::calls().probe()).unwrap(), expected);
        }
    }
}

/// A trait of the user's has the name of a method of anyhow, and another hides one of std's.
mod hidden_from_the_program {
    use hamsaz::{Replicated, replicated};
    use std::cmp::Ordering;
    use std::collections::BTreeSet;

    trait Hide {
        #[allow(clippy::wrong_self_convention, reason = "by value, it is found before std's")]
        fn is_some(self) -> bool;
    }

    impl Hide for Option<u8> {
        fn is_some(self) -> bool {
            false
        }
    }

    #[replicated]
    trait Context {
        fn context(self, otherwise: u8) -> u8;
    }

    #[replicated]
    impl Context for Option<u8> {
        fn context(self, otherwise: u8) -> u8 {
            if self.is_some() { self.unwrap_or(0) } else { otherwise }
        }
    }

    #[replicated]
    #[derive(Clone, Debug, PartialEq, Eq)]
    struct Key(u8);

    #[replicated]
    impl Ord for Key {
        fn cmp(&self, other: &Self) -> Ordering {
            Some(self.0).context(255 - self.0).cmp(&Context::context(Some(other.0), 255 - other.0))
        }
    }

    #[replicated]
    impl PartialOrd for Key {
        fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
            Some(self.cmp(other))
        }
    }

    #[replicated]
    #[derive(Clone, Debug)]
    struct Keys(BTreeSet<Key>);

    #[replicated]
    impl Keys {
        pub fn put(&mut self, number: u8) {
            self.0.insert(Key(number));
        }
    }

    #[test]
    fn a_set_has_one_order_whoever_fills_it() {
        let mut keys = Keys([Key(1), Key(2), Key(3)].into());
        keys.try_call(Keys::calls().put(1)).unwrap();
        assert_eq!(Vec::from_iter(keys.0), [Key(1), Key(2), Key(3)]);
    }
}
