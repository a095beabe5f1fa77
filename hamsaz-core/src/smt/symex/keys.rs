//! The keys of maps and sets, where a key may equal a stored one and still differ from it.

use super::eval::{Evaluator, Flow, Stop};
use super::iterators::hides_hash_order;
use super::traits::MUTABLE_KEY;
use crate::ir::Type;
use crate::smt::logic::abort::expected;
use crate::smt::logic::term::{Sort, Term};
use crate::smt::values::table::Table;
use crate::smt::values::value::Value;

impl<'p> Evaluator<'p> {
    /// A value as a key of a table: the stored key that equals it, or else itself.
    pub(super) fn key_in(&mut self, table: &Table<'p>, key: &Value<'p>) -> Flow<Vec<Term>> {
        if key.find(&|part| matches!(part, Value::Pointer(_)).then_some(())).is_some() {
            return self.refuse(MUTABLE_KEY);
        }
        hides_hash_order([key]).map_err(Stop::Refused)?;
        if key.has_dead_part() {
            return Ok(vec![Term::dont_care(Sort::Int); table.keys.len()]);
        }
        let terms = key.flatten();
        if terms.len() != table.keys.len() {
            expected("a key of the collection's type");
        }
        let Some(of) = &table.loose_key else { return Ok(terms) };
        let stored = table.key_stream();
        let other =
            Value::unflatten(self.program(), of, &mut stored.domain.variables.iter().copied());
        let is_equal = self.lawfully(|this| this.equal(&other, key, of))?;
        let (found, point) = stored.filtered(is_equal).first();
        Ok(point.into_iter().zip(terms).map(|(stored, own)| found.pick(stored, own)).collect())
    }

    /// The key that a table holds in place of this one.
    pub(super) fn stored_key(&mut self, table: &Table<'p>, key: &Value<'p>) -> Flow<Value<'p>> {
        let Some(of) = &table.loose_key else { return Ok(key.clone()) };
        let terms = self.key_in(table, key)?;
        Ok(Value::unflatten(self.program(), of, &mut terms.into_iter()))
    }

    pub(super) fn refuse_loose_keys<T>(&self, what: &str, key: &Type) -> Flow<T> {
        self.refuse(format!(
            "two keys of `{}` can be equal and still differ, as `1.0` and `1.00` do, and the analysis \
             has no model of {what} with such keys: go over the entries in a `for` loop",
            self.program().type_name(key)
        ))
    }
}
