//! Finds the `&mut`s that can lead into the state. A write through any other needs no undo record.
//!
//! A function reaches the state only through its parameters. When in doubt, a pointer leads there:
//! recording a write to a local is harmless.

use crate::ir::{Head, Type};
use crate::lower::Lowerer;
use crate::lower::bounds::Bound;
use crate::lower::names::signature::Signature;
use crate::tree::{Callee, Expr, Function, Kind, LocalId};
use rustc_hash::FxHashSet;

pub struct Provenance<'a, 's> {
    lowerer: &'a Lowerer<'s>,
    signature: &'a Signature,
    /// Whether any parameter can hold a `&mut`.
    takes_pointers: bool,
    /// The variables that were made from locals alone, and that no pointer can be put into later.
    harmless: FxHashSet<LocalId>,
}

impl<'a, 's> Provenance<'a, 's> {
    pub fn of(lowerer: &'a Lowerer<'s>, signature: &'a Signature, function: &Function) -> Self {
        let mut this =
            Self { lowerer, signature, takes_pointers: false, harmless: FxHashSet::default() };
        this.takes_pointers = signature.parameters.iter().any(|of| this.may_hold_pointer(of));
        if !this.takes_pointers {
            return this;
        }
        function.walk(&mut |expr| {
            if let Kind::With { local, value, .. } = &expr.kind
                && !this.carries_state(value)
                && !this.can_receive_pointer(&value.of)
            {
                this.harmless.insert(*local);
            }
            for (pattern, source) in expr.patterns() {
                if source.is_some_and(|source| !this.lends_state(source)) {
                    let mut bound: Vec<_> =
                        pattern.bindings().into_iter().map(|(local, _)| local).collect();
                    bound.retain(|local| {
                        let variable = &function.locals[local.0];
                        !variable.is_mutable && !this.can_receive_pointer(&variable.of)
                    });
                    this.harmless.extend(bound);
                }
            }
        });
        this
    }

    /// Whether it is a `&mut`, or an entry of a map, which holds one.
    fn is_pointer(&self, head: &Head) -> bool {
        match head {
            Head::Adt(id) => self.lowerer.program.adt(*id).is_entry(),
            head => *head == Head::Mut,
        }
    }

    /// Whether a value of this type can be or give a `&mut`.
    fn may_hold_pointer(&self, of: &Type) -> bool {
        of.mentions(&|head| match head {
            Head::Closure => true,
            Head::Parameter(_) => self.signature.bounds.iter().any(|it| self.opens(it, head)),
            head => self.is_pointer(head),
        })
    }

    /// Whether a value of this type can hold a `&mut`, other than by being one.
    pub fn may_hold_inner_pointer(&self, of: &Type) -> bool {
        self.may_hold_pointer(if of.head == Head::Mut { &of.arguments[0] } else { of })
    }

    /// Whether a bound lets the function get a `&mut` out of a generic parameter, or write through it.
    fn opens(&self, bound: &Bound, parameter: &Head) -> bool {
        self.opened(bound).is_some_and(|of| of.mentions(&|head| head == parameter))
    }

    /// The type of which a bound allows that.
    fn opened<'b>(&self, bound: &'b Bound) -> Option<&'b Type> {
        let is_unknown = |head: &Head| matches!(head, Head::Parameter(_) | Head::Closure);
        match bound {
            Bound::Yields(subject, _) | Bound::Implements(subject, _) => Some(subject),
            Bound::Converts(from, to) => {
                to.mentions(&|head| self.is_pointer(head) || is_unknown(head)).then_some(from)
            }
            _ => None,
        }
    }

    /// Whether a `&mut` can be stored through a value of this type, as through a `&mut Vec<&mut u8>`.
    fn can_receive_pointer(&self, of: &Type) -> bool {
        let mut parts = of.arguments.iter();
        match self.is_pointer(&of.head) {
            true => parts.any(|part| self.may_hold_pointer(part)),
            false => parts.any(|part| self.can_receive_pointer(part)),
        }
    }

    /// Whether a place can be part of the state.
    pub fn is_in_state(&self, place: &Expr) -> bool {
        place.bases().any(|place| {
            matches!(&place.kind, Kind::Deref(pointer) if pointer.of.head == Head::Mut && self.carries_state(pointer))
        })
    }

    /// Whether borrowing a place, or taking it apart, can give a `&mut` into the state.
    pub fn lends_state(&self, place: &Expr) -> bool {
        self.is_in_state(place) || self.carries_state(place)
    }

    /// Whether a value can hold a `&mut` into the state.
    pub fn carries_state(&self, expr: &Expr) -> bool {
        if !self.takes_pointers || !self.may_hold_pointer(&expr.of) {
            return false;
        }
        match &expr.kind {
            Kind::Local(local) => !self.harmless.contains(local),
            Kind::Borrow(_, place) => self.lends_state(place),
            // These can also be left with a value from deep inside.
            Kind::Closure(_) | Kind::Labelled(..) | Kind::While { .. } => {
                let mut carries = false;
                expr.walk(&mut |inner| {
                    carries |= matches!(inner.kind, Kind::Local(_)) && self.carries_state(inner);
                });
                carries
            }
            _ => expr.operands().into_iter().any(|operand| self.carries_state(operand)),
        }
    }

    /// Whether a callee can write to the state through an argument. A closure's own body shows that.
    pub fn may_be_changed_by(&self, callee: &Callee, argument: &Expr) -> bool {
        let is_marked = self.lowerer.routine(callee.function).is_some();
        let may_write = match argument.of.head {
            Head::Closure | Head::Ref => false,
            Head::Mut => true,
            _ => is_marked,
        };
        may_write && self.carries_state(argument)
    }

    /// Whether the state can have a part of this type. It holds no reference but a `&'static str`,
    /// and a collection of any other `&str` could not be saved.
    pub fn may_be_part(&self, of: &Type) -> bool {
        let is_reference = |head: &Head| *head == Head::Ref;
        let lends_text = |of: &Type| self.lends_text(of, false);
        let is_generic = self.signature.bounds.iter().any(|bound| self.opened(bound).is_some());
        self.lowerer.is_storable(of)
            && (!of.mentions(&is_reference)
                || is_generic
                || self.signature.parameters.iter().any(lends_text))
    }

    /// Whether a type has a `&str` behind a `&mut`.
    fn lends_text(&self, of: &Type, is_lent: bool) -> bool {
        match of.head {
            Head::Ref if is_lent => true,
            Head::Adt(id) if self.lowerer.is_marked_type(of) => {
                let variants = self.lowerer.variants[id.0].iter();
                let mut fields = variants.flat_map(|variant| variant.field_types(&of.arguments));
                fields.any(|field| self.lends_text(&field, is_lent))
            }
            _ => {
                let is_entry =
                    matches!(of.head, Head::Adt(id) if self.lowerer.program.adt(id).is_entry());
                let is_lent = is_lent || is_entry || of.head == Head::Mut;
                of.arguments.iter().any(|argument| self.lends_text(argument, is_lent))
            }
        }
    }
}
