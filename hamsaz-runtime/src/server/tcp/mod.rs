//! A node's port and its connections to peers.
//!
//! It runs on a thread of its own, so that a busy application cannot cost the cluster its leader.

mod endpoint;
pub mod hello;
mod links;
mod port;

use super::clients::ClientServer;
use crate::config::{Config, ConfigError};

use crate::format::ids::ReplicaId;
use crate::format::peer::{Outbox, PeerHello};
use crate::group::ReplicaHandle;
use crate::group::inbox::Inbox;
use crate::group::transport::{SendMessages, Transport};
use crate::net::security::Security;
use crate::protocol::Core;
use crate::protocol::committed::ClusterMeta;
use endpoint::Endpoint;
use links::Links;
use port::Port;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, SystemTime};
use std::{io, thread};
use tokio::runtime::{self, Handle};
use tokio::sync::oneshot;
use tokio::task::AbortHandle;

/// How long the last frames get to leave.
const LINGER: Duration = Duration::from_millis(10);

/// A port that is taken, and not yet served.
pub struct Listener {
    port: Port,
    security: Security,
}

pub struct Network {
    endpoint: Arc<Endpoint>,
    runtime: Handle,
    /// The addresses in this node's settings, which win over those in the log.
    configured: BTreeMap<ReplicaId, String>,
    dialling: BTreeMap<ReplicaId, AbortHandle>,
    thread: Option<(oneshot::Sender<()>, thread::JoinHandle<()>)>,
    _port: Port,
}

impl Listener {
    pub fn bind(config: &Config) -> Result<Option<Self>, ConfigError> {
        let security = Security::load(&config.protection, Some(ReplicaId(config.id)))?;
        let Some(address) = &config.listen else { return Ok(None) };
        let port = Port::bind(address).map_err(|why| {
            ConfigError::new("listen", format!("cannot listen on {address}: {why}"))
        })?;
        Ok(Some(Self { port, security }))
    }

    pub fn start(self, config: &Config, core: &Core, inbox: Inbox) -> io::Result<Network> {
        let Self { port, security } = self;
        let committed = core.committed();
        let hello = PeerHello::new(
            config.cluster.clone(),
            core.identity(),
            &committed.catalog,
            &committed.meta,
        );
        let client_server =
            ClientServer::new(config.cluster.clone(), config.protection.revoked.clone());
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let endpoint = Arc::new(Endpoint {
            security,
            links: Mutex::new(Links::new(hello)),
            inbox,
            client_server,
        });
        let handle = runtime.handle().clone();
        let context = handle.enter();
        runtime.spawn(endpoint.clone().listen(port.listener()?));
        drop(context);
        endpoint.security.watch_files(&handle);
        let (stop, stopped) = oneshot::channel();
        let thread = thread::Builder::new().name("hamsaz-net".into()).spawn(move || {
            runtime.block_on(async {
                let _ = stopped.await;
                tokio::time::sleep(LINGER).await;
            });
            // A name lookup may hang for long, and must not hold the node up.
            runtime.shutdown_timeout(LINGER);
        })?;
        let configured = config.addresses();
        let dialling = BTreeMap::new();
        Ok(Network {
            endpoint,
            runtime: handle,
            configured,
            dialling,
            thread: Some((stop, thread)),
            _port: port,
        })
    }
}

impl Network {
    /// Clients are turned away until the replica runs, and its handle is put here.
    pub fn replica_slot(&self) -> Arc<OnceLock<Arc<ReplicaHandle>>> {
        self.endpoint.client_server.replica.clone()
    }
}

impl Transport for Network {
    fn send(&mut self, messages: Outbox) {
        self.endpoint.send(messages);
    }

    fn sender(&self) -> SendMessages {
        let endpoint = Arc::downgrade(&self.endpoint);
        Box::new(move |messages| {
            if let Some(endpoint) = endpoint.upgrade() {
                endpoint.send(messages);
            }
        })
    }

    fn follow(&mut self, meta: &ClusterMeta) {
        let mut links = self.endpoint.links();
        if links.hello.cluster_identity != meta.cluster_identity {
            // Until now this node would talk to any cluster of the right name.
            links.close_all();
        }
        links.hello.follow(meta);
        let logged = meta.members.iter().map(|(id, member)| (id, &member.address));
        let mut wanted: BTreeMap<_, _> =
            logged.chain(self.configured.iter().map(|(&id, a)| (id, a))).collect();
        wanted.retain(|&id, _| id != links.hello.identity.id && !meta.members.is_removed(id));
        links.problems.retain(|id, _| wanted.contains_key(id));
        for (_, task) in self.dialling.extract_if(.., |id, _| !wanted.contains_key(id)) {
            task.abort();
        }
        for (id, address) in wanted {
            let dial = || self.endpoint.clone().dial(id, address.clone());
            self.dialling.entry(id).or_insert_with(|| self.runtime.spawn(dial()).abort_handle());
        }
    }

    fn problems(&self) -> BTreeMap<ReplicaId, String> {
        let links = self.endpoint.links();
        let own = self.endpoint.security.problem().map(|it| (links.hello.identity.id, it));
        links.problems.clone().into_iter().chain(own).collect()
    }

    fn certificate_expiry(&self) -> Option<SystemTime> {
        self.endpoint.security.certificate_expiry()
    }

    fn check_new_peer(&self, address: &str) -> Result<(), String> {
        if !self.endpoint.security.allows(address) {
            return Err(format!(
                "{address} is not on loopback: the nodes need `tls` or `plain_text`"
            ));
        }
        Ok(())
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
