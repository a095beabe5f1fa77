use hamsaz::replicated;
use std::collections::HashSet;

#[replicated]
#[derive(Clone, Default)]
pub struct Draw {
    tickets: HashSet<u32>,
    order: Vec<u32>,
}

#[replicated]
impl Draw {
    pub fn pick(&mut self) -> Option<u32> {
        self.tickets.iter().next().copied()
    }

    pub fn line_up(&mut self) {
        self.order.extend(self.tickets.iter().copied());
    }

    pub fn highest(&mut self) -> Option<u32> {
        self.tickets.iter().copied().max()
    }
}

#[replicated]
#[derive(Clone, Default)]
pub struct Links {
    pairs: std::collections::BTreeSet<[u8; 2]>,
}

#[replicated]
impl Links {
    pub fn unlink(&mut self) {
        let pair: Vec<u8> = HashSet::from([1, 2]).into_iter().collect();
        self.pairs.remove(pair.as_slice());
    }
}

#[replicated]
pub struct Busy(Vec<u8>);

impl From<Vec<u8>> for Busy {
    fn from(users: Vec<u8>) -> Self {
        Self(users)
    }
}

#[replicated]
#[derive(Clone, Default)]
pub struct Room {
    users: HashSet<u8>,
}

#[replicated]
impl Room {
    pub fn close(&mut self) -> Result<(), Busy> {
        if !self.users.is_empty() {
            Err(self.users.iter().copied().collect::<Vec<u8>>())?;
        }
        Ok(())
    }
}

fn main() {}
