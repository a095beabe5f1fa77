//! Makes this node's hello, and decides from another's whether that is a peer.

use crate::format::ids::{self, Identity};
use crate::format::log::Signature;
use crate::format::peer::PeerHello;
use crate::format::snapshot::ClusterIdentity;
use crate::format::version::PEER_VERSIONS;
use crate::net::handshake::{self, NODE_MAGIC};
use crate::protocol::code::Catalog;
use crate::protocol::committed::ClusterMeta;
use std::collections::BTreeMap;

impl PeerHello {
    pub fn new(cluster: String, identity: Identity, catalog: &Catalog, meta: &ClusterMeta) -> Self {
        let code = catalog.signatures().cloned().collect();
        let mut hello =
            Self { cluster, cluster_identity: None, identity, code, running: BTreeMap::new() };
        hello.follow(meta);
        hello
    }

    pub fn follow(&mut self, meta: &ClusterMeta) {
        let types = meta.types.iter().filter(|_| meta.cluster_identity.is_some());
        let running = types.map(|it| &it.definition.signature);
        self.running = running.map(|it| (it.name.clone(), it.version)).collect();
        self.cluster_identity.clone_from(&meta.cluster_identity);
    }

    /// Its code that `other` would have to run if it followed this node's log.
    fn needed_by<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a Signature> {
        self.code.iter().filter(|Signature { name, version, .. }| {
            self.running.get(name) == Some(version)
                && other.running.get(name).is_none_or(|theirs| theirs.0 <= version.0)
        })
    }

    /// Programs may have different versions, so long as each has the one in force.
    fn objection_to_code(&self, theirs: &Self) -> Option<String> {
        let is_ours = |it: &&Signature| {
            self.needed_by(theirs).any(|ours| (&ours.name, ours.version) == (&it.name, it.version))
        };
        let mut compared = theirs.needed_by(self).chain(theirs.code.iter().filter(is_ours));
        compared.find_map(|it| it.objection(self.code.iter())).or_else(|| {
            let lacks = |ours: &&Signature| theirs.code.iter().all(|it| it.id() != ours.id());
            let Signature { name, version, .. } = self.needed_by(theirs).find(lacks)?;
            Some(format!("its program does not have {version} of `{name}`, which the cluster runs"))
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        handshake::encode(NODE_MAGIC, PEER_VERSIONS, self)
    }

    /// Why the node that sent `theirs` is no peer of this one.
    pub fn objection(&self, theirs: &Self) -> Option<String> {
        if theirs.cluster != self.cluster {
            return Some(format!(
                "it is in the cluster `{}`, not `{}`",
                theirs.cluster, self.cluster
            ));
        }
        if theirs.identity.id == self.identity.id {
            return Some("it has the same id as this node".into());
        }
        self.objection_to_code(theirs).or_else(|| {
            difference(self.cluster_identity.as_ref()?, theirs.cluster_identity.as_ref()?)
        })
    }
}

/// How another cluster's founding differs from ours, in words.
fn difference(ours: &ClusterIdentity, theirs: &ClusterIdentity) -> Option<String> {
    if theirs.founders != ours.founders {
        let [theirs, ours] = [theirs, ours].map(|it| ids::list(it.founders.iter().copied()));
        Some(format!(
            "its cluster was founded by {theirs}, and this one by {ours} \
             (a node that is added later needs `join = true` and an empty directory)"
        ))
    } else if theirs.states != ours.states {
        Some(
            "its cluster was founded with another initial state or backup (all founders need \
             the same, and a wiped node must join under a new id)"
                .into(),
        )
    } else if theirs.plans != ours.plans {
        Some(
            "its cluster was founded with other types, plans or `weights`: run one build on all \
             founders, and give them the same weights"
                .into(),
        )
    } else {
        (theirs != ours).then(|| format!("it belongs to the cluster `{}`", theirs.name))
    }
}
