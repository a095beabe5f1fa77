//! Everyday code in an object with an `order`.

use hamsaz::{Replicated, Resolution, replicated};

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
