// Each counterexample is the only one that there is, so that any solver finds it.

use hamsaz::{StateCrdt, Transform, forall, implies, laws, proof, replicated};

#[proof]
fn next_is_larger(n: u8) -> bool {
    n.wrapping_add(1) > n
}

#[proof]
fn next_fits(n: u8) -> bool {
    n + 1 > n
}

#[proof(refuted)]
fn half_is_no_larger(n: u8) -> bool {
    n / 2 <= n
}

#[proof(rlimit = 1)]
fn least_is_least(a: u8, b: u8) -> bool {
    a.min(b) <= a
}

#[proof(refuted, rlimit = 1)]
fn least_is_less(a: u8, b: u8) -> bool {
    a.min(b) < a
}

#[proof]
fn assumes_too_much(n: u8) -> bool {
    implies(n > 9 && n < 3, || false)
}

#[proof(rlimit = 0)]
fn never_stops() -> bool {
    true
}

#[replicated]
#[derive(Clone, PartialEq)]
struct Unreachable(bool);

#[laws(state)]
impl StateCrdt for Unreachable {
    fn merge(&self, _: &Self) -> Self {
        self.clone()
    }

    fn compare(&self, _: &Self) -> bool {
        true
    }

    fn equals(&self, _: &Self) -> bool {
        false
    }

    fn reachable(&self) -> bool {
        false
    }
}

#[replicated]
#[derive(Clone, PartialEq)]
struct Parity(bool);

#[laws(state, refuted(equality))]
impl StateCrdt for Parity {
    fn merge(&self, other: &Self) -> Self {
        Self(self.0 != other.0)
    }

    fn compare(&self, other: &Self) -> bool {
        self.0 <= other.0
    }
}

#[replicated]
struct Dreamer;

#[laws(ot, refuted(tp3))]
impl Transform for Dreamer {
    type State = bool;
    type Op = u8;

    fn apply(state: &mut bool, op: &u8) {
        *state = forall(|n: u8| n <= *op);
    }

    fn transform(op: &u8, _: &u8) -> u8 {
        *op
    }
}

// The laws must copy a state with `Clone`, and not with a method of that name.
#[hamsaz::replicated]
#[derive(Clone, PartialEq, Debug)]
pub struct Latch(pub u8);

#[hamsaz::replicated]
impl Latch {
    pub fn clone(&self) -> Self {
        Self(0)
    }
}

#[hamsaz::laws(op)]
impl hamsaz::OpCrdt for Latch {
    type Op = u8;
    type Msg = u8;

    fn prepare(&self, op: &u8) -> u8 {
        *op
    }

    fn effect(&mut self, message: &u8) {
        if self.0 != 0 {
            self.0 = *message;
        }
    }
}

fn main() {}
