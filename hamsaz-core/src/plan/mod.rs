//! The plan: which calls conflict, and which depend on which.

pub mod computed;
pub mod export;
mod reordering;
mod report;
pub mod summary;
mod table;
pub mod text;

pub use reordering::{Commit, Mode, Order, Reordering, Resolution};
pub use report::{
    Atom, Check, Checks, Conflict, Dependency, Doubt, Evidence, Example, Excerpt, Fault,
    Fingerprints, Guess, Method, NamedKey, Report, ScanId, Side, Witness,
};
pub use table::{ArgumentPair, Key, MethodId, Table};

use computed::ComputedKeys;
use std::fmt;

/// What the solver found out about a replicated type: which of its updates must be ordered, and
/// which must wait for which.
///
/// It prints as a table. The alternate form, `{:#}`, adds the witness of every edge.
#[derive(Clone, Debug)]
pub struct Plan {
    report: Report,
    table: Table,
}

impl Plan {
    /// Whether some call of `a` and some call of `b` must be ordered. Symmetric.
    ///
    /// # Panics
    /// If a name is not that of an update.
    #[track_caller]
    pub fn conflicts(&self, a: &str, b: &str) -> bool {
        self.table.key(self.id(a), self.id(b)).is_some()
    }

    /// Whether `a` and `b` conflict, but only when some arguments of the one equal some of the
    /// other. A part of an argument counts too, as does an expression of some.
    ///
    /// # Panics
    /// If a name is not that of an update.
    #[track_caller]
    pub fn is_keyed(&self, a: &str, b: &str) -> bool {
        self.table.is_keyed(self.id(a), self.id(b))
    }

    /// Whether a call of `on` can be what makes a later call of `method` permissible.
    ///
    /// # Panics
    /// If a name is not that of an update.
    #[track_caller]
    pub fn depends(&self, method: &str, on: &str) -> bool {
        self.table.depends(self.id(method), self.id(on))
    }

    /// Whether `method` conflicts with no update, itself included.
    ///
    /// # Panics
    /// If the name is not that of an update.
    #[track_caller]
    pub fn is_free(&self, method: &str) -> bool {
        self.table.is_free(self.id(method))
    }

    /// How concurrent calls of `a` and `b` are put in order. [`Resolution::Before`] means that `a`
    /// goes first. In an object without an `order`, updates that conflict have no safe order.
    ///
    /// # Panics
    /// If a name is not that of an update.
    #[track_caller]
    pub fn resolution(&self, a: &str, b: &str) -> Resolution {
        self.keyed_resolution(self.id(a), self.id(b)).0
    }

    /// The condition under which the resolution applies, such as `item == item'`, unless it always
    /// does. The primed arguments are those of `b`.
    ///
    /// # Panics
    /// If a name is not that of an update.
    #[track_caller]
    pub fn resolution_key(&self, a: &str, b: &str) -> Option<String> {
        let a = self.id(a);
        let b = self.id(b);
        let (_, key) = self.keyed_resolution(a, b);
        (!key.is_always()).then(|| text::condition(&self.report, a, b, &key))
    }

    fn keyed_resolution(&self, a: MethodId, b: MethodId) -> (Resolution, Key) {
        let is_dependent = self.table.depends(a, b) || self.table.depends(b, a);
        match (&self.report.reordering, self.table.key(a, b)) {
            (Some(reordering), _) => reordering.resolution(a, b),
            (None, Some(key)) => (Resolution::NoSafeOrder, key.clone()),
            (None, None) if is_dependent => (Resolution::AnyOrder, Key::always()),
            (None, None) => (Resolution::Independent, Key::always()),
        }
    }

    /// The table whose conflicts the runtime coordinates.
    #[doc(hidden)]
    pub fn coordinated(&self) -> Table {
        self.report.reordering.as_ref().map_or_else(|| self.table.clone(), Reordering::permits)
    }

    /// The updates that conflict with `#[rare]` ones alone, and so run under permits.
    #[doc(hidden)]
    pub fn local_beside_rare(&self) -> Vec<MethodId> {
        self.table.local_beside(|method| self.report.methods[method.index()].is_rare)
    }

    /// The names of the updates, in alphabetical order.
    pub fn updates(&self) -> impl Iterator<Item = &str> {
        self.report.methods.iter().map(|method| method.name.as_str())
    }

    #[doc(hidden)]
    pub fn new(report: Report) -> Self {
        let mut table = Table::new(report.methods.len());
        for conflict in &report.conflicts {
            table.add_conflict(conflict.left, conflict.right, conflict.key.clone());
        }
        for dependency in &report.dependencies {
            table.add_dependency(dependency.method, dependency.on);
        }
        for (id, method) in table.methods().zip(&report.methods) {
            table.set_escrow_key(id, method.escrow_key.clone());
            let keys = method.computed_keys.iter().map(|it| it.key.clone()).collect();
            table.set_computed_keys(id, ComputedKeys { layouts: method.layouts.clone(), keys });
        }
        Self { report, table }
    }

    /// Reads the bytes that the macro baked into a binary.
    #[doc(hidden)]
    pub fn baked(bytes: &[u8]) -> Self {
        Self::new(Report::from_bytes(bytes).expect("the macro and the library are one version"))
    }

    #[doc(hidden)]
    pub fn report(&self) -> &Report {
        &self.report
    }

    #[doc(hidden)]
    pub fn table(&self) -> &Table {
        &self.table
    }

    #[doc(hidden)]
    #[track_caller]
    pub fn id(&self, name: &str) -> MethodId {
        match self.updates().position(|update| update == name) {
            Some(index) => MethodId::from_index(index),
            None => panic!(
                "`{}` has no update named `{name}`; its updates are: {}",
                self.report.object,
                self.updates().collect::<Vec<_>>().join(", ")
            ),
        }
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        text::write_table(f, self, &|_| true)?;
        if f.alternate() {
            text::write_evidence(f, &self.report, &|_| true)?;
        }
        Ok(())
    }
}
