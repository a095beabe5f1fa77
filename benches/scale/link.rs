//! A slow link on loopback. All its connections share its bandwidth, in each direction.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

pub const BYTES_PER_SECOND: f64 = 500_000.0;

/// One direction, as the time until which it is taken.
#[derive(Clone)]
pub struct Direction(Arc<Mutex<Instant>>);

impl Direction {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(Instant::now())))
    }

    fn carry(&self, mut from: TcpStream, mut to: TcpStream) {
        let mut buffer = [0; 8192];
        let _ = to.set_nodelay(true);
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            let mut taken_until = self.0.lock().unwrap();
            *taken_until = Instant::now().max(*taken_until)
                + Duration::from_secs_f64(length as f64 / BYTES_PER_SECOND);
            let arrival = *taken_until;
            drop(taken_until);
            thread::sleep(arrival - Instant::now());
            if to.write_all(&buffer[..length]).is_err() {
                break;
            }
        }
        let _ = to.shutdown(Shutdown::Both);
    }
}

/// Gives an address that leads to `target` over the link.
pub fn relay(target: String, there: Direction, back: Direction) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    thread::spawn(move || {
        for near in listener.incoming().flatten() {
            let Ok(far) = TcpStream::connect(&target) else { continue };
            for (direction, from, to) in [(&there, &near, &far), (&back, &far, &near)] {
                let direction = direction.clone();
                let [from, to] = [from, to].map(|it| it.try_clone().unwrap());
                thread::spawn(move || direction.carry(from, to));
            }
        }
    });
    address
}
