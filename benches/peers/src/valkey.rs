//! A Valkey primary and two replicas on loopback, with mutual TLS on every connection.
//!
//! Each syncs its append-only file on every write. A connection sends a batch of commands and then
//! `WAITAOF 1 1`, which returns once the primary and one replica have synced them.

use crate::certificates;
use crate::host::{self, Process};
use crate::nodes::workload::{ACCOUNTS, Banking, OPENING_BALANCE, hot_pair};
use crate::side::Side;
use crate::tally::{Answer, Tally};
use anyhow::{Context, Result, bail, ensure};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{self, Command};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{env, thread};
use tempfile::TempDir;

const INSTALL: &str = "cannot run Valkey. Install it with `conda install -c conda-forge valkey-server` \
    or `brew install valkey`, or set VALKEY to the path of valkey-server";
const SOCKET_TIMEOUT: Duration = Duration::from_secs(30);

const WITHDRAW: &str =
    "if tonumber(redis.call('GET', KEYS[1])) < 1 then return redis.error_reply('overdrawn') end
    return redis.call('DECRBY', KEYS[1], 1)";
const TRANSFER: &str =
    "if tonumber(redis.call('GET', KEYS[1])) < 1 then return redis.error_reply('overdrawn') end
    redis.call('DECRBY', KEYS[1], 1)
    return redis.call('INCRBY', KEYS[2], 1)";

fn command() -> Command {
    Command::new(env::var_os("VALKEY").unwrap_or("valkey-server".into()))
}

pub fn version() -> Result<String> {
    let output = command().arg("--version").output().context(INSTALL)?;
    Ok(String::from_utf8(output.stdout)?.split(" sha=").next().context(INSTALL)?.into())
}

/// Appends a command in the protocol RESP.
fn encode(words: &[&str], to: &mut Vec<u8>) {
    to.extend(format!("*{}\r\n", words.len()).bytes());
    words.iter().for_each(|word| to.extend(format!("${}\r\n{word}\r\n", word.len()).bytes()));
}

struct Connection {
    stream: BufReader<StreamOwned<ClientConnection, TcpStream>>,
    line: String,
}

impl Connection {
    /// Reads a reply that is no list. An error of the server's is an error.
    fn read(&mut self) -> Result<&str> {
        self.line.clear();
        self.stream.read_line(&mut self.line)?;
        match self.line.trim_end().split_at_checked(1) {
            Some(("$", length)) => {
                let length = length.parse::<u64>()? + 2;
                self.line.clear();
                (&mut self.stream).take(length).read_to_string(&mut self.line)?;
                Ok(self.line.trim_end())
            }
            Some(("+" | ":" | "*", _)) => Ok(self.line[1..].trim_end()),
            _ => bail!("Valkey answers {:?}", self.line),
        }
    }

    fn ask(&mut self, words: &[&str]) -> Result<String> {
        let mut bytes = Vec::new();
        encode(words, &mut bytes);
        self.stream.get_mut().write_all(&bytes)?;
        self.read().map(str::to_owned)
    }

    /// Sends a batch that holds `calls` commands and a `WAITAOF`, and reads all its replies.
    fn run_batch(&mut self, batch: &[u8], calls: u32) -> Result<()> {
        self.stream.get_mut().write_all(batch)?;
        for _ in 0..calls {
            self.read()?;
        }
        ensure!(self.read()? == "2", "WAITAOF gives two numbers");
        for _ in ["primary", "replicas"] {
            ensure!(self.read()? != "0", "a batch was not synced on two servers");
        }
        Ok(())
    }
}

pub struct Valkey {
    servers: Vec<Process>,
    primary: SocketAddr,
    directory: TempDir,
}

impl Valkey {
    pub fn start() -> Result<Self> {
        let directory = host::scratch()?;
        certificates::issue(directory.path())?;
        let addresses = [(); 3].map(|()| host::unused_address());
        let primary = addresses[0];
        let start = |address: &SocketAddr| {
            let port = address.port().to_string();
            let data = directory.path().join(&port);
            fs::create_dir(&data)?;
            let mut command = command();
            command.args([
                "--bind",
                "127.0.0.1",
                "--port",
                "0",
                "--tls-port",
                &port,
                "--tls-replication",
                "yes",
            ]);
            for (option, file) in [
                ("--tls-ca-cert-file", "ca"),
                ("--tls-cert-file", "cert"),
                ("--tls-key-file", "key"),
            ] {
                command.arg(option).arg(directory.path().join(file));
            }
            command.args(["--save", "", "--appendonly", "yes", "--appendfsync", "always"]);
            // A rewrite would slow it, and could still be running in another side's turn.
            command.args(["--auto-aof-rewrite-percentage", "0", "--repl-diskless-sync-delay", "0"]);
            command.args(["--logfile", "log", "--dir"]).arg(data);
            if *address != primary {
                command.args(["--replicaof", "127.0.0.1", &primary.port().to_string()]);
            }
            Ok(Process(command.spawn().context(INSTALL)?))
        };
        Ok(Self {
            servers: addresses.iter().map(start).collect::<Result<_>>()?,
            primary,
            directory,
        })
    }

    fn connect(&self) -> Result<Connection> {
        let file = |name| self.directory.path().join(name);
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(file("ca"))?)?;
        let chain = vec![CertificateDer::from_pem_file(file("cert"))?];
        #[allow(deprecated, reason = "the nodes of hamsaz use this provider too")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots);
        let config =
            config.with_client_auth_cert(chain, PrivateKeyDer::from_pem_file(file("key"))?)?;
        let socket = TcpStream::connect(self.primary)?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(SOCKET_TIMEOUT))?;
        let tls = ClientConnection::new(Arc::new(config), self.primary.ip().into())?;
        Ok(Connection {
            stream: BufReader::new(StreamOwned::new(tls, socket)),
            line: String::new(),
        })
    }

    /// Waits for both replicas, opens the accounts, and gives the hash of the workload's script.
    fn prepare(&self, banking: Banking) -> Result<String> {
        let mut connection = host::eventually(|| {
            let mut connection = self.connect()?;
            let replicas =
                connection.ask(&["INFO", "replication"])?.matches("state=online").count();
            ensure!(replicas == 2, "{replicas} replicas have connected");
            Ok(connection)
        })?;
        for account in 0..ACCOUNTS {
            connection.ask(&["SET", &account.to_string(), &OPENING_BALANCE.to_string()])?;
        }
        connection.ask(&[
            "SCRIPT",
            "LOAD",
            if matches!(banking, Banking::Transfers) { TRANSFER } else { WITHDRAW },
        ])
    }

    /// Spreads the calls in flight evenly over the connections.
    pub fn under_load(
        self,
        banking: Banking,
        in_flight: u32,
        connections: u32,
    ) -> Result<impl Side> {
        let script = self.prepare(banking)?;
        let calls = in_flight / connections;
        let caller = |number: u32| {
            // A batch is built once, so that the client costs next to nothing.
            let mut batch = Vec::new();
            for account in (number * calls..).take(calls as usize).map(|it| it.to_string()) {
                let [from, to] = hot_pair().map(|it| it.to_string());
                match banking {
                    Banking::Deposits => encode(&["INCRBY", &account, "1"], &mut batch),
                    Banking::Transfers => {
                        encode(&["EVALSHA", &script, "2", &from, &to], &mut batch)
                    }
                    _ => encode(&["EVALSHA", &script, "1", &account], &mut batch),
                }
            }
            encode(&["WAITAOF", "1", "1", "0"], &mut batch);
            Ok((self.connect()?, batch))
        };
        let mut callers = (0..connections).map(caller).collect::<Result<Vec<_>>>()?;
        Ok(move |length| self.generate(&mut callers, calls, length))
    }

    fn generate(
        &self,
        callers: &mut [(Connection, Vec<u8>)],
        calls: u32,
        length: Duration,
    ) -> Result<Tally> {
        let server_cpu = || host::cpu_time(self.servers.iter().map(|it| it.0.id()));
        let client_cpu = || host::cpu_time([process::id()]);
        let before = (server_cpu(), client_cpu());
        let started = Instant::now();
        let call = |(connection, batch): &mut (Connection, Vec<u8>)| {
            let mut tally = Tally::default();
            tally.elapsed = length;
            loop {
                let asked = Instant::now();
                connection.run_batch(batch, calls)?;
                let took = asked.elapsed();
                // Once the others have stopped, a `WAITAOF` can take a second. That is no part of the load.
                if started.elapsed() > length {
                    return anyhow::Ok(tally);
                }
                (0..calls).for_each(|_| {
                    tally.record(&Answer { method: 0, is_local: false, is_rejected: false }, took)
                });
            }
        };
        let tallies = thread::scope(|scope| {
            let threads =
                Vec::from_iter(callers.iter_mut().map(|caller| scope.spawn(|| call(caller))));
            threads
                .into_iter()
                .map(|it| it.join().expect("no caller panics"))
                .collect::<Result<Vec<_>>>()
        })?;
        let mut total = Tally::default();
        tallies.iter().for_each(|tally| total.merge(tally));
        total.server_cpu = server_cpu().zip(before.0).map(|(after, before)| after - before);
        total.client_cpu = client_cpu().zip(before.1).map(|(after, before)| after - before);
        Ok(total)
    }
}
