use hamsaz::replicated;
use std::fmt;
use uuid::Uuid;

macro_rules! id {
    ($name:ident) => {
        #[replicated]
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub Uuid);
        #[replicated]
        impl $name { pub fn new() -> Self { Self(Uuid::new_v4()) } }
        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result { self.0.fmt(f) }
        }
    };
}
id!(CustomerId);
id!(HoldId);

#[replicated]
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Sku(pub String);
impl From<&str> for Sku { fn from(s: &str) -> Self { Sku(s.to_owned()) } }

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OrderNo(pub u64);
