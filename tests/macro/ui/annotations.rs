use hamsaz::replicated;

#[replicated]
#[derive(Clone)]
pub struct Door(bool);

#[replicated]
impl Door {
    #[invariant]
    fn with_an_argument(&self, open: bool) -> bool {
        self.0 == open
    }

    #[expect_free]
    pub fn is_open(&self) -> bool {
        self.0
    }

    pub fn flush(&mut self) {}
}

#[replicated]
impl Default for Door {
    fn default() -> Self {
        Self(true)
    }
}

impl Door {
    #[invariant]
    pub fn stray(&self) -> bool {
        self.0
    }
}

#[replicated]
#[derive(Clone)]
pub struct Hinge(u8);

pub mod elsewhere {
    #[hamsaz::replicated(nested)]
    impl super::Hinge {
        #[invariant]
        fn out_of_sight(&self) -> bool {
            self.0 < 180
        }
    }
}

#[replicated(transparent)]
pub struct Window;

fn main() {}
