//! Long histories of an object with an `order`, on replicas that are split and joined at will.

use super::bare::BareCores;
use crate::api::{Replicated, State};
use crate::format::client::{Reply, Settlement};
use crate::format::ids::{CodeVersion, ObjectId};
use crate::format::log::CallBatch;
use crate::object::Call;
use crate::protocol::op::{Millis, Op, OpId, Waiter};
use crate::protocol::optimistic::{History, UnsettledCall};
use std::sync::Arc;

/// A call that has no answer after so many ticks times out.
const CALL_TICKS: u64 = 40;
/// A healed cluster that has not settled after so many ticks is stuck.
const SETTLING_TICKS_LIMIT: u64 = 1000;

/// The real protocol, with no disk and none of the simulator's checks. Replicas count from 0.
pub struct Partitioned<T> {
    cluster: BareCores<T>,
    /// Two replicas can talk if they have the same number here.
    sides: Vec<usize>,
    ticks: u64,
    /// The answer to the call that is under way.
    answer: Option<Option<Accepted>>,
}

/// A call that got a receipt.
#[derive(Clone)]
pub struct Accepted(Arc<UnsettledCall>);

impl Accepted {
    /// Whether its replica had `other` when it was made.
    pub fn follows(&self, other: &Self) -> bool {
        self.0.follows(other.0.id)
    }
}

impl<T: Replicated> Partitioned<T> {
    /// Two or more replicas, which can all talk.
    pub fn new(initial: T, replicas: usize) -> Self {
        let cluster = BareCores::new(initial, replicas as u64);
        Self { cluster, sides: vec![0; replicas], ticks: 0, answer: None }
    }

    /// Puts each replica on a side.
    pub fn split(&mut self, sides: impl IntoIterator<Item = usize>) {
        self.sides.iter_mut().zip(sides).for_each(|(side, new)| *side = new);
    }

    /// Makes a call, and gives it unless it is rejected or times out. No peer has taken it in yet.
    pub fn call<R, E>(&mut self, replica: usize, call: &Call<T, R, E>) -> Option<Accepted> {
        let parts = [(call.method(), call.arguments().to_vec().into())].into();
        let batch = Box::new(CallBatch { parts, ..CallBatch::default() });
        let waiter = Waiter { op: OpId(0), deadline: Millis(self.ticks + CALL_TICKS) };
        let op = Op::Propose(ObjectId::FIRST, CodeVersion::of::<T>(), batch);
        self.cluster.cores[replica].submit(waiter, op);
        self.end_round(replica);
        loop {
            match self.answer.take() {
                Some(answer) => return answer,
                None => self.tick(),
            }
        }
    }

    /// Has one replica take in what was sent to it. False if it had nothing to say.
    pub fn end_round(&mut self, replica: usize) -> bool {
        let core = &mut self.cluster.cores[replica];
        let (_write, outputs) = core.end_round().expect("a sound replica goes on");
        outputs.jobs.into_iter().for_each(|job| core.job_done(job.run()));
        let from = core.identity();
        let is_active = core.is_busy() || !outputs.messages.is_empty();
        for (_, answer) in outputs.replies {
            self.answer = Some(match answer {
                Ok(Reply::Tentative(id, ..)) => {
                    Some(Accepted(self.history(replica).tail()[&id].clone()))
                }
                _ => None,
            });
        }
        for (to, message) in outputs.messages {
            let to = to.0 as usize - 1;
            if self.sides[to] == self.sides[replica] {
                self.cluster.cores[to].receive(from, message);
            }
        }
        is_active
    }

    /// Lets a tick pass, and the replicas talk until they have no more to say.
    pub fn tick(&mut self) {
        self.ticks += 1;
        self.cluster.cores.iter_mut().for_each(|core| core.tick(Millis(self.ticks)));
        while (0..self.sides.len()).filter(|&replica| self.end_round(replica)).count() > 0 {}
    }

    /// Joins all replicas, and runs until each has settled every call.
    pub fn settle(&mut self) {
        self.sides.fill(0);
        let deadline = self.ticks + SETTLING_TICKS_LIMIT;
        let is_at_rest = |this: &Self, replica: usize| {
            let [core, first] = [replica, 0].map(|it| &this.cluster.cores[it]);
            this.unsettled_calls(replica) == 0
                && core.is_drained()
                && core.committed().meta.index == first.committed().meta.index
        };
        while !(0..self.sides.len()).all(|replica| is_at_rest(self, replica)) {
            assert!(self.ticks < deadline, "the calls are not being settled");
            self.tick();
        }
    }

    fn history(&self, replica: usize) -> &History {
        let history = self.cluster.cores[replica].history(ObjectId::FIRST);
        history.expect("the object reorders its calls")
    }

    /// How many calls a replica has, and has not settled.
    pub fn unsettled_calls(&self, replica: usize) -> usize {
        self.history(replica).tail().len()
    }

    /// Whether the first replica has settled a call as dropped.
    pub fn is_dropped(&self, call: &Accepted) -> bool {
        matches!(self.history(0).settlement(call.0.id), Settlement::Settled(Err(_)))
    }

    /// A copy of the state that a replica shows.
    pub fn state(&self, replica: usize) -> State<T> {
        self.cluster.state(replica)
    }
}
