//! Further objects of the subject's type. They share its streams and log, but their calls are not
//! followed one by one: they must keep their invariants, stay until deleted, and converge.

use super::clients::Calls;
use crate::format::client::{AtomicRequest, Consistency};
use crate::format::ids::{ObjectId, ReplicaId};
use crate::format::log::{CallBatch, Creation, PermitPolicy};
use crate::protocol::op::{Op, Submission};
use crate::sim::checks::history::Expectation;
use crate::sim::world::World;
use crate::sim::world::network::Steps;
use crate::sim::world::traced::{self, UNFOLLOWED};

const NAMES: [&str; 3] = ["a", "b", DELETED_AT_TIMES];
const DELETED_AT_TIMES: &str = "c";
const TIMEOUT_TICKS: Steps = 20;

impl World {
    /// Makes an extra object, calls one, or deletes one.
    pub fn use_extra_object(&mut self, calls: Calls<'_>) {
        let node = self.pick_running();
        let name = self.pick(&NAMES);
        let Some((node, name)) = node.zip(name) else { return };
        let version = self.version_at(node);
        let found = self.core(node).and_then(|core| core.committed().object_named(name));
        let op = match found.filter(|&id| id != ObjectId::FIRST) {
            None => {
                let old = self.subject.old.signature();
                let type_name = old.name.clone();
                let version = old.version;
                let state = self.subject.traced_initial().encode_state().into();
                let creation = Creation { name: name.into(), type_name, version, state };
                let expectation = if name == DELETED_AT_TIMES {
                    Expectation::Nothing
                } else {
                    Expectation::Object(name)
                };
                self.submit(node, Op::Create(creation.into()), expectation, TIMEOUT_TICKS);
                return;
            }
            Some(object) if self.rng.u8(..8) == 0 && !self.reorders() => {
                let policy = if self.rng.bool() {
                    PermitPolicy::Migrating
                } else {
                    PermitPolicy::Families { lead: 1 }
                };
                Op::SetPolicy(object, policy)
            }
            Some(object) if name == DELETED_AT_TIMES && self.rng.u8(..8) == 0 => Op::Delete(object),
            Some(_) if self.rng.u8(..5) == 0 && !self.reorders() => self.atomic_call(node, calls),
            Some(object) => {
                let Some((method, arguments)) = calls(version) else { return };
                let arguments = traced::tag(UNFOLLOWED, &arguments);
                self.coverage.calls_of_further_objects += 1;
                if self.reorders() {
                    let parts = [(method, arguments.into())].into();
                    Op::Propose(object, version, CallBatch { parts, ..CallBatch::default() }.into())
                } else {
                    let arguments = arguments.into();
                    let consistency = Consistency::Local;
                    Op::Call(Submission {
                        object,
                        version,
                        method,
                        arguments,
                        consistency,
                        fails_fast: false,
                    })
                }
            }
        };
        self.submit(node, op, Expectation::Nothing, TIMEOUT_TICKS);
    }

    /// An atomic call of the extra objects that a node has, one part for each.
    fn atomic_call(&self, node: ReplicaId, calls: Calls<'_>) -> Op {
        let signature = self.subject.newest(self.hosts[&node].program).signature();
        let part = |name| {
            let object = self.core(node)?.committed().object_named(name)?;
            let (method, arguments) = calls(signature.version)?;
            Some((
                object,
                signature.updates[method.index()].1,
                traced::tag(UNFOLLOWED, &arguments).into(),
            ))
        };
        let parts = Vec::from_iter(NAMES.into_iter().filter_map(part));
        // A type without updates has no calls.
        if parts.is_empty() {
            return Op::Latest;
        }
        Op::Atomic(Box::new(AtomicRequest { parts, retry: None, after: None, fails_fast: false }))
    }
}
