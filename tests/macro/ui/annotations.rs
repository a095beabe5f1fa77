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

impl Door {
    #[invariant]
    pub fn stray(&self) -> bool {
        self.0
    }
}

#[replicated(transparent)]
pub struct Window;

fn main() {}
