//! Names the symbols of an input after the parts that they stand for, for those who read a dump.

use super::value::Value;
use crate::ir::{Head, Program, Type};
use crate::smt::logic::term::{Op, Symbol, Term};
use crate::smt::solver::dump;

/// In a dump, the parts of this value will have names such as `name.accounts[].balance`.
pub fn name_input(program: &Program, value: &Value<'_>, of: &Type, name: &str) {
    dump::name_symbols(|| {
        let mut names = Names { program, found: Vec::new() };
        names.value(value, of, name);
        names.found
    });
}

struct Names<'p> {
    program: &'p Program,
    found: Vec<(Symbol, String)>,
}

impl Names<'_> {
    fn term(&mut self, term: Term, name: String) {
        if let Op::Apply(symbol) = term.node().op {
            self.found.push((symbol, name));
        }
    }

    fn value(&mut self, value: &Value<'_>, of: &Type, name: &str) {
        match (value, &of.head) {
            (Value::Scalar(term), _) => self.term(*term, name.to_owned()),
            (Value::Table(table), _) if let Some((_, element)) = of.entries() => {
                self.term(table.member, format!("{name}.contains"));
                if let Some(length) = table.length.or(table.span.map(|span| span.end)) {
                    self.term(length, format!("{name}.len()"));
                }
                self.value(&table.element, &element, &format!("{name}[]"));
            }
            (Value::Tuple(fields), Head::Tuple) => {
                for (position, (field, of)) in fields.iter().zip(&of.arguments).enumerate() {
                    self.value(field, of, &format!("{name}.{position}"));
                }
            }
            (Value::Tuple(_), Head::Adt(_)) => self.fields(value, of, 0, name),
            (Value::Enum(tag, payloads), Head::Adt(id)) => {
                self.term(*tag, format!("{name}.variant()"));
                for (index, variant) in self.program.adt(*id).variants.iter().enumerate() {
                    self.fields(&payloads[index], of, index, &format!("{name}.{}", variant.name));
                }
            }
            _ => {}
        }
    }

    fn fields(&mut self, tuple: &Value<'_>, of: &Type, variant: usize, name: &str) {
        let Head::Adt(id) = of.head else { return };
        let fields = &self.program.adt(id).variants[variant].fields;
        for (position, (field, field_type)) in fields.iter().enumerate() {
            let field_type = field_type.instantiate(&of.arguments);
            self.value(&tuple.part(position), &field_type, &format!("{name}.{field}"));
        }
    }
}
