//! Turns marked items into IR, and into the copies that replicas run. `syn` stops here.

mod body;
mod bounds;
mod call;
mod claims;
mod control;
mod copy;
mod escrow;
mod expr;
mod file;
mod fingerprint;
mod impls;
mod imports;
mod infer;
mod item;
mod laws;
pub mod library;
mod lineage;
mod macros;
mod mentions;
mod mode;
mod needs;
mod object;
mod operators;
mod options;
mod path;
mod pattern;
mod place;
mod plain;
mod promises;
mod refusals;
mod resolve;
mod scans;
mod shadows;
mod signature;
mod source;
pub mod tokens;
mod unread;

pub use claims::{Claims, LoweredClaims};
pub use copy::copy_name;
pub use escrow::escrow_names;
pub use file::{lower_claims, lower_file};
pub use impls::{HandleHome, OwnImpls};
pub use item::{Lowered, lower};
pub use mentions::{Mention, can_name_a_macro, item_key};
pub use needs::Trait;
pub use object::LoweredObject;
pub use options::{Marker, Options};
pub use plain::without_marks;
pub use source::{Definition, Impl, Routine, Source};

use crate::ir::{AdtId, FunctionId, Head, Program, Site};
use body::BodyLowerer;
use proc_macro2::TokenStream;
use signature::Signature;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;
use syn::Error;

/// The position among the sources of the item whose code is being written.
pub const EXPANDED: usize = 0;

/// How long a chain of calls between marked functions may be.
const CALL_DEPTH_LIMIT: usize = 32;

/// Lowers what one item reaches. That item is the source [`EXPANDED`].
struct Lowerer<'s> {
    sources: &'s [Source],
    program: Program,
    /// The source of each struct and enum, unless it is std's.
    adt_sources: Vec<Option<usize>>,
    /// The types whose definitions are being read.
    unfinished: Vec<Option<usize>>,
    declared: Vec<Declared>,
    routines: HashMap<(usize, usize), FunctionId>,
    models: HashMap<(&'static str, &'static str, Head), FunctionId>,
    /// The code at each site.
    sites: Vec<TokenStream>,
    notes: copy::Notes,
    /// What is wrong with the types of each source.
    type_errors: Vec<(usize, Error)>,
    /// Where each unmarked type was first seen.
    foreign: BTreeMap<String, TokenStream>,
    /// A path for each unmarked type: as the item itself writes it, or else as an alias does.
    spellings: BTreeMap<String, TokenStream>,
    assertions: BTreeMap<String, TokenStream>,
    /// Where the item itself assumes something, as a proof does with `implies`.
    assumptions: Vec<Site>,
}

struct Declared {
    signature: Rc<Signature>,
    origin: Origin,
    is_lowered: bool,
    errors: Vec<Error>,
    /// How many of the errors are about the signature.
    signature_errors: usize,
    callees: Vec<(FunctionId, TokenStream)>,
    /// Whether a `?` in it converts an error with a `From` that the analysis has not seen.
    converts_error: bool,
    /// Whether its copy saves a value of a generic type.
    saves_generic: bool,
}

#[derive(Clone)]
enum Origin {
    /// A source, and a position among its routines.
    Marked(usize, usize),
    Model(&'static library::Entry, Rc<library::Model>),
}

impl<'s> Lowerer<'s> {
    fn new(sources: &'s [Source]) -> Self {
        let mut this = Self {
            sources,
            program: Program::default(),
            adt_sources: Vec::new(),
            unfinished: Vec::new(),
            declared: Vec::new(),
            routines: HashMap::new(),
            models: HashMap::new(),
            sites: Vec::new(),
            notes: copy::Notes::default(),
            type_errors: Vec::new(),
            foreign: BTreeMap::new(),
            spellings: BTreeMap::new(),
            assertions: BTreeMap::new(),
            assumptions: Vec::new(),
        };
        for (name, _) in &library::TYPES[..=AdtId::RANGE.0] {
            this.std_adt(name);
        }
        this
    }

    fn routine(&self, function: FunctionId) -> Option<&'s Routine> {
        match self.declared[function.0].origin {
            Origin::Marked(source, position) => Some(&self.sources[source].routines()[position]),
            Origin::Model(..) => None,
        }
    }

    /// The source of the type that a source is the impl of.
    fn type_of_impl(&self, source: usize) -> Option<usize> {
        self.sources[source].own_type()
    }

    fn routine_in(&mut self, source: usize, name: &str) -> Option<FunctionId> {
        let position =
            self.sources[source].routines().iter().position(|routine| routine.name() == name)?;
        Some(self.declare(source, position))
    }

    fn lower_body(&mut self, function: FunctionId) {
        let declared = &mut self.declared[function.0];
        if std::mem::replace(&mut declared.is_lowered, true) {
            return;
        }
        let (signature, origin) = (declared.signature.clone(), declared.origin.clone());
        if let Some(routine) = self.routine(function) {
            let Routine { signature: written, attributes, marks, block, .. } = routine;
            BodyLowerer::new(self, signature).function(function, written, attributes, marks, block);
        } else if let Origin::Model(entry, model) = origin
            && let Ok(block) = &model.body
        {
            BodyLowerer::new(self, signature).function(
                function,
                &model.signature,
                &[],
                &Default::default(),
                block,
            );
            let errors: Vec<_> =
                self.declared[function.0].errors.iter().map(Error::to_string).collect();
            assert!(
                errors.is_empty(),
                "the model of `{}::{}`: {errors:?}",
                entry.owner,
                entry.name
            );
        }
    }

    /// Lowers some functions and all that they call, and lists them.
    fn reach(&mut self, roots: impl IntoIterator<Item = FunctionId>) -> BTreeSet<FunctionId> {
        let mut depths = BTreeMap::new();
        for root in roots {
            self.visit(root, &mut Vec::new(), &mut depths);
        }
        depths.into_keys().collect()
    }

    /// Returns the length of the longest chain of marked functions from this one.
    fn visit(
        &mut self,
        function: FunctionId,
        stack: &mut Vec<FunctionId>,
        depths: &mut BTreeMap<FunctionId, usize>,
    ) -> usize {
        if let Some(&depth) = depths.get(&function) {
            return depth;
        }
        self.lower_body(function);
        stack.push(function);
        let mut deepest = 0;
        for (callee, call) in self.declared[function.0].callees.clone() {
            let is_marked = self.routine(callee).is_some();
            let problem = if stack.contains(&callee) {
                Some(format!(
                    "the analysis cannot tell that recursion ends: use a `for` loop, {}",
                    refusals::OR_COORDINATE
                ))
            } else if is_marked
                && (stack.len() > CALL_DEPTH_LIMIT
                    || self.visit(callee, stack, depths) + stack.len() > CALL_DEPTH_LIMIT)
            {
                Some(format!(
                    "calls may nest at most {CALL_DEPTH_LIMIT} deep: inline some of the helpers"
                ))
            } else {
                deepest = deepest.max(self.visit(callee, stack, depths));
                self.declared[callee.0].converts_error.then(|| {
                    "a `?` in this function converts its error with a `From` that the analysis cannot see: use `map_err` there".to_owned()
                })
            };
            let errors = &mut self.declared[function.0].errors;
            if let Some(problem) =
                problem.filter(|problem| !errors.iter().any(|known| known.to_string() == *problem))
            {
                errors.push(Error::new_spanned(call, problem));
            }
        }
        stack.pop();
        let depth = deepest + usize::from(self.routine(function).is_some());
        depths.insert(function, depth);
        depth
    }

    /// Whether a function and all that it calls were lowered with nothing refused.
    fn is_readable(&mut self, function: FunctionId) -> bool {
        self.reach([function]).into_iter().all(|reached| {
            let is_refused =
                |of: &crate::ir::Type| self.program.holds(of, &|part| part.head == Head::Refused);
            self.declared[reached.0].errors.is_empty()
                && !self.program.functions[reached.0].types.iter().any(is_refused)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{Integer, Order};

    #[test]
    fn every_model_lowers_for_every_kind_of_owner() {
        let mut lowerer = Lowerer::new(&[]);
        let mut heads = vec![
            Head::Bool,
            Head::Char,
            Head::Text,
            Head::Versions,
            Head::Vec,
            Head::Deque,
            Head::Array(2),
            Head::Iterator,
        ];
        heads.extend([Integer::U8, Integer::I64, Integer::Int].map(Head::Integer));
        heads.extend(
            [Order::Sorted, Order::Hashed]
                .into_iter()
                .flat_map(|order| [Head::Map(order), Head::Set(order)]),
        );
        heads.extend(
            library::TYPES.iter().filter_map(|(name, _)| lowerer.std_adt(name)).map(Head::Adt),
        );
        for entry in library::entries() {
            let owns = |head: &&Head| {
                entry.owner == library::FUNCTIONS
                    || library::owners(&lowerer.program, head).contains(&entry.owner)
            };
            let owners: Vec<_> = heads.iter().filter(owns).cloned().collect();
            assert!(!owners.is_empty(), "no type has the block `{}`", entry.owner);
            for head in owners {
                let function = lowerer.declare_model(entry, &head);
                assert!(lowerer.is_readable(function), "{}::{}", entry.owner, entry.name);
            }
        }
    }
}
