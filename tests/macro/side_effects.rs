//! What `emit` and `schedule` keep, and that no plan pays for them.

use hamsaz::__private::{Collected, Writer};
use hamsaz::{Call, Clock, Emits, Replicated, Samples, verify};
use std::fmt::Debug;
use std::time::{Duration, UNIX_EPOCH};

/// The second at which every call here is made.
const NOW: u64 = 100;

/// Makes a call that must be accepted.
#[track_caller]
fn made<T: Replicated, R, E: Debug>(state: &mut T, call: Call<T, R, E>) -> Collected {
    let clock = Clock::at(UNIX_EPOCH + Duration::from_secs(NOW));
    let (result, collected) = Collected::during(|| clock.try_call(state, call));
    result.unwrap();
    collected
}

/// The events as `T` reads them.
fn events<T: Emits>(collected: &Collected) -> Vec<T::Event> {
    let decode = |(schema, bytes): &(u64, Vec<u8>)| T::__decode_event(*schema, bytes);
    collected.events.iter().map(|it| decode(it).unwrap().unwrap()).collect()
}

fn timer<T: Replicated, R, E>(
    second: u64,
    call: Call<T, R, E>,
) -> (u64, hamsaz::__private::MethodId, Vec<u8>) {
    (second * 1_000_000_000, call.method(), call.arguments().to_vec())
}

/// It does not import `Replicated`.
mod shop {
    use hamsaz::{Int, emit, emit as tell, replicated, schedule};
    use std::collections::{BTreeMap, BTreeSet, HashMap};
    use std::time::{Duration, SystemTime, UNIX_EPOCH};

    #[replicated]
    #[derive(Debug, PartialEq)]
    pub enum Notice {
        Held { seat: u16, held: usize },
        Visits(Int),
        Number(u8),
        Numbers(Vec<u8>),
    }

    #[replicated]
    #[derive(Clone, Debug, Default)]
    pub struct Bell {
        rings: Int,
    }

    #[replicated(nested)]
    impl Bell {
        pub fn ring(&mut self) {
            self.rings += 1;
            emit(Notice::Visits(self.rings));
            schedule(UNIX_EPOCH, Shop::calls().visit());
        }
    }

    #[replicated]
    fn count_down(from: u8) {
        tell(Notice::Number(from));
        if from > 0 {
            count_down(from - 1);
        }
    }

    #[replicated]
    fn announce<E: 'static>(event: E) {
        hamsaz::emit(event);
    }

    #[replicated]
    #[derive(Clone, Debug, Default)]
    pub struct Shop {
        visits: Int,
        seats: BTreeSet<u16>,
        bell: Bell,
        stock: BTreeMap<u8, u32>,
        pub tags: HashMap<u8, u8>,
    }

    #[replicated]
    impl Shop {
        pub fn visit(&mut self) {
            self.visits += 1;
            emit(Notice::Visits(self.visits));
        }

        #[guard(!self.seats.contains(&seat))]
        pub fn hold(&mut self, seat: u16) {
            self.seats.insert(seat);
            let held = self.seats.len();
            hamsaz::emit(Notice::Held { seat, held });
            hamsaz::schedule(UNIX_EPOCH, Self::calls().release(seat));
        }

        pub fn tick(&mut self) {
            let again = Shop::calls().tick();
            schedule(SystemTime::now() + Duration::from_secs(60), again);
        }

        pub fn ring(&mut self) {
            self.bell.ring();
        }

        pub fn remind(&mut self, mut count: u8) {
            use hamsaz::schedule as later;
            let at = UNIX_EPOCH;
            let text = String::from("b");
            later(at, <Self as hamsaz::Replicated>::calls().note("a", &text, &[1, 2], None));
            schedule(
                {
                    count /= 2;
                    at
                },
                Self::calls().note(text, "c", &[count], Some(&count)),
            );
        }

        pub fn count(&mut self, from: u8) {
            count_down(from % 4);
            announce(Notice::Number(9));
            [7, 8].into_iter().map(Notice::Number).for_each(emit);
        }

        pub fn list_tags(&mut self) {
            for tag in self.tags.keys() {
                self.mention(*tag);
            }
        }

        pub fn list_tags_at_once(&mut self) {
            emit(Notice::Numbers(self.tags.keys().copied().collect()));
        }

        pub fn list_tags_later(&mut self) {
            let tags: Vec<u8> = self.tags.keys().copied().collect();
            schedule(UNIX_EPOCH, Self::calls().note("", "", &tags, None));
        }

        pub fn list_tags_in_a_search(&mut self) {
            let _ = self.tags.keys().any(|tag| {
                emit(Notice::Number(*tag));
                false
            });
        }

        pub fn list_tags_while_pruning(&mut self) {
            self.tags.retain(|tag, _| {
                emit(Notice::Number(*tag));
                true
            });
        }

        pub fn list_tags_by_recursion(&mut self) {
            self.tags.keys().for_each(|tag| count_down(*tag % 2));
        }

        fn mention(&self, tag: u8) {
            emit(Notice::Number(tag));
        }
    }

    #[replicated(event = Notice)]
    impl Shop {
        pub fn release(&mut self, seat: u16) {
            self.seats.remove(&seat);
        }

        pub fn note(&mut self, _a: impl Into<String>, _b: &str, _c: &[u8], _d: Option<&u8>) {}

        pub fn report(&mut self, item: u8) {
            if self.stock.get(&item).is_none_or(|left| *left < 3) {
                emit(Notice::Number(item));
            }
        }

        pub fn clear(&mut self, item: u8) {
            self.stock.remove(&item);
        }
    }
}

use shop::{Notice, Shop};

#[test]
fn side_effects_cost_no_conflict_and_no_key() {
    let plan = Shop::plan();
    for update in ["visit", "tick", "ring", "remind", "count", "report", "clear", "list_tags"] {
        assert!(plan.is_free(update), "{update}\n{plan}");
    }
    assert!(plan.is_keyed("hold", "hold") && plan.is_keyed("hold", "release"), "{plan}");
    verify::<Shop>(&Samples::default());
}

#[test]
fn an_update_keeps_what_it_emits_and_schedules() {
    let mut shop = Shop::default();
    let calls = Shop::calls();
    let held = made(&mut shop, calls.hold(7));
    assert_eq!(events::<Shop>(&held), [Notice::Held { seat: 7, held: 1 }]);
    assert_eq!(held.timers, [timer(0, calls.release(7))]);
    assert_eq!(made(&mut shop, calls.tick()).timers, [timer(NOW + 60, calls.tick())]);

    let rung = made(&mut shop, calls.ring());
    assert_eq!(events::<Shop>(&rung), [Notice::Visits(1.into())]);
    assert_eq!(rung.timers, [timer(0, calls.visit())]);

    let notes = [calls.note("a", "b", &[1, 2], None), calls.note("b", "c", &[4], Some(&4))];
    assert_eq!(made(&mut shop, calls.remind(8)).timers, notes.map(|it| timer(0, it)));
    let counted = events::<Shop>(&made(&mut shop, calls.count(2)));
    assert_eq!(counted, [2, 1, 0, 9, 7, 8].map(Notice::Number));
}

#[test]
fn a_direct_call_keeps_nothing() {
    let mut shop = Shop::default();
    assert_eq!(Collected::during(|| shop.hold(7)).1, Collected::default());
}

#[test]
fn hash_order_reaches_no_event_and_no_timer() {
    let mut shop = Shop::default();
    shop.tags.extend((0..50).map(|tag| (tag, 0)));
    let tags = Vec::from_iter(0..50);
    let calls = Shop::calls();
    for call in [calls.list_tags(), calls.list_tags_in_a_search(), calls.list_tags_while_pruning()]
    {
        let expected = Vec::from_iter(tags.iter().copied().map(Notice::Number));
        assert_eq!(events::<Shop>(&made(&mut shop, call)), expected);
    }
    let counted = events::<Shop>(&made(&mut shop, calls.list_tags_by_recursion()));
    assert_eq!(counted, Vec::from_iter([0, 1, 0].repeat(25).into_iter().map(Notice::Number)));
    let later = made(&mut shop, calls.list_tags_later());
    assert_eq!(later.timers, [timer(0, calls.note("", "", &tags, None))]);
    let at_once = made(&mut shop, calls.list_tags_at_once());
    assert_eq!(events::<Shop>(&at_once), [Notice::Numbers(tags)]);
}

mod others {
    use hamsaz::{emit, replicated, schedule};
    use std::net::IpAddr;
    use std::time::{SystemTime, UNIX_EPOCH};

    #[replicated]
    #[derive(Clone, Debug)]
    pub struct Tickets {
        pub left: u32,
    }

    #[replicated(event = u32)]
    impl Tickets {
        #[escrow(spend = count, from = self.left)]
        #[guard(count <= self.left)]
        pub fn sell(&mut self, count: u32) {
            self.left -= count;
            emit(self.left);
            schedule(UNIX_EPOCH, Self::calls().sell(self.left));
        }
    }

    #[replicated]
    #[derive(Clone, Debug, Default)]
    pub struct Unread {
        count: u8,
    }

    fn unmarked(value: f64) {
        emit((Vec::<IpAddr>::new(), value, UNIX_EPOCH));
    }

    #[replicated]
    #[pure]
    fn is_allowed() -> bool {
        unmarked(0.0);
        true
    }

    #[replicated(opaque(IpAddr), event = (Vec<IpAddr>, f64, SystemTime))]
    impl Unread {}

    #[replicated]
    impl Unread {
        #[coordinated]
        pub fn divide(&mut self, by: u8) {
            unmarked(f64::from(by) / f64::from(by));
            schedule(UNIX_EPOCH, Self::calls().set(by));
        }

        #[guard(is_allowed())]
        pub fn set(&mut self, count: u8) {
            self.count = count;
        }
    }

    #[replicated]
    pub trait Repeats {
        fn repeat(&mut self);
    }

    #[replicated]
    impl Repeats for Unread {
        fn repeat(&mut self) {
            schedule(UNIX_EPOCH, Self::calls().repeat());
        }
    }

    #[replicated]
    #[derive(Clone, Debug, Default)]
    pub struct Relay<T> {
        last: Option<T>,
    }

    #[replicated(event = Result<T, u8>)]
    impl<T: Clone + 'static> Relay<T> {
        pub fn pass(&mut self, value: T) {
            self.last = Some(value.clone());
            emit::<Result<T, u8>>(Ok(value));
        }
    }
}

#[test]
fn an_escrow_survives_an_event_with_what_is_left() {
    let plan = others::Tickets::plan();
    assert!(plan.report().methods[0].escrow_key.is_some(), "{plan}");
    let sold = made(&mut others::Tickets { left: 5 }, others::Tickets::calls().sell(2));
    assert_eq!(events::<others::Tickets>(&sold), [3]);
}

#[test]
fn a_body_that_is_not_read_emits_and_schedules_but_no_nan() {
    use others::Unread;
    let mut state = Unread::default();
    let collected = made(&mut state, Unread::calls().divide(2));
    assert_eq!(events::<Unread>(&collected), [(Vec::new(), 1.0, UNIX_EPOCH)]);
    assert_eq!(collected.timers, [timer(0, Unread::calls().set(2))]);
    let error = state.try_call(Unread::calls().divide(0)).unwrap_err();
    assert!(error.to_string().contains("an event cannot be stored"), "{error}");
}

#[test]
fn an_update_of_a_trait_schedules() {
    let call = || others::Unread::calls().repeat();
    assert_eq!(made(&mut others::Unread::default(), call()).timers, [timer(0, call())]);
}

/// Only the replica that judges a call runs its guards.
#[test]
fn what_a_pure_function_emits_unseen_is_not_kept() {
    let call = others::Unread::calls().set(1);
    assert_eq!(made(&mut others::Unread::default(), call), Collected::default());
}

#[test]
fn a_generic_object_emits_its_type_argument() {
    type Relay = others::Relay<String>;
    let passed = made(&mut Relay::default(), Relay::calls().pass("a".to_owned()));
    assert_eq!(events::<Relay>(&passed), [Ok("a".to_owned())]);
}

/// Declares a version of an object that emits a `Notice` with these fields.
macro_rules! version {
    ($module:ident ($($options:tt)*) $fields:tt $value:tt) => {
        mod $module {
            #[hamsaz::replicated]
            #[derive(Debug, PartialEq)]
            pub struct Notice $fields

            #[hamsaz::replicated]
            #[derive(Clone, Default)]
            pub struct Feed {}

            #[hamsaz::replicated(event = Notice, $($options)*)]
            impl Feed {
                pub fn post(&mut self) {
                    hamsaz::emit(Notice $value);
                }
            }
        }
    };
}

version!(v1 () { pub id: u8 } { id: 1 });
version!(v2 (version = 2, migrate = |_: super::v1::Feed| Feed {}) { pub id: u64 } { id: 2 });
version!(v3 (version = 3, migrate = |_: super::v2::Feed| Feed {}) { pub id: u64 } { id: 3 });
version!(v4 (version = 4, migrate = |_: super::v3::Feed| Feed {}) { pub text: String } { text: String::new() });

impl From<v1::Notice> for v2::Notice {
    fn from(old: v1::Notice) -> Self {
        Self { id: u64::from(old.id) + 1000 }
    }
}

impl From<v3::Notice> for v4::Notice {
    fn from(old: v3::Notice) -> Self {
        Self { text: old.id.to_string() }
    }
}

#[test]
fn an_old_event_is_converted_through_each_version() {
    let posted = [
        made(&mut v1::Feed {}, v1::Feed::calls().post()),
        made(&mut v2::Feed {}, v2::Feed::calls().post()),
        made(&mut v3::Feed {}, v3::Feed::calls().post()),
        made(&mut v4::Feed {}, v4::Feed::calls().post()),
    ];
    let texts = Vec::from_iter(posted.iter().flat_map(events::<v4::Feed>).map(|it| it.text));
    assert_eq!(texts, ["1001", "2", "3", ""]);

    let [first, second, third, fourth] = posted.map(|it| it.events[0].0);
    assert_eq!(second, third);
    // Stored events carry this number: the start of the SHA-256 of `[{id:u8<>}]`.
    assert_eq!(first, 0xb07f405626d2eba0);
    assert!(v3::Feed::__decode_event(fourth, &[]).is_none());
    let too_wide = Writer::of::<(), _>(&300_u64).into_encoded();
    assert!(v4::Feed::__decode_event(first, &too_wide).unwrap().is_err());
}

#[test]
fn the_type_of_the_events_is_part_of_the_fingerprints() {
    let code = |options: &str, field: &str, body: &str| {
        let text = format!(
            "#[replicated] struct Notice {{ id: {field} }}
             #[replicated] #[derive(Clone)] struct Feed {{}}
             #[replicated({options})] impl Feed {{ pub fn post(&mut self) {{ {body} }} }}"
        );
        hamsaz_core::lower::lower_file(&text, "Feed").unwrap().object.unwrap().fingerprints.code
    };
    assert_eq!(code("", "u8", ""), code("", "u16", ""));
    assert_ne!(code("", "u8", ""), code("event = Notice", "u8", ""));
    assert_ne!(code("event = Notice", "u8", ""), code("event = Notice", "u16", ""));
    let emitting = |body| code("event = u8", "u8", body);
    assert_eq!(emitting("emit(1_u8)"), emitting("hamsaz::emit(1_u8)"));
    assert_ne!(emitting("emit(1_u8)"), emitting("emit(2_u8)"));
}
