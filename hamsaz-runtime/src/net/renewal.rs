//! Takes up the TLS files again whenever they change on disk.

use super::tls::Tls;
use crate::config::ConfigError;
use crate::files::read_text;
use crate::format::ids::ReplicaId;
use std::path::{self, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use xxhash_rust::xxh3::xxh3_64;

const CHECK_PERIOD: Duration = Duration::from_secs(1);

pub struct RenewedTls {
    /// `None` for a client.
    own: Option<ReplicaId>,
    /// The authority, the certificate and its key.
    files: [PathBuf; 3],
    state: Mutex<State>,
}

struct State {
    tls: Arc<Tls>,
    /// Those of the files that `tls` was made from.
    hashes: Hashes,
    problem: Option<String>,
}

/// The content is compared, as times of change are coarse and a swapped link keeps them.
type Hashes = [Option<u64>; 3];

fn hashes(files: &[PathBuf; 3]) -> Hashes {
    files.each_ref().map(|file| read_text(file).ok().map(|text| xxh3_64(text.as_bytes())))
}

impl RenewedTls {
    pub fn load(own: Option<ReplicaId>, files: &[PathBuf; 3]) -> Result<Self, ConfigError> {
        // The hashes come first, so that a change while the files are loaded is seen the next time.
        let hashes = hashes(files);
        let tls = Arc::new(Tls::load(own, files)?);
        // The program may change its directory later.
        let files = files.clone().map(|file| path::absolute(&file).unwrap_or(file));
        Ok(Self { own, files, state: Mutex::new(State { tls, hashes, problem: None }) })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What new connections use.
    pub fn current(&self) -> Arc<Tls> {
        self.state().tls.clone()
    }

    /// What an operator should see to, as of the last check.
    pub fn problem(&self) -> Option<String> {
        self.state().problem.clone()
    }

    /// Checks the files for as long as its runtime lives.
    pub async fn watch(self: Arc<Self>) {
        loop {
            let this = self.clone();
            // A slow disk must not hold up the connections.
            let _ = tokio::task::spawn_blocking(move || this.check()).await;
            tokio::time::sleep(CHECK_PERIOD).await;
        }
    }

    fn check(&self) {
        let [_, cert, _] = &self.files;
        let unusable = self.reload().err().map(|why| {
            format!("the TLS files have changed, and the earlier ones stay in use: {why}")
        });
        let expiry =
            self.current().validity.warning().map(|warning| {
                format!("the certificate from {} {warning}: renew it", cert.display())
            });
        let problems = Vec::from_iter(expiry.into_iter().chain(unusable));
        let problem = (!problems.is_empty()).then(|| problems.join("; "));
        let earlier = std::mem::replace(&mut self.state().problem, problem.clone());
        if let Some(problem) = problem.filter(|it| Some(it) != earlier.as_ref()) {
            tracing::warn!("{problem}");
        }
    }

    /// An issuer writes the files one by one, so a failure is often over by the next check.
    fn reload(&self) -> Result<(), ConfigError> {
        let hashes = hashes(&self.files);
        if hashes != self.state().hashes {
            let tls = Arc::new(Tls::load(self.own, &self.files)?);
            let mut state = self.state();
            state.tls = tls;
            state.hashes = hashes;
            tracing::info!("the renewed TLS files are in use");
        }
        Ok(())
    }
}
