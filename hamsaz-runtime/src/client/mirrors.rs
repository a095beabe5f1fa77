//! A client's copies of the objects that it has open.

use crate::format::client::{Applied, Side};
use crate::format::ids::{CodeVersion, ObjectId};
use crate::format::log::Signature;
use crate::object::Machine;
use crate::object::codec::StateBytes;
use crate::protocol::Halt;
use crate::protocol::code::Catalog;
use crate::protocol::delta::StateDelta;
use crate::view::copies::{Opened, View};
use crate::view::shown::{Cleanup, Pinned};
use crate::view::watchers::{Batches, Watchers};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

#[derive(Default)]
struct Mirror {
    /// By side, the state that steps are applied to. Readers see it through `views`.
    states: [Option<(Box<dyn Machine>, CodeVersion)>; 2],
    views: [View; 2],
    watchers: Watchers,
    opened: Option<Arc<Opened>>,
    /// Why it no longer keeps up.
    fault: Option<String>,
}

impl Mirror {
    fn publish(&mut self, side: Side, mut delta: StateDelta) {
        let state = self.states[side as usize].as_ref().map(|(it, version)| (&**it, *version));
        let mut cleanup = Cleanup::default();
        let published =
            self.views[side as usize].publish(&mut delta, |_| state, |_| None, &mut cleanup);
        cleanup.run();
        match published {
            Ok(()) if side == Side::Live => self.watchers.tell(&delta),
            Ok(()) => {}
            Err(_) => self.fail(DIVERGED.into()),
        }
    }

    fn fail(&mut self, why: String) {
        tracing::warn!("{why}");
        self.states = Default::default();
        self.watchers = Watchers::default();
        self.fault = Some(why);
    }
}

const DIVERGED: &str = "a call that the node has applied fails on this client's copy";

pub struct Mirrors {
    catalog: Catalog,
    by_object: BTreeMap<ObjectId, Mirror>,
}

impl Mirrors {
    pub fn new(catalog: Catalog) -> Self {
        Self { catalog, by_object: BTreeMap::new() }
    }

    /// Has the states that come for an object kept. Those of any other are dropped.
    pub fn expect(&mut self, object: ObjectId) {
        self.by_object.entry(object).or_default();
    }

    /// Those that have been handed out.
    pub fn open_objects(&self) -> Vec<ObjectId> {
        self.by_object.iter().filter(|(_, it)| it.opened.is_some()).map(|(&id, _)| id).collect()
    }

    pub fn renew(
        &mut self,
        object: ObjectId,
        side: Side,
        signature: &Signature,
        state: &[u8],
        steps: &[Applied],
    ) {
        let Some(mirror) = self.by_object.get_mut(&object) else { return };
        let code = self.catalog.code_of(signature);
        match code
            .and_then(|code| (code.decode)(StateBytes::Whole(state)).map_err(|why| why.to_string()))
        {
            Ok(mut machine) => {
                if steps.iter().any(|step| step.repeat_on(&mut *machine).is_err()) {
                    return mirror.fail(DIVERGED.into());
                }
                mirror.states[side as usize] = Some((machine, signature.version));
                mirror.fault = None;
                mirror.publish(
                    side,
                    StateDelta { renewed: [object].into(), ..StateDelta::default() },
                );
            }
            Err(why) => mirror.fail(format!("this client cannot read the object: {why}")),
        }
    }

    pub fn step(&mut self, object: ObjectId, side: Side, steps: Vec<Applied>) {
        let Some(mirror) = self.by_object.get_mut(&object) else { return };
        let Some((machine, _)) = &mut mirror.states[side as usize] else { return };
        match steps.iter().try_for_each(|step| step.repeat_on(&mut **machine)) {
            Ok(()) => mirror.publish(
                side,
                StateDelta { applied: [(object, steps)].into(), ..StateDelta::default() },
            ),
            Err(Halt::Outdated(why)) => {
                mirror.fail(format!("this client cannot read the object: {why}"))
            }
            Err(_) => mirror.fail(DIVERGED.into()),
        }
    }

    /// Ends the copies of a deleted object, and the streams of its watchers.
    pub fn delete(&mut self, object: ObjectId) {
        let Some(mut mirror) = self.by_object.remove(&object) else { return };
        for side in [Side::Live, Side::Settled] {
            mirror.publish(side, StateDelta { deleted: [object].into(), ..StateDelta::default() });
        }
    }

    /// The readers' end of an object whose state has come.
    pub fn open(&mut self, id: ObjectId) -> Result<Arc<Opened>, String> {
        let missing = || "the node sent no state".to_owned();
        let mirror = self.by_object.get_mut(&id).ok_or_else(missing)?;
        mirror.fault.clone().map_or(Ok(()), Err)?;
        let [live, settled] = &mirror.views;
        let opened = Opened::of(id, live, settled).ok_or_else(missing)?;
        Ok(mirror.opened.get_or_insert_with(|| Arc::new(opened)).clone())
    }

    /// The readers' end of an object that is open already, if its copy keeps up.
    pub fn reopen(&self, object: ObjectId) -> Option<Arc<Opened>> {
        self.by_object.get(&object).filter(|it| it.fault.is_none())?.opened.clone()
    }

    /// Why the object's copy no longer keeps up, if it does not.
    pub fn fault(&self, object: ObjectId) -> Option<String> {
        self.by_object.get(&object)?.fault.clone()
    }

    pub fn watch(&mut self, object: &Opened) -> Option<(Pinned, Batches)> {
        let mirror = self
            .by_object
            .get_mut(&object.id)
            .filter(|it| it.fault.is_none() && !object.shown.is_deleted())?;
        Some((object.shown.pin(), mirror.watchers.add(object.id)))
    }

    /// Drops those that have no handle and are not `awaited`, and names them.
    pub fn sweep(&mut self, awaited: &BTreeSet<ObjectId>) -> Vec<ObjectId> {
        let unused = self.by_object.extract_if(.., |id, mirror| {
            !awaited.contains(id)
                && mirror.opened.as_ref().is_none_or(|it| Arc::strong_count(it) == 1)
        });
        unused.map(|(id, _)| id).collect()
    }

    pub fn close(&mut self) {
        self.by_object.clear();
    }
}
