//! Lowers the expressions that name a place, and notes which writes the copy must record.

use super::body::{BodyLowerer, Typed};
use super::bounds::Bound;
use super::copy::{Address, Note};
use super::refusals;
use super::tokens::{bare_expr, name_of};
use crate::ir::{AdtId, Expr, Head, Integer, Place, Type};
use quote::ToTokens;

pub fn member_name(member: &syn::Member) -> String {
    match member {
        syn::Member::Named(name) => name_of(name),
        syn::Member::Unnamed(position) => position.index.to_string(),
    }
}

impl BodyLowerer<'_, '_> {
    /// Any expression as a place. One that is only a value gets a temporary.
    pub fn place(&mut self, expr: &syn::Expr) -> (Place, Type) {
        let expr = bare_expr(expr);
        match expr {
            syn::Expr::Path(path)
                if path.qself.is_none()
                    && let Some(local) = self.local_named(&path.path) =>
            {
                (Place::Local(local), self.variables[local.0].of.clone())
            }
            syn::Expr::Field(access) => self.field(expr, access),
            syn::Expr::Index(indexing) => self.element(expr, indexing),
            syn::Expr::Unary(syn::ExprUnary { op: syn::UnOp::Deref(_), expr: inner, .. }) => {
                let (place, of) = self.place(inner);
                match self.known(&of) {
                    of if of.head == Head::Mut => (place.target(), of.arguments[0].clone()),
                    of => (place, of),
                }
            }
            _ => {
                let used = self.uses.len();
                let value = self.infer(expr);
                self.temporary(value, used)
            }
        }
    }

    /// A temporary for a value that was made from the variables used since `used`.
    pub fn temporary(&mut self, (value, of): Typed, used: usize) -> (Place, Type) {
        let local = self.variable(of.clone());
        self.variables[local.0].may_borrow_state = self.may_borrow_state(used);
        (Place::Temporary(local, Box::new(value)), of)
    }

    fn is_pointer(&self, head: &Head) -> bool {
        match head {
            Head::Adt(id) => *id > AdtId::RANGE && self.lowerer.program.adt(*id).is_std,
            Head::Parameter(_) => self.items_of(head).is_some_and(|item| {
                item.mentions(&|inner| self.items_of(inner).is_some() || self.is_pointer(inner))
            }),
            head => matches!(head, Head::Mut | Head::Closure),
        }
    }

    /// What a type parameter yields, if it is `IntoIterator`.
    fn items_of(&self, parameter: &Head) -> Option<&Type> {
        self.signature.bounds.iter().find_map(|bound| match bound {
            Bound::Yields(subject, item) if subject.head == *parameter => Some(item),
            _ => None,
        })
    }

    /// Whether a type is known to hold no `&mut`.
    fn is_plain(&self, of: &Type) -> bool {
        !self.inference.resolve(of).mentions(&|head| match head {
            Head::Variable(_) => !self.inference.is_some_integer(&head.clone().into()),
            head => self.is_pointer(head),
        })
    }

    /// Whether a value that was made from the variables used since `used` borrows only locals.
    pub fn borrows_only_locals(&self, used: usize) -> bool {
        let mut variables = self.uses[used..].iter().map(|local| &self.variables[local.0]);
        variables.all(|variable| !variable.may_borrow_state || self.is_plain(&variable.of))
    }

    /// Notes that the names from `first` on were bound from such a value. A write through one is
    /// then not recorded, which would need what it writes to borrow nothing.
    pub fn bound_to_locals(&mut self, first: usize) {
        for position in first..self.names.len() {
            let local = self.names[position].1;
            let of = self.known(&self.variables[local.0].of.clone());
            if !self.variables[local.0].is_mutable
                && of.head == Head::Mut
                && self.is_plain(&of.arguments[0])
            {
                self.variables[local.0].may_borrow_state = false;
            }
        }
    }

    /// Whether any variable used since `used` can hold a `&mut` into the state.
    pub fn may_borrow_state(&self, used: usize) -> bool {
        self.uses[used..].iter().filter(|local| self.variables[local.0].may_borrow_state).any(
            |local| {
                let of = self.inference.resolve(&self.variables[local.0].of);
                let is_unknown =
                    matches!(of.head, Head::Variable(_)) && !self.inference.is_some_integer(&of);
                is_unknown || of.mentions(&|head| self.is_pointer(head))
            },
        )
    }

    /// Follows every `&mut`, as `.` does.
    pub fn followed(&mut self, (mut place, of): (Place, Type)) -> (Place, Type) {
        let mut of = self.known(&of);
        while of.head == Head::Mut {
            (place, of) = (place.target(), of.arguments[0].clone());
        }
        (place, of)
    }

    fn refused_place(&mut self, at: impl ToTokens, of: &Type, message: String) -> (Place, Type) {
        if of.head != Head::Refused {
            self.refuse(at, message);
        }
        self.temporary((Expr::default(), Type::REFUSED), self.uses.len())
    }

    fn field(&mut self, expr: &syn::Expr, access: &syn::ExprField) -> (Place, Type) {
        let base = self.place(&access.base);
        let ((base, of), name) = (self.followed(base), member_name(&access.member));
        let program = &self.lowerer.program;
        let position = match of.head {
            Head::Tuple => name.parse().ok(),
            Head::Adt(id) if !program.adt(id).is_enum => {
                program.adt(id).variants[0].fields.iter().position(|(field, _)| *field == name)
            }
            _ => None,
        };
        if let Some((position, field)) =
            position.and_then(|at: usize| Some((at, program.parts(&of).get(at)?.clone())))
        {
            if let Head::Adt(id) = of.head {
                let declared = program.adt(id).variants[0].fields[position].1.entries();
                let is_generic = |head: &Head| matches!(head, Head::Parameter(_));
                if declared.is_some_and(|(key, _)| !key.mentions(&is_generic)) {
                    self.scanning.owned_fields.insert(Address::of(expr));
                }
            }
            return (base.field(position), field);
        }
        let message = match &of.head {
            Head::Opaque(opaque) => format!(
                "the analysis cannot see inside `{opaque}`: put #[replicated] on its definition"
            ),
            _ => format!("the analysis finds no field `{name}` in `{}`", program.type_name(&of)),
        };
        self.refused_place(access, &of, message)
    }

    fn element(&mut self, expr: &syn::Expr, indexing: &syn::ExprIndex) -> (Place, Type) {
        let base = self.place(&indexing.expr);
        let (base, of) = self.followed(base);
        if let syn::Expr::Range(range) = bare_expr(&indexing.index) {
            if range.start.is_none() && range.end.is_none() {
                return (base, of);
            }
            if !of.is_sequence() {
                let message = "the analysis has no model of a part of a string: use `chars().skip(..).take(..)`";
                return self.refused_place(expr, &of, message.to_owned());
            }
            let arguments = vec![(Expr::Read(base), of), self.infer(&indexing.index)];
            let (value, of) = self.model_function("model_part", arguments, expr);
            let local = self.variable(of.clone());
            self.parts.push(local);
            self.notes.push((Address::of(expr), Note::Part));
            return (Place::Temporary(local, Box::new(value)), of);
        }
        let Some((key, element)) = of.entries() else {
            let message = format!(
                "the analysis has no model of indexing `{}`",
                self.lowerer.program.type_name(&of)
            );
            return self.refused_place(expr, &of, message);
        };
        let index = self
            .check(&indexing.index, &if of.is_sequence() { Integer::USIZE.into() } else { key });
        let site = self.site(expr);
        self.require(Bound::Keyed(of.clone()), expr);
        if let Head::Array(length) = of.head {
            self.notes.push((Address::of(expr), Note::ArrayIndex(length)));
        } else {
            self.notes.push((Address::of(expr), Note::Index));
            self.indexings.extend(site.map(|site| (site, Address::of(expr), of)));
        }
        (Place::Index(Box::new(base), Box::new(index), site), element)
    }

    /// The same place, with the effects of finding it moved into `steps`.
    pub fn pin(&mut self, place: Place, steps: &mut Vec<Expr>) -> Place {
        match place {
            Place::Local(_) => place,
            Place::Temporary(local, value) => {
                steps.push(value.store(local));
                Place::Local(local)
            }
            Place::Field(base, index) => self.pin(*base, steps).field(index),
            Place::Payload(base, variant) => self.pin(*base, steps).payload(variant),
            Place::Deref(base) => self.pin(*base, steps).target(),
            Place::Index(base, index, site) => {
                let (base, local) = (self.pin(*base, steps), self.variable(Type::UNIT));
                let place = Place::Index(Box::new(base), Box::new(Expr::local(local)), site);
                steps.extend([index.store(local), Expr::Borrow(place.clone())]);
                place
            }
        }
    }

    /// Notes that a place is borrowed mutably, and says whether it can be part of the state.
    pub fn lend(&mut self, place: &Place, at: &dyn ToTokens) -> bool {
        let (mut root, mut is_behind_pointer) = (place, false);
        while let Some(base) = root.base() {
            is_behind_pointer |= matches!(root, Place::Deref(_));
            if let Place::Index(_, _, site) = root
                && let Some((_, address, of)) =
                    self.indexings.iter().find(|(known, ..)| Some(*known) == *site).cloned()
            {
                self.notes.push((address, Note::IndexMut));
                if self.lend(base, at) {
                    self.writes.push((address, of));
                    return true;
                }
            }
            root = base;
        }
        let (Place::Local(local) | Place::Temporary(local, _)) = root else { return false };
        if self.parts.contains(local) {
            self.refuse(at, "the analysis has no model of changing a part of a slice: use `iter_mut().skip(..).take(..)`");
            return false;
        }
        let variable = &self.variables[local.0];
        let may_be_state = is_behind_pointer && variable.may_borrow_state;
        if self.guarded.is_some_and(|own| local.0 < own || may_be_state) {
            self.refuse(at, refusals::GUARD_CHANGES);
            return false;
        }
        // If the analysis had lost track of a `&mut`, it would take this write to be to a copy.
        if !is_behind_pointer
            && !variable.is_mutable
            && self.inference.resolve(&variable.of).head != Head::Refused
        {
            self.refuse(at, "the analysis cannot tell what this changes: declare the variable `mut`, or give it its `&mut` type");
            return false;
        }
        may_be_state
    }

    /// Notes that `expr` changes a place of this type.
    pub fn write(&mut self, place: &Place, of: &Type, expr: &syn::Expr) {
        if self.lend(place, expr) {
            self.writes.push((Address::of(expr), of.clone()));
        }
    }
}
