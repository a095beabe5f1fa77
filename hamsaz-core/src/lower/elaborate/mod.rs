//! The last pass: puts the normal form and what was found out about it together as a typed tree.

mod call;
mod operators;
mod pattern;

use super::Lowerer;
use super::infer::{AdjustmentKind, Inferred};
use super::names::{Meaning, Resolutions};
use super::syntax::ast;
use crate::ir::{AdtId, Head, RangeKind, Type};
use crate::tree::{
    Arm, Closure, ClosureParameter, Condition, Expr, Format, FormatArgument, Function, Kind,
    Literal, Local, LocalId, Log, Mutability, NodeId, Overlap, Pattern, PatternKind, Promise,
    Statement, Target,
};
use syn::Error;
use syn::visit::Visit;

/// How many ways of matching one guard may be tried on.
const ALTERNATIVE_LIMIT: usize = 64;

struct Elaborator<'a, 's> {
    lowerer: &'a mut Lowerer<'s>,

    names: &'a Resolutions<'a>,
    types: &'a Inferred,
    /// Whether it is a model, whose types have no shared references.
    is_erased: bool,
    locals: Vec<Local>,
    origins: Vec<proc_macro2::TokenStream>,
    errors: &'a mut Vec<Error>,
}

/// The tree of a function in which the earlier passes found no error.
pub fn elaborate(
    lowerer: &mut Lowerer<'_>,
    function: &ast::Function,
    names: &Resolutions<'_>,
    types: &Inferred,
    is_erased: bool,
    errors: &mut Vec<Error>,
) -> Function {
    let local = |(variable, of): (&super::names::Variable, &Type)| Local {
        name: variable.name.clone(),
        of: of.clone(),
        is_mutable: variable.is_mutable,
    };
    let locals = names.locals.iter().zip(&types.locals).map(local).collect();
    let origins = function.origins.clone();
    let mut this = Elaborator { lowerer, names, types, is_erased, locals, origins, errors };
    Function {
        constants: names.constants.iter().map(|constant| this.expr(&constant.value)).collect(),
        parameters: function.parameters.iter().map(|pattern| this.pattern(pattern)).collect(),
        guards: function.guards.iter().map(|guard| this.condition(guard)).collect(),
        target: Target(function.id),
        body: this.expr(&function.body),
        promises: function.promises.iter().map(|promise| this.promise(promise)).collect(),
        requirements: types.requirements.clone(),
        origins: this.origins,
        locals: this.locals,
    }
}

/// Whether a type names a lifetime, which then is the same in every call of a closure.
fn names_a_lifetime(of: &syn::Type) -> bool {
    struct Finder(bool);
    impl Visit<'_> for Finder {
        fn visit_lifetime(&mut self, lifetime: &syn::Lifetime) {
            self.0 |= lifetime.ident != "_";
        }
    }
    let mut finder = Finder(false);
    finder.visit_type(of);
    finder.0
}

impl Elaborator<'_, '_> {
    fn type_of(&self, node: NodeId) -> Type {
        self.types.types[&node].clone()
    }

    fn variable_of(&self, pattern: &ast::Pattern) -> LocalId {
        match self.names.meanings[&pattern.id] {
            Meaning::Local(local) => local,
            _ => unreachable!("this pattern was made as a variable"),
        }
    }

    /// A new variable, and an expression that names it.
    fn temporary(&mut self, of: Type, node: NodeId) -> (LocalId, Expr) {
        let local = LocalId(self.locals.len());
        self.locals.push(Local { name: "temporary".to_owned(), of: of.clone(), is_mutable: false });
        (local, Expr { kind: Kind::Local(local), of, node })
    }

    fn condition(&mut self, condition: &ast::Condition) -> Condition {
        Condition { target: Target(condition.id), holds: self.expr(&condition.holds) }
    }

    fn promise(&mut self, promise: &ast::Promise) -> Promise {
        let olds = promise.olds.iter().map(|(name, old)| (self.variable_of(name), self.expr(old)));
        Promise {
            olds: olds.collect(),
            node: promise.id,
            text: promise.text.clone(),
            this: self.variable_of(&promise.this),
            result: self.variable_of(&promise.result),
            condition: self.condition(&promise.condition),
        }
    }

    /// An expression with its adjustments.
    fn expr(&mut self, written: &ast::Expr) -> Expr {
        let mut expr = self.unadjusted(written);
        for adjustment in self.types.adjustments.get(&written.id).into_iter().flatten() {
            expr = expr.wrapped(adjustment.to.clone(), |inner| match adjustment.kind {
                AdjustmentKind::Deref => Kind::Deref(inner),
                AdjustmentKind::Unbox => Kind::Field(inner, 0),
                AdjustmentKind::AsError => Kind::Cast(inner),
                AdjustmentKind::Unsize => Kind::Unsize(inner),
                AdjustmentKind::Borrow(mutability) => Kind::Borrow(mutability, inner),
                AdjustmentKind::AsIterator => Kind::AsIterator(inner),
                AdjustmentKind::AsClosure => Kind::AsClosure(inner),
            });
        }
        expr
    }

    fn boxed(&mut self, written: &ast::Expr) -> Box<Expr> {
        Box::new(self.expr(written))
    }

    fn optional(&mut self, written: &Option<Box<ast::Expr>>) -> Option<Box<Expr>> {
        written.as_ref().map(|written| self.boxed(written))
    }

    fn each(&mut self, written: &[ast::Expr]) -> Vec<Expr> {
        written.iter().map(|written| self.expr(written)).collect()
    }

    fn unadjusted(&mut self, written: &ast::Expr) -> Expr {
        use ast::Kind as Source;
        let node = written.id;
        let of = self.type_of(node);
        let own = Target(node);
        let kind = match &written.kind {
            Source::Literal(Literal::Integer(value), _) if let Some(integer) = of.integer() => {
                Kind::Literal(Literal::Integer(integer.wrapped(value.clone())))
            }
            Source::Literal(literal, _) => Kind::Literal(literal.clone()),
            Source::Path(_) => return self.path_value(node, of),
            Source::Field(base, _) => Kind::Field(self.boxed(base), self.types.fields[&node]),
            Source::Index(base, _) if self.types.whole_slices.contains(&node) => {
                return self.expr(base);
            }
            Source::Index(base, index) => self.index(base, index),
            Source::Deref(pointer) => match self.expr(pointer) {
                pointer if pointer.of.pointee().is_some() => Kind::Deref(Box::new(pointer)),
                value if self.is_erased => return value,
                boxed if boxed.of.head == Head::Boxed => Kind::Field(Box::new(boxed), 0),
                owner => Kind::Unsize(Box::new(owner)),
            },
            Source::Borrow(Mutability::Shared, place) if self.is_erased => return self.expr(place),
            Source::Borrow(mutability, place) => Kind::Borrow(*mutability, self.boxed(place)),
            Source::Not(operand) => return self.unary(node, operand, Kind::Not),
            Source::Negate(operand) => return self.unary(node, operand, Kind::Negate),
            Source::Arithmetic(operator, left, right) => {
                return self.arithmetic(node, *operator, left, right);
            }
            Source::CompoundAssign(operator, place, value) => {
                return self.compound(node, *operator, place, value);
            }
            Source::Compare(comparison, left, right) => self.compare(*comparison, left, right),
            Source::And(left, right) => Kind::And(self.boxed(left), self.boxed(right)),
            Source::Or(left, right) => Kind::Or(self.boxed(left), self.boxed(right)),
            Source::Assign(place, value) => {
                Kind::Assign { place: self.boxed(place), value: self.boxed(value) }
            }
            Source::Cast(value, _) if of.pointee().is_some() => match self.expr(value) {
                // The result is a value, so a place is copied into a temporary.
                place if place.base().is_some() || place.is_plain_place() => {
                    let copy =
                        place.wrapped(Head::Tuple.of([of.clone()]), |it| Kind::Tuple(vec![*it]));
                    Kind::Field(Box::new(copy), 0)
                }
                value => return value,
            },
            Source::Cast(value, _) => Kind::Cast(self.boxed(value)),
            Source::Tuple(fields) => Kind::Tuple(self.each(fields)),
            Source::Array(elements) | Source::Vec(elements) => Kind::Sequence(self.each(elements)),
            Source::ArrayRepeat(value, _) => Kind::Repeat(self.boxed(value), None),
            Source::VecRepeat(value, count) => {
                Kind::Repeat(self.boxed(value), Some(self.boxed(count)))
            }
            Source::Range(kind, start, end) => {
                Kind::Range(*kind, self.optional(start), self.optional(end))
            }
            Source::Struct { fields, base, .. } => {
                let variant = self.variant_at(node);
                let field = |(name, value): &(String, ast::Expr)| {
                    (self.position_of(&of, variant, name), self.expr(value))
                };
                let fields = fields.iter().map(field).collect();
                Kind::Construct { variant, fields, base: self.optional(base) }
            }
            Source::Call(function, arguments) => return self.call(node, function, arguments),
            Source::MethodCall { arguments, .. }
                if let Some(&update) = self.types.call_values.get(&node) =>
            {
                Kind::CallValue(update, self.each(arguments))
            }
            Source::MethodCall { receiver, arguments, .. } => {
                let mut all = vec![self.expr(receiver)];
                all.append(&mut self.each(arguments));
                return self.called(self.types.callees[&node].clone(), all, of, node);
            }
            Source::Closure(closure) => self.closure(own, closure),
            Source::Format(format) => Kind::Format(self.format(format)),
            Source::Error(message) => Kind::Error(self.format(message)),
            Source::ErrorOf(value) => Kind::Cast(self.boxed(value)),
            Source::Log(log) => Kind::Log(Box::new(Log {
                path: self.names.loggers[&node].clone(),
                fields: log.fields.clone(),
                values: log
                    .values
                    .iter()
                    .map(|it| self.expr(it).borrowed(Mutability::Shared))
                    .collect(),
                message: log.message.as_ref().map(|message| self.format(message)),
            })),
            Source::Panic { prefix, message } => {
                let message = message.as_ref().map(|message| self.format(message));
                Kind::Panic { prefix: prefix.clone(), message }
            }
            Source::Block(block) => {
                let statements = block.statements.iter().map(|it| self.statement(it)).collect();
                let kind = Kind::Block(statements, block.tail.as_ref().map(|it| self.boxed(it)));
                match block.label {
                    Some(_) => Kind::Labelled(own, Box::new(Expr { kind, of: of.clone(), node })),
                    None => kind,
                }
            }
            Source::If(condition, then, otherwise) => {
                Kind::If(self.boxed(condition), self.boxed(then), self.optional(otherwise))
            }
            Source::Let(pattern, value) => {
                Kind::Matches(Box::new(self.pattern(pattern)), self.boxed(value))
            }
            Source::Match(value, arms) => {
                Kind::Match(self.boxed(value), arms.iter().map(|arm| self.arm(arm)).collect())
            }
            Source::For { pattern, items, body, .. } => {
                let pattern = Box::new(self.pattern(pattern));
                let mut items = self.expr(items);
                // A `for` over a hash collection stays as it is, since it may be a scan.
                if self.lowerer.program.is_heap(items.of.peeled()) && !self.is_erased {
                    items = self.iterator_of(items, &pattern.of);
                }
                Kind::For { target: own, pattern, items: Box::new(items), body: self.boxed(body) }
            }
            Source::While { condition, body, .. } => Kind::While {
                target: own,
                condition: self.optional(condition),
                body: self.boxed(body),
            },
            Source::Return(value) | Source::Break(_, value) => {
                Kind::Exit(self.names.jumps[&node], self.optional(value))
            }
            Source::Continue(_) => Kind::Continue(self.names.jumps[&node]),
            Source::Try(value) => self.question_mark(node, value),
            Source::Refused => unreachable!("a function with an error has no tree"),
        };
        Expr { kind, of, node }
    }

    fn index(&mut self, base: &ast::Expr, index: &ast::Expr) -> Kind {
        let base = self.boxed(base);
        let index = self.boxed(index);
        match (&base.of.head, &index.of.head, &index.kind) {
            (Head::Map(_), ..) => Kind::Index(base, index),
            (_, _, Kind::Range(RangeKind::Full, ..)) => Kind::Unsize(base),
            (_, Head::Range(_), _) => Kind::Subslice(base, index),
            _ => Kind::Index(base, index),
        }
    }

    fn variant_at(&self, node: NodeId) -> usize {
        match self.names.meanings[&node] {
            Meaning::Constructor(_, variant) => variant,
            _ => unreachable!("inference refuses all but a struct or a variant here"),
        }
    }

    fn position_of(&self, of: &Type, variant: usize, name: &str) -> usize {
        let fields = self.lowerer.variant(of, variant).into_iter().flat_map(|it| &it.fields);
        fields.into_iter().position(|(field, _)| field == name).expect("inference found the field")
    }

    fn statement(&mut self, statement: &ast::Statement) -> Statement {
        match statement {
            ast::Statement::Expr(expr) => Statement::Expr(self.expr(expr)),
            ast::Statement::Let { pattern, value, otherwise } => Statement::Let {
                pattern: self.pattern(pattern),
                value: value.as_ref().map(|value| self.expr(value)),
                otherwise: otherwise.as_ref().map(|otherwise| self.expr(otherwise)),
            },
        }
    }

    fn arm(&mut self, arm: &ast::Arm) -> Arm {
        let pattern = self.pattern(&arm.pattern);
        let alternatives = match arm.guard {
            None => Ok(vec![pattern]),
            Some(_) => pattern.without_overlaps(ALTERNATIVE_LIMIT),
        };
        let alternatives = alternatives.unwrap_or_else(|overlap| { let message = match overlap {
Overlap::TooMany => format!("a guard may follow at most {ALTERNATIVE_LIMIT} alternatives that can overlap: split the arm"),
Overlap::UnclearOrder => "Rust does not say in which order a guard is tried on these alternatives: split the arm".to_owned(),
};
            self.errors.push(Error::new_spanned(&self.origins[arm.pattern.id.0], message));
            Vec::new()
        });
        let guard = arm.guard.as_ref().map(|guard| self.expr(guard));
        Arm { alternatives, guard, body: self.expr(&arm.body) }
    }

    fn closure(&mut self, target: Target, closure: &ast::Closure) -> Kind {
        let parameter = |written: &ast::Pattern| ClosureParameter {
            pattern: self.pattern(written),
            is_higher_ranked: matches!(&written.kind, ast::PatternKind::Typed(_, of) if !names_a_lifetime(of)),
        };
        let parameters = closure.parameters.iter().map(parameter).collect();
        let body = self.expr(&closure.body);
        Kind::Closure(Box::new(Closure { target, is_move: closure.is_move, parameters, body }))
    }

    fn format(&mut self, format: &ast::Format) -> Format {
        let argument = |written: &ast::FormatArgument| {
            let value = self.expr(&written.value);
            let value = if written.usage.is_count { value.peeled() } else { value };
            FormatArgument { value: value.borrowed(Mutability::Shared), usage: written.usage }
        };
        let arguments = format.arguments.iter().map(argument).collect();
        Format { template: format.template.clone(), arguments }
    }

    /// `value?` is a `match` whose second arm returns.
    fn question_mark(&mut self, node: NodeId, value: &ast::Expr) -> Kind {
        let value = self.expr(value);
        let success = usize::from(value.of.head == Head::Adt(AdtId::OPTION));
        let failure = 1 - success;
        let returned = self.types.failures[&node].clone();
        let mut payload = |variant: usize, of: Option<&Type>| {
            let variable = of.map(|of| self.temporary(of.clone(), node));
            let field =
                |(local, it): &(LocalId, Expr)| (0, Pattern::binding(*local, it.of.clone(), node));
            let kind = PatternKind::Variant(variant, variable.iter().map(field).collect());
            (vec![Pattern { kind, of: value.of.clone(), node }], variable.map(|(_, named)| named))
        };
        let (if_success, inner) = payload(success, value.of.arguments.first());
        let (if_failure, error) = payload(failure, value.of.arguments.get(1));

        let converted = |error: Expr| match returned.arguments[1].clone() {
            // Some types of error share one name here, and `From` also takes a type to itself.
            to if to == error.of && !to.is_any_error() => error,
            to if self.types.unseen_conversions.contains(&node) => {
                error.wrapped(to, Kind::ConvertUnseen)
            }
            to => error.wrapped(to, Kind::Convert),
        };
        let fields = error.map(|error| (0, converted(error))).into_iter().collect();
        let kind = Kind::Construct { variant: failure, fields, base: None };
        let target = self.names.jumps[&node];
        let exit = Expr { kind, of: returned, node }
            .wrapped(self.type_of(node), |failure| Kind::Exit(target, Some(failure)));
        let inner = inner.expect("a success has a value");
        let arms = [(if_success, inner), (if_failure, exit)];
        let arms = arms.map(|(alternatives, body)| Arm { alternatives, guard: None, body });
        Kind::Match(Box::new(value), arms.into())
    }
}
