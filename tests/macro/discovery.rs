//! Marked items find each other wherever Rust's own names reach.

use crate::rejection;
use hamsaz::{Replicated, Samples, replicated, verify};

#[replicated]
mod parts {
    pub const CAP: u8 = 3;
    pub const SLOTS: usize = 1 + 1;
    pub const CLOSED: &str = "closed";

    #[derive(Clone, Debug, Default, PartialEq)]
    pub struct Gauge(pub u8);

    impl Gauge {
        #[invariant]
        fn is_capped(&self) -> bool {
            self.0 <= CAP
        }
    }

    pub mod steps {
        #[derive(Clone, Copy, Debug)]
        pub enum Step {
            Stay,
            Up(u8),
        }

        pub fn size(step: Step) -> u8 {
            use Step::{Stay, Up as Climb};
            match step {
                Stay => 0,
                Climb(by) => by,
            }
        }

        /// Nothing replicated calls it, so it may be any Rust.
        pub fn ratio(step: Step) -> f64 {
            f64::from(size(step)).sqrt()
        }
    }
}

mod exports {
    pub use super::parts::{Gauge as Dial, steps::*};
}

mod paths {
    use super::exports::{self, Dial as Meter};
    use super::*;

    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Panel {
        meters: [Meter; parts::SLOTS],
    }

    #[replicated]
    impl Panel {
        #[guard(!matches!(name, crate::discovery::parts::CLOSED))]
        pub fn turn(&mut self, name: &str, step: exports::Step) {
            use exports::{Step::*, size};
            self.meters[0].0 += size(step).min(size(Up(parts::CAP)));
        }
    }

    #[test]
    fn renames_globs_and_re_exports_lead_to_the_item() {
        let mut panel = Panel::default();
        let turn = |name| Panel::calls().turn(name, exports::Step::Up(9));
        assert!(rejection(&mut panel, turn("closed")).starts_with("guard: "));
        panel.try_call(turn("open")).unwrap();
        assert_eq!(rejection(&mut panel, turn("open")), "invariant: is_capped");
        assert!(Panel::plan().conflicts("turn", "turn"));
        assert_eq!(exports::ratio(exports::Step::Stay), 0.0);
        verify::<Panel>(&Samples::new());
    }

    #[test]
    fn a_length_is_still_a_const_generic_argument() {
        use parts::SLOTS;
        assert_eq!(std::array::from_fn::<_, SLOTS, _>(|index| index), [0, 1]);
    }
}

mod other_crate {
    use super::*;
    use hamsaz_objects::business::billing::plans::{Cents, Tier, monthly_price};
    use hamsaz_objects::business::hotel::Stay;

    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Trip {
        stay: Option<Stay>,
        spent: Cents,
    }

    #[replicated]
    impl Trip {
        pub fn plan_stay(&mut self, stay: Stay) -> u16 {
            self.stay.insert(stay).nights()
        }

        #[expect_free]
        pub fn subscribe(&mut self) {
            self.spent.0 += monthly_price(&Tier::Solo, None).0;
        }
    }

    #[test]
    fn its_types_bring_their_methods_and_invariants() {
        let mut trip = Trip::default();
        let stay = |until| Trip::calls().plan_stay(Stay { from: 4, until });
        assert_eq!(trip.try_call(stay(6)), Ok(2));
        assert_eq!(rejection(&mut trip, stay(4)), "invariant: at_least_a_night");
        verify::<Trip>(&Samples::new());
    }
}

mod namesakes {
    use super::*;

    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Gauge(u8);

    /// The impl of one `Gauge`, in the module of the other.
    mod inner {
        #[hamsaz::replicated]
        #[derive(Clone, Debug, Default, PartialEq)]
        pub struct Gauge(pub bool);
    }

    #[replicated]
    impl inner::Gauge {
        #[invariant]
        fn is_off(&self) -> bool {
            !self.0
        }

        pub fn switch(&mut self, on: bool) {
            self.0 = on;
        }
    }

    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Holder(Gauge);

    #[replicated]
    impl Holder {
        pub fn raise(&mut self, to: u8) {
            self.0.0 = self.0.0.max(to);
        }
    }

    #[test]
    fn a_type_does_not_take_the_impl_of_another_of_its_name() {
        assert_eq!(Holder::default().try_call(Holder::calls().raise(9)), Ok(()));
        assert!(Holder::plan().is_free("raise"));
        let switched = rejection(&mut inner::Gauge::default(), inner::Gauge::calls().switch(true));
        assert_eq!(switched, "invariant: is_off");
    }
}

mod hidden_constant {
    use super::*;

    mod outer {
        #[hamsaz::replicated]
        pub const STEP: hamsaz::Int = hamsaz::Int::ZERO;
    }

    #[allow(unused_imports)]
    use outer::*;

    const STEP: hamsaz::Int = hamsaz::Int::new(1);

    #[replicated]
    #[derive(Clone, Debug, Default)]
    struct Count(hamsaz::Int);

    #[replicated]
    impl Count {
        pub fn step(&mut self) -> hamsaz::Int {
            self.0 += STEP;
            STEP
        }
    }

    #[test]
    fn replicas_use_the_value_that_was_analysed() {
        assert_eq!(Count::default().try_call(Count::calls().step()), Ok(outer::STEP));
    }
}

#[test]
fn items_may_stand_inside_a_function() {
    #[replicated]
    const TOP: u8 = 1;

    #[replicated]
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Local(Option<u8>);

    #[replicated]
    impl Local {
        #[guard(self.0 < Some(TOP))]
        pub fn bump(&mut self) {
            self.0 = Some(TOP);
        }
    }

    let mut local = Local::default();
    local.try_call(Local::calls().bump()).unwrap();
    assert!(rejection(&mut local, Local::calls().bump()).starts_with("guard: "));
}

/// Marks a constant per name, and an object that names them all.
macro_rules! wide {
    ($($name:ident)*) => {
        $(#[replicated] const $name: u8 = 1;)*

        #[replicated]
        #[derive(Clone, Debug, Default)]
        struct Wide(u8);

        #[replicated]
        impl Wide {
            pub fn set(&mut self) -> u8 {
                $(self.0 = $name;)*
                self.0
            }
        }
    };
}

wide!(
    A0 A1 A2 A3 A4 A5 A6 A7 A8 A9 B0 B1 B2 B3 B4 B5 B6 B7 B8 B9 C0 C1 C2 C3 C4 C5 C6 C7 C8 C9
    D0 D1 D2 D3 D4 D5 D6 D7 D8 D9 E0 E1 E2 E3 E4 E5 E6 E7 E8 E9 F0 F1 F2 F3 F4 F5 F6 F7 F8 F9
    G0 G1 G2 G3 G4 G5 G6 G7 G8 G9 H0 H1 H2 H3 H4 H5 H6 H7 H8 H9 I0 I1 I2 I3 I4 I5 I6 I7 I8 I9
    J0 J1 J2 J3 J4 J5 J6 J7 J8 J9 K0 K1 K2 K3 K4 K5 K6 K7 K8 K9 L0 L1 L2 L3 L4 L5 L6 L7 L8 L9
    M0 M1 M2 M3 M4 M5 M6 M7 M8 M9 N0 N1 N2 N3 N4 N5 N6 N7 N8 N9 O0 O1 O2 O3 O4 O5 O6 O7 O8 O9
);

#[test]
fn a_hundred_and_fifty_items_fit_the_default_recursion_limit() {
    assert_eq!(Wide::default().try_call(Wide::calls().set()), Ok(1));
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Layer<T>(T);

#[replicated]
#[derive(Clone, Debug, Default)]
struct Layers(Layer<Layer<Layer<u8>>>);

#[replicated]
impl Layers {
    pub fn set(&mut self, value: u8) -> u8 {
        self.0 = Layer(Layer(Layer(value)));
        self.0.0.0.0
    }
}

#[test]
fn a_generic_type_may_be_its_own_argument() {
    assert_eq!(Layers::default().try_call(Layers::calls().set(3)), Ok(3));
}
