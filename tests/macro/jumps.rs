//! Code that only jumps, where a reference is expected.

use hamsaz::{Replicated, replicated};

#[replicated]
#[derive(Clone, Debug, Default)]
struct Slot {
    held: u8,
}

#[replicated]
impl Slot {
    pub fn put(&mut self, n: u8) -> u8 {
        std::mem::replace(if n > 1 { &mut self.held } else { return 9 }, n)
    }

    pub fn raise(&mut self, n: u8) {
        let held: &mut u8 = match n {
            0 => {
                self.held = 0;
                return;
            }
            _ => &mut self.held,
        };
        *held += n;
    }
}

#[test]
fn a_branch_that_only_jumps_is_not_dereferenced() {
    let mut slot = Slot::default();
    assert_eq!(slot.try_call(Slot::calls().put(1)).unwrap(), 9);
    assert_eq!(slot.try_call(Slot::calls().put(2)).unwrap(), 0);
    slot.try_call(Slot::calls().raise(3)).unwrap();
    assert_eq!(slot.held, 5);
    slot.try_call(Slot::calls().raise(0)).unwrap();
    assert_eq!(slot.held, 0);
}
