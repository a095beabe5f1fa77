//! Translates blocks, branches, loops and promises.

use super::{Jump, Translator};
use crate::ir::{Body, Expr, Head, Intrinsic, Place, Type};
use crate::lower::flow::captures::{Capture, changes_variable};
use crate::lower::flow::hash_order;
use crate::tree::{self, Arm, Condition, Kind, Literal, LocalId, Pattern, Statement, Target};

impl Translator<'_, '_> {
    pub(super) fn condition(&mut self, condition: &Condition) -> Expr {
        let holds = self.expr(&condition.holds);
        self.scope(Jump::Exit(condition.target), holds)
    }

    pub(super) fn block(&mut self, statements: &[Statement], tail: Option<&tree::Expr>) -> Expr {
        let mut steps = Vec::new();
        for statement in statements {
            match statement {
                Statement::Expr(expr) => steps.push(self.expr(expr)),
                Statement::Let { pattern, value: None, .. } => {
                    for (local, _) in pattern.bindings() {
                        self.declare(local);
                    }
                }
                Statement::Let { pattern, value: Some(value), otherwise: None }
                    if let Some(local) = pattern.plain_variable() =>
                {
                    let value = self.expr(value);
                    steps.push(Expr::Assign(self.declare(local), Box::new(value)));
                }
                Statement::Let { pattern, value: Some(value), otherwise } => {
                    let place = self.subject(value, &mut steps);
                    let test = self.bind_and_test(pattern, &place, &mut steps);
                    let otherwise = otherwise.as_ref().map(|otherwise| self.expr(otherwise));
                    steps.extend(otherwise.map(|it| Expr::branch(test, Expr::default(), it)));
                }
            }
        }
        steps.push(tail.map(|tail| self.expr(tail)).unwrap_or_default());
        Expr::Block(steps)
    }

    /// The place that patterns take apart.
    fn subject(&mut self, expr: &tree::Expr, steps: &mut Vec<Expr>) -> Place {
        let place = match expr.kind {
            // A pattern may move it, which a place would not show.
            Kind::Local(local) if self.lent.contains(&local) => {
                let taken = self.expr(expr);
                self.temporary(taken)
            }
            _ => self.place(expr),
        };
        self.pin(place, steps)
    }

    pub(super) fn branch(
        &mut self,
        condition: &tree::Expr,
        then: &tree::Expr,
        otherwise: Option<&tree::Expr>,
    ) -> Expr {
        let test = self.expr(condition);
        let first = self.expr(then);
        let second = match otherwise {
            Some(otherwise) => self.expr(otherwise),
            None if self.is_assumption(then) => {
                let site = self.site(condition.node);
                self.lowerer.assume(site);
                self.intrinsic(Intrinsic::Assumed, Vec::new(), &Type::UNIT, site)
            }
            None => Expr::default(),
        };
        Expr::branch(test, first, second)
    }

    /// In a proof, `if condition { return true }` assumes that the condition is false.
    fn is_assumption(&self, then: &tree::Expr) -> bool {
        let only = match &then.kind {
            Kind::Block(statements, None) if let [Statement::Expr(only)] = &statements[..] => only,
            Kind::Block(statements, Some(only)) if statements.is_empty() => only,
            _ => return false,
        };
        let Kind::Exit(target, Some(value)) = &only.kind else { return false };
        *target == self.tree().target
            && matches!(value.kind, Kind::Literal(Literal::Bool(true)))
            && self.lowerer.is_claim(self.instance.function)
    }

    pub(super) fn matches(&mut self, pattern: &Pattern, subject: &tree::Expr) -> Expr {
        let mut steps = Vec::new();
        let place = self.subject(subject, &mut steps);
        let test = self.bind_and_test(pattern, &place, &mut steps);
        steps.push(test);
        Expr::Block(steps)
    }

    pub(super) fn choice(&mut self, subject: &tree::Expr, arms: &[Arm]) -> Expr {
        let mut steps = Vec::new();
        let place = self.subject(subject, &mut steps);
        let arms: Vec<_> = arms.iter().map(|arm| self.arm(arm, &place)).collect();
        // rustc checks that some arm matches, so the last has to.
        let chain = arms.into_iter().rfold(None, |rest, (test, body)| {
            Some(match rest {
                Some(rest) => Expr::branch(test, body, rest),
                None => Expr::Block(vec![test, body]),
            })
        });
        steps.push(chain.unwrap_or(Expr::Panic(None)));
        Expr::Block(steps)
    }

    /// The test of an arm, which also binds its variables, and its body.
    fn arm(&mut self, arm: &Arm, place: &Place) -> (Expr, Expr) {
        let attempt = |pattern: &Pattern| {
            let mut steps = Vec::new();
            let test = self.bind_and_test(pattern, place, &mut steps);
            steps.push(match &arm.guard {
                Some(guard) => test.and(self.expr_again(guard)),
                None => test,
            });
            Expr::Block(steps)
        };
        let test = arm.alternatives.iter().map(attempt).reduce(Expr::or);
        (test.unwrap_or(Expr::Bool(false)), self.expr(&arm.body))
    }

    /// An expression that may be translated more than once. Its closures and loops need variables
    /// of their own each time.
    fn expr_again(&mut self, expr: &tree::Expr) -> Expr {
        expr.walk(&mut |inner| {
            if matches!(inner.kind, Kind::Closure(_) | Kind::For { .. } | Kind::While { .. }) {
                for local in inner.declared_locals() {
                    self.places.remove(&local);
                }
            }
        });
        self.expr(expr)
    }

    /// Code that runs many times, with variables that do not live from one run to the next.
    pub(super) fn body(
        &mut self,
        parameters: &[&Pattern],
        inside: impl FnOnce(&mut Self) -> Expr,
    ) -> Box<Body> {
        let first = self.locals;
        let arguments: Vec<_> = parameters.iter().map(|_| self.local()).collect();
        let mut steps = Vec::new();
        for (pattern, argument) in parameters.iter().zip(arguments) {
            self.name(pattern, Place::Local(argument), &mut steps);
        }
        steps.push(inside(self));
        // Where a body starts among the variables tells which others it lies in.
        self.local();
        Box::new(Body { locals: first..self.locals, expr: Expr::Block(steps) })
    }

    pub(super) fn closure(&mut self, closure: &tree::Closure) -> Expr {
        if self.lowerer.routine(self.instance.function).is_some() {
            self.lowerer.program.has_changing_closures |= changes_variable(closure);
        }
        let outer = self.captured.len();
        let mut steps = Vec::new();
        let checked = self.checked;
        for Capture { place, is_changed } in
            checked.captures.get(&closure.target).into_iter().flatten()
        {
            let Some(path) = place.path().filter(|it| !self.lent.contains(&it.root)) else {
                continue;
            };
            let source = self.place(place);
            let local = self.local();
            let (taken, kept) = match is_changed {
                true => (Expr::Borrow(source), Place::Local(local).target()),
                false => (Expr::Read(source), Place::Local(local)),
            };
            steps.push(taken.store(local));
            self.captured.push((path, kept));
        }
        let patterns: Vec<_> = closure.parameters.iter().map(|it| &it.pattern).collect();
        let made = Expr::Closure(self.body(&patterns, |this| {
            let body = this.expr(&closure.body);
            this.scope(Jump::Exit(closure.target), body)
        }));
        self.captured.truncate(outer);
        if steps.is_empty() {
            return made;
        }
        steps.push(made);
        Expr::Block(steps)
    }

    pub(super) fn for_loop(
        &mut self,
        target: Target,
        pattern: &Pattern,
        items: &tree::Expr,
        body: &tree::Expr,
    ) -> Expr {
        self.note_iterated(&items.of);
        let source = vec![self.typed(items)];
        let mut site = self.site(items.node);
        if site.is_some() && hash_order::of_loop(items).is_some() {
            // A replica sorts for the loop, and not within a call that makes the collection.
            if !self.checked.scans.contains_key(&items.node) {
                site = Some(self.unshared_site(items.node));
            }
            self.lowerer.program.sortable.extend(site);
        }
        let iterator = Head::Iterator.of([self.erased(&pattern.of)]);
        let items = self.intrinsic(Intrinsic::Iterate, source, &iterator, site);
        let pass = self.body(&[pattern], |this| {
            let body = this.expr(body);
            this.scope(Jump::Continue(target), body)
        });
        self.scope(Jump::Exit(target), Expr::For(Box::new(items), pass, site))
    }

    /// `while`, or `loop` if it has no condition.
    pub(super) fn open_loop(
        &mut self,
        target: Target,
        condition: Option<&tree::Expr>,
        body: &tree::Expr,
    ) -> Expr {
        let site = self.site(target.0);
        let pass = self.body(&[], |this| {
            let goes_on = condition.map_or(Expr::Bool(true), |it| this.expr(it));
            let body = this.expr(body);
            let body = this.scope(Jump::Continue(target), body);
            Expr::branch(goes_on, body, Expr::Exit(this.label(Jump::Exit(target)), Box::default()))
        });
        self.scope(Jump::Exit(target), Expr::Loop(pass, site))
    }

    /// A method's body, followed by its promises. Those see the arguments as they were at first.
    pub(super) fn body_with_promises(&mut self) -> Expr {
        let tree = self.tree();
        let mut steps = Vec::new();
        let bindings = tree.parameters.iter().flat_map(Pattern::bindings);
        let at_entry: Vec<_> =
            bindings.map(|(local, _)| (local, self.snapshot(local, &mut steps))).collect();
        let body = self.expr(&tree.body);
        let result = self.local();
        steps.push(self.scope(Jump::Exit(tree.target), body).store(result));

        self.places.extend(at_entry);
        for promise in &tree.promises {
            let this = self.local();
            self.places.insert(promise.this, Place::Local(this));
            self.places.insert(promise.result, Place::Local(result));
            let mut holds = Vec::new();
            for (local, old) in &promise.olds {
                let value = Box::new(self.expr(old));
                holds.push(Expr::Assign(self.declare(*local), value));
            }
            holds.push(self.condition(&promise.condition));
            let holds = Box::new(Expr::Block(holds));
            let subject = crate::ir::Local(0);
            steps.push(Expr::Promise { subject, this, holds, site: self.site(promise.node) });
        }
        steps.push(Expr::local(result));
        Expr::Block(steps)
    }

    /// A copy of a variable. That of a `&mut` points to a copy of its target.
    fn snapshot(&mut self, local: LocalId, steps: &mut Vec<Expr>) -> Place {
        let place = self.declare(local);
        let copy = self.local();
        if self.tree().locals[local.0].of.head != Head::Mut {
            steps.push(Expr::Read(place).store(copy));
            return Place::Local(copy);
        }
        let pointer = self.local();
        steps.push(Expr::Read(place.target()).store(copy));
        steps.push(Expr::Borrow(Place::Local(copy)).store(pointer));
        Place::Local(pointer)
    }
}
