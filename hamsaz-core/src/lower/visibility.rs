//! Which marked items a function is read against.
//!
//! A function is read twice: in the expansion of its own item, which writes its code, and in that of
//! each object that calls it, which analyses it. The object reaches more items. If a trait among those
//! could change what a call means, the two would have different trees.

use super::Lowerer;
use std::collections::BTreeSet;
use std::rc::Rc;

/// The sources that the expansion of one item has: all that it names, and so on from those.
pub type VisibleSources = Rc<BTreeSet<usize>>;

impl Lowerer<'_> {
    /// Runs `read` with only the items in view that this source reaches by itself.
    pub(super) fn as_seen_from<V>(
        &mut self,
        source: usize,
        read: impl FnOnce(&mut Self) -> V,
    ) -> V {
        let visible = self.visible_from(source);
        let outer = self.visible.replace(visible);
        let value = read(self);
        self.visible = outer;
        value
    }

    pub(super) fn is_visible(&self, source: usize) -> bool {
        self.visible.as_ref().is_none_or(|visible| visible.contains(&source))
    }

    fn visible_from(&mut self, start: usize) -> VisibleSources {
        let sources = self.sources;
        let walk = || {
            let mut reached = BTreeSet::new();
            let mut pending = vec![start];
            while let Some(source) = pending.pop() {
                if reached.insert(source) {
                    pending.extend(sources[source].names.values().chain(&sources[source].impls));
                }
            }
            Rc::new(reached)
        };
        self.visible_by_source.entry(start).or_insert_with(walk).clone()
    }
}
