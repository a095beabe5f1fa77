//! Further objects of the subject's type. They share its streams and log, but their calls are not
//! followed one by one: they must keep their invariants, stay once made, and converge.

use super::clients::Calls;
use super::history::Promise;
use super::traced::{self, CallId};
use super::world::World;
use crate::protocol::ids::{Millis, ObjectId};
use crate::protocol::ledger::Creation;
use crate::protocol::op::{Op, Route, Submission};
use crate::protocol::permits::Policy;
use crate::protocol::reordering::Update;

const NAMES: [&str; 3] = ["a", "b", "c"];
const UNFOLLOWED: CallId = CallId::MAX;
const PATIENCE_TICKS: Millis = 20;

impl World {
    /// Makes a sibling, or a call of one.
    pub fn use_sibling(&mut self, calls: Calls<'_>) {
        let (Some(node), Some(name)) = (self.pick_running(), self.pick(&NAMES)) else { return };
        let version = self.version_at(node);
        let found = self.core(node).and_then(|core| core.ledger().object_named(name));
        let op = match found.filter(|&id| id != ObjectId::FIRST) {
            None => {
                let old = self.subject.old.signature();
                let (type_name, version) = (old.name.clone(), old.version);
                let state = self.subject.traced_initial().encode_state().into();
                let creation = Creation { name: name.into(), type_name, version, state };
                self.submit(
                    node,
                    Op::Create(creation.into()),
                    Promise::Object(name),
                    PATIENCE_TICKS,
                );
                return;
            }
            Some(object) if self.rng.u8(..8) == 0 && !self.reorders() => {
                Op::SetPolicy(object, Policy::Migrating)
            }
            Some(object) => {
                let Some((method, arguments)) = calls(version) else { return };
                let arguments = traced::tag(UNFOLLOWED, &arguments);
                self.coverage.calls_of_further_objects += 1;
                if self.reorders() {
                    let parts = vec![(method, arguments.into())];
                    Op::Propose(object, version, Update { parts, ..Update::default() }.into())
                } else {
                    let (arguments, route) = (arguments.into(), Route::Local);
                    Op::Call(Submission { object, version, method, arguments, route })
                }
            }
        };
        self.submit(node, op, Promise::Nothing, PATIENCE_TICKS);
    }
}
