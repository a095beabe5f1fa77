//! Whole functions: a program's body, and its helpers.

use super::scope::{Loan, Scope, Variable};
use super::{Generator, Program};
use crate::code::{Code, Part, Role};
use crate::grammar::{Access, Hint};
use crate::items;
use crate::types::{PARAMETER, Type};
use crate::unify;

const BOUNDS: &str = "Clone + Default + Ord + Hash + Debug";

/// How deep the rules of a body's statement nest.
const STATEMENT_DEPTH: i32 = 3;

/// How many fields of the state a program favours.
const FOCUS: usize = 5;

impl Generator {
    pub(super) fn program(&mut self, seed: u64) -> Program {
        let fields = items::fields(&Type::named("State"));
        self.focus = (0..FOCUS).map(|_| self.pick(&fields).0).collect();
        // `bump` changes it, so the order of evaluation shows in it.
        self.focus.push("a".to_owned());

        let mut inputs = items::fields(&Type::named("Input"));
        self.rng.shuffle(&mut inputs);
        let mut parameters = vec![Type::parse("&mut State")];
        let mut arguments = Vec::new();
        for (name, of) in inputs.into_iter().take(self.pick(&[1, 2, 2, 3])) {
            let (borrow, of) = match of.head.as_str() {
                _ if self.percent(60) => ("", of),
                "String" => ("&", Type::parse("&str")),
                "Vec" => ("&", Type::parse("&[u8]")),
                _ => ("&", Type::new("&", [of])),
            };
            parameters.push(of);
            arguments.push(format!("{borrow}input.{name}"));
        }

        let output = self.pick(&items::variants(&Type::named("Output")));
        let is_fallible = self.percent(35);
        let mut result = output.fields[0].1.clone();
        if is_fallible {
            result = Type::new("Result", [result, Type::named("Failure")]);
        }
        let checkpoint = self.checkpoint();
        loop {
            let count = self.pick(&[1, 2, 2, 3]);
            if let Some(mut code) = self.function(&parameters, &result, count, STATEMENT_DEPTH) {
                code.role = Role::Other;
                return Program { seed, code, arguments, output: output.path, is_fallible };
            }
            self.restore(&checkpoint);
            self.steps = 0;
        }
    }

    pub(super) fn helper(
        &mut self,
        parameters: &[Type],
        result: &Type,
        depth: i32,
    ) -> Option<Code> {
        if self.scope.is_callers {
            return None;
        }
        let count = self.pick(&[0, 1, 1, 2]);
        self.function(parameters, result, count, depth.max(2))
    }

    /// A parameter that refers to `State` is the receiver.
    fn function(
        &mut self,
        parameters: &[Type],
        result: &Type,
        count: u32,
        depth: i32,
    ) -> Option<Code> {
        let mut variables = Vec::new();
        let mut written = Vec::new();
        for of in parameters {
            if of.is_reference() && of.arguments[0].is("State") {
                self.next_id += 1;
                variables.push(Variable::new(self.next_id, "self".to_owned(), of.clone(), false));
                written.push(of.to_string().replace("State", "self"));
                continue;
            }
            let is_mutable = of.is_iterator() || (!of.borrows() && self.percent(30));
            let name = self.declare(of.clone(), is_mutable, &mut variables);
            written.push(format!("{}{name}: {of}", if is_mutable { "mut " } else { "" }));
        }
        let is_generic =
            parameters.iter().chain([result]).any(|of| of.contains(&|it| it.is(PARAMETER)));
        let generics = if is_generic { format!("<{PARAMETER}: {BOUNDS}>") } else { String::new() };
        let signature = format!("{generics}({}) -> {result} {{ ", written.join(", "));

        let inner = Scope { variables, returns: Some(result.clone()), ..Scope::default() };
        let caller = std::mem::replace(&mut self.scope, inner);
        let body = self.body(result, Hint::Expected, count, depth)?;
        self.scope.variables.clear();
        if self.scope.dangles(0) {
            return None;
        }
        self.scope = caller;
        Some(Code::new(Role::Helper, [Part::Text(signature), Part::Child(body), " }".into()]))
    }

    /// Stores some of the variables from `first` on in the state, where a wrong value shows.
    pub(super) fn use_variables(&mut self, first: usize, parts: &mut Vec<Part>) {
        let last = self.scope.variables.len();
        for position in (first..last).rev().take(2) {
            let mark = self.scope.held.len();
            if let Some(statement) = self.store(position) {
                parts.extend([Part::Child(statement), " ".into()]);
            }
            self.scope.held.truncate(mark);
        }
    }

    /// Assigns a part of a variable to a field that has not been changed, and so hides nothing.
    fn store(&mut self, position: usize) -> Option<Code> {
        let sources = self.places(|at, variable, place| {
            at == position
                && !place.is_indexed()
                && unify::admits('T', &place.of)
                && self.scope.allows(variable, place, false)
        });
        let (source, mut targets) = sources.into_iter().find_map(|(_, (_, within))| {
            let own = &self.scope.variables[position];
            let of = &own.places[within].of;
            let targets = self.places(|_, variable, place| {
                let is_changed = self.scope.uses.iter().chain(&own.loans).any(|loan| {
                    matches!(loan, Loan::Of { is_exclusive: true, .. })
                        && loan.forbids(variable.id, place, true)
                });
                variable.name == "self"
                    && place.is_mutable
                    && !self.scope.is_pure
                    && (place.of == *of || (of.is_integer() && place.of.is("u64")))
                    && !place.is_indexed()
                    && !is_changed
                    && self.scope.allows(variable, place, true)
            });
            (!targets.is_empty()).then_some((within, targets))
        })?;
        let (holder, target) = self.draw(&mut targets)?;
        let value = self.use_place(Access::Copy, position, source, false, 0)?;
        let target = self.use_place(Access::Write, holder, target, false, 0)?;
        let ending = match &value.role {
            role if *role != target.role => " as u64;",
            Role::Place(of) if of.is_copy() => ";",
            _ => ".clone();",
        };
        let parts = [Part::Child(target), " = ".into(), Part::Child(value), ending.into()];
        Some(Code::new(Role::Statement, parts))
    }
}
