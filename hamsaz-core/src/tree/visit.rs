//! Walks over the typed tree.

use super::{Expr, Function, Kind, LocalId, Mutability, Pattern, Statement};
use std::collections::BTreeSet;

impl Function {
    /// Its outermost expressions.
    pub fn roots(&self) -> impl Iterator<Item = &Expr> {
        let promised = self.promises.iter().flat_map(|promise| {
            promise.olds.iter().map(|(_, old)| old).chain([&promise.condition.holds])
        });
        let guards = self.guards.iter().map(|guard| &guard.holds);
        let in_patterns = self.parameters.iter().flat_map(Pattern::values);
        self.constants.iter().chain(in_patterns).chain(guards).chain([&self.body]).chain(promised)
    }

    /// Visits every expression, each before those inside it.
    pub fn walk<'f>(&'f self, visit: &mut impl FnMut(&'f Expr)) {
        for root in self.roots() {
            root.walk(visit);
        }
    }
}

impl Expr {
    /// The expressions directly inside it, but for those in its patterns.
    pub fn operands(&self) -> Vec<&Expr> {
        match &self.kind {
            Kind::Literal(_) | Kind::Constant(_) | Kind::Local(_) | Kind::Continue(_) => Vec::new(),
            Kind::Field(only, _)
            | Kind::Deref(only)
            | Kind::Unsize(only)
            | Kind::Borrow(_, only)
            | Kind::AsIterator(only)
            | Kind::AsClosure(only)
            | Kind::Not(only)
            | Kind::Negate(only)
            | Kind::Cast(only)
            | Kind::Convert(only)
            | Kind::ConvertUnseen(only)
            | Kind::Labelled(_, only)
            | Kind::Matches(_, only) => vec![only],
            Kind::Index(first, second)
            | Kind::Subslice(first, second)
            | Kind::Arithmetic(_, first, second)
            | Kind::Compare(_, first, second)
            | Kind::And(first, second)
            | Kind::Or(first, second)
            | Kind::Assign { value: first, place: second }
            | Kind::With { value: first, body: second, .. }
            | Kind::For { items: first, body: second, .. } => vec![first, second],
            Kind::Tuple(all)
            | Kind::Sequence(all)
            | Kind::Call(_, all)
            | Kind::CallValue(_, all) => all.iter().collect(),
            Kind::Repeat(value, count) => [&**value].into_iter().chain(count.as_deref()).collect(),
            Kind::Range(_, start, end) => {
                start.as_deref().into_iter().chain(end.as_deref()).collect()
            }
            Kind::Construct { fields, base, .. } => {
                fields.iter().map(|(_, field)| field).chain(base.as_deref()).collect()
            }
            Kind::Invoke(closure, arguments) => [&**closure].into_iter().chain(arguments).collect(),
            Kind::Closure(closure) => vec![&closure.body],
            Kind::Log(log) => {
                let printed = log.message.iter().flat_map(|it| &it.arguments);
                log.values.iter().chain(printed.map(|argument| &argument.value)).collect()
            }
            Kind::Format(format)
            | Kind::Error(format)
            | Kind::Panic { message: Some(format), .. } => {
                format.arguments.iter().map(|argument| &argument.value).collect()
            }
            Kind::Panic { message: None, .. } => Vec::new(),
            Kind::Block(statements, tail) => {
                statements.iter().flat_map(Statement::operands).chain(tail.as_deref()).collect()
            }
            Kind::If(condition, then, otherwise) => {
                [&**condition, then].into_iter().chain(otherwise.as_deref()).collect()
            }
            Kind::Match(place, arms) => {
                let arms = arms.iter().flat_map(|arm| arm.guard.iter().chain([&arm.body]));
                [&**place].into_iter().chain(arms).collect()
            }
            Kind::While { condition, body, .. } => {
                condition.as_deref().into_iter().chain([&**body]).collect()
            }
            Kind::Exit(_, value) => value.as_deref().into_iter().collect(),
        }
    }

    /// The patterns directly inside it, each with what it takes apart, if that is an expression.
    pub fn patterns(&self) -> Vec<(&Pattern, Option<&Expr>)> {
        match &self.kind {
            Kind::Matches(pattern, place) => vec![(pattern, Some(place))],
            Kind::For { pattern, items, .. } => vec![(pattern, Some(items))],
            Kind::Match(place, arms) => {
                let patterns = arms.iter().flat_map(|arm| &arm.alternatives);
                patterns.map(|pattern| (pattern, Some(&**place))).collect()
            }
            Kind::Closure(closure) => {
                closure.parameters.iter().map(|parameter| (&parameter.pattern, None)).collect()
            }
            Kind::Block(statements, _) => {
                let declarations = statements.iter().filter_map(|statement| match statement {
                    Statement::Let { pattern, value, .. } => Some((pattern, value.as_ref())),
                    Statement::Expr(_) => None,
                });
                declarations.collect()
            }
            _ => Vec::new(),
        }
    }

    /// The places that it assigns or borrows mutably itself.
    pub fn changed_places(&self) -> Vec<&Expr> {
        match &self.kind {
            Kind::Assign { place, .. } | Kind::Borrow(Mutability::Mutable, place) => vec![place],
            Kind::For { .. } => Vec::new(),
            _ => {
                let borrowing = self.patterns().into_iter().filter(|(it, _)| it.borrows_mutably());
                borrowing.filter_map(|(_, place)| place).collect()
            }
        }
    }

    /// Visits it and every expression inside it, each before those inside that one.
    pub fn walk<'e>(&'e self, visit: &mut impl FnMut(&'e Expr)) {
        visit(self);
        let in_patterns = self.patterns().into_iter().flat_map(|(pattern, _)| pattern.values());
        for inner in self.operands().into_iter().chain(in_patterns) {
            inner.walk(visit);
        }
    }

    /// The variables that are declared inside it.
    pub fn declared_locals(&self) -> BTreeSet<LocalId> {
        let mut declared = BTreeSet::new();
        self.walk(&mut |expr| {
            if let Kind::With { local, .. } = expr.kind {
                declared.insert(local);
            }
            let bindings = expr.patterns().into_iter().flat_map(|(it, _)| it.bindings());
            declared.extend(bindings.map(|(local, _)| local));
        });
        declared
    }

    /// The variables that it uses and that are declared outside it.
    pub fn free_locals(&self) -> BTreeSet<LocalId> {
        let mut used = BTreeSet::new();
        self.walk(&mut |expr| {
            if let Kind::Local(local) = expr.kind {
                used.insert(local);
            }
        });
        &used - &self.declared_locals()
    }
}

impl Statement {
    fn operands(&self) -> Vec<&Expr> {
        match self {
            Self::Let { value, otherwise, .. } => value.iter().chain(otherwise).collect(),
            Self::Expr(expr) => vec![expr],
        }
    }
}
