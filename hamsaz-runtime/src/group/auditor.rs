//! Has the members compare their states now and then, and keeps the alarms that this raises.

use super::command::Command;
use super::engine::Engine;
use super::inbox::Inbox;
use super::stop::Stop;
use crate::format::ids::{LogIndex, ReplicaId};
use crate::format::peer::{Message, Outbox};
use crate::protocol::audit::{Findings, ShownSummary};
use crate::protocol::jobs::JobError;
use crate::protocol::{Core, Halt};
use crate::tasks::spawn_background;
use crate::view::shown::Pinned;
use std::collections::{BTreeMap, BTreeSet};
use std::panic::{self, AssertUnwindSafe};

use std::time::{Duration, Instant};

/// The most objects that one alarm names.
const NAMED_OBJECTS_LIMIT: usize = 8;

pub struct Auditor {
    period: Duration,
    last_called: Instant,
    /// The index that this replica is to look at, once it has got there.
    wanted: Option<LogIndex>,
    is_running: bool,
    /// The latest digests of each member, this one included.
    digests: BTreeMap<ReplicaId, (LogIndex, Vec<u64>)>,
    /// The index of the latest comparison with each peer.
    compared: BTreeMap<ReplicaId, LogIndex>,
    /// By the member that each is about. One lasts until a later comparison comes out well.
    alarms: BTreeMap<ReplicaId, String>,
}

impl Auditor {
    pub fn new(period: Duration) -> Self {
        Self {
            period,
            last_called: Instant::now(),
            wanted: None,
            is_running: false,
            digests: BTreeMap::new(),
            compared: BTreeMap::new(),
            alarms: BTreeMap::new(),
        }
    }

    pub fn alarms(&self) -> impl ExactSizeIterator<Item = &String> {
        self.alarms.values()
    }

    pub fn compared_with(&self, peer: ReplicaId) -> Option<LogIndex> {
        self.compared.get(&peer).copied()
    }

    /// Takes an [`Message::Audit`] or a [`Message::Digests`].
    pub fn receive(&mut self, core: &Core, from: ReplicaId, message: Message) {
        match message {
            Message::Audit(index) if core.leader() == Some(from) => self.wanted = Some(index),
            Message::Digests(index, digests) => {
                self.digests.insert(from, (index, digests));
                self.compare(core);
            }
            _ => {}
        }
    }

    /// Calls for an audit and starts one, as far as they are due. Call it between rounds.
    pub fn advance(&mut self, engine: &Engine, inbox: &Inbox, now: Instant) -> Outbox {
        let core = &engine.core;
        let mut messages = Outbox::new();
        let me = core.identity().id;
        let index = core.committed().meta.index;
        let is_due = !self.period.is_zero() && now - self.last_called >= self.period;
        if is_due && core.leader() == Some(me) && !self.is_running {
            self.last_called = now;
            let mut peers = peers(core).filter(|&peer| core.reaches(peer));
            let own = self.digests.get(&me).map(|(index, _)| *index);
            // An idle cluster is compared once, and then costs nothing.
            if own != Some(index) || peers.any(|peer| self.compared_with(peer) != own) {
                messages = to_peers(core, &Message::Audit(index));
                self.wanted = Some(index);
            }
        }
        if let Some(wanted) = self.wanted.take_if(|wanted| *wanted <= index && !self.is_running) {
            self.start(engine, wanted, inbox.clone());
        }
        messages
    }

    fn start(&mut self, engine: &Engine, index: LogIndex, inbox: Inbox) {
        let Some(audit) = engine.core.audit(index) else { return };
        let shown = engine.view.pin_all();
        let span = tracing::debug_span!("audit", index = index.0);
        let work = move || {
            let run = || {
                let _span = span.entered();
                // These come first, since readers pay for as long as a state is held.
                let summary = |pinned: Pinned| Ok(ShownSummary::of(&*pinned.resolve()?.machine));
                let shown = shown.into_iter().map(summary).collect::<Result<_, _>>();
                audit.run(shown.map_err(JobError::Halt)?)
            };
            let findings = panic::catch_unwind(AssertUnwindSafe(run));
            findings.unwrap_or_else(|_| Err(JobError::Failed("it panicked".into())))
        };
        let deliver = move |findings| inbox.command(Command::AuditDone(index, findings));
        self.is_running = spawn_background("hamsaz-audit", work, deliver).is_ok();
    }

    /// Takes this replica's own findings, and gives the messages that tell its peers.
    pub fn finish(
        &mut self,
        core: &Core,
        index: LogIndex,
        findings: Result<Findings, JobError>,
    ) -> Outbox {
        let me = core.identity().id;
        self.is_running = false;
        let Findings { digests, mut unexplained, broken_invariants, .. } = match findings {
            Ok(findings) => findings,
            Err(error) => {
                let why = match error {
                    JobError::Failed(why)
                    | JobError::UnreadableBase(why)
                    | JobError::Halt(Halt::Diverged(why)) => why,
                    JobError::Halt(halt) => Stop::from(halt).to_string(),
                };
                self.set_alarm(
                    me,
                    Some(format!("{me} cannot replay its own log up to {index}: {why}")),
                );
                return Outbox::new();
            }
        };
        unexplained.truncate(NAMED_OBJECTS_LIMIT);
        let mut alarms = Vec::new();
        if !unexplained.is_empty() {
            alarms.push(format!(
                "{me} shows {unexplained:?} otherwise than a replay of its calls does"
            ));
        }
        for (object, invariant) in broken_invariants.iter().take(NAMED_OBJECTS_LIMIT) {
            alarms
                .push(format!("at {me}, the object {object:?} breaks the invariant `{invariant}`"));
        }
        self.set_alarm(me, (!alarms.is_empty()).then(|| alarms.join("; ")));
        let messages = to_peers(core, &Message::Digests(index, digests.clone()));
        self.digests.insert(me, (index, digests));
        self.compare(core);
        messages
    }

    fn compare(&mut self, core: &Core) {
        let me = core.identity().id;
        let meta = &core.committed().meta;
        self.forget_former_members(core);
        let Some((index, ours)) = self.digests.get(&me).cloned() else { return };
        for peer in peers(core) {
            let Some((_, theirs)) = self.digests.get(&peer).filter(|(at, _)| *at == index) else {
                continue;
            };
            let types = meta.types.iter().enumerate();
            let differing = types.filter(|&(kind, _)| ours.get(kind) != theirs.get(kind));
            let names: Vec<_> =
                differing.map(|(_, it)| format!("`{}`", it.definition.signature.name)).collect();
            let alarm = format!("{me} and {peer} differ in their states of {}", names.join(", "));
            self.set_alarm(peer, (!names.is_empty()).then_some(alarm));
            self.compared.insert(peer, index);
        }
    }

    pub fn forget_former_members(&mut self, core: &Core) {
        let members: BTreeSet<_> = peers(core).chain([core.identity().id]).collect();
        self.digests.retain(|id, _| members.contains(id));
        self.compared.retain(|id, _| members.contains(id));
        self.alarms.retain(|id, _| members.contains(id));
    }

    fn set_alarm(&mut self, about: ReplicaId, alarm: Option<String>) {
        let earlier = self.alarms.remove(&about);
        if let Some(alarm) = alarm {
            if earlier.as_ref() != Some(&alarm) {
                tracing::error!("the audit has raised an alarm: {alarm}");
            }
            self.alarms.insert(about, alarm);
        }
    }
}

fn peers(core: &Core) -> impl Iterator<Item = ReplicaId> {
    core.committed().meta.members.iter().map(|(id, _)| id).filter(|&id| id != core.identity().id)
}

fn to_peers(core: &Core, message: &Message) -> Outbox {
    peers(core).map(|peer| (peer, message.clone())).collect()
}
