// Options and attributes. One build shows all that is wrong with them.

use hamsaz::{StateCrdt, laws, replicated};

#[replicated]
#[derive(Clone, PartialEq)]
pub struct Peak(u8);

#[replicated(nested = 1, order = any, budget = 0, hold = 1, hold = 2, migrate = f, colour)]
impl Peak {}

#[laws(state, __proved_by_tests)]
impl StateCrdt for Peak {
    fn merge(&self, _: &Self) -> Self {
        Self(self.0)
    }

    fn compare(&self, _: &Self) -> bool {
        true
    }
}

#[hamsaz::proof(__inherited)]
pub fn is_small(n: u8) -> bool {
    n < 9
}

#[replicated]
#[derive(Clone, Default)]
pub enum Level {
    #[cfg_attr(all(), default)]
    Low,
    #[cfg_attr(any(), serde(skip), allow(unused))]
    High(#[cfg_attr(true, cfg_attr(true, cfg(true)))] u8),
}

#[replicated]
#[derive(Clone)]
pub struct Tank(u8);

#[replicated]
impl Tank {
    #[cfg_attr(any(), guard(to < 9))]
    #[cfg_attr(all(), doc = "Fills it.")]
    pub fn fill(&mut self, to: u8) {
        self.0 = to;
    }
}

fn main() {}
