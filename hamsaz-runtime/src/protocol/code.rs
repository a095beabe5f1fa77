//! The code of the replicated types: what names it, and what this program has of it.

use crate::format::encoding;
use crate::format::ids::{CodeId, CodeVersion};
use crate::object::lineage::{Decoder, InitialCheck, Migrator, Version};
use crate::object::spot_check::SpotCheck;
use hamsaz_core::plan::{Fingerprints, MethodId, Reordering, Table};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use xxhash_rust::xxh3::xxh3_64;

/// The most changes that one message lists.
const LISTED_CHANGES_LIMIT: usize = 8;

/// What the replicas of one version of a type must agree on. This is a stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    pub name: String,
    pub version: CodeVersion,
    pub fingerprints: Fingerprints,
    /// A hash of each field, method and so on, for saying what has changed.
    pub parts: BTreeMap<String, u64>,
    /// Each update's name, and a hash of that and its types, by id.
    pub updates: Vec<(String, u64)>,
}

impl Signature {
    pub fn id(&self) -> CodeId {
        CodeId(xxh3_64(&encoding::encode(&(&self.name, self.version, self.fingerprints))))
    }

    /// The update of `other` that takes the same calls as this version's `method`.
    pub fn counterpart(&self, method: MethodId, other: &Self) -> Option<MethodId> {
        let update = self.updates.get(method.index())?;
        let position = other.updates.iter().position(|it| it == update)?;
        u16::try_from(position).ok().map(MethodId)
    }

    pub fn update_name(&self, method: MethodId) -> &str {
        self.updates.get(method.index()).map_or("?", |(name, _)| name)
    }

    /// How this code differs from `theirs`, which has the same name and version.
    fn changes_since(&self, theirs: &Self) -> String {
        let changed = self.parts.iter().filter_map(|(part, hash)| match theirs.parts.get(part) {
            Some(earlier) => (earlier != hash).then(|| format!("{part} has changed")),
            None => Some(format!("{part} is new")),
        });
        let gone = theirs.parts.keys().filter(|part| !self.parts.contains_key(*part));
        let mut changes: Vec<_> = changed.chain(gone.map(|it| format!("{it} is gone"))).collect();
        if changes.len() > LISTED_CHANGES_LIMIT {
            let more = changes.drain(LISTED_CHANGES_LIMIT..).count();
            changes.push(format!("and {more} more"));
        }
        match changes.is_empty() {
            true if self.fingerprints.schema != theirs.fingerprints.schema => "the fields".into(),
            true => "the updates or invariants".into(),
            false => changes.join(", "),
        }
    }

    /// Why a program that has `ours` cannot run this code, in words.
    pub fn objection<'a>(&self, ours: impl Iterator<Item = &'a Self> + Clone) -> Option<String> {
        let Self { name, version, .. } = self;
        let namesakes = ours.clone().filter(|it| it.name == *name);
        if let Some(same) = namesakes.clone().find(|it| it.version == *version) {
            return (same.fingerprints != self.fingerprints).then(|| {
                format!(
                    "this program's `{name}` differs from the one in use, and both are {version}: \
                     {}. Keep the old code, and mark the new #[replicated(version = {}, migrate = ..)]",
                    same.changes_since(self),
                    version.0.saturating_add(1),
                )
            });
        }
        let versions: Vec<_> = namesakes.map(|it| it.version.to_string()).collect();
        let names: BTreeSet<_> = ours.map(|it| format!("a `{}`", it.name)).collect();
        Some(match versions.is_empty() {
            true => format!(
                "it holds a `{name}`, and this program has {}",
                if names.is_empty() {
                    "no type".into()
                } else {
                    format!("only {}", Vec::from_iter(names).join(", "))
                }
            ),
            false => format!(
                "it holds {version} of `{name}`, and this program has only {}",
                versions.join(" and ")
            ),
        })
    }
}

/// One version of a type, with the plan that it runs by. This is a stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Definition {
    pub signature: Signature,
    pub table: Arc<Table>,
    pub reordering: Option<Reordering>,
}

impl Definition {
    /// Whether the calls and votes of this version would mean the same under `next`.
    pub fn orders_like(&self, next: &Self) -> bool {
        let mode = |it: &Self| it.reordering.as_ref().map(|it| (it.mode.order, it.mode.commit));
        mode(self) == mode(next)
    }
}

/// A version of a type that this program has the code of.
#[derive(Clone)]
pub struct Code {
    /// Its plan is for a cluster that takes this version up. After that, the stored one counts.
    pub definition: Definition,
    pub decode: Decoder,
    pub check_initial: InitialCheck,
    pub spot_check: SpotCheck,
    pub migration: Option<(CodeVersion, Migrator)>,
}

impl Code {
    /// The versions of one type, which all go by the name of the newest.
    pub fn of(versions: Vec<Version>) -> Vec<Self> {
        let name = versions.first().map(|it| it.plan.report().object.clone()).unwrap_or_default();
        let code = |Version { number, plan, decode, check_initial, spot_check, migration }| {
            let report = plan.report();
            let signature = Signature {
                name: name.clone(),
                version: CodeVersion(number),
                fingerprints: report.fingerprints,
                parts: report.parts.clone(),
                updates: report.methods.iter().map(|it| (it.name.clone(), it.signature)).collect(),
            };
            let table = plan.coordinated().into();
            let reordering = report.reordering.clone();
            let migration = migration.map(|(from, run)| (CodeVersion(from), run));
            Self {
                definition: Definition { signature, table, reordering },
                decode,
                check_initial,
                spot_check,
                migration,
            }
        };
        versions.into_iter().map(code).collect()
    }

    pub fn signature(&self) -> &Signature {
        &self.definition.signature
    }
}

/// All the code that this program has. It is cheap to clone.
#[derive(Clone)]
pub struct Catalog {
    /// By name, and then newest first.
    code: Arc<[Code]>,
    /// The type that the cluster's first object must have, if the program counts on one.
    pub main: Option<Arc<str>>,
}

impl Catalog {
    pub fn new(mut code: Vec<Code>) -> Self {
        code.sort_by(|a, b| {
            let [a, b] = [a, b].map(Code::signature);
            a.name.cmp(&b.name).then(b.version.0.cmp(&a.version.0))
        });
        Self { code: code.into(), main: None }
    }

    /// For a program of one type, with an object of it that is there from the start.
    pub fn with_main(code: Vec<Code>) -> Self {
        let main = code.first().map(|it| it.signature().name.as_str().into());
        Self { main, ..Self::new(code) }
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Code> {
        self.code.iter()
    }

    pub fn signatures(&self) -> impl Iterator<Item = &Signature> + Clone {
        self.code.iter().map(Code::signature)
    }

    /// The newest version of each type.
    pub fn newest(&self) -> impl Iterator<Item = &Code> {
        self.code.chunk_by(|a, b| a.signature().name == b.signature().name).map(|it| &it[0])
    }

    pub fn version(&self, name: &str, version: CodeVersion) -> Option<&Code> {
        self.iter().find(|it| it.signature().name == name && it.signature().version == version)
    }

    /// The code with this signature, or why this program has none.
    pub fn code_of(&self, wanted: &Signature) -> Result<&Code, String> {
        let same = self.version(&wanted.name, wanted.version);
        same.filter(|it| it.signature().fingerprints == wanted.fingerprints)
            .ok_or_else(|| wanted.objection(self.signatures()).unwrap_or_default())
    }
}
