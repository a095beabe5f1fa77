//! How messages leave a replica. They come back through its inbox.

use crate::format::ids::ReplicaId;
use crate::format::peer::Outbox;
use crate::protocol::committed::ClusterMeta;
use std::collections::BTreeMap;
use std::time::SystemTime;

pub type SendMessages = Box<dyn FnMut(Outbox) + Send>;

pub trait Transport: Send {
    /// Sends without waiting, and may drop.
    fn send(&mut self, messages: Outbox);

    /// A way for another thread to send, while the replica's own is busy.
    fn sender(&self) -> SendMessages {
        Box::new(drop)
    }

    /// Learns who the peers are now.
    fn follow(&mut self, _meta: &ClusterMeta) {}

    /// Why some peers cannot be reached. Under this node's own id is any trouble with its certificate.
    fn problems(&self) -> BTreeMap<ReplicaId, String> {
        BTreeMap::new()
    }

    /// When the certificate that it shows ends.
    fn certificate_expiry(&self) -> Option<SystemTime> {
        None
    }

    /// Whether a peer at this address could ever be reached.
    fn check_new_peer(&self, address: &str) -> Result<(), String>;
}

/// The transport of a node that has no address.
pub struct Alone;

impl Transport for Alone {
    fn send(&mut self, _: Outbox) {}

    fn check_new_peer(&self, _: &str) -> Result<(), String> {
        Err("this node has no `listen` address: restart it with one before adding others".into())
    }
}
