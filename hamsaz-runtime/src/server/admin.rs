//! Carries out the requests that take the rights of an admin.

use crate::config::check_address;
use crate::format::client::{Admin, Answer, Failure, Reply};
use crate::format::ids::ReplicaId;
use crate::format::log::MembershipChange;
use crate::group::command::{Command, ReplyTo, Salvage};
use crate::group::stop::Stop;
use crate::group::{Lane, ReplicaHandle};
use crate::object::Cause;
use crate::protocol::jobs::{self, JobError};
use crate::protocol::op::Op;
use crate::protocol::snapshot::Snapshot;
use crate::tasks::off_thread;
use crate::view::shown::Pinned;
use std::collections::BTreeMap;
use std::time::Instant;

/// One request, all of whose steps share a deadline.
pub struct AdminTask<'a> {
    pub replica: &'a ReplicaHandle,
    pub deadline: Instant,
}

fn not_allowed(why: String) -> Failure {
    Failure::Refused(Cause::Membership, why)
}

impl AdminTask<'_> {
    pub async fn run(&self, request: Admin) -> Answer {
        match request {
            Admin::Status => Ok(Reply::Status(Box::new(self.ask(Command::Report).await?))),
            Admin::SetPolicy(object, choice) => {
                self.wait(Op::Latest).await?;
                let policy = self.ask(|to| Command::ResolvePolicy(object, choice, to)).await??;
                self.wait(Op::SetPolicy(object, policy)).await
            }
            Admin::Upgrade => {
                self.wait(Op::Latest).await?;
                self.wait(Op::Upgrade).await
            }
            Admin::AddNode(id, address) => {
                let members = self.ask(Command::Members).await?;
                if let Some((other, _)) =
                    members.iter().find(|&(other, it)| other != id && it.address == address)
                {
                    return Err(not_allowed(format!(
                        "{address} is the address of {other}: replace that node"
                    )));
                }
                self.add_node(id, address).await
            }
            Admin::RemoveNode(id) => self.remove_node(id).await,
            Admin::ReplaceNode { old, new, .. } if old == new => {
                Err(not_allowed(format!("the node that replaces {old} needs a new id")))
            }
            Admin::ReplaceNode { old, new, address } => {
                self.wait(Op::Latest).await?;
                let members = self.ask(Command::Members).await?;
                members.needs(&MembershipChange::Remove(old)).map_err(not_allowed)?;
                self.add_node(new, address).await?;
                self.remove_node(old).await
            }
            Admin::Backup => {
                self.wait(Op::Flush).await?;
                self.wait(Op::Latest).await?;
                let source = self.ask(Command::Backup).await?;
                snapshot(|| source.into_backup()).await
            }
            Admin::Salvage => {
                let salvage = self.ask(Command::Salvage).await?;
                let catalog = self.replica.catalog.clone();
                snapshot(move || jobs::checked(salvaged(salvage)?, &catalog)).await
            }
        }
    }

    async fn wait(&self, op: Op) -> Answer {
        self.replica.perform(op, Lane::Coordinated, self.deadline).await
    }

    async fn ask<V>(&self, command: impl FnOnce(ReplyTo<V>) -> Command) -> Result<V, Failure> {
        self.replica.ask(self.deadline, command).await
    }

    async fn add_node(&self, id: ReplicaId, address: String) -> Answer {
        check_address(&address).map_err(|why| Failure::Refused(Cause::Invalid, why))?;
        self.ask(|to| Command::CheckAddress(address.clone(), to)).await?.map_err(not_allowed)?;
        self.change(MembershipChange::Add { id, address }).await
    }

    async fn remove_node(&self, id: ReplicaId) -> Answer {
        if id != self.replica.id {
            return self.change(MembershipChange::Remove(id)).await;
        }
        let retired = self.retire().await;
        if retired.is_err() {
            let _stopped_meanwhile = self.replica.command(Command::StopRetiring).await;
        }
        retired
    }

    /// Removes this node, once all that it has answered is in the log.
    async fn retire(&self) -> Answer {
        // A call that is still queued could be made locally after the flush, and then be lost.
        while self.ask(|to| Command::StartRetiring(self.deadline, to)).await? {
            self.wait(Op::Latest).await?;
        }
        self.wait(Op::Flush).await?;
        self.change(MembershipChange::Remove(self.replica.id)).await
    }

    async fn change(&self, change: MembershipChange) -> Answer {
        // A change is refused by the members as this replica knows them, so it catches up first.
        self.wait(Op::Latest).await?;
        self.wait(Op::Membership(change)).await
    }
}

fn salvaged(Salvage { mut meta, shown, unlogged }: Salvage) -> Result<Snapshot, JobError> {
    if let Some((source, records)) = unlogged {
        // The shown states hold these calls already, but only a committed state keeps what they emit.
        let mut committed = source.into_state()?;
        records.iter().try_for_each(|it| committed.apply_unlogged(it)).map_err(JobError::Halt)?;
        meta = committed.meta;
    }
    let shown: Result<Vec<_>, _> = shown.into_iter().map(Pinned::resolve).collect();
    let shown = BTreeMap::from_iter(meta.object_ids().zip(shown.map_err(JobError::Halt)?));
    Ok(Snapshot::of_parts(&meta.salvaged(), |id| &*shown[&id].machine))
}

async fn snapshot(make: impl FnOnce() -> Result<Snapshot, JobError> + Send + 'static) -> Answer {
    let why = match off_thread(make).await {
        Ok(Ok(snapshot)) => return Ok(Reply::Snapshot(snapshot.bytes)),
        Ok(Err(JobError::Halt(halt))) => Stop::from(halt).to_string(),
        Ok(Err(JobError::Failed(why) | JobError::UnreadableBase(why))) => {
            format!("no backup was made, as {why}")
        }
        Err(why) => why.to_string(),
    };
    Err(Failure::Unavailable(Cause::Other, why))
}
