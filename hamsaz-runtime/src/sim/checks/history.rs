//! What the clients were told, and the checks of it against what the replicas hold.

use crate::format::client::{Answer, Consistency, Failure, Reply};
use crate::format::ids::{CodeVersion, ReplicaId};
use crate::format::snapshot::Verdict;
use crate::object::Cause;
use crate::protocol::op::OpId;
use crate::sim::world::traced::{TraceId, Traced};
use crate::sim::{Check, Fault, Finding};
use hamsaz_core::plan::MethodId;
use std::collections::{BTreeMap, BTreeSet};

/// Orders the events of a run.
pub type Moment = i64;

/// In a run with an upgrade, the switch is traced like a call, with this number.
pub const UPGRADE: TraceId = 0;

pub struct CallRecord {
    pub version: CodeVersion,
    pub method: MethodId,
    pub arguments: Vec<u8>,
    pub invoked: Moment,
    /// The first verdict that a client got, and when.
    pub verdict: Option<(Verdict, Moment)>,
    /// The replica that answered it with no word from the log.
    pub answered_locally_by: Option<ReplicaId>,
    /// When a replica first applied it from the log.
    pub logged: Option<Moment>,
    /// How many of its attempts were not told that they had no effect.
    pub open_attempts: u32,
    /// By a client's failover, whatever its attempts were told.
    pub is_said_to_have_no_effect: bool,
}

/// What an operation promises when it succeeds.
pub enum Expectation {
    Call(TraceId, Consistency),
    /// These calls are in the log.
    Logged(Vec<TraceId>),
    /// The replica shows these calls.
    Shown(Vec<TraceId>),
    /// The cluster has an object of this name.
    Object(&'static str),
    Nothing,
}

pub struct Attempt {
    pub node: ReplicaId,
    promise: Expectation,
    pub outcome: Option<Answer>,
}

#[derive(Default)]
pub struct ClientHistory {
    clock: Moment,
    pub calls: Vec<CallRecord>,
    pub attempts: Vec<Attempt>,
    /// The calls that the log has applied, in its order.
    pub log: Vec<TraceId>,
    /// The calls that each removed replica handed back.
    pub handed_back: BTreeMap<ReplicaId, Vec<TraceId>>,
}

impl ClientHistory {
    fn now(&mut self) -> Moment {
        self.clock += 1;
        self.clock
    }

    fn call(&mut self, id: TraceId) -> &mut CallRecord {
        &mut self.calls[id as usize]
    }

    pub fn new_call(
        &mut self,
        version: CodeVersion,
        (method, arguments): (MethodId, Vec<u8>),
    ) -> TraceId {
        let invoked = self.now();

        self.calls.push(CallRecord {
            version,
            method,
            arguments,
            invoked,
            verdict: None,
            answered_locally_by: None,
            logged: None,
            open_attempts: 0,
            is_said_to_have_no_effect: false,
        });
        self.calls.len() as TraceId - 1
    }

    pub fn begin(&mut self, node: ReplicaId, promise: Expectation) -> OpId {
        if let Expectation::Call(id, _) = promise {
            self.call(id).open_attempts += 1;
        }
        self.attempts.push(Attempt { node, promise, outcome: None });
        OpId(self.attempts.len() - 1)
    }

    /// The calls that `node` has accepted by itself.
    pub fn accepted_by(&self, node: ReplicaId) -> impl Iterator<Item = TraceId> {
        let accepted = move |call: &CallRecord| {
            call.answered_locally_by == Some(node) && matches!(call.verdict, Some((Ok(_), _)))
        };
        (0..).zip(&self.calls).filter(move |(_, call)| accepted(call)).map(|(id, _)| id)
    }

    /// Checks a replica's committed state against the longest one so far, and may extend that.
    pub fn observe_log(&mut self, node: ReplicaId, applied: &[TraceId]) -> Finding {
        let common = applied.len().min(self.log.len());
        if applied[..common] != self.log[..common] {
            return Fault::at(
                Check::Convergence,
                format!("{node} applied the log in another order"),
            );
        }
        for &id in &applied[common..] {
            let now = self.now();
            if self.call(id).logged.replace(now).is_some() {
                return Fault::at(Check::ExactlyOnce, format!("call {id} is in the log twice"));
            }
            self.log.push(id);
        }
        Ok(())
    }

    /// Takes a reply, and checks its promise against what its replica shows.
    pub fn end(&mut self, op: OpId, outcome: Answer, shown: Option<&Traced>) -> Finding {
        let now = self.now();
        let attempt = &mut self.attempts[op.0];
        let node = attempt.node;
        if attempt.outcome.replace(outcome.clone()).is_some() {
            return Fault::at(Check::ExactlyOnce, format!("{node} answered one operation twice"));
        }
        let mut must_show = &[][..];
        let mut must_be_logged = &[][..];
        match (&attempt.promise, outcome) {
            (Expectation::Call(id, consistency), Ok(Reply::Judged(verdict, path))) => {
                let was_local = path.is_local();
                let call = &mut self.calls[*id as usize];
                let (first, _) = call.verdict.get_or_insert((verdict.clone(), now));
                if *first != verdict {
                    return Fault::at(
                        Check::ExactlyOnce,
                        format!("call {id} got two different answers"),
                    );
                }
                if was_local {
                    call.answered_locally_by = Some(node);
                }
                if verdict.is_ok() {
                    must_show = std::slice::from_ref(id);
                    if !was_local || *consistency != Consistency::Local {
                        must_be_logged = must_show;
                    }
                }
            }
            (
                Expectation::Call(id, _),
                Err(Failure::Unavailable(..)) | Err(Failure::Refused(..)),
            ) => self.calls[*id as usize].open_attempts -= 1,
            (Expectation::Logged(calls), Ok(Reply::Done)) => must_be_logged = calls,
            (Expectation::Shown(calls), Ok(Reply::Done)) => must_show = calls,
            _ => {}
        }
        if let Some(id) =
            must_be_logged.iter().find(|&&id| self.calls[id as usize].logged.is_none())
        {
            return Fault::at(
                Check::Durability,
                format!("{node} said that call {id} is in the log"),
            );
        }
        match must_show.iter().find(|id| shown.is_none_or(|shown| !shown.applied.contains(id))) {
            Some(id) => Fault::at(
                Check::Linearizability,
                format!("{node} answered without showing call {id}"),
            ),
            None => Ok(()),
        }
    }

    /// The objects that were said to be made.
    pub fn made_objects(&self) -> impl Iterator<Item = &'static str> {
        self.attempts.iter().filter_map(|attempt| match (&attempt.promise, &attempt.outcome) {
            (&Expectation::Object(name), Some(Ok(Reply::Done))) => Some(name),
            _ => None,
        })
    }

    /// Notes that `node` is gone with its operations unanswered.
    pub fn orphan(&mut self, node: ReplicaId) {
        for attempt in self.attempts.iter_mut().filter(|attempt| attempt.node == node) {
            attempt.outcome.get_or_insert_with(|| {
                Err(Failure::Unknown(Cause::Stopped, format!("{node} went down")))
            });
        }
    }

    /// Checks, once all is quiet, that the log holds what it must and nothing else. Gives the
    /// number of calls that were lost with a removed replica, as the protocol allows.
    pub fn audit(&self, members: &BTreeSet<ReplicaId>) -> Finding<u64> {
        let mut excused = 0;
        for (id, call) in (0..).zip(&self.calls) {
            let handed_back = self.handed_back.values().any(|calls| calls.contains(&id));
            match (&call.verdict, call.logged, call.answered_locally_by) {
                (Some((Ok(_), _)), None, Some(node)) if !members.contains(&node) => {
                    if self.handed_back.contains_key(&node) && !handed_back {
                        return Fault::at(
                            Check::Durability,
                            format!("{node} did not hand back call {id}"),
                        );
                    }
                    excused += 1;
                }
                (Some((Ok(_), _)), None, _) => {
                    return Fault::at(
                        Check::Durability,
                        format!("call {id} was accepted, and is lost"),
                    );
                }
                (Some((Err(_), _)), Some(_), _) => {
                    return Fault::at(
                        Check::ExactlyOnce,
                        format!("call {id} was rejected, and applied"),
                    );
                }
                (_, Some(_), _)
                    if call.open_attempts == 0 || call.is_said_to_have_no_effect || handed_back =>
                {
                    let why = format!("call {id} was said to have had no effect, and was applied");
                    return Fault::at(Check::ExactlyOnce, why);
                }
                _ => {}
            }
        }
        Ok(excused)
    }
}
