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

fn main() {}
