//! Everything that the analysis found out, with its reasons.

use super::computed::{ComputedKey, FIRST_COMPUTED, Form, Layout};
use super::{ArgumentPair, Key, MethodId, Reordering};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The full result of analysing one type.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// The type's name.
    pub object: String,
    /// The updates, sorted by name.
    pub methods: Vec<Method>,
    /// The conflicts, each once, with `left <= right`.
    pub conflicts: Vec<Conflict>,
    /// The dependencies.
    pub dependencies: Vec<Dependency>,
    /// The maximal cliques of the conflict graph.
    pub cliques: Vec<Vec<MethodId>>,
    /// A minimum vertex cover of the conflict graph.
    pub cover: Vec<MethodId>,
    /// How its calls are reordered, if its impl has an `order`.
    pub reordering: Option<Reordering>,
    /// What a reader should know about how exact the analysis was.
    pub notes: Vec<String>,
    /// The updates that `#[allow_stale]` lets hand one thing out twice, each with an example.
    pub duplications: Vec<(MethodId, Witness)>,
    /// Whether the invariants go over hash collections in a fixed order.
    pub invariants_sort: bool,
    /// Hashes of what replicas must agree on.
    pub fingerprints: Fingerprints,
    /// A hash of each part of that, under words such as "the update `sell`". Two reports have the
    /// same parts exactly if they have the same fingerprints.
    pub parts: BTreeMap<String, u64>,
}

/// Hashes of a type's normal form. They leave out the plan, which may differ between solvers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Fingerprints {
    /// Covers the layout of the state.
    pub schema: [u8; 32],
    /// Covers the updates, the invariants, and all that they call.
    pub code: [u8; 32],
}

/// One update.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Method {
    /// Its name.
    pub name: String,
    /// The names of its parameters, without `self`.
    pub parameters: Vec<String>,
    /// A hash of its name and of the layout of its arguments, value and error. Where two versions
    /// of a type agree on it, the bytes of a call and of its answer mean the same in both.
    pub signature: u64,
    /// A hash of all the code that it may run. Where two versions agree on it, it is unchanged.
    pub code: u64,
    /// Whether it is marked `#[allow_stale]`.
    pub allow_stale: bool,
    /// Whether it is marked `#[rare]`.
    pub is_rare: bool,
    /// If it has an `#[escrow]`, the positions of the keys that say which stock it spends.
    pub escrow_key: Option<Vec<u8>>,
    /// How each argument is encoded, if it has computed keys.
    pub layouts: Vec<Layout>,
    /// The expressions of its arguments that its conflicts are keyed by.
    pub computed_keys: Vec<NamedKey>,
    /// How a replica checks the invariants after it.
    pub checks: Checks,
    /// Whether it goes over hash collections in a fixed order.
    pub sorts: bool,
}

/// A computed key, and how a plan prints it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NamedKey {
    /// The key.
    pub key: ComputedKey,
    /// As Rust, for the left call of a conflict and, with primes, for the right.
    pub names: [String; 2],
}

/// How much of the invariants is left to check after an update, given that they held before it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Checks {
    /// By name. One that is missing is checked as it is written.
    pub invariants: BTreeMap<String, Check>,
    /// Whether it pays to know which entries a call touched.
    pub needs_touches: bool,
    /// The expressions that still go over a whole collection, by invariant.
    pub whole_scans: BTreeMap<String, Vec<String>>,
}

/// What is proved of an invariant after an update.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Check {
    /// It holds.
    Preserved,
    /// Its verdict is the same if these scans leave out any entries that the call left alone.
    Narrowed(Vec<ScanId>),
}

/// Names a scan of a collection, alike in every item whose expansion reads it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ScanId(pub u64);

/// Two updates, some of whose calls must be ordered.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Conflict {
    /// The first update.
    pub left: MethodId,
    /// The second update.
    pub right: MethodId,
    /// For which arguments they conflict.
    pub key: Key,
    /// The computed keys that `key` names, while the pair is analysed by itself. In a report they
    /// have moved to their updates.
    pub computed: [Vec<NamedKey>; 2],
    /// Why they do. In a witness the first call is of `left`.
    pub evidence: Evidence,
    /// Whether they would concur if no integer could overflow.
    pub overflow_only: bool,
    /// If the solver ran out of steps while it looked for a key, the code that is hardest for it.
    pub obstacles_to_key: Vec<Excerpt>,
    /// Remedies that are proved to help.
    pub advice: Vec<String>,
    /// The changes that together remove it, in a few words each. There may be none.
    pub changes: Vec<String>,
}

impl Conflict {
    /// One between any two calls, with no advice.
    pub fn new(left: MethodId, right: MethodId, evidence: Evidence) -> Self {
        Self {
            left,
            right,
            key: Key::always(),
            computed: Default::default(),
            evidence,
            overflow_only: false,
            obstacles_to_key: Vec::new(),
            advice: Vec::new(),
            changes: Vec::new(),
        }
    }

    /// The code that it quotes.
    pub fn excerpts(&mut self) -> impl Iterator<Item = &mut Excerpt> {
        self.evidence.excerpts().iter_mut().chain(&mut self.obstacles_to_key)
    }
}

/// An update that another can make permissible.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dependency {
    /// The update that waits.
    pub method: MethodId,
    /// The update that it waits for.
    pub on: MethodId,
    /// Why it does. In a witness the first call is of `on`.
    pub evidence: Evidence,
}

/// Why an edge is in the plan.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Evidence {
    /// A concrete example.
    Witness(Box<Witness>),
    /// The solver found neither a proof nor a sure example.
    Unproved(Box<Doubt>),
    /// One of the updates is `#[coordinated]`.
    Coordinated,
    /// The object has `order = search`, which asks no solver.
    Searched,
}

impl Evidence {
    /// Its witness, or else its guess at one.
    pub fn example(&self) -> Option<&Witness> {
        match self {
            Self::Witness(witness) => Some(witness),
            Self::Unproved(doubt) => doubt.guess.as_ref().map(|guess| &guess.example),
            Self::Coordinated | Self::Searched => None,
        }
    }

    /// The code that it quotes.
    pub fn excerpts(&mut self) -> &mut [Excerpt] {
        match self {
            Self::Unproved(doubt) => &mut doubt.obstacles,
            Self::Witness(_) | Self::Coordinated | Self::Searched => &mut [],
        }
    }
}

/// What is known of an edge that is kept to be safe.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Doubt {
    /// The operations in the question that are only over-approximated.
    pub approximated: Vec<String>,
    /// A case that shows the edge for some outcome of those.
    pub guess: Option<Guess>,
    /// The code that is hardest for the solver.
    pub obstacles: Vec<Excerpt>,
    /// Whether an attempt at a proof used up its steps.
    pub is_out_of_steps: bool,
}

/// An example that the real code may not follow, so no test replays it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Guess {
    /// The state, the calls, and what would go wrong.
    pub example: Witness,
    /// Whether it surely goes wrong, if the state is valid and the calls are permissible as it says.
    pub is_outcome_sure: bool,
}

/// An expression that the solver may not have coped with.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Excerpt {
    /// Its source.
    pub code: String,
    /// What it does that is hard.
    pub obstacle: String,
    /// Its number among the expressions of the object.
    pub site: usize,
    /// Its file and line. Only the macro knows them, so moving code leaves the cache valid.
    pub place: Option<String>,
}

/// A state and two calls that show an edge.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Witness {
    /// The state, which satisfies the invariants.
    pub state: Example,
    /// The parts of it that matter, on as many lines as they need.
    pub shown_state: String,
    /// The first call.
    pub first: Example,
    /// The second call.
    pub second: Example,
    /// What goes wrong.
    pub fault: Fault,
    /// Whether that is a rejection which an overflow may have caused.
    pub may_be_overflow: bool,
    /// What goes wrong, in words. It may have several lines.
    pub explanation: String,
}

/// A state or a call, for people and for replay.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Example {
    /// As Rust source.
    pub rust: String,
    /// The state, or the call's arguments, in the order in which they are decoded.
    pub atoms: Vec<Atom>,
}

/// One scalar of a flattened value.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Atom {
    /// An unsigned integer, a `bool`, a `char`, a length or a variant's position.
    Unsigned(u128),
    /// A signed integer or an `Int`.
    Signed(i128),
    /// A string.
    Text(String),
    /// A value of an opaque type, by its rank among that type's values in the witness.
    Opaque(u32),
}

/// One of a witness's two calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Side {
    /// The first call.
    First,
    /// The second call.
    Second,
}

/// What a witness shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fault {
    /// Both calls are permissible, but this one is not after the other.
    Rejected(Side),
    /// The two orders end in different states.
    StatesDiffer,
    /// This call returns another value after the other.
    ResultsDiffer(Side),
    /// The second call is permissible only after the first.
    Enabled,
}

impl Report {
    /// The form that is baked into binaries and cached. It is not a stored format.
    pub fn to_bytes(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("a report has only encodable fields")
    }

    /// Reads what [`Report::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        postcard::from_bytes(bytes).ok()
    }

    /// The notes, and one more for each check whose cost grows with the state.
    pub fn remarks(&self) -> Vec<String> {
        let scans = self.methods.iter().flat_map(|Method { name, checks, .. }| {
            checks.whole_scans.iter().map(move |(invariant, scans)| {
                let scans = scans.join("` and `");
                format!("after `{name}`, the check of `{invariant}` goes over all of `{scans}`")
            })
        });
        self.notes.iter().cloned().chain(scans).collect()
    }

    /// The code that it quotes.
    pub fn excerpts(&mut self) -> impl Iterator<Item = &mut Excerpt> {
        let of_dependencies = self.dependencies.iter_mut().flat_map(|it| it.evidence.excerpts());
        self.conflicts.iter_mut().flat_map(Conflict::excerpts).chain(of_dependencies)
    }

    /// The name of an update.
    pub fn name(&self, method: MethodId) -> &str {
        &self.methods[method.index()].name
    }

    /// One equality of a key between two updates, with the right call's arguments primed.
    pub fn equality(&self, left: MethodId, right: MethodId, pair: ArgumentPair) -> String {
        let side = |side: usize, method: MethodId, position: u8| {
            let method = &self.methods[method.index()];
            match position.checked_sub(FIRST_COMPUTED) {
                Some(index) => {
                    let NamedKey { key, names } = &method.computed_keys[usize::from(index)];
                    (names[side].clone(), key.form == Form::Presence)
                }
                None => (method.parameters[usize::from(position)].clone() + ["", "'"][side], false),
            }
        };
        match [side(0, left, pair.left), side(1, right, pair.right)] {
            [(only, true), (none, _)] | [(none, true), (only, _)] if none.is_empty() => only,
            [(left, true), (right, _)] => format!("{left} && {right}"),
            [(left, false), (right, _)] => format!("{left} == {right}"),
        }
    }

    /// The names of some updates, joined by commas.
    pub fn names(&self, methods: impl IntoIterator<Item = MethodId>) -> String {
        methods.into_iter().map(|method| self.name(method)).collect::<Vec<_>>().join(", ")
    }
}
