//! Carries messages between processes, over TCP and TLS.
//!
//! It runs on a thread of its own, so that a busy application cannot cost the cluster its leader.

mod certificates;
mod connection;
pub mod hello;
mod links;
mod tls;

pub use certificates::issue_certificates;
pub use tls::Tls;

use crate::node::{Inbox, Transport};
use crate::protocol::frame;
use crate::protocol::ids::ReplicaId;
use crate::protocol::ledger::Book;
use crate::protocol::message::Outbox;
use connection::Endpoint;
use hello::Hello;
use links::Links;
use std::collections::BTreeMap;
use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{io, thread};
use tokio::runtime::{self, Handle};
use tokio::sync::oneshot;
use tokio::task::AbortHandle;

/// How long the last frames get to leave.
const LINGER: Duration = Duration::from_millis(10);

pub enum Security {
    Tls(Tls),
    LoopbackOnly,
    /// Plain text anywhere, by the user's explicit choice.
    PlainText,
}

/// Whether an address is on loopback, going by its text alone.
pub fn is_loopback(address: &str) -> bool {
    let by_name =
        address.rsplit_once(':').is_some_and(|(host, _)| host.eq_ignore_ascii_case("localhost"));
    by_name || address.parse::<SocketAddr>().is_ok_and(|address| address.ip().is_loopback())
}

pub struct Network {
    endpoint: Arc<Endpoint>,
    runtime: Handle,
    /// The addresses in this node's settings, which win over those in the log.
    configured: BTreeMap<ReplicaId, String>,
    dialling: BTreeMap<ReplicaId, AbortHandle>,
    thread: Option<(oneshot::Sender<()>, thread::JoinHandle<()>)>,
}

impl Network {
    pub fn start(
        listener: TcpListener,
        security: Security,
        hello: Hello,
        configured: BTreeMap<ReplicaId, String>,
        inbox: Inbox,
    ) -> io::Result<Self> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let endpoint = Arc::new(Endpoint { security, links: Mutex::new(Links::new(hello)), inbox });
        listener.set_nonblocking(true)?;
        let handle = runtime.handle().clone();
        let context = handle.enter();
        runtime.spawn(endpoint.clone().listen(tokio::net::TcpListener::from_std(listener)?));
        drop(context);
        let (stop, stopped) = oneshot::channel();
        let thread = thread::Builder::new().name("hamsaz-net".into()).spawn(move || {
            runtime.block_on(async {
                let _ = stopped.await;
                tokio::time::sleep(LINGER).await;
            });
            // A name lookup may hang for long, and must not hold the node up.
            runtime.shutdown_timeout(LINGER);
        })?;
        let dialling = BTreeMap::new();
        Ok(Self { endpoint, runtime: handle, configured, dialling, thread: Some((stop, thread)) })
    }
}

impl Transport for Network {
    fn send(&mut self, messages: Outbox) {
        let links = self.endpoint.links();
        for (to, message) in messages {
            links.send(to, || frame::encode(&message));
        }
    }

    fn follow(&mut self, book: &Book) {
        let mut links = self.endpoint.links();
        if links.hello.charter != book.charter {
            // Until now this node would talk to any cluster of the right name.
            links.close_all();
        }
        links.hello.follow(book);
        let logged = book.members.iter().map(|(id, member)| (id, &member.address));
        let mut wanted: BTreeMap<_, _> =
            logged.chain(self.configured.iter().map(|(&id, a)| (id, a))).collect();
        wanted.retain(|&id, _| id != links.hello.identity.id && !book.members.is_removed(id));
        links.problems.retain(|id, _| wanted.contains_key(id));
        self.dialling.retain(|id, task| {
            wanted.contains_key(id) || {
                task.abort();
                false
            }
        });
        for (id, address) in wanted {
            let dial = || self.endpoint.clone().dial(id, address.clone());
            self.dialling.entry(id).or_insert_with(|| self.runtime.spawn(dial()).abort_handle());
        }
    }

    fn problems(&self) -> BTreeMap<ReplicaId, String> {
        self.endpoint.links().problems.clone()
    }

    fn check_new_peer(&self, address: &str) -> Result<(), String> {
        if matches!(self.endpoint.security, Security::LoopbackOnly) && !is_loopback(address) {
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
