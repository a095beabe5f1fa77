//! The states that readers see. They follow the live ones, but only once a round is synced.
//!
//! So a read never waits for the disk and never shows what a crash could take back.

use super::shown::{Cleanup, Live, Pinned, ReadHandle, ReadState};
use crate::format::ids::ObjectId;
use crate::protocol::Halt;
use crate::protocol::delta::StateDelta;
use std::collections::BTreeMap;

/// What a handle holds of its object, free of the user's type.
pub struct Opened {
    pub id: ObjectId,
    pub shown: ReadHandle,
    /// Only the settled calls, if the object has an `order`. Otherwise it is `shown` again.
    pub settled: ReadHandle,
}

impl Opened {
    pub fn of(id: ObjectId, live: &View, settled: &View) -> Option<Self> {
        let shown = live.shown(id)?;
        Some(Self { id, shown: shown.clone(), settled: settled.shown(id).unwrap_or(shown).clone() })
    }
}

/// The readers' copies of all objects.
#[derive(Default)]
pub struct View(BTreeMap<ObjectId, ReadHandle>);

impl View {
    pub fn shown(&self, object: ObjectId) -> Option<&ReadHandle> {
        self.0.get(&object)
    }

    /// The present moment of each object, by id.
    pub fn pin_all(&self) -> Vec<Pinned> {
        self.0.values().map(ReadHandle::pin).collect()
    }

    /// Shows the states that `delta` has led to, which `live` gives. It takes the delta's bases.
    ///
    /// `rebuilt` may give a way to an object's live state that leaves the copying to a reader.
    pub fn publish<'a>(
        &mut self,
        delta: &mut StateDelta,
        live: impl Fn(ObjectId) -> Option<Live<'a>>,
        rebuilt: impl Fn(ObjectId) -> Option<Pinned>,
        cleanup: &mut Cleanup,
    ) -> Result<(), Halt> {
        for shown in delta.deleted.iter().filter_map(|object| self.0.remove(object)) {
            shown.mark_deleted();
            cleanup.garbage.push(Box::new(shown));
        }
        for &object in &delta.renewed {
            let Some(live @ (_, version)) = live(object) else { continue };
            let state = match delta.bases.remove(&object) {
                Some(base) => {
                    let mut state = ReadState::new(base, version);
                    state.follow(delta.applied.get(&object).map_or(&[], Vec::as_slice), cleanup)?;
                    state
                }
                None => ReadState::of(live),
            };
            match self.0.get(&object) {
                Some(shown) => shown.start_over(state, cleanup),
                None => drop(self.0.insert(object, ReadHandle::new(state))),
            }
        }
        for (&object, steps) in &delta.applied {
            if let Some((shown, live)) = self.0.get(&object).zip(live(object))
                && !delta.renewed.contains(&object)
            {
                let anew = || rebuilt(object).unwrap_or_else(|| Pinned::of(live));
                shown.follow(steps, anew, cleanup)?;
            }
        }
        Ok(())
    }
}
