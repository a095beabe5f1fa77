//! A TCP proxy on loopback that can stall, as a cut cable does.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

/// It ends when it is dropped.
pub struct Proxy {
    pub address: String,
    is_cut: Arc<AtomicBool>,
    is_mute: Arc<AtomicBool>,
    bytes: Arc<AtomicU64>,
}

impl Proxy {
    pub fn to(target: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let bytes = Arc::default();
        let is_cut = Arc::default();
        let is_mute = Arc::<AtomicBool>::default();
        let proxy = Self { address, is_cut, is_mute: is_mute.clone(), bytes: Arc::clone(&bytes) };
        let target = target.to_owned();
        let is_cut = Arc::downgrade(&proxy.is_cut);
        thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| is_cut.strong_count() > 0) {
                let Ok(server) = TcpStream::connect(&target) else { continue };
                let back =
                    (server.try_clone().unwrap(), client.try_clone().unwrap(), is_mute.clone());
                for (from, to, is_mute) in [(client, server, Arc::default()), back] {
                    let is_cut = is_cut.clone();
                    let bytes = bytes.clone();
                    thread::spawn(move || forward((from, to), &is_cut, &is_mute, &bytes));
                }
            }
        });
        proxy
    }

    /// How much it has passed on, both ways.
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Ordering::Relaxed)
    }

    /// From now on the target hears everything, and is not heard.
    pub fn lose_answers(&self) {
        self.is_mute.store(true, Ordering::Relaxed);
    }

    pub fn cut(&self, is_cut: bool) {
        self.is_cut.store(is_cut, Ordering::Relaxed);
    }
}

/// What arrives during a cut is never delivered, and its connection breaks when the cut ends.
fn forward(
    (mut from, mut to): (TcpStream, TcpStream),
    is_cut: &Weak<AtomicBool>,
    is_mute: &AtomicBool,
    bytes: &AtomicU64,
) {
    let is_cut = || is_cut.upgrade().is_some_and(|is_cut| is_cut.load(Ordering::Relaxed));
    let _ = to.set_nodelay(true);
    let mut buffer = [0; 16 << 10];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        if is_mute.load(Ordering::Relaxed) {
            continue;
        }
        if is_cut() || to.write_all(&buffer[..length]).is_err() {
            break;
        }
        bytes.fetch_add(length as u64, Ordering::Relaxed);
    }
    while is_cut() {
        thread::sleep(Duration::from_millis(10));
    }
    let _ = to.shutdown(Shutdown::Both);
}

impl Drop for Proxy {
    fn drop(&mut self) {
        drop(std::mem::take(&mut self.is_cut));
        let _wake = TcpStream::connect(&self.address);
    }
}
