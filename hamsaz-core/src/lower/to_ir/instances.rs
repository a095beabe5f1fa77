//! Keeps one function of the IR for each instance of a function that is reached.

use super::Translator;
use crate::ir::{self, Derive, FunctionId, Head, Site, Type};
use crate::lower::calls::CALL_DEPTH_LIMIT;
use crate::lower::side_effects::SideEffectCall;
use crate::lower::{Lowerer, Trait, refusals};
use crate::tree::{DefId, NodeId};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use syn::Error;

/// How many instances of marked functions one item may reach.
const INSTANCE_LIMIT: usize = 5_000;

/// A function with its type arguments.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Instance {
    pub function: DefId,
    /// A generic parameter in these is one of the function from which the translation started.
    pub generics: Vec<Type>,
    /// Whether those parameters are the type parameters of the item that is being expanded.
    pub has_own_parameters: bool,
    /// The positions of the arguments that are `&mut`s to iterators, passed as iterators.
    pub lent: Vec<usize>,
    /// Whether it runs in the compiler, for the value of a constant. No guard is checked there.
    pub is_in_constant: bool,
    /// The one call that it is for, if a type argument holds a `Duration`. That may be std's at one
    /// call and chrono's at another, and the two print differently.
    pub only_call: Option<(FunctionId, NodeId)>,
}

/// A type on which std may call a marked impl.
pub(super) struct UsedImpl {
    pub of: Type,
    pub derive: Derive,
    /// See [`Instance::has_own_parameters`].
    pub are_own: bool,
    /// See [`Instances::root`].
    pub root: Option<usize>,
}

#[derive(Default)]
pub struct Instances {
    /// Each instance, with the root that its generic parameters are of.
    ids: FxHashMap<(Instance, Option<usize>), FunctionId>,
    /// The source whose bounds hold of the generic parameters in what is being translated. There is
    /// none if the translation is only a check, which the analysis never reads.
    pub root: Option<usize>,
    /// The functions that are being translated, outermost first, each with the size of its types.
    open: Vec<(DefId, usize)>,
    pub(super) sites: FxHashMap<(DefId, NodeId), Site>,
    pub(super) used_impls: Vec<UsedImpl>,
    /// The types that a derive needs to have a trait, and whose impl of it is not marked.
    pub unseen_bounds: Vec<(Type, Derive)>,
    /// The marked functions that have an instance, and all that they can call.
    pub reached: BTreeSet<DefId>,
    /// What is done to each type parameter of the item that is being expanded.
    pub needs: BTreeSet<(usize, Trait)>,
    /// What each function calls, and those that draw by themselves.
    pub callees: BTreeMap<FunctionId, BTreeSet<FunctionId>>,
    pub drawing: BTreeSet<FunctionId>,
    /// Those of them that do more than read the clock.
    pub drawing_randomly: BTreeSet<FunctionId>,
    /// Each `emit` and `schedule`, with the types that it has in its instance.
    pub(in crate::lower) side_effects: Vec<SideEffectCall>,
    pub errors: Vec<Error>,
}

fn size_of_type(of: &Type) -> usize {
    1 + of.arguments.iter().map(size_of_type).sum::<usize>()
}

impl Lowerer<'_> {
    /// A function of the item that is being expanded, as something outside the program calls it.
    pub(in crate::lower) fn entry_point(&mut self, function: DefId) -> FunctionId {
        self.generic_entry(function, true)
    }

    /// A function of a generic type, to which the evaluator gives that type's arguments.
    pub(in crate::lower) fn for_any_arguments(&mut self, function: DefId) -> FunctionId {
        self.generic_entry(function, false)
    }

    fn generic_entry(&mut self, function: DefId, has_own_parameters: bool) -> FunctionId {
        let generics = self.declared[function.0].signature.own_generics();
        self.instances.root = self.place_of(function).map(|(source, _)| source);
        let entry = self.entry_with(function, generics, has_own_parameters);
        self.instances.root = None;
        entry
    }

    /// Checks a function of a generic type on the arguments that it has within the object's state.
    pub(in crate::lower) fn check_with(
        &mut self,
        function: DefId,
        arguments: &[Type],
        has_own_parameters: bool,
    ) {
        if arguments.len() == self.declared[function.0].signature.generics {
            self.entry_with(function, arguments.to_vec(), has_own_parameters);
        }
    }

    fn entry_with(
        &mut self,
        function: DefId,
        generics: Vec<Type>,
        has_own_parameters: bool,
    ) -> FunctionId {
        let instance = Instance {
            function,
            generics,
            has_own_parameters,
            lent: Vec::new(),
            is_in_constant: false,
            only_call: None,
        };
        self.translated(instance).unwrap_or_else(|_| unreachable!("nothing is being translated"))
    }

    /// The IR of an instance, or why there can be none.
    pub(super) fn translated(&mut self, mut instance: Instance) -> Result<FunctionId, String> {
        let function = instance.function;
        let is_generic = |of: &Type| of.mentions(&|head| matches!(head, Head::Parameter(_)));
        let is_generic = instance.generics.iter().any(is_generic);
        instance.has_own_parameters &= is_generic;
        let is_marked = self.routine(function).is_some();
        let key = (instance.clone(), self.instances.root.filter(|_| is_generic && is_marked));
        // A call that goes through a trait can close a circle that the plain calls do not show.
        // With smaller types it is none, as when `Wrapper<Wrapper<T>>` compares its field.
        let size = instance.generics.iter().map(size_of_type).sum();
        let known = self.instances.ids.get(&key).copied();
        // A replica counts the steps of a function that reaches itself through plain calls.
        if let Some(known) = known.filter(|_| self.declared[function.0].is_recursive) {
            return Ok(known);
        }
        if is_marked
            && self.instances.open.iter().any(|&(open, outer)| open == function && outer <= size)
        {
            return Err(refusals::recursion());
        }
        if let Some(known) = known {
            return Ok(known);
        }
        if is_marked
            && self.instances.open.iter().filter(|it| self.routine(it.0).is_some()).count()
                > CALL_DEPTH_LIMIT
        {
            return Err(refusals::deep_calls());
        }
        if !self.instances.open.is_empty() && self.instances.ids.len() > INSTANCE_LIMIT {
            return Err(format!(
                "generic functions may be used with at most {INSTANCE_LIMIT} sets of types: use fewer"
            ));
        }
        let id = FunctionId(self.program.functions.len());
        let name = self.name_of(function);
        self.program.functions.push(ir::Function { name: name.clone(), ..ir::Function::default() });
        self.instances.ids.insert(key, id);
        if is_marked && !self.instances.reached.contains(&function) {
            let mut reached = self.reach([function]);
            self.instances.reached.append(&mut reached);
        }
        if self.routine(function).is_some_and(|it| it.marks.pure.is_some()) {
            self.program.functions[id.0] = self.pure_function(function, name);
            return Ok(id);
        }
        // What cannot be read has its error already. Its callers may have mistakes of their own.
        let checked = self.checked(function);
        let Some(checked) = checked.filter(|_| self.declared[function.0].errors.is_empty()) else {
            assert!(is_marked, "a model that is called like a function has a body");
            self.program.functions[id.0] = self.refused_function(function, name);
            return Ok(id);
        };
        self.instances.open.push((function, size));
        let mut translator = Translator {
            lowerer: self,
            id,
            instance: &instance,
            checked: &checked,
            places: FxHashMap::default(),
            captured: Vec::new(),
            lent: Vec::new(),
            open_constants: Vec::new(),
            labels: FxHashMap::default(),
            locals: 0,
            types: Vec::new(),
        };
        translator.check_requirements();
        self.program.functions[id.0] = translator.function(name);
        self.instances.open.pop();
        Ok(id)
    }

    /// Gives each type the marked impls of `PartialEq`, `Ord` and the like that std may call on it.
    pub(in crate::lower) fn add_marked_impls(&mut self) {
        while let Some(UsedImpl { of, derive, are_own, root }) = self.instances.used_impls.pop() {
            let Head::Adt(id) = of.head else { continue };
            let Some(function) = self.own_impl(id, &format!("{derive:?}")) else { continue };
            self.instances.root = root;
            if let Some((source, _)) = self.place_of(function)
                && let Some(doubt) = self.doubt_about_impl(source, &of.arguments)
            {
                self.instances
                    .errors
                    .push(Error::new_spanned(self.sources[source].of_trait(), doubt));
            }
            let translated = Some(self.for_any_arguments(function));
            self.check_with(function, &of.arguments, are_own);
            let impls = &mut self.program.adts[id.0].impls;
            match derive {
                Derive::PartialEq => impls.eq = translated,
                Derive::PartialOrd => impls.partial_cmp = translated,
                Derive::Ord => impls.cmp = translated,
                Derive::Default => impls.default = translated,
                Derive::Clone | Derive::Hash | Derive::Debug | Derive::Display => {}
            }
        }
    }
}
