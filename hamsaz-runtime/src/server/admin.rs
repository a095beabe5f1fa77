//! Carries out the requests that take the rights of an admin.

use crate::api::status::Status;
use crate::api::stopped::Stop;
use crate::config::check_address;
use crate::format::client::request::Admin;
use crate::format::client::request::Answer;
use crate::format::client::request::Failure;
use crate::format::client::request::Reply;
use crate::format::ids::ReplicaId;
use crate::group::driver::Driver;
use crate::group::driver::Phase;
use crate::group::handle::ReplicaHandle;
use crate::group::handle::off_thread;
use crate::protocol::Halt;
use crate::protocol::members::MembershipChange;
use crate::protocol::op::Op;
use crate::protocol::snapshot::Snapshot;
use std::time::Instant;

impl ReplicaHandle {
    pub(crate) async fn administer(&self, request: Admin, deadline: Instant) -> Answer {
        match request {
            Admin::Status => self.ask(deadline, |it| Reply::Status(Status::of(it).into())).await,
            Admin::SetPolicy(object, choice) => {
                self.wait(Op::Latest, deadline).await?;
                let policy = self.ask(deadline, move |it| {
                    choice.resolve(&it.engine.core.committed().meta, object)
                });
                let policy = policy.await?.map_err(Failure::Refused)?;
                self.wait(Op::SetPolicy(object, policy), deadline).await
            }
            Admin::Upgrade => {
                self.wait(Op::Latest, deadline).await?;
                self.wait(Op::Upgrade, deadline).await
            }
            Admin::AddNode(id, address) => {
                let wanted = address.clone();
                let occupant = self.ask(deadline, move |driver| {
                    let mut members = driver.engine.core.committed().meta.members.iter();
                    members.find(|&(other, it)| other != id && it.address == wanted).map(|it| it.0)
                });
                if let Some(other) = occupant.await? {
                    let why = format!("{address} is the address of {other}: replace that node");
                    return Err(Failure::Refused(why));
                }
                self.add_node(id, address, deadline).await
            }
            Admin::RemoveNode(id) => self.remove_node(id, deadline).await,
            Admin::ReplaceNode { old, new, .. } if old == new => {
                Err(Failure::Refused(format!("the node that replaces {old} needs a new id")))
            }
            Admin::ReplaceNode { old, new, address } => {
                self.wait(Op::Latest, deadline).await?;
                let removable = self.ask(deadline, move |driver| {
                    driver
                        .engine
                        .core
                        .committed()
                        .meta
                        .members
                        .needs(&MembershipChange::Remove(old))
                });
                removable.await?.map_err(Failure::Refused)?;
                self.add_node(new, address, deadline).await?;
                self.remove_node(old, deadline).await
            }
            Admin::Backup => {
                self.wait(Op::Flush, deadline).await?;
                self.wait(Op::Latest, deadline).await?;
                let snapshot_job =
                    self.ask(deadline, |driver| driver.engine.core.snapshot_job()).await?;
                snapshot(|| snapshot_job.run()).await
            }
            Admin::Salvage => {
                let held = self.ask(deadline, |driver| {
                    (driver.engine.core.committed().meta.clone(), driver.engine.view.read_states())
                });
                let (meta, shown) = held.await?;
                snapshot(move || {
                    Ok(Snapshot::of_parts(&meta.salvaged(), shown.iter().map(|it| &*it.machine)))
                })
                .await
            }
        }
    }

    async fn add_node(&self, id: ReplicaId, address: String, deadline: Instant) -> Answer {
        check_address(&address).map_err(Failure::Refused)?;
        let checked = address.clone();
        let usable = self.ask(deadline, move |driver| driver.transport.check_new_peer(&checked));
        usable.await?.map_err(Failure::Refused)?;
        self.change(MembershipChange::Add { id, address }, deadline).await
    }

    async fn remove_node(&self, id: ReplicaId, deadline: Instant) -> Answer {
        if id != self.id {
            return self.change(MembershipChange::Remove(id), deadline).await;
        }
        let retired = self.retire(deadline).await;
        if retired.is_err() {
            let _ = self.run(Driver::stop_retiring).await;
        }
        retired
    }

    /// Removes this node, once all that it has answered is in the log.
    async fn retire(&self, deadline: Instant) -> Answer {
        let stop_taking_calls = move |driver: &mut Driver| {
            if let Phase::Serving = driver.phase {
                driver.phase = Phase::Retiring { until: deadline };
            }
            driver.engine.core.holds_calls()
        };
        while self.ask(deadline, stop_taking_calls).await? {
            self.wait(Op::Latest, deadline).await?;
        }
        self.wait(Op::Flush, deadline).await?;
        self.change(MembershipChange::Remove(self.id), deadline).await
    }

    async fn change(&self, change: MembershipChange, deadline: Instant) -> Answer {
        // A change is refused by the members as this replica knows them, so it catches up first.
        self.wait(Op::Latest, deadline).await?;
        self.wait(Op::Membership(change), deadline).await
    }
}

async fn snapshot(make: impl FnOnce() -> Result<Snapshot, Halt> + Send + 'static) -> Answer {
    let made = off_thread(make).await.map_err(|why| Failure::Unavailable(why.to_string()))?;
    made.map(|snapshot| Reply::Snapshot(snapshot.bytes))
        .map_err(|halt| Failure::Unavailable(Stop::from(halt).to_string()))
}
