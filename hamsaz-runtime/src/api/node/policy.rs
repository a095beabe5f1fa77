//! How much of the coordination is done ahead of the calls.

use crate::format::client::PolicyChoice;

/// Which permits a cluster grants. A permit lets one replica judge some conflicting calls by
/// itself, and whoever conflicts with it must first get it back.
///
/// Every policy keeps every invariant. They differ in speed, and in what a dead node holds up.
///
/// ```
/// # use hamsaz::Policy;
/// # use hamsaz_objects::bank::Bank;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let [a, b, c] = hamsaz::Cluster::local(Bank::default()).await?;
/// a.control().set_policy(Policy::migrating()).await?;
/// assert_eq!(a.control().status().await?.policy, "migrating");
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Policy(pub(crate) PolicyChoice);

impl Policy {
    /// No permits: conflicting calls go through the log, and no minority can hold any up.
    pub fn non_blocking() -> Self {
        Self(PolicyChoice::NonBlocking)
    }

    /// Frequent updates are local everywhere, and the rare ones that they conflict with wait for
    /// every replica. The calls that the cluster has seen so far say which are frequent.
    pub fn blocking() -> Self {
        Self(PolicyChoice::Blocking(None))
    }

    /// As [`Self::blocking`], with the rates of the updates given by name. One left out has none.
    pub fn blocking_with<'a>(rates: impl IntoIterator<Item = (&'a str, u64)>) -> Self {
        Self(PolicyChoice::Blocking(Some(
            rates.into_iter().map(|(name, rate)| (name.into(), rate)).collect(),
        )))
    }

    /// A key's calls become local at the replica that keeps using it. A key that several replicas
    /// use in turn stays with the log.
    pub fn migrating() -> Self {
        Self(PolicyChoice::Migrating)
    }

    /// As [`Self::migrating`], and a node also gets whole families of keys, such as all those of a
    /// tenant that mostly it uses. A call with a new id is then local too. Another node's call
    /// borrows just its own keys, and the rest of the family stays in use.
    pub fn families() -> Self {
        Self(PolicyChoice::Families)
    }

    /// Every call goes through the log, free ones too, which makes all of them linearizable.
    pub fn strong() -> Self {
        Self(PolicyChoice::Strong)
    }
}
