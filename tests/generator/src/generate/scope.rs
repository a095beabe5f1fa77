//! The variables in scope, and a rough borrow checker.
//!
//! It only has to keep most programs valid: rustc has the last word, and what it rejects is dropped.

use crate::items;
use crate::print::CALLER;
use crate::types::Type;
use std::rc::Rc;

/// How many steps may lead from a variable to a place.
const PLACE_DEPTH: usize = 4;

#[derive(Clone, PartialEq, Eq)]
pub enum Step {
    Deref,
    Field(String),
    /// Into an array.
    Cell,
    /// Into a sequence of unknown length.
    Position,
    Key(Type),
}

/// A place within a variable.
pub struct Place {
    pub steps: Vec<Step>,
    pub of: Type,
    pub is_mutable: bool,
}

impl Place {
    pub fn is_indexed(&self) -> bool {
        self.may_be_absent() || self.steps.contains(&Step::Cell)
    }

    /// Whether it lies in a collection.
    pub fn may_be_absent(&self) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Position | Step::Key(_)))
    }
}

#[derive(Clone)]
pub struct Variable {
    pub id: usize,
    pub name: String,
    /// The first is the variable itself.
    pub places: Rc<[Place]>,
    /// What its value borrows.
    pub loans: Vec<Loan>,
    /// False once it is moved, or something that it borrows is used.
    pub is_usable: bool,
}

impl Variable {
    pub fn new(id: usize, name: String, of: Type, is_mutable: bool) -> Self {
        let mut places = Vec::new();
        add_places(Place { steps: Vec::new(), of, is_mutable }, false, &mut places);
        Self { id, name, places: places.into(), loans: Vec::new(), is_usable: true }
    }
}

fn add_places(place: Place, is_shared: bool, places: &mut Vec<Place>) {
    let Place { steps, of, is_mutable } = &place;
    let argument = |position: usize| of.arguments[position].clone();
    let inside = match of.head.as_str() {
        _ if steps.len() == PLACE_DEPTH => Vec::new(),
        "&" => vec![(Step::Deref, argument(0), false)],
        "&mut" => vec![(Step::Deref, argument(0), !is_shared)],
        "Vec" | "VecDeque" | "[]" => vec![(Step::Position, argument(0), *is_mutable)],
        "BTreeMap" | "HashMap" => vec![(Step::Key(argument(0)), argument(1), false)],
        _ if of.array_length().is_some() => vec![(Step::Cell, argument(0), *is_mutable)],
        _ => {
            let field = |(name, of)| (Step::Field(name), of, *is_mutable);
            items::fields(of).into_iter().map(field).collect()
        }
    };
    let is_shared = is_shared || of.is("&");
    let steps = steps.clone();
    places.push(place);
    for (step, of, is_mutable) in inside {
        let steps = [&steps[..], &[step]].concat();
        add_places(Place { steps, of, is_mutable }, is_shared, places);
    }
}

#[derive(Clone)]
pub enum Loan {
    Of { variable: usize, steps: Vec<Step>, is_exclusive: bool },
    Temporary,
}

impl Loan {
    pub fn forbids(&self, id: usize, place: &Place, wants_exclusive: bool) -> bool {
        let Self::Of { variable, steps, is_exclusive } = self else { return false };
        *variable == id
            && (*is_exclusive || wants_exclusive)
            && steps.iter().zip(&place.steps).all(|(left, right)| left == right)
    }
}

#[derive(Clone, Default)]
pub struct Scope {
    pub variables: Vec<Variable>,
    /// The loans of the expressions that are being written.
    pub held: Vec<Loan>,
    /// Every use of a place so far, from which a closure's captures are read.
    pub uses: Vec<Loan>,
    /// Each with the type that a `break` to it gives, or `Loop`.
    pub labels: Vec<(String, Type)>,
    /// What `return` takes, outside closures.
    pub returns: Option<Type>,
    pub is_pure: bool,
    /// How many variables are from outside the innermost loop or closure, and so cannot be moved.
    pub outer: usize,
    /// Whether this is an argument of a macro, which sees only its caller's variables.
    pub is_callers: bool,
}

impl Scope {
    /// The variables that can be named, with their positions.
    pub fn visible(&self) -> impl Iterator<Item = (usize, &Variable)> {
        self.variables.iter().enumerate().filter(|&(position, variable)| {
            let later = &self.variables[position + 1..];
            variable.is_usable
                && (!self.is_callers || variable.name.starts_with(CALLER))
                && later.iter().all(|other| other.name != variable.name)
        })
    }

    pub fn allows(&self, variable: &Variable, place: &Place, is_exclusive: bool) -> bool {
        !self.held.iter().any(|loan| loan.forbids(variable.id, place, is_exclusive))
    }

    /// Notes a use of a place, which ends the borrows that would forbid it.
    pub fn touch(&mut self, id: usize, place: &Place, is_exclusive: bool) {
        for variable in &mut self.variables {
            if variable.loans.iter().any(|loan| loan.forbids(id, place, is_exclusive)) {
                variable.is_usable = false;
            }
        }
        self.uses.push(Loan::Of { variable: id, steps: place.steps.clone(), is_exclusive });
    }

    /// Whether a loan held since `mark` is of a temporary.
    pub fn holds_temporary(&self, mark: usize) -> bool {
        self.held[mark..].iter().any(|loan| matches!(loan, Loan::Temporary))
    }

    /// Whether a loan held since `mark` is of a variable that has gone out of scope.
    pub fn dangles(&self, mark: usize) -> bool {
        self.held[mark..].iter().any(|loan| match loan {
            Loan::Of { variable, steps, .. } => {
                !steps.contains(&Step::Deref) && self.variables.iter().all(|it| it.id != *variable)
            }
            Loan::Temporary => false,
        })
    }
}
