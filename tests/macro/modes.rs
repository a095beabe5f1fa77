//! Everyday code in an object with an `order`.

use hamsaz::{Cluster, Error, Replicated, Resolution, replicated};

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Point {
    x: u8,
    y: u8,
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Cursor {
    at: Point,
    owner: Option<u8>,
    version: u8,
}

#[replicated(order = resolve)]
impl Cursor {
    #[upholds(self.at == Point { x: old(self.at.x), y })]
    pub fn jump(&mut self, y: u8) {
        self.at.y = y;
    }

    pub fn claim(&mut self, owner: u8) -> Result<(), u8> {
        if self.owner.is_some() {
            return Err(self.version);
        }
        self.owner = Some(owner);
        Ok(())
    }

    pub fn stamp(&mut self, version: u8) {
        self.version = version;
    }
}

#[test]
fn a_call_that_changes_only_the_error_of_another_is_related_to_it() {
    assert_eq!(Cursor::plan().resolution("claim", "stamp"), Resolution::AnyOrder);
    assert_eq!(Cursor::plan().resolution("claim", "jump"), Resolution::Independent);
}

#[test]
fn an_old_value_can_fill_a_field_of_a_struct() {
    assert_eq!(Cursor::plan().resolution("jump", "jump"), Resolution::NoSafeOrder);
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Sign(String);

#[replicated(order = search)]
impl Sign {
    #[upholds(self.0 == format!("{name}!"))]
    pub fn greet(&mut self, name: &str, end: &str) {
        self.0 = format!("{name}{end}");
    }
}

#[tokio::test]
async fn a_promise_keeps_the_arguments_that_a_format_string_names() {
    let [sign] = Cluster::local(Sign::default()).await.unwrap();
    assert!(sign.greet("Ada", "!").await.is_ok());
    assert!(matches!(sign.greet("Ada", "?").await, Err(Error::Promise { .. })));
}

#[test]
fn try_call_holds_a_call_to_its_own_promise() {
    let mut sign = Sign::default();
    sign.try_call(Sign::calls().greet("Ada", "!")).unwrap();
    let broken = sign.try_call(Sign::calls().greet("Bo", "?"));
    assert!(matches!(broken, Err(Error::Promise { .. })));
    assert_eq!(sign.0, "Ada!");
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Turnstile(u32);

#[replicated(order = search)]
impl Turnstile {
    #[guard(admits())]
    #[allow(unused_variables)]
    fn check(admits: impl FnOnce() -> bool) {}

    pub fn pass(&mut self) {
        Self::check(|| {
            self.0 += 1;
            true
        });
    }
}

#[tokio::test]
async fn under_a_search_a_guard_that_writes_does_so_in_the_settled_state_too() {
    let [replica] = hamsaz::Cluster::local(Turnstile(0)).await.unwrap();
    replica.pass().await.unwrap().settled().await.unwrap();
    assert_eq!((replica.read().0, replica.read_settled().0), (1, 1));
}
