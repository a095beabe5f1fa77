//! Checks where `emit` and `schedule` are called, and with what.

use super::bounds::key_obstacle;
use super::impls::OwnImpls;
use super::item::Lowered;
use super::source::{Definition, Routine, Source};
use super::{EXPANDED, Lowerer, fingerprint, library};
use crate::ir::{Head, Opaque, Type, Usage};
use crate::tree::{self, DefId, Kind};
use proc_macro2::TokenStream;
use std::collections::BTreeSet;
use syn::Error;

const WITH_ORDER: &str = "an object with an `order` runs a call again when its place changes, so \
    it can neither emit nor schedule: drop the `order`, or keep what is to be done in the state";

/// One of the two functions.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SideEffect {
    Emit,
    Schedule,
}

/// A call of one of them.
pub(super) struct SideEffectCall {
    function: SideEffect,
    /// The type of the event, or of the object whose call is scheduled.
    of: Type,
    code: TokenStream,
}

impl SideEffect {
    pub fn named(name: &str) -> Option<Self> {
        [Self::Emit, Self::Schedule].into_iter().find(|it| it.name() == name)
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Emit => "emit",
            Self::Schedule => "schedule",
        }
    }
}

impl SideEffectCall {
    /// The same call in an instance of its function.
    pub fn instantiate(self, generics: &[Type]) -> Self {
        Self { of: self.of.instantiate(generics), ..self }
    }
}

impl Source {
    /// An error for each path in a `#[pure]` routine that names one of the two functions.
    pub(super) fn side_effects_in_pure(&self, routine: &Routine) -> Vec<Error> {
        let message = only_in_updates("a #[pure] function");
        let mentions = routine.mentions().into_iter();
        let found = mentions.filter(|(key, _)| self.side_effects.contains_key(key));
        found.map(|(_, mention)| Error::new_spanned(mention.path, &message)).collect()
    }

    /// What its `event` conflicts with.
    pub(super) fn event_error(&self) -> Option<Error> {
        let event = self.options.event.as_ref().filter(|_| self.options.mode.is_some())?;
        Some(Error::new_spanned(event, WITH_ORDER))
    }

    /// What a routine is, if it may neither emit nor schedule.
    fn role_without_side_effects(&self, routine: &Routine, is_of_object: bool) -> Option<&str> {
        let is_public = !matches!(routine.visibility, syn::Visibility::Inherited);
        let of_trait = self.std_trait();
        Some(match of_trait.as_deref() {
            _ if routine.marks.invariant.is_some() => "an invariant",
            _ if routine.marks.is_of_escrow => "an escrow",
            _ if self.options.claims.is_some() => "a proof or a law",
            Some("PartialEq" | "PartialOrd" | "Ord") => "a comparison",
            Some(_) => "the impl of a trait of std",
            None if is_of_object && is_public && routine.borrows_self() == Some(false) => "a query",
            None => return None,
        })
    }
}

fn only_in_updates(role: &str) -> String {
    format!("{role} can neither emit nor schedule: do that in the body of an update")
}

impl Lowerer<'_> {
    fn as_side_effect(&self, function: DefId) -> Option<SideEffect> {
        let (entry, _) = self.model(function)?;
        SideEffect::named(entry.name).filter(|_| entry.owner == library::SIDE_EFFECTS)
    }

    /// What an expression of a function emits or schedules by itself.
    pub(super) fn side_effect_of(
        &self,
        tree: &tree::Function,
        expr: &tree::Expr,
    ) -> Option<SideEffectCall> {
        let Kind::Call(callee, _) = &expr.kind else { return None };
        Some(SideEffectCall {
            function: self.as_side_effect(callee.function)?,
            of: callee.generics.last()?.clone(),
            code: tree.origins[expr.node.0].clone(),
        })
    }

    /// Whether a function is one of the two, or reaches one through calls by name.
    fn reaches_side_effect(&mut self, function: DefId) -> bool {
        if self.routine(function).is_none() {
            return self.as_side_effect(function).is_some();
        }
        let reached = self.reach([function]);
        let mut callees = reached.iter().flat_map(|it| &self.declared[it.0].callees);
        callees.any(|&(callee, _)| self.as_side_effect(callee).is_some())
    }

    /// Refuses the side effects of code that not every replica runs once. `functions` are the
    /// routines of the item. The evaluator refuses those that only a type argument leads to.
    pub(super) fn misplaced_side_effects(&mut self, functions: &[DefId]) -> Vec<Error> {
        if self.sources.iter().all(|source| source.side_effects.is_empty()) {
            return Vec::new();
        }
        let source = &self.sources[EXPANDED];
        let impls = OwnImpls::around(self.sources, EXPANDED);
        let is_of_object = impls.is_some_and(|it| !it.with_updates().is_empty());
        let mut calls = Vec::new();
        for (&function, routine) in functions.iter().zip(source.routines()) {
            let checked = self.checked(function);
            if let Some(role) = source.role_without_side_effects(routine, is_of_object) {
                let callees = self.declared[function.0].callees.iter();
                calls.extend(callees.map(|(callee, code)| (*callee, code.clone(), role)));
            } else if let Some(checked) = checked {
                calls.append(&mut calls_in_conditions(&checked.tree));
            }
        }
        calls.retain(|&(callee, ..)| self.reaches_side_effect(callee));
        let error = |(_, code, role)| Error::new_spanned(code, only_in_updates(role));
        calls.into_iter().map(error).collect()
    }

    /// The type that an impl's `event` names.
    fn event_of(&mut self, source: usize) -> Option<Type> {
        let Source { definition: Definition::Impl(block), options, .. } = &self.sources[source]
        else {
            return None;
        };
        Some(self.written_at(source, &block.generics, options.event.as_ref()?))
    }

    /// The type of the events of the object whose impl is being expanded.
    pub(super) fn event_type(&mut self) -> Option<Type> {
        self.event_of(OwnImpls::around(self.sources, EXPANDED)?.with_event()?)
    }

    /// Checks the `event` of the impl being expanded.
    pub(super) fn declare_event(&mut self, lowered: &mut Lowered) {
        let Some(of) = self.event_of(EXPANDED) else { return };
        let is_transient = |head: &Head| match head {
            Head::Adt(id) => self.program.adt(*id).is_transient(),
            Head::Opaque(Opaque { known: Some(known), .. }) => {
                known.usage != Usage::Stored && !self.vouched().contains(known.name)
            }
            head => matches!(
                head,
                Head::Ref | Head::Mut | Head::Closure | Head::Iterator | Head::Range(_)
            ),
        };
        let obstacle = if of.mentions(&is_transient) {
            Some("an event is stored: use owned data, such as a `String` or a `Vec`".to_owned())
        } else {
            key_obstacle(&self.program, &of)
        };
        let written = &self.sources[EXPANDED].options.event;
        lowered.errors.extend(obstacle.map(|why| Error::new_spanned(written, why)));
        lowered.errors.extend(self.unmarked_types([&of].into_iter()));
        lowered.note_opaque(&of, &self.spellings);
        lowered.event_schema = Some(fingerprint::event_schema(&self.program, &of));
    }

    /// Checks what the updates of an object emit and schedule, once those that are analysed have
    /// their IR. Gives whether any may.
    pub(super) fn check_side_effects(
        &mut self,
        impls: OwnImpls<'_>,
        state: &Type,
        errors: &mut Vec<Error>,
    ) -> bool {
        let updates = impls.updates().into_iter().filter(|(_, it)| it.marks.coordinated.is_some());
        let coordinated = Vec::from_iter(updates.map(|(place, _)| self.declare(place.0, place.1)));
        let mut calls = std::mem::take(&mut self.instances.side_effects);
        // A body that is not read may call anything, such as an unmarked function that emits.
        let may_have_any = !calls.is_empty() || !coordinated.is_empty();
        if self.sources.iter().any(|source| !source.side_effects.is_empty()) {
            let reached = self.reach(coordinated);
            calls.append(&mut self.side_effects_in(&reached));
        }
        let has_order = self.sources[EXPANDED].options.mode.is_some();
        let event = self.event_type();
        for call in calls {
            let objection = match has_order {
                true => Some(WITH_ORDER.to_owned()),
                false => self.objection_to(&call, state, event.as_ref()),
            };
            errors.extend(objection.map(|why| Error::new_spanned(call.code, why)));
        }
        !has_order && (may_have_any || event.is_some())
    }

    /// The calls in functions that have no IR. A type that is not known there counts as refused.
    fn side_effects_in(&self, functions: &BTreeSet<DefId>) -> Vec<SideEffectCall> {
        let mut calls = Vec::new();
        for declared in functions.iter().map(|it| &self.declared[it.0]) {
            let unknown = vec![Type::REFUSED; declared.signature.generics];
            if let Some(checked) = &declared.checked {
                checked.tree.walk(&mut |expr| {
                    let call = self.side_effect_of(&checked.tree, expr);
                    calls.extend(call.map(|it| it.instantiate(&unknown)));
                });
                continue;
            }
            calls.extend(declared.callees.iter().filter_map(|(callee, code)| {
                let function = self.as_side_effect(*callee)?;
                Some(SideEffectCall { function, of: Type::REFUSED, code: code.clone() })
            }));
        }
        calls
    }

    fn objection_to(
        &self,
        SideEffectCall { function, of, .. }: &SideEffectCall,
        state: &Type,
        event: Option<&Type>,
    ) -> Option<String> {
        let is_known = |of: &Type| !of.mentions(&|head| *head == Head::Refused);
        let differs = |wanted: &Type| is_known(of) && is_known(wanted) && of != wanted;
        let object = self.program.type_name(state);
        let given = self.program.type_name(of);
        match (function, event) {
            (SideEffect::Emit, None) => Some(format!(
                "`{object}` does not say what it emits: write #[replicated(event = {})] on its impl",
                if is_known(of) { &given } else { "Type" }
            )),
            (SideEffect::Emit, Some(event)) => differs(event).then(|| {
                let event = self.program.type_name(event);
                format!("the `event` of `{object}` is `{event}`, and this emits `{given}`")
            }),
            (SideEffect::Schedule, _) => differs(state).then(|| {
                format!(
                    "this schedules a call of `{given}`, and runs in an update of `{object}`: an \
                     object can schedule only its own updates"
                )
            }),
        }
    }
}

/// The calls in the guards and the promises of a function, each with its code and its place.
fn calls_in_conditions(tree: &tree::Function) -> Vec<(DefId, TokenStream, &'static str)> {
    let guards = tree.guards.iter().map(|guard| (&guard.holds, "a guard"));
    let promised = tree.promises.iter().flat_map(|promise| {
        promise.olds.iter().map(|(_, old)| old).chain([&promise.condition.holds])
    });
    let mut calls = Vec::new();
    for (condition, role) in guards.chain(promised.map(|it| (it, "a promise"))) {
        condition.walk(&mut |expr| {
            if let Kind::Call(callee, _) = &expr.kind {
                calls.push((callee.function, tree.origins[expr.node.0].clone(), role));
            }
        });
    }
    calls
}
