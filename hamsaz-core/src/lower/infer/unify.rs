//! Unification.

use crate::ir::{Float, Head, Integer, Type};

#[derive(Clone)]
enum Slot {
    Open,
    /// The type of an integer literal.
    Integer,
    /// The type of a float literal.
    Float,
    Known(Type),
}

/// The type variables of one function.
#[derive(Clone, Default)]
pub struct Unifier {
    slots: Vec<Slot>,
}

impl Unifier {
    fn push(&mut self, slot: Slot) -> Type {
        self.slots.push(slot);
        Head::Variable(self.slots.len() - 1).into()
    }

    pub fn fresh(&mut self) -> Type {
        self.push(Slot::Open)
    }

    pub fn fresh_integer(&mut self) -> Type {
        self.push(Slot::Integer)
    }

    pub fn fresh_float(&mut self) -> Type {
        self.push(Slot::Float)
    }

    /// Whether a resolved type is that of a float literal which nothing has decided yet.
    pub fn is_some_float(&self, of: &Type) -> bool {
        matches!(of.head, Head::Variable(index) if matches!(self.slots[index], Slot::Float))
    }

    /// Whether a literal whose type is still this variable can have the other type.
    fn can_become(&self, literal: &Type, other: &Type) -> bool {
        match self.is_some_float(literal) {
            true => self.is_some_float(other) || other.float().is_some(),
            false => {
                self.is_some_integer(other) || other.integer().is_some_and(|it| it != Integer::Int)
            }
        }
    }

    /// The type with all that is known so far filled in.
    pub fn resolve(&self, of: &Type) -> Type {
        match of.head {
            Head::Variable(index) if let Slot::Known(known) = &self.slots[index] => {
                self.resolve(known)
            }
            _ => of.head.clone().of(of.arguments.iter().map(|argument| self.resolve(argument))),
        }
    }

    /// Whether a resolved type is that of an integer literal which nothing has decided yet.
    pub fn is_some_integer(&self, of: &Type) -> bool {
        matches!(of.head, Head::Variable(index) if matches!(self.slots[index], Slot::Integer))
    }

    /// Whether nothing at all is known of a resolved type.
    pub fn is_open(&self, of: &Type) -> bool {
        matches!(of.head, Head::Variable(index) if matches!(self.slots[index], Slot::Open))
    }

    /// Makes two types the same if they can be, and otherwise changes nothing.
    pub fn unify(&mut self, a: &Type, b: &Type) -> bool {
        let mut trail = Vec::new();
        let fits = self.join(a, b, &mut trail);
        if !fits {
            self.undo(trail);
        }
        fits
    }

    /// Whether two types could be made the same. It changes nothing.
    pub fn can_unify(&mut self, a: &Type, b: &Type) -> bool {
        let mut trail = Vec::new();
        let fits = self.join(a, b, &mut trail);
        self.undo(trail);
        fits
    }

    fn undo(&mut self, trail: Vec<(usize, Slot)>) {
        for (index, slot) in trail.into_iter().rev() {
            self.slots[index] = slot;
        }
    }

    fn join(&mut self, a: &Type, b: &Type, trail: &mut Vec<(usize, Slot)>) -> bool {
        let a = self.resolve(a);
        let b = self.resolve(b);
        let (index, to) = match (&a.head, &b.head) {
            _ if a == b => return true,
            (&Head::Variable(index), _) if self.is_open(&a) => (index, b),
            (_, &Head::Variable(index)) if self.is_open(&b) => (index, a),
            (&Head::Variable(index), _) if self.can_become(&a, &b) => (index, b),
            (_, &Head::Variable(index)) if self.can_become(&b, &a) => (index, a),
            (Head::Refused, _) => return b.arguments.iter().all(|part| self.join(part, &a, trail)),
            (_, Head::Refused) => return self.join(&b, &a, trail),
            _ => {
                let mut parts = a.arguments.iter().zip(&b.arguments);
                return a.head == b.head
                    && a.arguments.len() == b.arguments.len()
                    && parts.all(|(a, b)| self.join(a, b, trail));
            }
        };
        if to.mentions(&|head| *head == Head::Variable(index)) {
            return false;
        }
        trail.push((index, std::mem::replace(&mut self.slots[index], Slot::Known(to))));
        true
    }

    /// Undecided literals are `i32` and `f64`, as in Rust.
    pub fn default_literals(&mut self) {
        for slot in &mut self.slots {
            match slot {
                Slot::Integer => *slot = Slot::Known(Integer::I32.into()),
                Slot::Float => *slot = Slot::Known(Head::Float(Float::Double).into()),
                Slot::Open | Slot::Known(_) => {}
            }
        }
    }

    /// What is still open is the type of no value, such as that of a `return` expression.
    pub fn close(&mut self) {
        self.default_literals();
        for slot in self.slots.iter_mut().filter(|slot| matches!(slot, Slot::Open)) {
            *slot = Slot::Known(Type::UNIT);
        }
    }
}
