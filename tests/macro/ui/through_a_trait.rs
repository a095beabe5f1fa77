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

fn main() {}
