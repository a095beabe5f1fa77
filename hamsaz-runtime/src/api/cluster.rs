//! Several replicas in one process.

use super::link::Link;
use super::{Node, Replica, Replicated, StartError, Types};
use crate::config::DEFAULT_TIMEOUT;
use crate::format::ids::{Identity, Incarnation, ReplicaId};
use crate::format::peer::Outbox;
use crate::format::snapshot::{MemberInfo, RetryLimits};
use crate::group::engine::Engine;
use crate::group::inbox::Inbox;
use crate::group::transport::{SendMessages, Transport};
use crate::group::{Driver, Periods, Threads};
use crate::object::machine::check_initial;
use crate::object::stamp::Stamper;
use crate::object::{Clock, InitialStateError, Machine, Valid};
use crate::protocol::code::Catalog;
use crate::protocol::committed::CommittedState;
use crate::protocol::disk::Stored;
use crate::protocol::members::MEMBERS_LIMIT;
use crate::protocol::settings::Settings;
use crate::protocol::snapshot::Snapshot;
use crate::view::copies::Opened;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::{array, io};

/// Replicas in this process, with nothing to set up. See [`Node`] for durable ones.
///
/// ```
/// # use hamsaz::Cluster;
/// # use hamsaz_objects::bank::Bank;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let [a, b, c] = Cluster::local(Bank::default()).await?;
/// a.deposit(7, 100).await?;
/// a.flush().await?;
/// b.withdraw(7, 30).await?;
/// assert_eq!(c.latest().await?.accounts[&7], 70);
/// # Ok(()) }
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub struct Cluster;

#[derive(Clone)]
struct Channels {
    me: Identity,
    inboxes: BTreeMap<ReplicaId, Inbox>,
}

impl Transport for Channels {
    fn send(&mut self, messages: Outbox) {
        for (to, message) in messages {
            if let Some(inbox) = self.inboxes.get(&to) {
                inbox.offer(self.me, message);
            }
        }
    }

    fn sender(&self) -> SendMessages {
        let mut channels = self.clone();
        Box::new(move |messages| channels.send(messages))
    }

    fn check_new_peer(&self, _: &str) -> Result<(), String> {
        Err("a local cluster cannot grow".into())
    }
}

/// The state that a new cluster's first object would have. It counts only if there is one.
pub type Main = Result<Box<dyn Machine>, InitialStateError>;

/// A running node, and its object `"main"` if it has one.
pub type Started = (Node, Option<Arc<Opened>>);

pub fn main_object<T: Replicated>(initial: T) -> Main {
    check_initial(&initial).map(|()| Box::new(Valid::new(initial)) as _)
}

/// A replica without a disk has only one life.
pub fn in_process(id: ReplicaId) -> Identity {
    Identity { id, incarnation: Incarnation(0) }
}

/// What replicas without disks start from. They are admitted already.
pub fn bootstrap_in_process(
    name: &str,
    weights: &BTreeMap<ReplicaId, u32>,
    catalog: &Catalog,
    main: Option<Box<dyn Machine>>,
) -> Snapshot {
    let founder = |&id| {
        let incarnation = Some(in_process(id).incarnation);
        (id, MemberInfo { address: "in this process".into(), incarnation, voter: true })
    };
    let committed = CommittedState::blank(catalog, main, RetryLimits::default());
    Snapshot::of(&committed.bootstrap(name, weights.keys().map(founder).collect(), weights))
}

impl Cluster {
    /// Starts `N` replicas in the same state, and gives a handle of each.
    ///
    /// They run the same protocol as durable nodes, but keep nothing on disk. All of them run until
    /// the last handle of any is dropped.
    pub async fn local<T: Replicated, const N: usize>(
        initial: T,
    ) -> Result<[T::Handle; N], StartError> {
        Self::weighted(initial, [1; N]).await
    }

    /// As [`Self::local`], but updates see the time of this clock.
    pub async fn local_with_clock<T: Replicated, const N: usize>(
        initial: T,
        clock: &Clock,
    ) -> Result<[T::Handle; N], StartError> {
        Self::start_with_main(initial, [1; N], Some(clock))
    }

    /// As [`Self::local`], with the weight that each replica's vote has under `commit = vote`.
    pub async fn weighted<T: Replicated, const N: usize>(
        initial: T,
        weights: [u32; N],
    ) -> Result<[T::Handle; N], StartError> {
        Self::start_with_main(initial, weights, None)
    }

    /// Starts `N` nodes for objects of these types, as [`Node::host`] does one.
    pub async fn host<const N: usize>(types: Types) -> Result<[Node; N], StartError> {
        Ok(Self::start(types, None, [1; N], None)?.map(|(node, _)| node))
    }

    /// As [`Self::host`], but updates see the time of this clock.
    pub async fn host_with_clock<const N: usize>(
        types: Types,
        clock: &Clock,
    ) -> Result<[Node; N], StartError> {
        Ok(Self::start(types, None, [1; N], Some(clock))?.map(|(node, _)| node))
    }

    fn start_with_main<T: Replicated, const N: usize>(
        initial: T,
        weights: [u32; N],
        clock: Option<&Clock>,
    ) -> Result<[T::Handle; N], StartError> {
        let main = Some(main_object(initial)?);
        let nodes = Self::start(Types::new().with::<T>(), main, weights, clock)?;
        let handle = |(node, main): (_, Option<_>)| {
            Replica::<T>::new(node, main.expect("it was founded with it")).into()
        };
        Ok(nodes.map(handle))
    }

    fn start<const N: usize>(
        types: Types,
        main: Option<Box<dyn Machine>>,
        weights: [u32; N],
        clock: Option<&Clock>,
    ) -> Result<[Started; N], StartError> {
        const { assert!(N >= 1 && N <= MEMBERS_LIMIT, "a cluster has 1 to 32 replicas") };
        let catalog = types.catalog(main.is_some())?;
        // A name of its own keeps the sessions of two local clusters apart.
        let name = format!("local-{:x}", getrandom::u64().map_err(io::Error::other)?);
        let ids: [_; N] = array::from_fn(|position| ReplicaId(position as u64 + 1));
        let first =
            bootstrap_in_process(&name, &ids.into_iter().zip(weights).collect(), &catalog, main);

        let queues = ids.map(|id| (id, Inbox::new()));
        let inboxes: BTreeMap<_, _> =
            queues.iter().map(|(id, (inbox, _))| (*id, inbox.clone())).collect();
        let mut threads = Threads::default();
        let mut replicas = Vec::new();
        for (id, queue) in queues {
            let me = in_process(id);
            let stored = Stored::new(me, &first);
            let engine = Engine::new(stored, catalog.clone(), Settings::default(), id.0);
            let mut engine = engine.map_err(|why| io::Error::other(why.to_string()))?;
            engine.core.stamp_with(Stamper::new(clock.cloned()));
            if id == ids[0] {
                engine.core.campaign();
            }
            let channels = Box::new(Channels { me, inboxes: inboxes.clone() });
            let main = engine.open_main();
            replicas.push((
                threads.spawn(Driver::new("local", engine, channels, queue, Periods::default()))?,
                main,
            ));
        }
        let threads = Arc::new(threads);
        let types = Arc::new(types);
        Ok(array::from_fn(|position| {
            let (replica, main) = replicas[position].clone();
            let types = types.clone();
            (Node::new(Link::Local(replica), DEFAULT_TIMEOUT, types, threads.clone()), main)
        }))
    }
}
