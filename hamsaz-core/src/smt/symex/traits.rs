//! Checks a trait where an operation uses it, on the type that the operation then has.
//!
//! No bound in the source is trusted for this: a supertrait or a generic impl can hide one.

use super::eval::{Evaluator, Flow};
use super::loops::is_impossible;
use crate::ir::{Adt, AdtId, ForeignKind, FunctionId, Head, Order, PRINTED_INSTANT, Type};
use crate::smt::logic::term::Term;
use crate::smt::values::fault::Fault;
use crate::smt::values::table::Table;
use crate::smt::values::value::Value;

pub(super) const MUTABLE_KEY: &str =
    "the analysis has no model of a key that holds a `&mut`: use the value";

/// What an operation relies on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Need {
    Clone,
    Debug,
    Display,
    Hash,
    PartialEq,
    PartialOrd,
    Ord,
    /// That only identical values are equal.
    Identity,
    /// That every map and set in the type has keys that the analysis can tell apart.
    Keys,
}

impl Need {
    /// The other traits that this one must agree with.
    fn companions(self) -> &'static [Self] {
        match self {
            Self::Ord => &[Self::PartialOrd, Self::PartialEq],
            Self::PartialOrd | Self::Hash | Self::Identity => &[Self::PartialEq],
            Self::Clone | Self::Debug | Self::Display | Self::PartialEq | Self::Keys => &[],
        }
    }

    /// The marked function that implements it.
    pub(super) fn marked(self, adt: &Adt) -> Option<FunctionId> {
        match self {
            Self::PartialEq | Self::Identity => adt.impls.eq,
            Self::PartialOrd => adt.impls.partial_cmp,
            Self::Ord => adt.impls.cmp,
            Self::Clone | Self::Debug | Self::Display | Self::Hash | Self::Keys => None,
        }
    }
}

fn derives(adt: &Adt, name: &str) -> bool {
    adt.is_std || adt.derives.iter().any(|derived| derived == name)
}

impl<'p> Evaluator<'p> {
    /// Refuses a type unless the analysis knows what a trait does on it.
    pub(super) fn require(&mut self, need: Need, of: &Type) -> Flow<()> {
        if need == Need::Debug && of.is_known_as("Instant") {
            return self.refuse(PRINTED_INSTANT);
        }
        // The user vouches for an opaque type, and rustc checks the argument of a type parameter.
        if matches!(
            of.head,
            Head::Bool
                | Head::Char
                | Head::Integer(_)
                | Head::Float(_)
                | Head::Text
                | Head::Versions
                | Head::Opaque(_)
        ) {
            return Ok(());
        }
        let subject = (need, of.clone());
        if self.on_trial.contains(&subject) || self.semantics.facts.borrow().met.contains(&subject)
        {
            return Ok(());
        }
        match (need, &of.head) {
            (Need::Keys, _) => self.require_keys(of)?,
            // Here the clones would share the variables that each owns in Rust.
            (Need::Clone, Head::Closure) if self.program().has_changing_closures => {
                return self.refuse("the analysis has no model of cloning a closure where one changes a variable: pass that in as a parameter");
            }
            (Need::Clone, Head::Mut | Head::Closure) => {}
            (Need::Debug, Head::Adt(id)) if self.program().adt(*id).is_call() => {
                return self.refuse_impl("`Debug`", of);
            }
            (Need::Display, Head::Adt(_)) => return self.refuse_impl("`Display`", of),
            (_, Head::Adt(id)) => self.require_of_adt(need, self.program().adt(*id), of)?,
            (_, Head::Tuple | Head::Array(_) | Head::Mut) | (Need::Clone, _) => {
                self.require_of_parts(need, of)?
            }
            (
                Need::Debug,
                Head::Vec | Head::Deque | Head::Map(Order::Sorted) | Head::Set(Order::Sorted),
            ) => self.require_of_parts(need, of)?,
            (Need::PartialEq, _) if self.program().has_loose_keys(of) => {
                return self.refuse_loose_keys("comparing collections", &of.arguments[0]);
            }
            (Need::PartialEq | Need::Identity, _) if of.is_growable() => {
                self.require_of_parts(need, of)?
            }
            _ => {
                return self.refuse(format!(
                    "the analysis cannot order, hash or print a whole `{}`: use a `String`, a \
                     number, an array, or a tuple or struct of them",
                    self.program().type_name(of)
                ));
            }
        }
        self.semantics.facts.borrow_mut().met.insert(subject);
        Ok(())
    }

    fn require_of_parts(&mut self, need: Need, of: &Type) -> Flow<()> {
        self.program().parts(of).iter().try_for_each(|part| self.require(need, part))
    }

    fn require_of_adt(&mut self, need: Need, adt: &Adt, of: &Type) -> Flow<()> {
        if need.marked(adt).is_none() {
            let name = format!("{need:?}");
            if need != Need::Identity && !derives(adt, &name) {
                return self.refuse_unmarked(&name, adt);
            }
            self.require_of_parts(need, of)?;
        }
        for &companion in need.companions() {
            self.require(companion, of)?;
        }
        let is_marked = |need: &Need| need.marked(adt).is_some();
        if need != Need::Hash && (is_marked(&need) || need.companions().iter().any(is_marked)) {
            self.prove_laws(need, of)?;
        }
        Ok(())
    }

    fn require_keys(&mut self, of: &Type) -> Flow<()> {
        if let Head::Map(order) | Head::Set(order) = of.head {
            let key = &of.arguments[0];
            self.require(if order == Order::Hashed { Need::Hash } else { Need::Ord }, key)?;
            if self.program().holds(key, &Type::is_growable) {
                return self.refuse(format!(
                    "`{}` holds a collection, so the analysis has no model of it as a key",
                    self.program().type_name(key)
                ));
            }
            if self.program().holds(key, &|part| part.head == Head::Mut) {
                return self.refuse(MUTABLE_KEY);
            }
            // A derived `Hash` agrees with a marked `eq` only if that tells all values apart.
            let has_own_equality =
                self.program().holds(key, &|part| self.program().impls(part).eq.is_some());
            let may_tie = order == Order::Identity
                || self.program().has_loose_keys(of)
                    && !(order == Order::Hashed && has_own_equality);
            if !may_tie {
                self.require(Need::Identity, key)?;
            }
        }
        self.require_of_parts(Need::Keys, of)
    }

    fn refuse_unmarked<T>(&self, name: &str, adt: &Adt) -> Flow<T> {
        let of = &adt.name;
        let can_be_marked = matches!(name, "PartialEq" | "PartialOrd" | "Ord" | "Default");
        let remedy = match can_be_marked {
            true => format!("put #[replicated] on `impl {name} for {of}`, or derive it"),
            false => format!("put `#[derive({name})]` on `{of}`, below #[replicated]"),
        };
        self.refuse(format!(
            "this relies on the `{name}` of `{of}`, which is not derived, and its impl is not \
             marked: {remedy}"
        ))
    }

    /// Refuses an impl that generic code reached, and that is neither std's nor marked.
    pub(super) fn refuse_impl<T>(&self, what: &str, of: &Type) -> Flow<T> {
        self.refuse(format!(
            "this relies on an impl of {what} for `{}` that is not marked, so the analysis cannot \
             see it: do the work in a #[replicated] function",
            self.program().type_name(of)
        ))
    }

    /// `Default::default`.
    pub(super) fn default(&mut self, of: &Type) -> Flow<Value<'p>> {
        let program = self.program();
        if let Some(function) = program.impls(of).default {
            return self.marked_default(function, of);
        }
        Ok(match of.head {
            Head::Bool => Term::FALSE.into(),
            Head::Char | Head::Integer(_) | Head::Float(_) | Head::Text | Head::Versions => {
                Term::int(0).into()
            }
            // This is the constant `ZERO`, for the types that have one.
            Head::Opaque(_) if of.known().is_some_and(|it| it.has_default) => {
                self.known_operation("ZERO", ForeignKind::Total, std::slice::from_ref(of), &[])?
            }
            // The numbers of an opaque type are arbitrary, so its default may as well be 0.
            Head::Opaque(ref opaque) if self.semantics.generics.contains(of) => {
                self.semantics.facts.borrow_mut().defaulted.insert(opaque.name().to_owned());
                Term::int(0).into()
            }
            Head::Adt(AdtId::RANGE) => {
                let end = Value::option(Term::TRUE, self.default(&of.arguments[0])?);
                Value::tuple([end.clone(), end, Term::FALSE.into()])
            }
            Head::Adt(id) => {
                let adt = program.adt(id);
                if !derives(adt, "Default") {
                    return self.refuse_unmarked("Default", adt);
                }
                let types = adt.variants[adt.default_variant].field_types(&of.arguments);
                let fields = self.defaults(&types)?;
                match adt.is_enum {
                    true => self.variant(of, adt.default_variant, fields),
                    false => Value::tuple(fields),
                }
            }
            Head::Tuple => Value::tuple(self.defaults(&of.arguments)?),
            Head::Array(length) => {
                Table::sequence(program, of, vec![self.default(&of.arguments[0])?; length]).into()
            }
            _ if of.is_growable() => {
                self.require(Need::Keys, of)?;
                Table::empty(program, of).into()
            }
            _ => return self.refuse_impl("`Default`", of),
        })
    }

    fn defaults(&mut self, types: &[Type]) -> Flow<Vec<Value<'p>>> {
        types.iter().map(|of| self.default(of)).collect()
    }

    /// The models make a default also where std would not, so it must be unable to fail.
    fn marked_default(&mut self, function: FunctionId, of: &Type) -> Flow<Value<'p>> {
        let call = |this: &mut Self| this.call(function, of.arguments.clone().into(), Vec::new());
        let (value, mut faults) = self.purely("`default`", call)?;
        faults.retain(Fault::is_real);
        match faults.iter().find(|fault| !is_impossible(fault.condition)) {
            None => Ok(value),
            Some(fault) => self.refuse(format!(
                "the `Default` of `{}` must not be able to fail, and it {}",
                self.program().type_name(of),
                fault.describe(self.program())
            )),
        }
    }
}
