//! Puts an object under the blocking policy if its type has `#[rare]` updates.
//!
//! The marks are in the program and not in the log, so a replica asks for the policy as an operator
//! would. Permits are safe under any policy, so programs with different marks can share a cluster.

use crate::format::ids::{CodeVersion, ObjectId};
use crate::format::log::{Action, PermitPolicy};
use crate::protocol::Core;
use hamsaz_core::plan::MethodId;

impl Core {
    /// Call this before a request. A replica asks once for each version of an object, so two
    /// programs that disagree do not take turns for ever.
    pub(super) fn ask_for_planned_policy(&mut self, object: ObjectId, version: CodeVersion) {
        if self.policies_checked.insert(object, version) == Some(version) {
            return;
        }
        let wanted = self.local_beside_rare(object);
        let policy = self.committed.meta.objects[object].permits.policy();
        if policy.planned().is_some_and(|in_force| in_force != wanted) {
            self.append_action(&Action::SetPolicy(object, PermitPolicy::Planned(wanted)));
        }
    }

    /// An operator's policy, in a form that the marks do not take for the default and replace.
    pub(super) fn as_chosen(&self, object: ObjectId, policy: PermitPolicy) -> PermitPolicy {
        match policy {
            PermitPolicy::NonBlocking if !self.local_beside_rare(object).is_empty() => {
                PermitPolicy::Blocking(Vec::new())
            }
            policy => policy,
        }
    }

    /// The updates that this program's marks give permits to, under the plan in force.
    fn local_beside_rare(&self, object: ObjectId) -> Vec<MethodId> {
        let Some(entry) = self.committed.meta.type_of(object) else { return Vec::new() };
        let Ok(code) = self.committed.catalog.code_of(&entry.definition.signature) else {
            return Vec::new();
        };
        entry.definition.table.local_beside(|method| code.rare.contains(&method))
    }
}
