//! An object that never changes, so that its bytes pin hamsaz's formats and nothing else.

use crate::object::codec::{DecodeError, Encoded};
use crate::object::{Machine, Rejection};
use crate::protocol::code::{Catalog, Code, Definition, Signature};
use crate::protocol::ids::CodeVersion;
use hamsaz_core::plan::{Fingerprints, Key, MethodId, Plan, Report, Table};
use std::sync::LazyLock;

pub const VERSION: CodeVersion = CodeVersion(1);
/// Free.
pub const ADD: MethodId = MethodId(0);
/// Conflicts with itself.
pub const TAKE: MethodId = MethodId(1);

#[derive(Clone, Copy)]
pub struct Tally(pub u64);

pub fn signature() -> Signature {
    let fingerprints = Fingerprints { schema: [1; 32], code: [2; 32] };
    Signature {
        name: "Tally".into(),
        version: VERSION,
        fingerprints,
        parts: [("the field `0`".into(), 3)].into(),
        updates: vec![("add".into(), 4), ("take".into(), 5)],
    }
}

pub fn catalog() -> Catalog {
    let mut table = Table::new(2);
    table.add_conflict(TAKE, TAKE, Key::always());
    table.add_dependency(TAKE, ADD);
    let decode = |bytes: &[u8]| {
        let count = bytes.try_into().map_err(|_| DecodeError::Truncated)?;
        Ok(Box::new(Tally(u64::from_le_bytes(count))) as _)
    };
    let definition = Definition { signature: signature(), table: table.into(), reordering: None };
    Catalog::with_main(vec![Code {
        definition,
        decode: std::sync::Arc::new(decode),
        check_initial: |_| Ok(()),
        migration: None,
    }])
}

impl Machine for Tally {
    fn baked_plan(&self) -> &'static Plan {
        static PLAN: LazyLock<Plan> = LazyLock::new(|| Plan::new(Report::default()));
        &PLAN
    }

    fn attempt(&mut self, method: MethodId, arguments: &[u8]) -> Result<Encoded, Rejection> {
        let next = match (method, arguments) {
            (ADD, &[n]) => Some(self.0.wrapping_add(n.into())),
            (TAKE, &[n]) => self.0.checked_sub(n.into()),
            _ => return Err(Rejection::Argument("no such call".into())),
        };
        self.0 = next.ok_or_else(|| Rejection::Invariant("not_negative".into()))?;
        Ok(Encoded::from_slice(&[0]))
    }

    fn apply(&mut self, method: MethodId, arguments: &[u8]) -> Result<Encoded, Rejection> {
        self.attempt(method, arguments)
    }

    fn split_arguments(&self, _: MethodId, arguments: &[u8]) -> Result<Vec<Encoded>, DecodeError> {
        Ok(vec![arguments.into()])
    }

    fn broken_invariant(&self) -> Option<String> {
        None
    }

    fn encode_state(&self) -> Vec<u8> {
        self.0.to_le_bytes().to_vec()
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        Box::new(*self)
    }
}
