//! What the keys of a call are worked out from: its arguments, and the ids that it will draw.

use super::Machine;
use super::codec::Encoded;
use super::stamp::{self, Stamp};
use hamsaz_core::plan::computed::FreshId;
use hamsaz_core::plan::{MethodId, Table};

/// Each argument of a call by itself, and then each fresh id that its keys read.
pub fn key_inputs(
    table: &Table,
    machine: &dyn Machine,
    method: MethodId,
    bytes: &[u8],
) -> Option<Vec<Encoded>> {
    let mut inputs = machine.split_arguments(method, bytes).ok()?;
    let ids = table.computed_keys(method).map(|keys| keys.fresh_ids()).unwrap_or_default();
    if !ids.is_empty() {
        let stamp = Stamp::from_bytes(&bytes[machine.without_stamp(method, bytes).len()..])?;
        for id in ids {
            inputs.push(stamp::as_if_drawn(stamp, id.turn.into(), || encoded(id))?);
        }
    }
    Some(inputs)
}

/// Draws an id, and encodes it as an argument would be.
#[cfg(feature = "uuid")]
fn encoded(FreshId { is_timed, is_text, .. }: FreshId) -> Option<Encoded> {
    use super::codec::Writer;
    use super::copies::drawn::{new_v4, now_v7};
    #[allow(unused_imports, reason = "which are used depends on the features of uuid")]
    use super::opaque::{
        self, Lookup, WithEquality as _, WithSerde as _, WithText as _, Without as _,
    };

    let id = if is_timed { now_v7() } else { new_v4() };
    let mut writer = Writer::new();
    let lookup = &Lookup::<uuid::Uuid>(std::marker::PhantomData);
    match is_text {
        true => writer.bytes(id.to_string().as_bytes()),
        false => opaque::encode(
            &id,
            (lookup.by_serde(), lookup.by_text()),
            lookup.equality(),
            &mut writer,
        ),
    }
    Some(writer.into_encoded())
}

/// Without the feature, no update draws an id.
#[cfg(not(feature = "uuid"))]
fn encoded(_: FreshId) -> Option<Encoded> {
    None
}
