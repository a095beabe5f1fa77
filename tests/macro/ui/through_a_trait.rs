// What is refused in a call by name is refused when the call goes through a trait.

use hamsaz::replicated;

#[replicated]
pub struct Code(u8);

impl From<u8> for Code {
    fn from(code: u8) -> Self {
        assert!(code < 100);
        Self(code)
    }
}

#[replicated]
pub trait Check {
    fn check(&self) -> Result<(), Code>;
}

#[replicated]
impl Check for u8 {
    fn check(&self) -> Result<(), Code> {
        Err::<(), u8>(*self)?;
        Ok(())
    }
}

#[replicated]
fn fails<T: Check>(value: &T) -> bool {
    value.check().is_err()
}

#[replicated]
#[derive(Clone)]
pub struct Gauge(u8);

#[replicated]
impl Gauge {
    pub fn look(&mut self) -> bool {
        fails(&self.0)
    }
}

#[replicated]
#[derive(Clone)]
pub struct Tank(u8);

#[replicated]
pub trait Pump {
    fn pump(&self, tank: &mut Tank);
}

#[replicated]
impl Pump for u8 {
    fn pump(&self, tank: &mut Tank) {
        tank.fill(*self);
    }
}

#[replicated(order = search)]
impl Tank {
    fn fill(&mut self, level: u8) {
        while self.0 < level {
            self.0 += 1;
        }
    }

    pub fn run(&mut self, level: u8) {
        Pump::pump(&level, self);
    }
}

fn main() {}
