//! Turns marked items into IR, and into the copies that replicas run. `syn` stops here.
//!
//! A function goes through `syntax`, `names`, `infer` and `elaborate`, and comes out as a
//! typed tree. `to_ir` and `codegen` each work from that tree alone.

mod applicability;
mod bounds;
mod calls;
mod claims;
mod codegen;
mod draws;
mod elaborate;
mod escrow;
mod file;
mod fingerprint;
mod flow;
mod impls;
mod infer;
mod item;
mod laws;
pub mod library;
mod lineage;
mod mentions;
mod mode;
mod names;
mod needs;
mod object;
mod options;
mod passes;
mod plain;
mod promises;
mod pure;
mod refusals;
mod shadows;
mod side_effects;
#[cfg(test)]
mod snapshots;
mod source;
mod syntax;
mod to_ir;
pub mod tokens;
mod traits;
mod visibility;

pub use crate::ir::{Derive, Known};
pub use claims::{Claims, LoweredClaims};
pub use codegen::names::copy_name;
pub use escrow::escrow_names;
pub use file::{lower_claims, lower_file, print_trees};
pub use impls::{HandleHome, OwnImpls};
pub use item::{Lowered, lower};
pub use lineage::Migration;
pub use mentions::{Mention, can_name_a_macro, item_key};
pub use needs::Trait;
pub use object::LoweredObject;
pub use options::{Marker, Options};
pub use plain::without_marks;
pub use side_effects::SideEffect;
pub use source::{Definition, Impl, Routine, Source};

use crate::ir::{AdtId, Head, Program, Site, Type, Variant};
use crate::tree::DefId;
use names::signature::Signature;
use passes::Checked;
use proc_macro2::TokenStream;
use rustc_hash::FxHashMap;
use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use syn::Error;

/// The position among the sources of the item whose code is being written.
pub const EXPANDED: usize = 0;

/// Lowers what one item reaches. That item is the source [`EXPANDED`].
struct Lowerer<'s> {
    sources: &'s [Source],
    program: Program,
    /// The source of each struct and enum, unless it is std's.
    adt_sources: Vec<Option<usize>>,
    /// The variants of each, with their shared references. Those in `program` have them erased.
    variants: Vec<Vec<Variant>>,
    /// The types whose definitions are being read.
    unfinished: Vec<Option<usize>>,
    /// By [`DefId`].
    declared: Vec<Declared>,
    routines: FxHashMap<impls::Place, DefId>,
    models: FxHashMap<(&'static str, &'static str, Head), DefId>,
    /// The header of each marked impl of a trait, once one is asked for.
    trait_impls: Option<Vec<traits::TraitImpl>>,
    /// What the function that is being read may see. `None` is everything.
    visible: Option<visibility::VisibleSources>,
    visible_by_source: FxHashMap<usize, visibility::VisibleSources>,
    instances: to_ir::Instances,
    /// The code at each site.
    sites: Vec<TokenStream>,
    /// What is wrong with the types of each source.
    type_errors: Vec<(usize, Error)>,
    /// Where each unmarked type was first seen.
    foreign: BTreeMap<String, TokenStream>,
    /// A path for each unmarked type: as the item itself writes it, or else as an alias does.
    spellings: BTreeMap<String, TokenStream>,
    /// Those of the paths that are valid at the item.
    own_spellings: BTreeMap<String, syn::Path>,
    /// The path of each `Duration` that a body writes.
    duration_paths: Vec<syn::Path>,
    /// The marked types that the item names, once its code is being written.
    named: Vec<codegen::Named>,
    assertions: BTreeMap<String, TokenStream>,
    /// Where the item itself assumes something, as a proof does with `implies`.
    assumptions: Vec<Site>,
}

/// A function whose signature has been read.
struct Declared {
    signature: Rc<Signature>,
    /// The signature by which the models call a model.
    erased: Rc<Signature>,
    origin: Origin,
    /// Whether its body has been through the passes.
    is_read: bool,
    /// What came of them, unless something was refused.
    checked: Option<Rc<Checked>>,
    errors: Vec<Error>,
    /// How many of the errors are about the signature.
    signature_errors: usize,
    /// What it calls, as far as that was inferred, each with the code of the call.
    callees: Vec<(DefId, TokenStream)>,
    /// Whether a `?` in it converts an error with a `From` that the analysis has not seen.
    converts_error: bool,
    /// Whether it can reach itself through plain calls, once that is known.
    is_recursive: bool,
    /// The generic parameters of which its copy saves values for undo.
    saved_parameters: OnceCell<BTreeSet<usize>>,
}

#[derive(Clone)]
enum Origin {
    /// A source, and a position among its routines.
    Marked(usize, usize),
    Model(&'static library::Entry, Rc<library::Model>),
}

impl Declared {
    fn new(signature: Rc<Signature>, origin: Origin, errors: Vec<Error>) -> Self {
        Self {
            erased: signature.clone(),
            signature,
            origin,
            is_read: false,
            checked: None,
            signature_errors: errors.len(),
            errors,
            callees: Vec::new(),
            converts_error: false,
            is_recursive: false,
            saved_parameters: OnceCell::new(),
        }
    }
}

impl<'s> Lowerer<'s> {
    fn new(sources: &'s [Source]) -> Self {
        let mut this = Self {
            sources,
            program: Program::default(),
            adt_sources: Vec::new(),
            variants: Vec::new(),
            unfinished: Vec::new(),
            declared: Vec::new(),
            routines: FxHashMap::default(),
            models: FxHashMap::default(),
            trait_impls: None,
            visible: None,
            visible_by_source: FxHashMap::default(),
            instances: to_ir::Instances::default(),
            sites: Vec::new(),
            type_errors: Vec::new(),
            foreign: BTreeMap::new(),
            spellings: BTreeMap::new(),
            own_spellings: BTreeMap::new(),
            duration_paths: Vec::new(),
            named: Vec::new(),
            assertions: BTreeMap::new(),
            assumptions: Vec::new(),
        };
        for (name, _) in &library::TYPES[..=AdtId::RANGE.0] {
            this.std_adt(name);
        }
        this
    }

    /// Where a marked function is written.
    fn place_of(&self, function: DefId) -> Option<impls::Place> {
        match self.declared[function.0].origin {
            Origin::Marked(source, position) => Some((source, position)),
            Origin::Model(..) => None,
        }
    }

    fn routine(&self, function: DefId) -> Option<&'s Routine> {
        let (source, position) = self.place_of(function)?;
        Some(&self.sources[source].routines()[position])
    }

    fn model(&self, function: DefId) -> Option<(&'static library::Entry, Rc<library::Model>)> {
        match &self.declared[function.0].origin {
            Origin::Model(entry, model) => Some((entry, model.clone())),
            Origin::Marked(..) => None,
        }
    }

    fn is_constant(&self, function: DefId) -> bool {
        match &self.declared[function.0].origin {
            Origin::Model(_, model) => model.is_constant,
            Origin::Marked(..) => self.routine(function).is_some_and(|it| it.is_constant),
        }
    }

    fn name_of(&self, function: DefId) -> String {
        match self.declared[function.0].origin {
            Origin::Marked(source, position) => self.sources[source].routines()[position].name(),
            Origin::Model(entry, _) => entry.name.to_owned(),
        }
    }

    /// The source of the type that a source is the impl of.
    fn type_of_impl(&self, source: usize) -> Option<usize> {
        self.sources[source].own_type()
    }

    fn routine_in(&mut self, source: usize, name: &str) -> Option<DefId> {
        let position =
            self.sources[source].routines().iter().position(|routine| routine.name() == name)?;
        Some(self.declare(source, position))
    }

    /// Whether it is a struct or an enum that the user defined.
    fn is_marked_type(&self, of: &Type) -> bool {
        matches!(of.head, Head::Adt(id) if !self.program.adt(id).is_std)
    }

    /// A new place in the source that the analysis can point at.
    fn site(&mut self, text: String, code: TokenStream) -> Site {
        self.program.sites.push(text);
        self.sites.push(code);
        Site(self.sites.len() - 1)
    }
}
