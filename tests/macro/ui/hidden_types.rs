// An unmarked item hides a marked one from a glob, where no generated code would show it.

use hamsaz::replicated;

#[replicated]
pub mod old {
    pub struct Stock(pub u8);

    #[hamsaz::replicated]
    pub trait Free {}
}

#[replicated]
pub mod new {
    pub struct Stock(pub u8);
}

use old::*;

type Stock = new::Stock;

pub trait Free {}

#[replicated]
pub struct Shop(Vec<Stock>);

#[replicated]
pub trait Fee {}

#[replicated]
impl<T: Free> Fee for T {}

#[replicated]
pub trait Size {
    const CELLS: usize = 0;
}

#[replicated]
impl Size for Shop {
    const CELLS: usize = 2;
}

#[replicated]
pub struct Row([u8; <Shop as Size>::CELLS]);

fn main() {}
