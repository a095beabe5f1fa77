//! Splits an update that takes a command into one case for each variant, so that each gets the
//! plan that it would have as a method of its own.

use super::candidates::outcome_terms;
use super::layout::layout;
use super::terms::type_after;
use crate::analysis::world::Call;
use crate::ir::{Head, Object, Program, Type};
use crate::plan::computed::{Access, Part};
use crate::smt::{Op, Term, Value};
use rustc_hash::FxHashSet;

/// The most cases of one update. Each pair of them is analysed.
const CASES_LIMIT: usize = 48;

/// The calls of an update that have this part, which is the fields of a variant. `None` is all.
pub type Case = Option<Part>;

/// Cases that between them hold every call of an update.
pub fn cases(program: &Program, object: &Object, call: &Call<'_>) -> Vec<Case> {
    let mut tested = FxHashSet::default();
    let mut seen = FxHashSet::default();
    for term in outcome_terms(call) {
        term.walk(&mut |term, node| {
            if node.op == Op::Equal && node.arguments.iter().any(|it| it.as_int().is_some()) {
                tested.extend(node.arguments.iter().copied());
            }
            seen.insert(term)
        });
    }
    let splitter = Splitter { program, tested };
    let parameters = &object.updates[call.update].parameters;
    let split = |((argument, value), (_, of)): ((u8, &Value<'_>), &(String, Type))| {
        layout(program, object, of)?;
        let cases = splitter.split(value, of, &Part { argument, path: Vec::new() })?;
        (cases.len() <= CASES_LIMIT).then(|| cases.into_iter().map(Some).collect())
    };
    (0..).zip(&call.arguments).zip(parameters).find_map(split).unwrap_or(vec![None])
}

struct Splitter<'a> {
    program: &'a Program,
    /// The terms that the update compares with a constant, as a `match` does with a tag.
    tested: FxHashSet<Term>,
}

impl Splitter<'_> {
    /// The variants of the first enum in a value that the update branches on, each split in turn.
    fn split(&self, value: &Value<'_>, of: &Type, part: &Part) -> Option<Vec<Part>> {
        let within = |value: &Value<'_>, access| {
            self.split(value, &type_after(self.program, of, access), &part.then(access))
        };
        match (value, &of.head) {
            (Value::Tuple(fields), _) => {
                (0..).zip(fields.iter()).find_map(|(at, field)| within(field, Access::Field(at)))
            }
            (Value::Enum(tag, payloads), Head::Adt(id))
                if !self.program.adt(*id).is_std && self.tested.contains(tag) =>
            {
                let variants = (0..).map(Access::Variant).zip(payloads.iter());
                let cases = variants.flat_map(|(access, payload)| {
                    within(payload, access).unwrap_or_else(|| vec![part.then(access)])
                });
                Some(cases.collect())
            }
            _ => None,
        }
    }
}

/// The same arguments, with the variants on the way to a part fixed.
pub fn narrowed<'p>(arguments: &[Value<'p>], part: &Part) -> Vec<Value<'p>> {
    fn fixed<'p>(value: &Value<'p>, path: &[Access]) -> Value<'p> {
        let inside = |parts: &[Value<'p>], at: u32, rest| {
            let mut parts = parts.to_vec();
            parts[at as usize] = fixed(&parts[at as usize], rest);
            parts.into()
        };
        match (value, path) {
            (Value::Tuple(fields), &[Access::Field(at), ref rest @ ..]) => {
                Value::Tuple(inside(fields, at, rest))
            }
            (Value::Enum(_, payloads), &[Access::Variant(at), ref rest @ ..]) => {
                Value::Enum(Term::int(at), inside(payloads, at, rest))
            }
            _ => value.clone(),
        }
    }
    let mut arguments = arguments.to_vec();
    let argument = &mut arguments[usize::from(part.argument)];
    *argument = fixed(argument, &part.path);
    arguments
}
