//! Replicated types with hand-built plans.
#![allow(dead_code, clippy::type_complexity)]

use hamsaz::{Call, Control, Error, Int, Plan, Replica, Replicated, State};
use hamsaz_core::plan::{ArgumentPair, Conflict, Evidence, Key, Method, MethodId, Report};
use hamsaz_runtime::object::codec::{DecodeError, Source, Writer};
use hamsaz_runtime::object::data::Data;
use hamsaz_runtime::object::{Body, Returned, fault, journal};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

fn plan(object: &str, names: &[&str], conflicts: &[(&str, &str, &[(u8, u8)])]) -> Plan {
    let id = |name| MethodId::from_index(names.iter().position(|&n| n == name).unwrap());
    let method = |name: &&str| Method { name: (*name).into(), ..Method::default() };
    let conflict = |&(left, right, pairs): &(_, _, &[(u8, u8)])| Conflict {
        left: id(left),
        right: id(right),
        key: Key::new([pairs.iter().map(|&(left, right)| ArgumentPair { left, right }).collect()]),
        evidence: Evidence::Unknown,
        overflow_only: false,
        advice: Vec::new(),
    };
    let (methods, conflicts) =
        (names.iter().map(method).collect(), conflicts.iter().map(conflict).collect());
    Plan::new(Report { object: object.into(), methods, conflicts, ..Report::default() })
}

macro_rules! object {
    ($name:ident $handle:ident $calls:ident { $($field:ident: $field_type:ty),* }
     |$this:ident| $invariant:literal $holds:expr, $conflicts:expr,
     $(fn $method:ident($($argument:ident: $type:ty),*) $body:block)*) => {
        #[derive(Clone, Debug, Default, PartialEq)]
        pub struct $name { $(pub $field: $field_type),* }

        impl Data<()> for $name {
            fn encode(&self, writer: &mut Writer) { $(Data::<()>::encode(&self.$field, writer);)* }
            fn decode(source: &mut dyn Source) -> Result<Self, DecodeError> {
                Ok(Self { $($field: Data::<()>::decode(source)?),* })
            }
            fn check_invariants(&self) {
                let $this = self;
                fault::invariant($invariant, || $holds);
            }
        }

        #[derive(Default)]
        pub struct $calls;

        impl $calls {$(
            #[allow(unused_mut)]
            pub fn $method(&self, $($argument: $type),*) -> Call<$name, ()> {
                let mut writer = Writer::new();
                $(Data::<()>::encode(&$argument, &mut writer);)*
                Call::new($name::plan().id(stringify!($method)), writer, Data::<()>::decode, Data::<()>::decode)
            }
        )*}

        #[derive(Clone, Debug)]
        pub struct $handle(Replica<$name>);

        impl From<Replica<$name>> for $handle {
            fn from(replica: Replica<$name>) -> Self { Self(replica) }
        }

        impl AsRef<Replica<$name>> for $handle {
            fn as_ref(&self) -> &Replica<$name> { &self.0 }
        }

        impl $handle {
            $(pub async fn $method(&self, $($argument: $type),*) -> Result<(), Error> {
                self.0.submit($calls.$method($($argument),*)).await
            })*
            pub fn read(&self) -> State<$name> { self.0.read() }
            pub async fn latest(&self) -> Result<State<$name>, Error> { self.0.latest().await }
            pub async fn flush(&self) -> Result<(), Error> { self.0.flush().await }
            pub fn control(&self) -> Control<$name> { self.0.control() }
        }

        impl Replicated for $name {
            type Handle = $handle;
            type Calls = $calls;

            fn plan() -> &'static Plan {
                static PLAN: LazyLock<Plan> =
                    LazyLock::new(|| plan(stringify!($name), &[$(stringify!($method)),*], &$conflicts));
                &PLAN
            }

            fn __run(&mut self, method: MethodId, source: &mut dyn Source, _: Body, answer: &mut Writer) -> Result<Returned, DecodeError> {
                match Self::plan().updates().nth(method.index()) {
                    $(Some(stringify!($method)) => {
                        $(let $argument: $type = Data::<()>::decode(source)?;)*
                        source.finish()?;
                        let $this = self;
                        $body
                    })*
                    _ => return Err(DecodeError::Invalid("method")),
                }
                Data::<()>::encode(&(), answer);
                Ok(Returned::Value)
            }

            fn __arguments(method: MethodId, _source: &mut dyn Source) -> Result<Vec<Vec<u8>>, DecodeError> {
                match Self::plan().updates().nth(method.index()) {
                    $(Some(stringify!($method)) => {
                        Ok(vec![$(Writer::of::<(), $type>(&Data::<()>::decode(_source)?).into_bytes()),*])
                    })*
                    _ => Err(DecodeError::Invalid("method")),
                }
            }
        }
    };
}

object! {
    BankAccount BankAccountHandle BankAccountCalls { balance: Int }
    |this| "never_overdrawn" this.balance >= 0, [("withdraw", "withdraw", &[])],
    fn deposit(n: u32) { journal::save(this).balance += Int::from(n) }
    fn withdraw(n: u32) { journal::save(this).balance -= Int::from(n) }
}

object! {
    Byte ByteHandle ByteCalls { value: u8 }
    |_this| "none" true, [("deposit", "deposit", &[])],
    fn deposit(n: u8) {
        journal::save(_this).value = _this.value.checked_add(n).unwrap_or_else(|| fault::panic("overflow"))
    }
}

object! {
    Courseware CoursewareHandle CoursewareCalls {
        students: BTreeSet<u32>, courses: BTreeSet<u32>, enrolments: BTreeSet<(u32, u32)>
    }
    |this| "enrolments_exist" this.enrolments.iter().all(|(s, c)| this.students.contains(s) && this.courses.contains(c)),
    [("add_course", "delete_course", &[(0, 0)]), ("delete_course", "enroll", &[(0, 1)])],
    fn add_course(c: u32) { journal::save(this).courses.insert(c); }
    fn delete_course(c: u32) { journal::save(this).courses.remove(&c); }
    fn enroll(s: u32, c: u32) { journal::save(this).enrolments.insert((s, c)); }
    fn register(s: u32) { journal::save(this).students.insert(s); }
}

object! {
    Forum ForumHandle ForumCalls { topics: BTreeSet<u32>, posts: BTreeSet<(u32, String)> }
    |this| "posts_have_topics" this.posts.iter().all(|(topic, _)| this.topics.contains(topic)), [],
    fn open(topic: u32) { journal::save(this).topics.insert(topic); }
    fn post(topic: u32, text: String) { journal::save(this).posts.insert((topic, text)); }
}

object! {
    Till TillHandle TillCalls { balance: Int, receipts: BTreeMap<u64, Int> }
    |this| "never_overdrawn" this.balance >= 0, [("pay_out", "pay_out", &[])],
    fn pay_in(receipt: u64, n: u32) {
        this.balance += Int::from(n);
        *this.receipts.entry(receipt).or_default() += Int::from(n);
    }
    fn pay_out(receipt: u64, n: u32) {
        if this.balance < Int::from(n) { fault::guard("self.balance >= n") }
        this.balance -= Int::from(n);
        *this.receipts.entry(receipt).or_default() -= Int::from(n);
    }
}

object! {
    Bank BankHandle BankCalls { accounts: BTreeMap<u32, Int> }
    |_this| "never_overdrawn" true, [("withdraw", "withdraw", &[(0, 0)])],
    fn deposit(account: u32, n: u32) { *_this.accounts.entry(account).or_default() += Int::from(n) }
    fn withdraw(account: u32, n: u32) {
        match _this.accounts.get_mut(&account).filter(|balance| **balance >= Int::from(n)) {
            Some(balance) => *balance -= Int::from(n),
            None => fault::guard("the account covers it"),
        }
    }
}
