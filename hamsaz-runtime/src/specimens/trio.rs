//! Three replicas joined by one queue.

use super::tally::{self, ADD, TAKE, Tally};
use crate::net::hello::Hello;
use crate::protocol::Core;
use crate::protocol::ids::{Identity, Incarnation, ObjectId, ReplicaId};
use crate::protocol::ledger::Ledger;
use crate::protocol::members::{Change, Member};
use crate::protocol::message::Message;
use crate::protocol::op::{Op, OpId, Route, Submission, Waiter};
use crate::protocol::permits::Policy;
use crate::protocol::retries::{RetryId, RetryLimits};
use crate::protocol::settings::{SILENCE_TICKS, Settings};
use crate::protocol::snapshot::Snapshot;
use crate::protocol::write::{Stored, Write};
use hamsaz_core::plan::MethodId;

/// A message with the ids of its sender and its addressee.
pub type Sent = (u8, u8, Message);

/// More than any exchange between sound replicas takes.
const ROUNDS_PER_TICK: usize = 12;

pub struct Trio {
    pub cores: [Core; 3],
    pub sent: Vec<Sent>,
    delivered: usize,
    /// The replica that hears nothing and is not heard.
    pub cut_off: Option<u8>,
    /// All that replica 1 asked of its disk.
    pub writes: Vec<Write>,
}

pub fn identity(id: u8) -> Identity {
    Identity { id: ReplicaId(id.into()), incarnation: Incarnation(u64::from(id) * 1111) }
}

fn founded() -> Ledger {
    let founder = |id: u64| {
        (
            ReplicaId(id),
            Member { address: format!("localhost:{id}"), incarnation: None, voter: true },
        )
    };
    let blank = Ledger::blank(&tally::catalog(), Some(Box::new(Tally(5))), RetryLimits::default());
    blank.found("specimen", [1, 2, 3].map(founder).into(), &Default::default())
}

pub fn hello() -> Hello {
    Hello::new("specimen".into(), identity(1), &tally::catalog(), &founded().book)
}

impl Trio {
    pub fn founding() -> Snapshot {
        Snapshot::of(&founded())
    }

    pub fn with_leader() -> Self {
        let settings =
            Settings { snapshot_after_bytes: 1500, batch_bytes: 200, ..Settings::default() };
        let founding = Self::founding();
        let mut cores = [1, 2, 3].map(|id| {
            let stored = Stored::new(identity(id), &founding);
            Core::recover(stored, tally::catalog(), settings.clone(), id.into())
                .expect("a sound start")
        });
        cores[0].campaign();
        let mut trio =
            Self { cores, sent: Vec::new(), delivered: 0, cut_off: None, writes: Vec::new() };
        trio.run(2);
        trio
    }

    /// A cluster that has been through calls of each kind, a snapshot transfer, a removal and a recall.
    pub fn lively() -> Self {
        let mut trio = Self::with_leader();
        trio.cut_off = Some(3);
        for n in 0..30 {
            trio.call(2, ADD, n, Route::Local);
            trio.run(1);
        }
        trio.cut_off = None;
        trio.call(1, TAKE, 200, Route::Ordered(Some(RetryId::Key(b"key".to_vec()))));
        trio.call(2, TAKE, 255, Route::Ordered(Some(RetryId::Ticket { since: 1, nonce: 9 })));
        trio.submit(2, Op::Latest);
        trio.run(SILENCE_TICKS);
        trio.submit(
            2,
            Op::Membership(Change::Add { id: ReplicaId(4), address: "localhost:4".into() }),
        );
        trio.submit(2, Op::Membership(Change::Remove(ReplicaId(3))));
        trio.submit(2, Op::SetPolicy(ObjectId::FIRST, Policy::Migrating));
        for id in [2, 2, 2, 1, 2, 2, 2, 2, 2] {
            trio.call(id, TAKE, 0, Route::Local);
            trio.run(1);
        }
        // It ends with a permit that is recalled, and a request that waits for it.
        trio.call(1, TAKE, 0, Route::Local);
        (0..3).for_each(|_| trio.round());
        trio
    }

    fn submit(&mut self, id: usize, op: Op) {
        self.cores[id - 1].submit(Waiter { op: OpId(0), deadline: u64::MAX }, op);
    }

    pub fn call(&mut self, id: usize, method: MethodId, n: u8, route: Route) {
        self.submit(
            id,
            Op::Call(Submission {
                object: ObjectId::FIRST,
                version: tally::VERSION,
                method,
                arguments: vec![n].into(),
                route,
            }),
        );
    }

    pub fn deliver(&mut self, (from, to, message): Sent) {
        if let Some(core) = self.cores.get_mut(usize::from(to.wrapping_sub(1))) {
            core.receive(identity(from), message);
        }
    }

    /// Ends a round on each replica that has not halted, and delivers what they sent.
    pub fn round(&mut self) {
        for (from, core) in (1..).zip(&mut self.cores) {
            let Ok((write, outputs)) = core.end_round() else { continue };
            self.writes.extend((from == 1 && !write.is_empty()).then_some(write));
            outputs.fold.into_iter().for_each(|fold| core.folded(fold.run()));
            let sent =
                outputs.messages.into_iter().map(|(to, message)| (from, to.0 as u8, message));
            self.sent.extend(
                sent.filter(|&(from, to, _)| self.cut_off.is_none_or(|id| id != from && id != to)),
            );
        }
        while let Some(sent) = self.sent.get(self.delivered).cloned() {
            self.delivered += 1;
            self.deliver(sent);
        }
    }

    pub fn run(&mut self, ticks: u32) {
        for _ in 0..ticks {
            self.cores.iter_mut().for_each(|core| core.tick(0));
            (0..ROUNDS_PER_TICK).for_each(|_| self.round());
        }
    }
}
