// Every mistake of one impl is reported in one build, and the handle is still there.

use hamsaz::replicated;
use std::time::{SystemTime, UNIX_EPOCH};

struct Local;

impl Local {
    fn now() -> String {
        String::new()
    }
}

mod rand {
    pub fn random() -> u64 {
        4
    }
}

#[replicated]
#[derive(Clone, Default)]
pub struct Log {
    value: u64,
    text: String,
}

#[replicated]
impl Log {
    #[invariant]
    fn is_in_the_past(&self) -> bool {
        self.value <= SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs()
    }

    #[coordinated]
    pub fn other_clock(&mut self) {
        self.text = Local::now();
    }

    #[guard(rand::random())]
    pub fn random_guard(&mut self) {}

    pub fn environment(&mut self) {
        self.text = std::env::var("USER").unwrap();
    }

    pub fn file(&mut self) {
        self.text = std::fs::read_to_string("notes").unwrap();
    }

    pub fn float(&mut self) {
        self.value = (self.value as f64).ln() as u64;
    }

    pub fn address(&mut self) {
        self.text = format!("{:p}", &self.value);
    }

    pub fn unchecked(&mut self) {
        self.value = unsafe { self.value.unchecked_add(1) };
    }

    pub fn conditional(&mut self) {
        #[cfg(not(test))]
        self.text.clear();
    }

    #[guard(std::mem::take(&mut self.value) > 0)]
    pub fn changing_guard(&mut self) {}
}

pub async fn caller(log: LogHandle) -> bool {
    log.other_clock().await.is_ok() && log.read().value > 0
}

#[replicated]
pub struct Ticket;

#[replicated]
impl std::fmt::Display for Ticket {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}", uuid::Uuid::new_v4())
    }
}

#[replicated]
#[derive(Clone, Debug)]
pub struct Colour(u8);

#[replicated]
impl std::fmt::Display for Colour {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.pad("a colour")
    }
}

impl std::fmt::LowerHex for Colour {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{:x}", self.0)
    }
}

#[replicated]
impl Colour {
    pub fn in_hex(&mut self) -> String {
        format!("{:x}", *self)
    }

    pub fn prepare(&mut self) -> String {
        let call = Self::calls().in_hex();
        let text = format!("{call:?}");
        hamsaz::schedule(UNIX_EPOCH, call);
        text
    }
}

fn main() {}
