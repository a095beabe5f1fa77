//! A TCP proxy on loopback that makes a link long.
//!
//! It uses threads, which sleep far more precisely than tokio's timers.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

/// It takes connections until it is dropped.
pub struct DelayedLink {
    pub address: SocketAddr,
    is_open: Option<Arc<()>>,
}

impl DelayedLink {
    pub fn to(server: SocketAddr, round_trip: Duration) -> io::Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let is_open = Arc::new(());
        let address = listener.local_addr()?;
        let owner = Arc::downgrade(&is_open);
        thread::spawn(move || {
            while let Ok((near, _)) = listener.accept()
                && owner.upgrade().is_some()
            {
                // A node that is not up yet is dialled again.
                let _refused = TcpStream::connect(server).and_then(|far| {
                    carry(near.try_clone()?, far.try_clone()?, round_trip / 2)?;
                    carry(far, near, round_trip / 2)
                });
            }
        });
        Ok(Self { address, is_open: Some(is_open) })
    }
}

impl Drop for DelayedLink {
    fn drop(&mut self) {
        self.is_open = None;
        let _wakes_the_listener = TcpStream::connect(self.address);
    }
}

/// One thread reads and another writes, so that the delay does not limit the bandwidth.
fn carry(mut from: TcpStream, mut to: TcpStream, delay: Duration) -> io::Result<()> {
    to.set_nodelay(true)?;
    let (departures, arrivals) = mpsc::channel();
    thread::spawn(move || {
        let mut chunk = vec![0; 64 << 10];
        while let Ok(length @ 1..) = from.read(&mut chunk)
            && departures.send((Instant::now() + delay, chunk[..length].to_vec())).is_ok()
        {}
    });
    thread::spawn(move || {
        let _broken = arrivals.iter().try_for_each(|(due, chunk)| {
            thread::sleep(due - Instant::now());
            to.write_all(&chunk)
        });
        to.shutdown(Shutdown::Both)
    });
    Ok(())
}
