use hamsaz::replicated;

#[derive(Clone)]
pub struct Address(pub String);

#[replicated]
#[derive(Clone)]
pub struct Customer {
    pub address: Address,
}

fn fee() -> u8 {
    2
}

const CAP: u8 = 9;

type Outcome = Result<(), String>;

#[replicated]
#[derive(Clone, Copy)]
pub struct Cents(u8);

impl std::ops::Add for Cents {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

#[replicated]
#[derive(Clone)]
pub struct Till(Cents, Customer);

#[replicated]
impl Till {
    pub fn charge(&mut self) {
        self.0.0 = fee();
        self.0.0 &= CAP;
    }

    pub fn add(&mut self, more: Cents) {
        self.0 = self.0 + more;
    }

    pub fn close(&mut self) -> Outcome {
        Ok(())
    }
}

fn main() {}
