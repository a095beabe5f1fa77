//! Infers the types of blocks, branches, loops, jumps and closures.

use super::Checker;
use super::obligations::Obligation;
use crate::ir::{Head, Type};
use crate::lower::bounds::Bound;

use crate::lower::syntax::ast::{self, PatternKind};
use crate::tree::{NodeId, Target};

impl<'a> Checker<'a, '_> {
    fn hinted_or_fresh(&mut self, hint: Option<&Type>) -> Type {
        hint.map_or_else(|| self.unifier.fresh(), Type::clone)
    }

    pub(super) fn block(
        &mut self,
        node: NodeId,
        block: &'a ast::Block,
        hint: Option<&Type>,
    ) -> Type {
        let labelled = block.label.is_some().then(|| self.hinted_or_fresh(hint));
        self.targets.extend(labelled.clone().map(|of| (Target(node), of)));
        for statement in &block.statements {
            match statement {
                ast::Statement::Expr(expr) => drop(self.infer(expr, None)),
                ast::Statement::Let { pattern, value, otherwise } => {
                    self.declaration(pattern, value.as_ref());
                    if let Some(otherwise) = otherwise {
                        self.infer(otherwise, None);
                    }
                }
            }
        }
        let mut merge = self.merge(labelled.as_ref().or(hint));
        // Without a tail, rustc checks that the block is `()` or else never ends.
        if let Some(tail) = &block.tail {
            self.add_to(&mut merge, tail);
        }
        if let Some(of) = labelled {
            self.unify(&of, &merge.of, node);
        }
        merge.of
    }

    fn declaration(&mut self, pattern: &'a ast::Pattern, value: Option<&'a ast::Expr>) {
        let of = match (&pattern.kind, value) {
            (PatternKind::Typed(..), Some(value)) => {
                let written = &self.names.types[&pattern.id];
                self.check(value, written);
                written.clone()
            }
            (_, Some(value)) => self.infer(value, None),
            (_, None) => self.unifier.fresh(),
        };
        self.bind(pattern, &of);
    }

    pub(super) fn branch(
        &mut self,
        condition: &'a ast::Expr,
        then: &'a ast::Expr,
        otherwise: &'a Option<Box<ast::Expr>>,
        hint: Option<&Type>,
    ) -> Type {
        self.check(condition, &Type::BOOL);
        let Some(otherwise) = otherwise else {
            self.check(then, &Type::UNIT);
            return Type::UNIT;
        };
        let mut merge = self.merge(hint);
        self.add_to(&mut merge, then);
        self.add_to(&mut merge, otherwise);
        merge.of
    }

    pub(super) fn choice(
        &mut self,
        value: &'a ast::Expr,
        arms: &'a [ast::Arm],
        hint: Option<&Type>,
    ) -> Type {
        let of = self.infer(value, None);
        // A later pattern can decide a type that an earlier arm needs.
        for arm in arms {
            self.bind(&arm.pattern, &of);
        }
        let mut merge = self.merge(hint);
        for arm in arms {
            if let Some(guard) = &arm.guard {
                self.check(guard, &Type::BOOL);
            }
            self.add_to(&mut merge, &arm.body);
        }
        merge.of
    }

    pub(super) fn for_loop(
        &mut self,
        node: NodeId,
        pattern: &'a ast::Pattern,
        items: &'a ast::Expr,
        body: &'a ast::Expr,
    ) -> Type {
        let of = self.infer(items, None);
        let item = self.unifier.fresh();
        self.require(Bound::Yields(of, item.clone()), items.id);
        self.solve();
        self.bind(pattern, &item);
        self.targets.insert(Target(node), Type::UNIT);
        self.check(body, &Type::UNIT);
        Type::UNIT
    }

    pub(super) fn while_loop(
        &mut self,
        node: NodeId,
        condition: &'a Option<Box<ast::Expr>>,
        body: &'a ast::Expr,
        hint: Option<&Type>,
    ) -> Type {
        let of = if condition.is_some() { Type::UNIT } else { self.hinted_or_fresh(hint) };
        self.targets.insert(Target(node), of.clone());
        if let Some(condition) = condition {
            self.check(condition, &Type::BOOL);
        }
        self.check(body, &Type::UNIT);
        of
    }

    /// The type of the value that a jump leaves its target with.
    fn carried_by(&self, jump: NodeId) -> Type {
        let target = self.names.jumps.get(&jump);
        target.and_then(|target| self.targets.get(target)).cloned().unwrap_or(Type::REFUSED)
    }

    pub(super) fn exit(&mut self, node: NodeId, value: &'a Option<Box<ast::Expr>>) -> Type {
        let expected = self.carried_by(node);
        match value {
            Some(value) => self.check(value, &expected),
            None => self.unify(&expected, &Type::UNIT, node),
        }
        self.unifier.fresh()
    }

    pub(super) fn question_mark(&mut self, node: NodeId, value: &'a ast::Expr) -> Type {
        let of = self.infer(value, None);
        let of = self.structure(&of);
        let Some(failure) = self.same_kind(&of) else {
            let message = "the analysis needs an `Option` or a `Result` before `?`";
            return self.refuse_use_of(&of, node, message);
        };
        let returned = self.carried_by(node);
        self.unify(&returned, &failure, node);
        if let (Some(found), Some(given)) = (of.arguments.get(1), failure.arguments.get(1)) {
            let leaves_function = self.names.jumps.get(&node) == Some(&Target(self.function.id));
            let obligation = Obligation::Propagates {
                found: found.clone(),
                given: given.clone(),
                leaves_function,
            };
            self.pending.push((obligation, node));
        }
        self.found.failures.insert(node, failure);
        of.arguments[0].clone()
    }

    pub(super) fn closure(
        &mut self,
        node: NodeId,
        closure: &'a ast::Closure,
        hint: Option<&Type>,
    ) -> Type {
        let count = closure.parameters.len();
        let hint = hint.map(|of| self.known(of)).unwrap_or(Type::UNIT);
        let part = |position: usize| match hint.head {
            Head::Refused => Type::REFUSED,
            Head::Closure if hint.arguments.len() == count + 1 => hint.arguments[position].clone(),
            _ => self.unifier.fresh(),
        };
        let types: Vec<_> = (0..=count).map(part).collect();
        if let Some(written) = self.names.types.get(&node) {
            self.unify(&types[count], written, node);
        }
        for (pattern, of) in closure.parameters.iter().zip(&types) {
            self.bind(pattern, of);
        }
        self.targets.insert(Target(node), types[count].clone());
        self.check(&closure.body, &types[count]);
        Head::Closure.of(types)
    }
}
