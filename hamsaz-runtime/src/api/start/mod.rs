//! Starts a durable node.

mod plan_check;

use super::cluster::{Main, Started, main_object};
use super::link::Link;
use super::{Node, Replica, Replicated, StartError, Types};
use crate::config::{Config, ConfigError};
use crate::format::encoding::Unusable;
use crate::format::ids::{Identity, Incarnation, LogIndex, ReplicaId};
use crate::format::snapshot::{MemberInfo, RetryLimits};
use crate::group::engine::Engine;
use crate::group::inbox::Inbox;
use crate::group::transport::{Alone, Transport};
use crate::group::{Driver, Periods, ReadyReplica, Threads, thread_name};
use crate::object::stamp::Stamper;
use crate::protocol::code::Catalog;
use crate::protocol::committed::CommittedState;
use crate::protocol::disk::Stored;
use crate::protocol::snapshot::Snapshot;
use crate::storage::directory::Directory;
use crate::storage::{Contents, StorageError};
use crate::tasks::spawn_background;
use std::path::Path;
use std::sync::Arc;
use std::{fs, io};
use tokio::sync::oneshot;

impl Node {
    /// Opens the node's data directory, starts it, and gives the handle of its object `"main"`.
    ///
    /// `initial` counts only while the directory is new, and must then be the same on all founders.
    /// This does not wait for any peer. The node runs until it is shut down or its last handle is
    /// dropped.
    pub async fn start<T: Replicated>(config: Config, initial: T) -> Result<T::Handle, StartError> {
        let types = Types::new().with::<T>();
        let (node, main) = start_thread(config, types, || Some(main_object(initial))).await?;
        Ok(Replica::<T>::new(node, main.expect("its catalog asks for it")).into())
    }

    /// Opens the node's data directory and starts it, for objects of these types.
    ///
    /// A new cluster has no object until one is [opened](Self::open). A directory from
    /// [`Self::start`] has `"main"`. This does not wait for any peer.
    pub async fn host(config: Config, types: Types) -> Result<Self, StartError> {
        Ok(start_thread(config, types, || None).await?.0)
    }
}

/// The thread that loads the states goes on to run the replica.
///
/// If it ended, glibc would give its arena to the next thread, such as that of a snapshot. The replica would then
/// wait for the arena's lock while that thread frees a whole copy.
async fn start_thread(
    config: Config,
    types: Types,
    main: impl FnOnce() -> Option<Main> + Send + 'static,
) -> Result<Started, StartError> {
    let (sender, started) = oneshot::channel();
    let name = thread_name(ReplicaId(config.id));
    let load = move || start(&config, types, main());
    let serve = |loaded| match loaded {
        Ok((started, replica)) => match sender.send(Ok(started)) {
            Ok(()) => ReadyReplica::run(replica),
            // The node waits for its replica when it is dropped, so that goes first.
            Err(unwanted) => drop((replica, unwanted)),
        },
        Err(why) => drop(sender.send(Err(why))),
    };
    spawn_background(&name, load, serve)?;
    started.await.map_err(|_| io::Error::other("the node's thread panicked while it started"))?
}

fn start(
    config: &Config,
    types: Types,
    main: Option<Main>,
) -> Result<(Started, ReadyReplica), StartError> {
    config.check()?;
    let catalog = types.catalog(main.is_some())?;
    let in_directory = |why| StartError::of_storage(&config.data_dir, why);
    let directory = Directory::lock(&config.data_dir).map_err(in_directory)?;
    #[cfg(feature = "net")]
    let listener = crate::server::tcp::Listener::bind(config)?;
    if directory.is_new().map_err(in_directory)? {
        let identity = Identity { id: ReplicaId(config.id), incarnation: Incarnation(random()?) };
        let backup = config.restore_from.clone().or_else(|| directory.staged_backup());
        let stored =
            Stored::new(identity, &first_snapshot(config, backup.as_deref(), &catalog, main)?);
        directory
            .create(Contents { cluster: config.cluster.clone(), stored })
            .map_err(in_directory)?;
    }
    let (store, Contents { cluster, stored }) = directory.read().map_err(in_directory)?;
    let identity = stored.identity;
    let foreign = |why| in_directory(Unusable::Foreign(why).into());
    if cluster != config.cluster {
        return Err(foreign(format!(
            "it is of the cluster `{cluster}`, and `cluster` is `{}`",
            config.cluster
        )));
    }
    if identity.id.0 != config.id {
        return Err(foreign(format!("it is that of {}, and `id` is {}", identity.id, config.id)));
    }
    let engine = Engine::new(stored, catalog.clone(), config.settings(), random()?);
    let mut engine = engine.map_err(|why| in_directory(why.into()))?;
    engine.core.stamp_with(Stamper::new(config.clock.clone()));
    // The node serves all the same, by the plan that its cluster has.
    for (code, counterexample) in plan_check::refuted(&engine.core.unchecked_code()) {
        tracing::error!(
            "the plan of `{}` does not fit its code: {counterexample}",
            code.signature().name
        );
        engine.core.refute(code, counterexample.to_string());
    }
    let engine = engine.on(store.claim().map_err(in_directory)?);

    let meta = &engine.core.committed().meta;
    let queue = Inbox::new();
    #[cfg(feature = "net")]
    let network = listener.map(|it| it.start(config, &engine.core, queue.0.clone())).transpose()?;
    #[cfg(feature = "net")]
    let replica_slot = network.as_ref().map(|it| it.replica_slot());
    #[cfg(feature = "net")]
    let transport = network.map(|it| Box::new(it) as Box<dyn Transport>);
    #[cfg(not(feature = "net"))]
    let transport: Option<Box<dyn Transport>> = None;
    let transport = match transport {
        Some(transport) => transport,
        None if meta.members.conf_state().voters == [identity.id] => Box::new(Alone),
        None => {
            return Err(ConfigError::new("listen", "it is missing, and this node has peers").into());
        }
    };
    let mut threads = Threads::default();
    let main = engine.open_main();
    let periods = Periods { tick: config.tick, compare: config.compare_every };
    let (replica, ready) =
        threads.add(Driver::new(&config.cluster, engine, transport, queue, periods))?;
    #[cfg(feature = "net")]
    if let Some(slot) = replica_slot {
        slot.get_or_init(|| replica.clone());
    }
    let node = Node::new(Link::Local(replica), config.timeout, types.into(), Arc::new(threads));
    Ok(((node, main), ready))
}

fn random() -> io::Result<u64> {
    getrandom::u64().map_err(io::Error::other)
}

/// What a new data directory starts from.
fn first_snapshot(
    config: &Config,
    backup: Option<&Path>,
    catalog: &Catalog,
    main: Option<Main>,
) -> Result<Snapshot, StartError> {
    let committed = match backup {
        Some(path) => read_backup(config, path, catalog)?,
        None => CommittedState::blank(catalog, main.transpose()?, RetryLimits::default()),
    };
    if !config.join {
        // A backup brings the plans that its cluster ran by, and must always open.
        if backup.is_none() {
            check_founding_plans(catalog)?;
        }
        let mut addresses = config.addresses();
        addresses
            .entry(ReplicaId(config.id))
            .or_insert_with(|| config.listen.clone().unwrap_or_default());
        let founder = |(id, address)| (id, MemberInfo { address, incarnation: None, voter: true });
        return Ok(Snapshot::of(&committed.bootstrap(
            &config.cluster,
            addresses.into_iter().map(founder).collect(),
            &config.weights,
        )));
    }
    let meta = &committed.meta;
    let me = ReplicaId(config.id);
    if let Some(cluster_identity) = meta
        .cluster_identity
        .as_ref()
        .filter(|cluster_identity| cluster_identity.name != config.cluster)
    {
        let why = format!(
            "it is of the cluster `{}`, so it cannot join `{}`",
            cluster_identity.name, config.cluster
        );
        return Err(ConfigError::new("restore_from", why).into());
    }
    if meta.cluster_identity.is_none() && meta.index > LogIndex::ZERO {
        let why = "a salvaged backup can found a new cluster, but not join one";
        return Err(ConfigError::new("restore_from", why).into());
    }
    if meta.members.incarnation(me).is_some() || meta.members.is_removed(me) {
        let why =
            format!("the backup knows {me}, and a restored node is a new member: pick a new id");
        return Err(ConfigError::new("id", why).into());
    }
    Ok(Snapshot::of(&committed))
}

fn check_founding_plans(catalog: &Catalog) -> Result<(), StartError> {
    let newest: Vec<_> = catalog.newest().cloned().collect();
    match plan_check::refuted(&newest).first() {
        None => Ok(()),
        Some((code, counterexample)) => Err(StartError::UnsoundPlan {
            type_name: code.signature().name.clone(),
            counterexample: counterexample.to_string(),
        }),
    }
}

fn read_backup(
    config: &Config,
    path: &Path,
    catalog: &Catalog,
) -> Result<CommittedState, ConfigError> {
    let read = || Ok(Snapshot::decode(&fs::read(path)?, catalog)?);
    read().map_err(|why: StorageError| {
        let setting = if config.restore_from.is_some() { "restore_from" } else { "data_dir" };
        ConfigError::new(setting, format!("cannot start from the backup {}: {why}", path.display()))
    })
}

impl StartError {
    fn of_storage(path: &Path, why: StorageError) -> Self {
        let path = path.to_owned();
        match why {
            StorageError::InUse => Self::InUse { path },
            StorageError::Unusable(Unusable::Foreign(reason)) => Self::Foreign { path, reason },
            StorageError::Unusable(Unusable::Damaged(why)) => Self::Damaged { path, reason: why.0 },
            StorageError::Io(why) => {
                let message = format!("setting `data_dir`: cannot use {}: {why}", path.display());
                Self::Io(io::Error::new(why.kind(), message))
            }
        }
    }
}
