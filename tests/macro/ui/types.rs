use hamsaz::replicated;
use std::cell::RefCell;
use std::collections::BTreeSet;

#[replicated]
#[derive(Clone)]
pub struct Fields {
    pub shared: std::rc::Rc<u8>,
    pub cache: RefCell<u8>,
    pub boxed: Box<str>,
    #[cfg(not(test))]
    pub conditional: u8,
}

#[replicated]
#[derive(Clone)]
pub struct Tree {
    pub children: Vec<Tree>,
}

#[replicated]
#[derive(Clone)]
pub struct Dropped(pub u8);

impl Drop for Dropped {
    fn drop(&mut self) {}
}

#[replicated]
#[derive(Clone, PartialOrd, Ord, Eq)]
pub struct Name(String);

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

#[replicated]
#[derive(Clone)]
pub struct Names(pub BTreeSet<Name>);

fn main() {}
