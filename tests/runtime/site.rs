//! Directories and addresses for durable nodes in the test's own process.

use crate::fleet::free_address;
use hamsaz::{Config, Control, Node, Replicated, Status};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{array, fs};

pub struct Site {
    dir: tempfile::TempDir,
    addresses: [String; 5],
}

impl Site {
    pub fn new() -> Self {
        Self { dir: tempfile::tempdir().unwrap(), addresses: array::from_fn(|_| free_address()) }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn address(&self, id: u64) -> &str {
        &self.addresses[id as usize - 1]
    }

    pub fn alone(&self) -> Config {
        Config::new(1, self.path("1"))
    }

    pub fn config(&self, id: u64, peers: &[u64]) -> Config {
        let own = Config::new(id, self.path(&id.to_string())).listen(self.address(id));
        let own = own.tick(Duration::from_millis(20)).timeout(Duration::from_secs(20));
        peers.iter().fold(own, |config, &peer| config.peer(peer, self.address(peer)))
    }

    pub fn with_tls(&self, config: Config, authority: &str, id: u64) -> Config {
        hamsaz::issue_certificates(self.path(authority), [id]).unwrap();
        let file = |name: &str| self.path(authority).join(name);
        config.tls(file("ca.pem"), file(&format!("node-{id}.pem")), file(&format!("node-{id}.key")))
    }

    pub async fn three<T: Replicated + Default>(
        &self,
        tune: fn(Config) -> Config,
    ) -> [T::Handle; 3] {
        let node = |id| start::<T>(tune(self.config(id, &[1, 2, 3])));
        [node(1).await, node(2).await, node(3).await]
    }
}

pub async fn start<T: Replicated + Default>(config: Config) -> T::Handle {
    Node::start(config, T::default()).await.unwrap()
}

pub async fn refusal<T: Replicated + Default>(config: Config) -> String {
    Node::start(config, T::default()).await.err().expect("the node started").to_string()
}

pub async fn await_status<T: Replicated>(control: Control<T>, reached: impl Fn(&Status) -> bool) {
    let started = Instant::now();
    loop {
        let status = control.status().await.unwrap();
        if reached(&status) {
            return;
        }
        assert!(started.elapsed() < Duration::from_secs(20), "{status}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

pub fn copy_directory(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for file in fs::read_dir(from).unwrap().flatten() {
        fs::copy(file.path(), to.join(file.file_name())).unwrap();
    }
}
