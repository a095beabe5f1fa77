//! The code of the replicated types that this program has, and how it compares with a cluster's.

use crate::format::encoding::Malformed;
use crate::format::ids::{CodeVersion, PlanId, UpdateHash};
use crate::format::log::{Signature, StoredDefinition, StoredReordering, StoredTable};
use crate::object::lineage::{Decoder, InitialCheck, Migrator, Version};
use crate::object::verify::spot_check::SpotCheck;
use hamsaz_core::plan::computed::ComputedKey;
use hamsaz_core::plan::{ArgumentPair, Key, MethodId, Reordering, Table};
use std::collections::BTreeSet;
use std::sync::Arc;

/// The most changes that one message lists.
const LISTED_CHANGES_LIMIT: usize = 8;

impl Signature {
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
                     {}. Keep the old code, and mark the new #[replicated(version = {}, migrate = ..)]. \
                     `cargo hamsaz freeze --rev COMMIT` does both",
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

/// One version of a type, with the plan that it runs by.
#[derive(Clone, Debug, PartialEq)]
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

    pub fn plan_id(&self) -> PlanId {
        self.to_stored().plan_id()
    }

    /// The pairs of updates with calls that this plan orders and `in_force` lets run at once.
    /// Both plans must be of the same code.
    pub fn conflicts_missing_from(&self, in_force: &Self) -> BTreeSet<(MethodId, MethodId)> {
        let mut missing: BTreeSet<_> = uncovered_conflicts(&self.table, &in_force.table).collect();
        if let Some((ours, theirs)) = self.reordering.as_ref().zip(in_force.reordering.as_ref()) {
            missing.extend(uncovered_conflicts(&ours.related, &theirs.related));
        }
        // An escrow lets calls that conflict run at once, so one that this plan lacks counts too.
        for method in in_force.table.methods() {
            let [ours, theirs] = [&self.table, &in_force.table].map(|table| {
                let positions = table.escrow_key(method)?.iter();
                Some(BTreeSet::from_iter(positions.map(|&at| meaning(table, method, at))))
            });
            if theirs.is_some() && theirs != ours {
                missing.insert((method, method));
            }
        }
        missing
    }

    pub fn to_stored(&self) -> StoredDefinition {
        StoredDefinition {
            signature: self.signature.clone(),
            table: StoredTable::of(&self.table),
            reordering: self.reordering.as_ref().map(StoredReordering::of),
        }
    }

    pub fn from_stored(stored: StoredDefinition) -> Result<Self, Malformed> {
        Ok(Self {
            signature: stored.signature,
            table: stored.table.load()?.into(),
            reordering: stored.reordering.map(|it| it.load()).transpose()?,
        })
    }
}

/// What a position in an update's keys stands for. Two plans may number computed keys differently.
fn meaning(table: &Table, method: MethodId, position: u8) -> Result<&ComputedKey, u8> {
    table.computed_keys(method).and_then(|keys| keys.get(position)).ok_or(position)
}

/// The conflicts of `ours` that `theirs` lacks, or has only for fewer arguments.
fn uncovered_conflicts<'a>(
    ours: &'a Table,
    theirs: &'a Table,
) -> impl Iterator<Item = (MethodId, MethodId)> {
    let is_covered = move |left, right, narrow: &Key| {
        let sides = |table, pair: &ArgumentPair| {
            (meaning(table, left, pair.left), meaning(table, right, pair.right))
        };
        // A list of equalities implies every part of itself.
        let implies = |all: &[ArgumentPair], part: &[ArgumentPair]| {
            part.iter().all(|it| all.iter().any(|own| sides(ours, own) == sides(theirs, it)))
        };
        theirs.key(left, right).is_some_and(|wide| {
            let is_within =
                |all: &Vec<_>| wide.alternatives().iter().any(|part| implies(all, part));
            narrow.alternatives().iter().all(is_within)
        })
    };
    ours.methods().flat_map(move |left| {
        let is_uncovered =
            move |&(right, key): &(MethodId, &Key)| left <= right && !is_covered(left, right, key);
        ours.conflicts_of(left).filter(is_uncovered).map(move |(right, _)| (left, right))
    })
}

/// A version of a type that this program has the code of.
#[derive(Clone)]
pub struct Code {
    /// With the plan that this program was compiled with. A cluster runs by the one in its log.
    pub definition: Definition,
    /// The updates that are marked `#[rare]`. They are no part of what replicas must agree on.
    pub rare: Vec<MethodId>,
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
                updates: report
                    .methods
                    .iter()
                    .map(|it| (it.name.clone(), UpdateHash(it.signature)))
                    .collect(),
            };
            let table = plan.coordinated().into();
            let reordering = report.reordering.clone();
            let migration = migration.map(|(from, run)| (CodeVersion(from), run));
            let rare = plan.table().methods().filter(|it| report.methods[it.index()].is_rare);
            Self {
                definition: Definition { signature, table, reordering },
                rare: rare.collect(),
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::tally::{self, ADD, TAKE};

    fn with_key(alternatives: &[&[u8]]) -> Definition {
        let pairs = |positions: &&[u8]| {
            positions.iter().map(|&at| ArgumentPair { left: at, right: at }).collect()
        };
        let mut table = Table::new(2);
        if !alternatives.is_empty() {
            table.add_conflict(ADD, TAKE, Key::new(alternatives.iter().map(pairs)));
        }
        Definition { signature: tally::signature(), table: table.into(), reordering: None }
    }

    #[test]
    fn a_conflict_is_missing_unless_the_plan_in_force_orders_all_its_calls() {
        let is_missing =
            |ours, in_force| !with_key(ours).conflicts_missing_from(&with_key(in_force)).is_empty();
        assert!(is_missing(&[&[0]], &[]));
        assert!(is_missing(&[&[]], &[&[0]]));
        assert!(is_missing(&[&[0]], &[&[0, 1]]));
        assert!(is_missing(&[&[0], &[1]], &[&[0]]));
        assert!(!is_missing(&[], &[&[0]]));
        assert!(!is_missing(&[&[0, 1]], &[&[0]]));
        assert!(!is_missing(&[&[0], &[1]], &[&[]]));
    }

    #[test]
    fn an_escrow_that_this_plan_lacks_is_a_missing_conflict() {
        let mut in_force = with_key(&[]);
        Arc::make_mut(&mut in_force.table).set_escrow_key(TAKE, Some(Vec::new()));
        assert_eq!(with_key(&[]).conflicts_missing_from(&in_force), [(TAKE, TAKE)].into());
        assert!(in_force.conflicts_missing_from(&with_key(&[])).is_empty());
    }
}
