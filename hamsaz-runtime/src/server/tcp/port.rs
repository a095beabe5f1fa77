//! A listening socket that is free again as soon as it is dropped.

use socket2::SockRef;
use std::io;
use std::net::{Shutdown, TcpListener};

pub struct Port(TcpListener);

impl Port {
    pub fn bind(address: &str) -> io::Result<Self> {
        TcpListener::bind(address).map(Self)
    }

    /// A handle to accept with. Call this within a runtime.
    pub fn listener(&self) -> io::Result<tokio::net::TcpListener> {
        self.0.set_nonblocking(true)?;
        tokio::net::TcpListener::from_std(self.0.try_clone()?)
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        // Closing it is not enough: a process that another thread is spawning shares it.
        let _ = SockRef::from(&self.0).shutdown(Shutdown::Both);
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_port_is_free_although_another_process_shares_its_socket() {
        let port = Port::bind("127.0.0.1:0").unwrap();
        let inherited = port.0.try_clone().unwrap();
        let address = inherited.local_addr().unwrap().to_string();
        assert!(Port::bind(&address).is_err());
        drop(port);
        assert!(Port::bind(&address).is_ok());
    }
}
