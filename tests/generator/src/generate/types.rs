//! Chooses types for the variables that a rule leaves open.

use super::Generator;
use crate::types::{SIGNED, Type, UNSIGNED};
use crate::unify::{self, Substitution};

/// A larger type costs much to compile, and shows nothing new.
const SIZE_LIMIT: usize = 9;

const SIMPLE: [&str; 14] = [
    "u8", "u8", "u8", "i8", "i32", "usize", "bool", "char", "String", "Int", "Point", "Shape",
    "&str", "&[u8]",
];

const COMPOUND: [&str; 14] = [
    "Option<B>",
    "Option<&T>",
    "Result<T, Failure>",
    "(B, F)",
    "(C,)",
    "[C; 2]",
    "Seq<T>",
    "Vec<&str>",
    "Pair<C>",
    "&T",
    "&&C",
    "&mut T",
    "&mut C",
    "Option<&mut C>",
];

/// What iterators mostly give, which is seldom the type of a place.
const ITEMS: [&str; 6] = ["&T", "&T", "&C", "&mut C", "(usize, B)", "(B, F)"];

impl Generator {
    /// Binds what is open in a pattern, mostly so that some place in scope is of use.
    pub(super) fn instantiate(&mut self, pattern: &Type, types: &mut Substitution) -> Option<Type> {
        if let Some(known) = types.apply(pattern) {
            return Some(known).filter(|of| of.size() <= SIZE_LIMIT);
        }
        if self.percent(70) {
            let mut choices = self.places(|_, _, place| types.fits(pattern, &place.of));
            if let Some((position, within)) = self.draw(&mut choices) {
                types.unify(pattern, &self.scope.variables[position].places[within].of);
                return self.instantiate(pattern, types);
            }
        }
        if pattern.is_iterator() && self.percent(50) {
            let item = Type::parse(self.pick(&ITEMS));
            let item = self.instantiate(&item, &mut Substitution::default())?;
            if types.fits(&pattern.arguments[0], &item) {
                types.unify(&pattern.arguments[0], &item);
            }
        }
        if let Some(letter) = unify::variable(pattern) {
            let fresh =
                (0..20).find_map(|_| self.fresh_type().filter(|it| unify::admits(letter, it)));
            types.bind_variable(letter, fresh?);
        }
        if let Some(heads) =
            unify::family(&pattern.head).filter(|_| types.head(&pattern.head).is_none())
        {
            types.bind_family(&pattern.head, self.pick(heads));
        }
        for argument in &pattern.arguments {
            self.instantiate(argument, types)?;
        }
        self.instantiate(pattern, types)
    }

    fn fresh_type(&mut self) -> Option<Type> {
        let pool: &[_] = match self.rng.u32(..10) {
            0 => &SIGNED,
            1 => &UNSIGNED,
            2..5 => &COMPOUND,
            _ => &SIMPLE,
        };
        let pattern = Type::parse(self.pick(pool));
        self.instantiate(&pattern, &mut Substitution::default())
    }
}
