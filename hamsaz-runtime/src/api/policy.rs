//! How much of the coordination is done ahead of the calls.

use crate::format::ids::ObjectId;
use crate::protocol::code::Signature;
use crate::protocol::committed::ClusterMeta;
use crate::protocol::permits::{PermitPolicy, outside_cover};
use serde::{Deserialize, Serialize};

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

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum PolicyChoice {
    #[default]
    NonBlocking,
    Blocking(Option<Vec<(String, u64)>>),
    Migrating,
    Strong,
}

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

    /// Every call goes through the log, free ones too, which makes all of them linearizable.
    pub fn strong() -> Self {
        Self(PolicyChoice::Strong)
    }
}

impl PolicyChoice {
    pub fn resolve(&self, meta: &ClusterMeta, object: ObjectId) -> Result<PermitPolicy, String> {
        let signature = meta.signature_of(object).ok_or("the cluster has no such object")?;
        let updates = || signature.updates.iter().map(|(name, _)| name.as_str());
        let object = &meta.objects[object.index()];
        if object.history.is_some() {
            return Err(
                "an object with an `order` has no policy: it takes the permits that it needs"
                    .into(),
            );
        }
        let rates = match self {
            PolicyChoice::NonBlocking => return Ok(PermitPolicy::NonBlocking),
            PolicyChoice::Migrating => return Ok(PermitPolicy::Migrating),
            PolicyChoice::Strong => return Ok(PermitPolicy::Strong),
            PolicyChoice::Blocking(None) => object.calls.clone(),
            PolicyChoice::Blocking(Some(given)) => {
                if let Some((name, _)) =
                    given.iter().find(|(name, _)| updates().all(|it| it != name))
                {
                    let updates = updates().collect::<Vec<_>>().join(", ");
                    return Err(format!(
                        "there is no update named `{name}`; the updates are: {updates}"
                    ));
                }
                let rate = |update| {
                    given.iter().rfind(|(name, _)| name == update).map_or(0, |(_, rate)| *rate)
                };
                updates().map(rate).collect()
            }
        };
        let rate =
            |method: hamsaz_core::plan::MethodId| rates.get(method.index()).copied().unwrap_or(0);
        Ok(PermitPolicy::Blocking(outside_cover(&object.table, rate)))
    }
}

/// The policy in force, in words.
pub fn describe(policy: &PermitPolicy, signature: &Signature) -> String {
    match policy {
        PermitPolicy::NonBlocking => "non-blocking".into(),
        PermitPolicy::Migrating => "migrating".into(),
        PermitPolicy::Strong => "strong".into(),
        PermitPolicy::Blocking(methods) => {
            let names: Vec<_> =
                methods.iter().map(|&method| signature.update_name(method)).collect();
            format!("blocking, with permits for [{}]", names.join(", "))
        }
    }
}
