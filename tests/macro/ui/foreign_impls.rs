// The orphan rules let a user write these impls for types of std, and the analysis cannot see them.

use hamsaz::replicated;

#[replicated]
#[derive(Clone, Default)]
pub struct Item(u8);

impl Default for &Item {
    fn default() -> Self {
        &Item(5)
    }
}

impl<'a> Extend<&'a Item> for Vec<Item> {
    fn extend<I: IntoIterator<Item = &'a Item>>(&mut self, _: I) {}
}

#[replicated]
#[derive(Clone)]
pub struct Shelf {
    items: Vec<Item>,
    first: u8,
}

#[replicated]
impl Shelf {
    pub fn note_first(&mut self) {
        self.first = self.items.first().unwrap_or_default().0;
    }

    pub fn put(&mut self, item: Item) {
        self.items.extend([&item]);
    }
}

pub mod long {
    pub type Id = std::net::Ipv6Addr;
}

pub mod short {
    pub type Id = std::net::Ipv4Addr;
}

#[replicated(opaque(long::Id, short::Id))]
fn is_either(_: long::Id, _: short::Id) -> bool {
    true
}

fn main() {}
