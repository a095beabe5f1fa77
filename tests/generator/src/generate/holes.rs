//! Fills the holes of one rule.

use super::Generator;
use super::scope::{Loan, Variable};
use crate::code::{Code, Part, Role};
use crate::grammar::{Filler, Hint, Hole, Piece, Rule, Setting};
use crate::types::Type;
use crate::unify::Substitution;

/// A rule that is being applied.
struct Application<'r> {
    types: Substitution,
    hint: Hint,
    depth: i32,
    /// How many loans were held before the rule.
    mark: usize,
    /// By piece.
    filled: Vec<Option<Code>>,
    /// Patterns wait for the value that they match, which may come later in the text.
    waiting: Vec<(usize, &'r Hole)>,
    variables: Vec<Variable>,
    /// Whether a hole has seen `variables`, so that the next pattern starts another arm.
    is_arm_over: bool,
    labels: Vec<(String, Type)>,
}

impl Generator {
    pub(super) fn apply(&mut self, rule: &Rule, of: &Type, hint: Hint, depth: i32) -> Option<Code> {
        let mut application = Application {
            types: Substitution::default(),
            hint,
            depth,
            mark: self.scope.held.len(),
            filled: vec![None; rule.pieces.len()],
            waiting: Vec::new(),
            variables: Vec::new(),
            is_arm_over: false,
            labels: Vec::new(),
        };
        application.types.unify(&rule.result, of);
        for (position, piece) in rule.pieces.iter().enumerate() {
            let Piece::Hole(hole) = piece else { continue };
            if let Filler::Pattern(..) = hole.filler {
                application.waiting.push((position, hole));
                continue;
            }
            let is_projected = matches!(rule.pieces[position + 1], Piece::Text(text) if text.starts_with(['.', '[']));
            let code = self.fill_in_scope(hole, is_projected, &mut application)?;
            application.filled[position] = Some(code);
        }
        self.fill_patterns(&mut application)?;

        if rule.declares() {
            let borrows = application.variables.iter().any(|it| !it.loans.is_empty());
            if borrows && self.scope.holds_temporary(application.mark) {
                return None;
            }
            self.scope.variables.append(&mut application.variables);
        }
        if !of.borrows() {
            self.scope.held.truncate(application.mark);
        } else if self.scope.dangles(application.mark) {
            return None;
        }
        let role = match of.head.as_str() {
            "Statement" => Role::Statement,
            "Span" | "Format" => Role::Other,
            _ => Role::Value(of.clone()),
        };
        Some(assemble(rule, role, &application.filled))
    }

    fn fill_patterns(&mut self, application: &mut Application<'_>) -> Option<()> {
        for (position, hole) in std::mem::take(&mut application.waiting) {
            let Filler::Pattern(binder, of) = &hole.filler else { continue };
            if std::mem::take(&mut application.is_arm_over) && !hole.sees_bindings {
                application.variables.clear();
            }
            let of = self.instantiate(of, &mut application.types)?;
            // The rule goes on to use a named variable, beside holes that do not know of it. So
            // that one may hide no other.
            let mut bound = application.variables.clone();
            if hole.name.is_some() {
                bound.extend(self.scope.variables.iter().cloned());
            }
            let known = bound.len();
            let pattern = self.pattern(*binder, &of, &mut bound);
            application.filled[position] = Some(Code::text(Role::Other, pattern));
            for mut variable in bound.drain(known..) {
                if variable.places[0].of.borrows() {
                    variable.loans = self.scope.held[application.mark..].to_vec();
                }
                application.variables.push(variable);
            }
        }
        Some(())
    }

    /// Fills a hole with the rule's own variables and labels in scope, if it sees them.
    fn fill_in_scope(
        &mut self,
        hole: &Hole,
        is_projected: bool,
        application: &mut Application<'_>,
    ) -> Option<Code> {
        let variables = self.scope.variables.len();
        let labels = self.scope.labels.clone();
        let outer = self.scope.outer;
        if hole.sees_bindings {
            // In a chain of `let`s, a pattern still waits for this value.
            let next = application.waiting.pop_if(|(_, pattern)| {
                pattern.sees_bindings && matches!(hole.filler, Filler::Value(Some(Hint::None), _))
            });
            self.fill_patterns(application)?;
            application.waiting.extend(next);
            application.is_arm_over = true;
            self.scope.variables.append(&mut application.variables);
            self.scope.labels.extend(application.labels.iter().cloned());
            if application.labels.iter().any(|(_, of)| of.is("Loop")) {
                self.scope.outer = variables;
            }
        }
        let mark = self.scope.held.len();
        let code = match hole.setting {
            Setting::Closure | Setting::Pure => self.fill_closure(hole, variables, application)?,
            _ => self.fill(&hole.filler, is_projected, application)?,
        };
        match hole.setting {
            Setting::Plain => {}
            Setting::Temporary => self.scope.held.push(Loan::Temporary),
            _ if self.scope.holds_temporary(mark) => return None,
            Setting::Tail | Setting::Closure | Setting::Pure => {}
        }
        application.variables.extend(self.scope.variables.drain(variables..));
        self.scope.labels = labels;
        self.scope.outer = outer;
        Some(code)
    }

    /// `outer` is the number of variables from outside the closure.
    fn fill_closure(
        &mut self,
        hole: &Hole,
        outer: usize,
        application: &mut Application<'_>,
    ) -> Option<Code> {
        let returns = self.scope.returns.take();
        let was_pure = self.scope.is_pure;
        let earlier_uses = self.scope.uses.len();
        self.scope.is_pure |= hole.setting == Setting::Pure;
        self.scope.labels.clear();
        self.scope.outer = outer;
        let code = self.fill(&hole.filler, false, application)?;
        self.scope.returns = returns;
        self.scope.is_pure = was_pure;

        let captured = &self.scope.variables[..outer];
        for loan in &self.scope.uses[earlier_uses..] {
            let is_of =
                |it: &&Variable| matches!(loan, Loan::Of { variable, .. } if *variable == it.id);
            if let Some(variable) = captured.iter().find(is_of) {
                self.scope.held.push(loan.clone());
                self.scope.held.extend(variable.loans.iter().cloned());
            }
        }
        Some(code)
    }

    fn fill(
        &mut self,
        filler: &Filler,
        is_projected: bool,
        application: &mut Application<'_>,
    ) -> Option<Code> {
        let Application { types, hint, depth, labels, .. } = application;
        let plain = |text: String| Some(Code::text(Role::Other, text));
        match filler {
            Filler::Value(own_hint, of) => {
                let of = self.instantiate(of, types)?;
                // These are parts of the rule around them, or else no chain would have two links.
                let is_part = of.is_iterator() || ["Effect", "Format", "Fn"].contains(&&*of.head);
                let depth = *depth + i32::from(is_part && *depth >= 0);
                self.value(&of, own_hint.unwrap_or(*hint), depth)
            }
            Filler::Place(access, of) => self.place(*access, of, types, is_projected, *depth),
            Filler::Pattern(..) => unreachable!("patterns wait"),
            Filler::Statements => Some(self.block(*depth)),
            Filler::Body(of) => {
                let of = self.instantiate(of, types)?;
                self.body(&of, *hint, 1, *depth)
            }
            Filler::Label(of) => {
                let name = format!("'{}", self.pick(&["outer", "inner", "found"]));
                labels.push((name.clone(), self.instantiate(of, types)?));
                plain(name)
            }
            Filler::Goto(pattern) => {
                let (name, _) = self.rng.choice(&self.scope.labels)?;
                // An inner label hides an outer one of its name.
                let (name, of) = self.scope.labels.iter().rfind(|(other, _)| other == name)?;
                types.unify(pattern, of).then(|| plain(name.clone()))?
            }
            Filler::Returns(pattern) => {
                types.unify(pattern, self.scope.returns.as_ref()?).then(|| plain(String::new()))?
            }
            Filler::Type(of) => {
                let written = self.instantiate(of, types)?.to_string();
                let is_fragment = self.is_in_macro && !self.scope.is_callers && self.percent(30);
                let role = if is_fragment { Role::Fragment("ty") } else { Role::Other };
                Some(Code::text(role, written))
            }
            Filler::Head(of) => plain(self.instantiate(of, types)?.head),
            Filler::Literal(of) => {
                let of = self.instantiate(of, types)?;
                plain(self.literal(&of))
            }
            Filler::OneOf(words) => plain(self.pick(words).to_owned()),
            Filler::Helper(parameters, result) => {
                let parameters = self.instantiate(parameters, types)?;
                let result = self.instantiate(result, types)?;
                self.helper(&parameters.arguments, &result, *depth)
            }
            Filler::Fragment(of) => {
                let of = self.instantiate(of, types)?;
                self.fragment(&of, *hint)
            }
        }
    }

    fn fragment(&mut self, of: &Type, hint: Hint) -> Option<Code> {
        if !self.is_in_macro || self.scope.is_callers {
            return None;
        }
        let labels = std::mem::take(&mut self.scope.labels);
        self.scope.is_callers = true;
        let value = self.value(of, hint, 1)?;
        self.scope.is_callers = false;
        self.scope.labels = labels;
        Some(Code::new(Role::Fragment("expr"), [Part::Child(value)]))
    }
}

fn assemble(rule: &Rule, role: Role, filled: &[Option<Code>]) -> Code {
    let mut parts = Vec::new();
    for (position, piece) in rule.pieces.iter().enumerate() {
        let hole = match piece {
            Piece::Text(text) => {
                push_text(&mut parts, text);
                continue;
            }
            Piece::Hole(_) => position,
            Piece::Repeat(name) => {
                let is_it = |it: &Piece| matches!(it, Piece::Hole(hole) if hole.name == Some(name));
                let found = rule.pieces.iter().position(is_it);
                found.unwrap_or_else(|| panic!("no hole is named `{name}`: {}", rule.line))
            }
        };
        let code = filled[hole].clone().expect("every hole is filled");
        match (&code.role, &code.parts[..]) {
            (Role::Other, [Part::Text(text)]) if matches!(piece, Piece::Repeat(_)) => {
                push_text(&mut parts, text.trim_start_matches("mut "));
            }
            // The printer reads the text on each side of an operand, operators included.
            (Role::Other, [Part::Text(text)]) => push_text(&mut parts, text),
            _ => parts.push(Part::Child(code)),
        }
    }
    Code::new(role, parts)
}

fn push_text(parts: &mut Vec<Part>, text: &str) {
    match parts.last_mut() {
        _ if text.is_empty() => {}
        Some(Part::Text(earlier)) => earlier.push_str(text),
        _ => parts.push(text.into()),
    }
}
