//! The paths of what surrounds the calls of objects: atomic calls, timers, creation and deletion.

mod atomic;
mod lifecycle;
mod timers;

pub use lifecycle::Lifecycle;
pub use timers::Firing;

use crate::format::client::Failure;
use crate::format::ids::{CodeVersion, ObjectId, UpdateHash};
use crate::object::codec::Encoded;
use crate::protocol::Core;
use crate::protocol::committed::ClusterMeta;
use hamsaz_core::plan::MethodId;

/// An update as the version in force numbers it, if that has the update.
fn find_update(
    meta: &ClusterMeta,
    object: ObjectId,
    update: UpdateHash,
) -> Option<(CodeVersion, MethodId)> {
    let signature = meta.signature_of(object)?;
    let position = signature.updates.iter().position(|&(_, hash)| hash == update)?;
    Some((signature.version, MethodId::from_index(position)))
}

impl Core {
    /// The arguments with a stamp if their update draws. The stamper must have been advanced to its time.
    fn stamped(
        &mut self,
        object: ObjectId,
        method: MethodId,
        arguments: &[u8],
    ) -> Result<Encoded, Failure> {
        let mut arguments = Encoded::from_slice(arguments);
        if self.live.0[object].draws(method) {
            arguments.extend_from_slice(&self.stamper.stamp_at_the_same_time()?.to_bytes());
        }
        Ok(arguments)
    }
}
