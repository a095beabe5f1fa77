//! Text that is formatted from numbers and strings. One template is one function, wherever it
//! stands, so two updates that build a name alike are known to build the same name.

use super::term::{Declaration, Symbol, Term};
use super::text::Texts;

const PREFIX: &str = "template ";

/// `kinds` has a letter for each operand: `n` for a number, `t` for a string, `u` for a `Uuid`.
pub fn formatted(template: &str, kinds: &str, operands: &[Term]) -> Term {
    let declare = || Declaration::within(Some(Texts::range())).approximating("formatted text");
    Symbol::named(format!("{PREFIX}{kinds} {template}"), declare).0.of(operands)
}

/// The kinds and the template, if this is the name of a symbol that [`formatted`] made.
pub fn template_named(name: &str) -> Option<(&str, &str)> {
    name.strip_prefix(PREFIX)?.split_once(' ')
}
