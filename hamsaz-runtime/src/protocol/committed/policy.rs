//! Between a policy as the user names it, and the one that the log holds.

use super::ClusterMeta;
use crate::format::client::{Failure, PolicyChoice};
use crate::format::ids::ObjectId;
use crate::format::log::{PermitPolicy, Signature};
use crate::object::Cause;
use crate::protocol::permits::{FAMILY_LEAD, outside_cover};
use hamsaz_core::plan::MethodId;

impl ClusterMeta {
    /// Works out a policy for one object. The result goes into the log, so that all replicas follow
    /// the same whatever their release would have chosen.
    pub fn resolve_policy(
        &self,
        object: ObjectId,
        choice: &PolicyChoice,
    ) -> Result<PermitPolicy, Failure> {
        let signature = self.signature_of(object).ok_or_else(|| self.lacks(object))?;
        let object = &self.objects[object];
        if object.history.is_some() {
            let why = "an object with an `order` has no policy: it takes the permits that it needs";
            return Err(Failure::Refused(Cause::Invalid, why.into()));
        }
        let rates = match choice {
            PolicyChoice::NonBlocking => return Ok(PermitPolicy::NonBlocking),
            PolicyChoice::Migrating => return Ok(PermitPolicy::Migrating),
            PolicyChoice::Families => return Ok(PermitPolicy::Families { lead: FAMILY_LEAD }),
            PolicyChoice::Strong => return Ok(PermitPolicy::Strong),
            PolicyChoice::Blocking(None) => object.calls.clone(),
            PolicyChoice::Blocking(Some(given)) => rates_by_id(given, signature)?,
        };
        let rate = |method: MethodId| rates.get(method.index()).copied().unwrap_or(0);
        Ok(PermitPolicy::Blocking(outside_cover(&object.table, rate)))
    }
}

fn rates_by_id(given: &[(String, u64)], signature: &Signature) -> Result<Vec<u64>, Failure> {
    let updates: Vec<_> = signature.updates.iter().map(|(name, _)| name.as_str()).collect();
    if let Some((name, _)) = given.iter().find(|(name, _)| !updates.contains(&name.as_str())) {
        let why =
            format!("there is no update named `{name}`; the updates are: {}", updates.join(", "));
        return Err(Failure::Refused(Cause::NotFound, why));
    }
    let rate = |update| given.iter().rfind(|(name, _)| name == update).map_or(0, |(_, rate)| *rate);
    Ok(updates.into_iter().map(rate).collect())
}

/// A policy in words.
pub fn describe_policy(policy: &PermitPolicy, signature: &Signature) -> String {
    match policy {
        PermitPolicy::NonBlocking => "non-blocking".into(),
        PermitPolicy::Blocking(methods) if methods.is_empty() => "non-blocking".into(),
        PermitPolicy::Migrating => "migrating".into(),
        PermitPolicy::Families { .. } => "families".into(),
        PermitPolicy::Strong => "strong".into(),
        PermitPolicy::Blocking(methods) | PermitPolicy::Planned(methods) => {
            let names: Vec<_> =
                methods.iter().map(|&method| signature.update_name(method)).collect();
            format!("blocking, with permits for [{}]", names.join(", "))
        }
    }
}
