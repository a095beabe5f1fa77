//! Further objects of the subject's type. They share its streams and log, but their calls are not
//! followed one by one: they must keep their invariants, stay once made, and converge.

use super::clients::Calls;
use crate::format::client::Consistency;
use crate::format::ids::ObjectId;
use crate::format::log::{CallBatch, Creation, PermitPolicy};
use crate::protocol::op::{Op, Submission};
use crate::sim::checks::history::Expectation;
use crate::sim::world::World;
use crate::sim::world::network::Steps;
use crate::sim::world::traced::{self, TraceId};

const NAMES: [&str; 3] = ["a", "b", "c"];
const UNFOLLOWED: TraceId = TraceId::MAX;
const TIMEOUT_TICKS: Steps = 20;

impl World {
    /// Makes a extra object, or a call of one.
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
                self.submit(
                    node,
                    Op::Create(creation.into()),
                    Expectation::Object(name),
                    TIMEOUT_TICKS,
                );
                return;
            }
            Some(object) if self.rng.u8(..8) == 0 && !self.reorders() => {
                Op::SetPolicy(object, PermitPolicy::Migrating)
            }
            Some(object) => {
                let Some((method, arguments)) = calls(version) else { return };
                let arguments = traced::tag(UNFOLLOWED, &arguments);
                self.coverage.calls_of_further_objects += 1;
                if self.reorders() {
                    let parts = vec![(method, arguments.into())];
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
}
