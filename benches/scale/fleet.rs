//! Starts nodes as processes, and gives them orders.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::{env, fs};

pub struct Fleet {
    directory: tempfile::TempDir,
    addresses: Vec<String>,
    nodes: BTreeMap<u64, (Child, BufReader<ChildStdout>)>,
}

impl Fleet {
    pub fn new() -> Self {
        let ports = [(); 4].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let addresses = ports.iter().map(|it| it.local_addr().unwrap().to_string()).collect();
        Self { directory: tempfile::tempdir().unwrap(), addresses, nodes: BTreeMap::new() }
    }

    pub fn address(&self, id: u64) -> String {
        self.addresses[id as usize - 1].clone()
    }

    pub fn data(&self, id: u64) -> PathBuf {
        self.directory.path().join(id.to_string())
    }

    /// `program` is a number of initial rows, or `next` for the next version.
    pub fn start(&mut self, id: u64, program: &str, settings: &str, peers: &[(u64, String)]) {
        let peers = peers.iter().map(|(id, address)| format!("{id} = '{address}'\n"));
        let text = format!(
            "id = {id}\ndata_dir = '{id}'\nlisten = '{}'\ntimeout_ms = 600000\n{settings}\n[peers]\n{}",
            self.address(id),
            String::from_iter(peers)
        );
        let file = self.data(id).with_extension("toml");
        fs::write(&file, text).unwrap();
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["--program", program, "--node"]).arg(file);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let answers = BufReader::new(child.stdout.take().unwrap());
        self.nodes.insert(id, (child, answers));
    }

    /// A node shuts down when its input ends.
    pub fn stop(&mut self, id: u64) {
        let (mut child, _) = self.nodes.remove(&id).unwrap();
        child.wait().unwrap();
    }

    pub fn order(&mut self, id: u64, order: &str) -> Vec<u64> {
        let (child, answers) = self.nodes.get_mut(&id).unwrap();
        writeln!(child.stdin.as_mut().unwrap(), "{order}").unwrap();
        let mut line = String::new();
        assert!(answers.read_line(&mut line).unwrap() > 0, "node {id} has ended");
        line.split_whitespace().map(|it| it.parse().unwrap()).collect()
    }

    /// The name and the size of each file in a node's directory.
    pub fn files(&self, id: u64) -> BTreeMap<String, u64> {
        let files = fs::read_dir(self.data(id)).unwrap().flatten();
        files
            .filter_map(|it| Some((it.file_name().into_string().ok()?, it.metadata().ok()?.len())))
            .collect()
    }
}

impl Drop for Fleet {
    fn drop(&mut self) {
        for (child, _) in self.nodes.values_mut() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}
