// Every mistake of one impl is reported in one build, and the handle is still there.

use hamsaz::replicated;
use std::time::{SystemTime, UNIX_EPOCH};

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
    pub fn clock(&mut self) {
        self.value = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
    }

    pub fn random(&mut self) {
        self.value = rand::random();
    }

    pub fn print(&mut self) {
        println!("{}", self.value);
    }

    pub fn file(&mut self) {
        self.text = std::fs::read_to_string("notes").unwrap();
    }

    pub fn float(&mut self) {
        self.value = (self.value as f64).sqrt() as u64;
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

    pub fn endless(&mut self) {
        while self.value > 1 {
            self.value /= 2;
        }
    }

    #[guard(std::mem::take(&mut self.value) > 0)]
    pub fn changing_guard(&mut self) {}
}

pub async fn caller(log: LogHandle) -> bool {
    log.clock().await.is_ok() && log.read().value > 0
}

fn main() {}
