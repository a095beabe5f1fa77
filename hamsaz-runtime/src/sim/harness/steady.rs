//! A load on an object with an `order` in which every call overlaps the next.

use super::bare::BareCores;
use crate::api::Replicated;
use crate::format::client::Reply;
use crate::format::ids::{CodeVersion, ObjectId};
use crate::format::log::{CallBatch, CallId};
use crate::object::Call;
use crate::protocol::op::{Millis, Op, OpId, Waiter};
use crate::protocol::snapshot::Snapshot;
use crate::sim::checks::traffic::Traffic;
use std::collections::BTreeMap;

/// A cluster that settles nothing for this many rounds is stuck.
const IDLE_ROUNDS_LIMIT: u64 = 1000;

/// Replicas whose callers each make a call as soon as they have a receipt for the last. A message
/// takes one round, so calls are always under way and only `hold` lets a group close.
pub struct SteadyLoad<T> {
    cluster: BareCores<T>,
    update: CallBatch,
    /// For each replica, how many of its callers have no call waiting.
    idle_callers: Vec<usize>,
    round: u64,
    /// The round in which each unsettled call was asked for.
    asked_at: BTreeMap<CallId, u64>,
}

/// What happened while some calls were settled.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stretch {
    /// The calls that their origins settled.
    pub calls: u64,
    /// The most unsettled calls that a replica had.
    pub longest_tail: usize,
    /// The most rounds from asking for a call to its being settled at its origin.
    pub longest_wait_rounds: u64,
    /// The size of a snapshot at the end.
    pub snapshot_bytes: usize,
    /// Each counts once, though every peer gets it.
    pub acknowledgements: u64,
    /// Likewise.
    pub votes: u64,
}

impl<T: Replicated> SteadyLoad<T> {
    /// Three replicas with so many callers each. The call must always be permissible.
    pub fn new<R, E>(initial: T, callers: usize, call: &Call<T, R, E>) -> Self {
        let parts = [(call.method(), call.arguments().to_vec().into())].into();
        Self {
            cluster: BareCores::new(initial, 3),
            update: CallBatch { parts, ..CallBatch::default() },
            idle_callers: vec![callers; 3],
            round: 0,
            asked_at: BTreeMap::new(),
        }
    }

    /// Goes on until at least so many more calls are settled.
    pub fn run(&mut self, calls: u64) -> Stretch {
        let (mut stretch, mut traffic, mut idle_rounds) = <(Stretch, Traffic, u64)>::default();
        while stretch.calls < calls {
            let before = stretch.calls;
            self.play_round(&mut stretch, &mut traffic);
            idle_rounds = if stretch.calls == before { idle_rounds + 1 } else { 0 };
            assert!(idle_rounds < IDLE_ROUNDS_LIMIT, "nothing is settled any more: {stretch:?}");
        }
        Stretch {
            snapshot_bytes: Snapshot::of(self.cluster.cores[0].committed()).bytes.len(),
            acknowledgements: traffic.acknowledgements,
            votes: traffic.votes(),
            ..stretch
        }
    }

    fn play_round(&mut self, stretch: &mut Stretch, traffic: &mut Traffic) {
        self.round += 1;
        let mut in_flight = Vec::new();
        for (core, idle) in self.cluster.cores.iter_mut().zip(&mut self.idle_callers) {
            for _ in 0..std::mem::take(idle) {
                let update = Box::new(self.update.clone());
                let waiter = Waiter { op: OpId(self.round as usize), deadline: Millis(u64::MAX) };
                core.submit(waiter, Op::Propose(ObjectId::FIRST, CodeVersion::of::<T>(), update));
            }
            let (_write, outputs) = core.end_round().expect("a sound replica goes on");
            outputs.jobs.into_iter().for_each(|job| core.job_done(job.run()));
            for (OpId(round), outcome) in outputs.replies {
                let Ok(Reply::Tentative(id, ..)) = outcome else {
                    panic!("a call got {outcome:?}")
                };
                self.asked_at.insert(id, round as u64);
                *idle += 1;
            }
            let from = core.identity();
            let own = outputs.settled_calls.iter().filter(|(_, id)| id.origin == from.id);
            for asked_at in own.filter_map(|(_, id)| self.asked_at.remove(id)) {
                stretch.calls += 1;
                stretch.longest_wait_rounds =
                    stretch.longest_wait_rounds.max(self.round - asked_at);
            }
            let history = core.history(ObjectId::FIRST).expect("the object reorders its calls");
            stretch.longest_tail = stretch.longest_tail.max(history.tail().len());
            in_flight.extend(outputs.messages.into_iter().map(|(to, message)| (from, to, message)));
        }
        for (from, to, message) in in_flight {
            traffic.observe(&message).expect("nobody votes twice");
            self.cluster.cores[to.0 as usize - 1].receive(from, message);
        }
    }
}
