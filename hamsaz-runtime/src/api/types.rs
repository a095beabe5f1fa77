//! The types that a node has the code of.

use super::Replicated;
use crate::config::ConfigError;
use crate::object::lineage::{Version, versions};
use crate::protocol::code::{Catalog, Code};
use crate::protocol::committed::TYPES_LIMIT;
use std::any::{TypeId, type_name};
use std::collections::BTreeMap;
use std::fmt;

/// The types that a node's objects may have.
///
/// A cluster knows a type by its name, without its module or type arguments.
///
/// ```
/// # use hamsaz::{Cluster, Types};
/// # use hamsaz_objects::{bank::Bank, reference::Courseware};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let [a, b, c] = Cluster::host(Types::new().with::<Bank>().with::<Courseware>()).await?;
/// a.open("bank/north", Bank::default()).await?.deposit(7, 100).await?;
/// assert!(b.find::<Bank>("bank/north").await?.is_some());
/// # Ok(()) }
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Types(BTreeMap<TypeId, (&'static str, Vec<Version>)>);

impl Types {
    /// No types.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a type, and with it the earlier versions that it migrates from.
    pub fn with<T: Replicated>(mut self) -> Self {
        self.0.insert(TypeId::of::<T>(), (type_name::<T>(), versions::<T>()));
        self
    }

    pub(crate) fn has<T: Replicated>(&self) -> bool {
        self.0.contains_key(&TypeId::of::<T>())
    }

    pub(crate) fn code(&self) -> Result<Vec<Code>, ConfigError> {
        let refuse = |why: String| Err(ConfigError::unreadable(why));
        if self.0.len() > TYPES_LIMIT {
            return refuse(format!("a cluster has at most {TYPES_LIMIT} types"));
        }
        let mut all = Vec::new();
        let mut paths = BTreeMap::new();
        for (path, versions) in self.0.values() {
            let code = Code::of(versions.clone());
            let name = code[0].signature().name.clone();
            if let Some(other) = paths.insert(name.clone(), path) {
                return refuse(format!(
                    "`{other}` and `{path}` are both named `{name}`: rename one, or if it is an \
                     earlier version, give only the newest"
                ));
            }
            if code.iter().any(|it| !it.definition.orders_like(&code[0].definition)) {
                return refuse(format!(
                    "all versions of `{name}` need the same `order` and `commit`"
                ));
            }
            all.extend(code);
        }
        Ok(all)
    }

    pub(crate) fn catalog(&self, has_main: bool) -> Result<Catalog, ConfigError> {
        self.code().map(if has_main { Catalog::with_main } else { Catalog::new })
    }
}

impl fmt::Debug for Types {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.values().map(|(path, _)| path)).finish()
    }
}
