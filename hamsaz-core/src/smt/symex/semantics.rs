//! What the runs that make up one question share.

use super::ordering::KeyTemplate;
use super::recursion::{Footprint, Recursion};
use super::traits::Need;
use crate::ir::{FunctionId, Program, Site, Type};
use crate::smt::logic::term::Term;
use crate::smt::logic::text::Texts;
use crate::smt::values::value::Value;
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

/// The choices that give code its meaning.
#[derive(Clone)]
pub struct Semantics<'p> {
    pub program: &'p Program,
    pub texts: &'p Texts,
    /// The opaque types that stand for the type parameters of the object or the claim.
    pub generics: &'p [Type],
    /// In a search for a witness, how many elements each collection of the input may have.
    pub bound: Option<usize>,
    pub overflow: Overflow<'p>,
    pub(super) facts: Rc<RefCell<TypeFacts<'p>>>,
}

#[derive(Clone, Copy)]
pub enum Overflow<'p> {
    /// As in the real code, where an `Int` can overflow at these sites only.
    Checked(&'p BTreeSet<Option<Site>>),
    /// An `Int` can overflow anywhere.
    Exact,
    /// As if no integer had a limit.
    Ignored,
    /// Records what is needed to find where an `Int` can overflow.
    Measured,
}

/// What has been worked out about types. None of it depends on the bound or on overflow.
#[derive(Default)]
pub(super) struct TypeFacts<'p> {
    pub met: FxHashSet<(Need, Type)>,
    /// The functions in which hash order would have shown.
    pub in_fixed_order: BTreeSet<FunctionId>,
    /// The type parameters whose default has been taken.
    pub defaulted: BTreeSet<String>,
    /// For each type with a marked `Ord`, the key that it sorts by, if one was found.
    pub keys: FxHashMap<Type, Option<Rc<KeyTemplate>>>,
    /// The scans that those impls make, and those of recursive functions.
    pub whole_scans: BTreeSet<Site>,
    /// For a type parameter and its item type, a variable and the sequence that it iterates as.
    pub items: FxHashMap<(Type, Type), (Term, Value<'p>)>,
    pub footprints: FxHashMap<Recursion, Footprint>,
    /// For the name, the arity and the result of an unknown function, its parameters and its value.
    pub unknowns: FxHashMap<(String, usize, Type), (Vec<Term>, Value<'p>)>,
    /// For two types of errors, variables for the parts of the first, and what `?` makes of them.
    pub conversions: FxHashMap<(Type, Type), (Vec<Term>, Value<'p>)>,
}

impl<'p> Semantics<'p> {
    /// The meaning that proofs use, in which inputs have any size.
    pub fn new(
        program: &'p Program,
        texts: &'p Texts,
        generics: &'p [Type],
        overflow: Overflow<'p>,
    ) -> Self {
        Self { program, texts, generics, bound: None, overflow, facts: Rc::default() }
    }

    /// The updates and invariants that its runs took to go over hash collections in a fixed order.
    pub fn in_fixed_order(&self) -> BTreeSet<FunctionId> {
        self.facts.borrow().in_fixed_order.clone()
    }

    /// The type parameters of which the number 0 stands for the default.
    pub fn defaulted(&self) -> BTreeSet<String> {
        self.facts.borrow().defaulted.clone()
    }

    /// Whether a marked `Ord` or a recursive function makes this scan. What stands for either does so only while the scan is whole.
    pub fn needs_whole_scan(&self, site: Site) -> bool {
        self.facts.borrow().whole_scans.contains(&site)
    }

    pub fn with_bound(&self, bound: Option<usize>) -> Self {
        Self { bound, ..self.clone() }
    }

    pub fn with_overflow(&self, overflow: Overflow<'p>) -> Self {
        Self { overflow, ..self.clone() }
    }
}
