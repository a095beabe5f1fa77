//! Lowers branches, loops, jumps and closures.

use super::body::{BodyLowerer, Loop, Typed};
use super::bounds::Bound;
use super::copy::{Address, Note};
use super::refusals;
use super::tokens::{name_of, tidy};
use crate::ir::{AdtId, Body, Expr, Head, Integer, Intrinsic, Label, Place, Type};
use crate::plan::Order;

impl BodyLowerer<'_, '_> {
    /// An expression that directs control, whose context asks for a value of type `of`.
    pub fn control(&mut self, expr: &syn::Expr, of: Type) -> Typed {
        let value = match expr {
            syn::Expr::Block(block) if let Some(label) = &block.label => {
                let (name, after) = (Some(name_of(&label.name.ident)), self.label());
                self.loops.push(Loop { name, after, next: None, value: of.clone() });
                let body = self.block(&block.block, &of);
                self.loops.pop();
                Expr::Scope(after, Box::new(body))
            }
            syn::Expr::Block(block) => self.block(&block.block, &of),
            syn::Expr::If(branch) => {
                let (condition, then) = self.scoped(|this| {
                    (this.check(&branch.cond, &Type::BOOL), this.block(&branch.then_branch, &of))
                });
                let otherwise =
                    branch.else_branch.as_ref().map(|(_, otherwise)| self.check(otherwise, &of));
                Expr::branch(condition, then, otherwise.unwrap_or_else(|| self.past(branch)))
            }
            syn::Expr::Let(test) => {
                let (used, first) = (self.uses.len(), self.names.len());
                let (mut steps, (place, of)) = (Vec::new(), self.place(&test.expr));
                let place = self.pin(place, &mut steps);
                let test = self.pattern(&test.pat, &place, &of, true, &mut steps);
                if self.borrows_only_locals(used) {
                    self.bound_to_locals(first);
                }
                steps.push(test);
                return (Expr::Block(steps), Type::BOOL);
            }
            syn::Expr::Match(choice) => self.choice(choice, &of),
            syn::Expr::ForLoop(repeat) => return (self.for_loop(expr, repeat), Type::UNIT),
            syn::Expr::Return(leave) => {
                let (label, result) = self.returns.clone();
                Expr::Exit(
                    label,
                    Box::new(
                        leave
                            .expr
                            .as_ref()
                            .map(|value| self.check(value, &result))
                            .unwrap_or_default(),
                    ),
                )
            }
            syn::Expr::While(syn::ExprWhile { label, body, .. })
            | syn::Expr::Loop(syn::ExprLoop { label, body, .. }) => {
                return self.open_loop(expr, label.as_ref(), body);
            }
            syn::Expr::Break(syn::ExprBreak { label, .. })
            | syn::Expr::Continue(syn::ExprContinue { label, .. }) => {
                let name = label.as_ref().map(|label| name_of(&label.ident));
                let Some(target) =
                    self.loops.iter().rev().find(|known| name.is_none() || known.name == name)
                else {
                    return self.refuse(expr, "this is not inside a `for` loop");
                };
                let (after, next, result) = (target.after, target.next, target.value.clone());
                match expr {
                    syn::Expr::Break(leave) => {
                        let value = leave.expr.as_ref().map(|value| self.check(value, &result));
                        Expr::Exit(after, Box::new(value.unwrap_or_default()))
                    }
                    _ => Expr::Exit(next.unwrap_or(after), Box::default()),
                }
            }
            syn::Expr::Try(attempt) => return self.question_mark(attempt),
            _ => return self.infer(expr),
        };
        (value, of)
    }

    /// What happens past an `if` without `else`. In a proof, `return true` makes an assumption.
    fn past(&mut self, branch: &syn::ExprIf) -> Expr {
        let is_proof =
            self.scope.source == Some(0) && self.lowerer.sources[0].options.claims.is_some();
        let returns_true = matches!(&branch.then_branch.stmts[..], [syn::Stmt::Expr(only, _)] if tidy(only) == "return true");
        if !is_proof || self.returns.0 != Label(0) || !returns_true {
            return Expr::default();
        }
        let site = self.site(&branch.cond);
        self.lowerer.assumptions.extend(site);
        self.intrinsic(Intrinsic::Assumed, Vec::new(), Type::UNIT, site).0
    }

    fn choice(&mut self, choice: &syn::ExprMatch, of: &Type) -> Expr {
        let (used, first) = (self.uses.len(), self.names.len());
        let (mut steps, (place, subject)) = (Vec::new(), self.place(&choice.expr));
        let (place, is_local) = (self.pin(place, &mut steps), self.borrows_only_locals(used));
        let arm = |arm: &syn::Arm| {
            self.scoped(|this| {
                let (mut steps, guard) = (Vec::new(), this.uses.len());
                let test = this.pattern(&arm.pat, &place, &subject, true, &mut steps);
                // An `if let` guard binds names too.
                if is_local && this.borrows_only_locals(guard) {
                    this.bound_to_locals(first);
                }
                (steps, test, this.check(&arm.body, of))
            })
        };
        let arms: Vec<_> = choice.arms.iter().map(arm).collect();
        // The compiler checks that some arm matches, so the last needs no test.
        let chain = arms.into_iter().rfold(None, |rest, (mut steps, test, body)| {
            steps.push(match rest {
                Some(rest) => Expr::branch(test, body, rest),
                None => body,
            });
            Some(Expr::Block(steps))
        });
        steps.push(chain.unwrap_or(Expr::Panic(None)));
        Expr::Block(steps)
    }

    /// An open loop as one over more numbers than it will ever reach. That is exact enough to see
    /// whether hash order shows.
    fn counted_loop(
        &mut self,
        expr: &syn::Expr,
        (label, condition): (Option<&syn::Label>, Option<&syn::Expr>),
        body: &syn::Block,
    ) -> Typed {
        let (count, site) = (Type::from(Integer::USIZE), self.site(expr));
        let of = self.slot(&Head::Adt(AdtId::OPTION).of([count.clone()]));
        let end = |at: u64| Expr::Variant { of, index: 1, fields: vec![Expr::Integer(at.into())] };
        let range = Expr::Tuple(vec![end(0), end(u64::MAX), Expr::Bool(false)]);
        let range = (range, Head::Adt(AdtId::RANGE).of([count.clone()]));
        let items = self.intrinsic(
            Intrinsic::Iterate,
            vec![range],
            Head::Iterator.of([count.clone()]),
            site,
        );
        let (name, after, next) =
            (label.map(|it| name_of(&it.name.ident)), self.label(), self.label());
        let value = if condition.is_some() { Type::UNIT } else { self.inference.fresh() };
        self.loops.push(Loop { name, after, next: Some(next), value: value.clone() });
        let pass = self.body(&[(&syn::parse_quote!(_), count)], |this| {
            let goes_on = condition.map_or(Expr::Bool(true), |it| this.check(it, &Type::BOOL));
            let body = Expr::Scope(next, Box::new(this.block(body, &Type::UNIT)));
            Expr::branch(goes_on, body, Expr::Exit(after, Box::default()))
        });
        self.loops.pop();
        let passes = Expr::Block(vec![Expr::For(Box::new(items.0), pass, site), Expr::Panic(None)]);
        (Expr::Scope(after, Box::new(passes)), value)
    }

    /// Refuses a `while` or a `loop`, unless no solver reads it. Its types still serve the copy of a `#[coordinated]` body.
    fn open_loop(
        &mut self,
        expr: &syn::Expr,
        label: Option<&syn::Label>,
        body: &syn::Block,
    ) -> Typed {
        let (keyword, condition) = match expr {
            syn::Expr::While(repeat) => (repeat.while_token.span, Some(&*repeat.cond)),
            syn::Expr::Loop(repeat) => (repeat.loop_token.span, None),
            _ => return self.infer(expr),
        };
        let mode = self.lowerer.sources.first().and_then(|own| own.options.mode);
        if self.scope.source.is_some_and(|source| self.lowerer.is_sibling(source))
            && mode.is_some_and(|mode| mode.order == Order::Search)
        {
            return self.counted_loop(expr, (label, condition), body);
        }
        let refused = self.refuse(syn::Token![loop](keyword), refusals::expression(expr));
        let (name, after) = (label.map(|label| name_of(&label.name.ident)), self.label());
        self.loops.push(Loop { name, after, next: Some(after), value: Type::REFUSED });
        self.scoped(|this| {
            if let Some(condition) = condition {
                this.check(condition, &Type::BOOL);
            }
            this.block(body, &Type::UNIT)
        });
        self.loops.pop();
        refused
    }

    fn for_loop(&mut self, expr: &syn::Expr, repeat: &syn::ExprForLoop) -> Expr {
        let used = self.uses.len();
        let (source, of) = self.infer(&repeat.expr);
        let (of, item) = (self.known(&of), self.inference.fresh());
        if of.head == Head::Mut {
            self.notes.push((Address::of(expr), Note::LoopOverMut));
            if self.may_borrow_state(used) {
                self.writes.push((Address::of(expr), of.target().clone()));
            }
            let actual = self.item_type(&of).unwrap_or(Type::REFUSED);
            self.unify(&item, &actual, &repeat.expr);
        }
        let any_item = if of.head == Head::Mut { self.inference.fresh() } else { item.clone() };
        self.require(Bound::Yields(of.target().clone(), any_item), &repeat.expr);
        self.solve();
        let site = self.site(&repeat.expr);
        self.note_loop(&repeat.expr, &of, site);
        let (items, _) = self.intrinsic(
            Intrinsic::Iterate,
            vec![(source, of)],
            Head::Iterator.of([item.clone()]),
            site,
        );
        let (after, next) = (self.label(), self.label());
        self.loops.push(Loop {
            name: repeat.label.as_ref().map(|label| name_of(&label.name.ident)),
            after,
            next: Some(next),
            value: Type::UNIT,
        });
        let (is_local, first) = (self.borrows_only_locals(used), self.names.len());
        let body = self.body(&[(&repeat.pat, item)], |this| {
            if is_local {
                this.bound_to_locals(first);
            }
            Expr::Scope(next, Box::new(this.block(&repeat.body, &Type::UNIT)))
        });
        self.loops.pop();
        Expr::Scope(after, Box::new(Expr::For(Box::new(items), body, site)))
    }

    fn body(
        &mut self,
        parameters: &[(&syn::Pat, Type)],
        inside: impl FnOnce(&mut Self) -> Expr,
    ) -> Box<Body> {
        let first = self.variables.len();
        let locals: Vec<_> = parameters.iter().map(|(_, of)| self.variable(of.clone())).collect();
        let steps = self.scoped(|this| {
            let mut steps: Vec<_> = parameters
                .iter()
                .zip(locals)
                .flat_map(|((pattern, _), local)| this.bind(pattern, local))
                .collect();
            steps.push(inside(this));
            steps
        });
        // Where a body starts among the variables tells which others it lies in.
        self.variable(Type::UNIT);
        Box::new(Body { locals: first..self.variables.len(), expr: Expr::Block(steps) })
    }

    fn question_mark(&mut self, attempt: &syn::ExprTry) -> Typed {
        let (value, of) = self.infer(&attempt.expr);
        let (of, (label, returned)) = (self.known(&of), self.returns.clone());
        let Head::Adt(id @ (AdtId::OPTION | AdtId::RESULT)) = of.head else {
            return if of.head == Head::Refused {
                (value, of)
            } else {
                self.refuse(attempt, "the analysis needs an `Option` or a `Result` before `?`")
            };
        };
        let (local, good) = (self.variable(of.clone()), usize::from(id == AdtId::OPTION));
        let payload = |variant| Expr::Read(Place::Local(local).payload(variant).field(0));
        let shape = Head::Adt(id).of(of.arguments.iter().map(|_| self.inference.fresh()));
        self.unify(&returned, &shape, attempt.question_token);
        let error = of.arguments.get(1).map(|error| {
            let (found, given) = (error.clone(), shape.arguments[1].clone());
            // Only an error that leaves the function is sure to reject the call, whatever its value.
            let bound = if label == Label(0) { Bound::Propagates } else { Bound::KeepsError };
            self.require(bound(found, given), attempt);
            self.intrinsic(
                Intrinsic::Propagate,
                vec![(payload(1), error.clone())],
                shape.arguments[1].clone(),
                None,
            )
            .0
        });
        let (failure, _) = self.construct(shape, 1 - good, error.into_iter().collect());
        let result = Expr::branch(
            Expr::Is(Place::Local(local), good),
            payload(good),
            Expr::Exit(label, Box::new(failure)),
        );
        (Expr::Block(vec![value.store(local), result]), of.arguments[0].clone())
    }

    pub fn closure(&mut self, closure: &syn::ExprClosure, hint: Option<&Type>) -> Typed {
        if closure.asyncness.is_some() {
            return self.refuse(closure, "replicated code cannot wait: make this a plain closure");
        }
        let hint = hint.map(|of| self.known(of)).filter(|of| {
            of.head == Head::Refused
                || (of.head == Head::Closure && of.arguments.len() == closure.inputs.len() + 1)
        });
        let part = |position: usize| match &hint {
            Some(of) => of.arguments.get(position).cloned().unwrap_or(Type::REFUSED),
            None => self.inference.fresh(),
        };
        let types: Vec<_> = (0..=closure.inputs.len()).map(part).collect();
        let result = types[closure.inputs.len()].clone();
        if let syn::ReturnType::Type(_, written) = &closure.output {
            let of = self.reader().read(written);
            self.unify(&result, &of, written);
        }
        let (label, first, used) = (self.label(), self.variables.len(), self.uses.len());
        let outer = (
            std::mem::replace(&mut self.returns, (label, result.clone())),
            std::mem::take(&mut self.loops),
        );
        let parameters: Vec<_> = closure.inputs.iter().zip(types.iter().cloned()).collect();
        let body = self.body(&parameters, |this| {
            Expr::Scope(label, Box::new(this.check(&closure.body, &result)))
        });
        (self.returns, self.loops) = outer;
        // A closure is modelled as sharing its variables, which a `move` of a `mut` one does not.
        if closure.capture.is_some()
            && self.uses[used..]
                .iter()
                .any(|local| local.0 < first && self.variables[local.0].is_mutable)
        {
            self.refuse(closure.capture, "the analysis has no model of a `move` closure that takes a `mut` variable: drop the `move`");
        }
        // The variables of a closure end with its call, so another could not go on sharing them.
        if self.inference.resolve(&result).mentions(&|head| *head == Head::Closure) {
            return self.refuse(closure, "the analysis has no model of a closure that returns a closure: give one closure all the parameters");
        }
        (Expr::Closure(body), Head::Closure.of(types))
    }
}
