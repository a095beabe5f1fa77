//! Chooses a place of a type, among those that may be used.

use super::Generator;
use super::scope::{Loan, Place, Step, Variable};
use crate::code::{Code, Part, Role};
use crate::grammar::{Access, Hint};
use crate::types::Type;
use crate::unify::Substitution;

/// Below this depth a place has no index, which would be one more expression.
const INDEX_DEPTH: i32 = -2;

impl Generator {
    /// Locals come first, and of those the ones not used yet. An index may panic, and is rare.
    fn weight(&self, variable: &Variable, place: &Place) -> u32 {
        let is_use = |it: &Loan| matches!(it, Loan::Of { variable: id, .. } if *id == variable.id);
        let weight = match place.steps.get(1) {
            Some(Step::Field(name)) if variable.name == "self" => {
                if self.focus.contains(name) {
                    100
                } else {
                    10
                }
            }
            _ if self.scope.uses.iter().any(is_use) => 150,
            _ => 500,
        };
        if place.may_be_absent() { weight / 10 } else { weight }
    }

    /// The places that pass a test, as positions of a variable and within it.
    pub(super) fn places(
        &self,
        mut test: impl FnMut(usize, &Variable, &Place) -> bool,
    ) -> Vec<(u32, (usize, usize))> {
        let mut found = Vec::new();
        for (position, variable) in self.scope.visible() {
            // `self` is only ever used through its reference.
            let skipped = usize::from(variable.name == "self");
            for (within, place) in variable.places.iter().enumerate().skip(skipped) {
                if test(position, variable, place) {
                    found.push((self.weight(variable, place), (position, within)));
                }
            }
        }
        found
    }

    fn permits(&self, access: Access, position: usize, variable: &Variable, place: &Place) -> bool {
        let is_possible = match access {
            Access::Copy | Access::Share => true,
            Access::Move => place.steps.is_empty() && position >= self.scope.outer,
            Access::Write | Access::Receive | Access::Lend => {
                place.is_mutable && !self.scope.is_pure
            }
        };
        is_possible && self.scope.allows(variable, place, is_exclusive(access))
    }

    /// With `is_projected`, a field, a method or an index follows, which dereferences by itself.
    pub(super) fn place(
        &mut self,
        access: Access,
        pattern: &Type,
        types: &mut Substitution,
        is_projected: bool,
        depth: i32,
    ) -> Option<Code> {
        let mut choices = self.places(|position, variable, place| {
            (depth >= INDEX_DEPTH || !place.is_indexed())
                && types.fits(pattern, &place.of)
                && self.permits(access, position, variable, place)
        });
        let (position, within) = self.draw(&mut choices)?;
        types.unify(pattern, &self.scope.variables[position].places[within].of);
        self.use_place(access, position, within, is_projected, depth)
    }

    pub(super) fn use_place(
        &mut self,
        access: Access,
        position: usize,
        within: usize,
        is_projected: bool,
        depth: i32,
    ) -> Option<Code> {
        let variable = self.scope.variables[position].clone();
        let place = &variable.places[within];
        let loan = |is_exclusive| Loan::Of {
            variable: variable.id,
            steps: place.steps.clone(),
            is_exclusive,
        };
        self.scope.held.extend(variable.loans.iter().cloned());
        // An array's index may change the array, and that of a `Vec` may only read it.
        let mark = self.scope.held.len();
        if place.may_be_absent() {
            self.scope.held.push(loan(false));
        }
        let code = self.write_place(&variable.name, place, is_projected, depth)?;
        self.scope.held.truncate(mark);

        self.scope.touch(variable.id, place, is_exclusive(access));
        match access {
            Access::Copy | Access::Write => {}
            Access::Move => self.scope.variables[position].is_usable = false,
            Access::Share | Access::Receive => self.scope.held.push(loan(false)),
            Access::Lend => self.scope.held.push(loan(true)),
        }
        Some(code)
    }

    fn write_place(
        &mut self,
        name: &str,
        place: &Place,
        is_projected: bool,
        depth: i32,
    ) -> Option<Code> {
        let mut parts = vec![Part::from(name)];
        let mut stars = String::new();
        for step in &place.steps {
            if *step != Step::Deref {
                self.dereference(&std::mem::take(&mut stars), &mut parts);
            }
            let index = match step {
                Step::Deref => {
                    stars.push('*');
                    continue;
                }
                Step::Field(name) => {
                    parts.push(Part::Text(format!(".{name}")));
                    continue;
                }
                Step::Cell | Step::Position => Type::named("Index"),
                Step::Key(key) => Type::new("&", [key.clone()]),
            };
            let mark = self.scope.held.len();
            let index = self.value(&index, Hint::None, depth)?;
            self.scope.held.truncate(mark);
            parts.extend(["[".into(), Part::Child(index), "]".into()]);
        }
        // Through `&&T`, `clone` would be that of the reference.
        if is_projected && !place.of.is_reference() && (stars.len() < 2 || !place.of.is_ordinary())
        {
            self.dereference(&stars, &mut parts);
        } else {
            parts.insert(0, Part::Text(stars));
        }
        Some(Code::new(Role::Place(place.of.clone()), parts))
    }

    /// Now and then spells out what Rust would do by itself.
    fn dereference(&mut self, stars: &str, parts: &mut Vec<Part>) {
        if !stars.is_empty() && self.percent(4) {
            parts.insert(0, Part::Text(format!("({stars}")));
            parts.push(")".into());
        }
    }
}

fn is_exclusive(access: Access) -> bool {
    !matches!(access, Access::Copy | Access::Share)
}
