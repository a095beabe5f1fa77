//! A PostgreSQL primary and two standbys on loopback, with mutual TLS on every connection.
//!
//! A commit waits for the primary's sync and one standby's. The load is pgbench's, with prepared statements.

use crate::certificates;
use crate::host::{self, Process};
use crate::nodes::workload::{ACCOUNTS, OPENING_BALANCE};
use crate::side::Side;
use crate::tally::{Answer, Tally};
use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, Uid, User};
use std::env;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;
use tempfile::TempDir;

const INSTALL: &str = "cannot run PostgreSQL. Install it with `apt-get install postgresql`, \
    `brew install postgresql` or `conda install -c conda-forge postgresql`, and set POSTGRES to the \
    folder that has `initdb` and `pgbench` if that is not on the PATH";

const SETTINGS: &str = "
    listen_addresses = '127.0.0.1'
    unix_socket_directories = ''
    ssl = on
    ssl_ca_file = '../ca'
    ssl_cert_file = '../cert'
    ssl_key_file = '../key'
    synchronous_standby_names = 'ANY 1 (*)'
    max_wal_size = 4GB
";
const ACCESS: &str = "hostssl all all 127.0.0.1/32 trust clientcert=verify-ca
hostssl replication all 127.0.0.1/32 trust clientcert=verify-ca
";
const WITHDRAW: &str = "UPDATE accounts SET balance = balance - 1 WHERE id = :client_id;\n";

fn program(name: &str) -> PathBuf {
    PathBuf::from(env::var_os("POSTGRES").unwrap_or_default()).join(name)
}

pub fn version() -> Result<String> {
    output_of(Command::new(program("postgres")).arg("--version"))
}

fn output_of(command: &mut Command) -> Result<String> {
    let output = command.output().context(INSTALL)?;
    ensure!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?.trim().into())
}

pub struct Postgres {
    servers: Vec<Process>,
    port: u16,
    /// PostgreSQL refuses to run as root, so root runs it as this user.
    user: Option<User>,
    directory: TempDir,
}

impl Postgres {
    pub fn start() -> Result<Self> {
        let user = if Uid::effective().is_root() { User::from_name("nobody")? } else { None };
        let mut cluster = Self {
            servers: Vec::new(),
            port: host::unused_address().port(),
            user,
            directory: host::scratch()?,
        };
        let folder = cluster.directory.path().to_owned();
        certificates::issue(&folder)?;
        fs::set_permissions(folder.join("key"), Permissions::from_mode(0o600))?;
        for path in [folder.clone(), folder.join("key")] {
            chown(path, cluster.user.as_ref().map(|it| it.uid.as_raw()), None)?;
        }
        output_of(cluster.command("initdb").args([
            "--username=bench",
            "--auth=trust",
            "--no-sync",
            "primary",
        ]))?;
        let settings = folder.join("primary/postgresql.conf");
        fs::write(&settings, fs::read_to_string(&settings)? + SETTINGS)?;
        fs::write(folder.join("primary/pg_hba.conf"), ACCESS)?;
        cluster.start_server("primary", cluster.port)?;
        host::eventually(|| cluster.query("SELECT 1"))?;
        for standby in ["first", "second"] {
            output_of(cluster.command("pg_basebackup").args([
                "--write-recovery-conf",
                "--checkpoint=fast",
                "--pgdata",
                standby,
            ]))?;
            cluster.start_server(standby, host::unused_address().port())?;
        }
        host::eventually(|| {
            let standbys = cluster
                .query("SELECT count(*) FROM pg_stat_replication WHERE sync_state = 'quorum'")?;
            ensure!(standbys == "2", "{standbys} standbys have connected");
            Ok(())
        })?;
        cluster.query(&format!(
            "CREATE TABLE accounts (id int PRIMARY KEY, balance bigint NOT NULL CHECK (balance >= 0)) WITH (fillfactor = 50);
             INSERT INTO accounts SELECT id, {OPENING_BALANCE} FROM generate_series(0, {ACCOUNTS} - 1) AS id; ANALYZE accounts"
        ))?;
        fs::write(folder.join("withdraw.sql"), WITHDRAW)?;
        Ok(cluster)
    }

    /// One of PostgreSQL's programs, set up to reach the primary.
    fn command(&self, name: &str) -> Command {
        let mut command = Command::new(program(name));
        let file = |name| self.directory.path().join(name);
        command.current_dir(&self.directory).env("PGPORT", self.port.to_string());
        command.envs([
            ("PGHOST", "127.0.0.1"),
            ("PGUSER", "bench"),
            ("PGDATABASE", "postgres"),
            ("PGSSLMODE", "verify-ca"),
        ]);
        command.envs([
            ("HOME", file("")),
            ("PGSSLROOTCERT", file("ca")),
            ("PGSSLCERT", file("cert")),
            ("PGSSLKEY", file("key")),
        ]);
        if let Some(user) = &self.user {
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
        }
        command
    }

    fn start_server(&mut self, data: &str, port: u16) -> Result<()> {
        let log = File::create(self.directory.path().join(data).with_extension("log"))?;
        let server = self
            .command("postgres")
            .args(["-D", data, "-p", &port.to_string()])
            .stderr(log)
            .spawn();
        self.servers.push(Process(server.context(INSTALL)?));
        Ok(())
    }

    fn query(&self, text: &str) -> Result<String> {
        output_of(self.command("psql").args([
            "--no-psqlrc",
            "--tuples-only",
            "--no-align",
            "--command",
            text,
        ]))
    }

    /// Each caller has a connection and an account of its own.
    pub fn under_load(self, callers: u32) -> impl Side {
        move |length| self.generate(callers, length)
    }

    /// It leaves out the CPU time, which is spread over processes that come and go.
    fn generate(&self, callers: u32, length: Duration) -> Result<Tally> {
        let seconds = length.as_secs().max(1);
        let mut pgbench = self.command("pgbench");
        pgbench.args([
            "--no-vacuum",
            "--protocol=prepared",
            "--file=withdraw.sql",
            "--log",
            "--log-prefix=times",
        ]);
        let report =
            output_of(pgbench.args([format!("--client={callers}"), format!("--time={seconds}")]))?;
        let rate = report.split_once("tps = ").and_then(|(_, rest)| rest.split(' ').next());
        let rate: f64 = rate.context("pgbench gives no rate")?.parse()?;

        let mut tally = Tally::default();
        let mut count = 0.0;
        for file in fs::read_dir(&self.directory)? {
            let path = file?.path();
            if path.file_stem().is_some_and(|stem| stem == "times") {
                // The third column of a transaction's line is its time in microseconds.
                for micros in
                    fs::read_to_string(&path)?.lines().filter_map(|line| line.split(' ').nth(2))
                {
                    let answer = Answer { method: 0, is_local: false, is_rejected: false };
                    tally.record(&answer, Duration::from_micros(micros.parse()?));
                    count += 1.0;
                }
                fs::remove_file(path)?;
            }
        }
        // Its rate leaves out the time to connect.
        tally.elapsed = Duration::try_from_secs_f64(count / rate)?;
        Ok(tally)
    }
}

impl Drop for Postgres {
    /// A server that is killed outright leaves its children and its shared memory behind.
    fn drop(&mut self) {
        for Process(server) in &mut self.servers {
            let _stopped =
                kill(Pid::from_raw(server.id() as i32), Signal::SIGQUIT).map(|()| server.wait());
        }
    }
}
