//! The second pass: finds what each name in a function refers to.
//!
//! A method, or a function of a type, can be found only once types are known. Those are left to
//! inference.

mod constants;
mod definitions;
mod foreign;
pub mod hygiene;
pub mod imports;
mod paths;
pub mod signature;
pub mod types;

pub use hygiene::HygienicUse;
pub use paths::{Meaning, NamedTrait, Qualifier};

use super::Lowerer;
use super::infer::Unifier;
use super::syntax::ast::{self, Kind, PatternKind};
use super::tokens::name_of;
use crate::ir::Type;
use crate::tree::{LocalId, NodeId, Target};
use hygiene::{context, visible};
use rustc_hash::FxHashMap;
use syn::{Error, Ident};
use types::{BlockConstant, Scope, TypeReader};

/// What the names of one function refer to.
#[derive(Default)]
pub struct Resolutions<'f> {
    pub locals: Vec<Variable>,
    /// The constants of all its blocks.
    pub constants: Vec<&'f ast::Constant>,
    /// For each path, struct literal, and pattern that has a name.
    pub meanings: FxHashMap<NodeId, Meaning>,
    /// The type that a node writes. A part that it leaves out is a variable of `unifier`.
    pub types: FxHashMap<NodeId, Type>,
    pub turbofishes: FxHashMap<NodeId, Vec<Type>>,
    /// Where each `return`, `break`, `continue` and `?` goes.
    pub jumps: FxHashMap<NodeId, Target>,
    /// The names that were read as new variables where Rust would also take a constant.
    pub assumed_variables: Vec<Ident>,
    pub hygiene: Vec<HygienicUse>,
    /// The path of each logging macro, as it is valid at the item.
    pub loggers: FxHashMap<NodeId, syn::Path>,
    /// What its blocks import by name.
    pub imports: Vec<syn::Path>,
    pub unifier: Unifier,
}

pub struct Variable {
    pub name: String,
    pub is_mutable: bool,
}

/// A name that a block or a pattern brings into scope.
struct Binding {
    name: Ident,
    text: String,
    meaning: Meaning,
}

/// A loop or a labelled block.
struct Breakable {
    label: Option<Ident>,
    target: Target,
    is_loop: bool,
}

struct Resolver<'a, 'f, 's> {
    lowerer: &'a mut Lowerer<'s>,
    function: &'f ast::Function,
    scope: Scope,
    bindings: Vec<Binding>,
    breakables: Vec<Breakable>,
    /// What a `return` leaves.
    returns: Target,
    /// The variables that have been named since this was last cleared.
    named: Vec<LocalId>,
    /// The variable of each `old(..)`, with the parameters that it reads.
    olds: Vec<(LocalId, Vec<LocalId>)>,
    found: Resolutions<'f>,
    errors: &'a mut Vec<Error>,
}

/// Where a pattern stands.
#[derive(Clone, Copy)]
struct Matching {
    can_fail: bool,
    /// Where its bindings start. The sides of a `|` share them.
    first_binding: usize,
}

pub fn resolve<'f>(
    lowerer: &mut Lowerer<'_>,
    scope: &Scope,
    function: &'f ast::Function,
    errors: &mut Vec<Error>,
) -> Resolutions<'f> {
    let mut resolver = Resolver {
        lowerer,
        function,
        scope: scope.clone(),
        bindings: Vec::new(),
        breakables: Vec::new(),
        returns: Target(function.id),
        named: Vec::new(),
        olds: Vec::new(),
        found: Resolutions::default(),
        errors,
    };
    resolver.function();
    resolver.found
}

impl<'f, 's> Resolver<'_, 'f, 's> {
    fn function(&mut self) {
        let function = self.function;
        for parameter in &function.parameters {
            self.bind(parameter, false);
        }
        for guard in &function.guards {
            self.condition(guard);
        }
        self.expr(&function.body);
        for promise in &function.promises {
            self.scoped(|this| this.promise(promise));
        }
    }

    fn promise(&mut self, promise: &'f ast::Promise) {
        for (name, old) in &promise.olds {
            self.named.clear();
            self.expr(old);
            self.olds.push((LocalId(self.found.locals.len()), std::mem::take(&mut self.named)));
            self.bind(name, false);
        }
        self.bind(&promise.this, false);
        // A parameter that is named `result` hides the result.
        self.bind(&promise.result, false);
        self.bindings.rotate_right(1);
        self.condition(&promise.condition);
        self.bindings.rotate_left(1);
    }

    /// Notes a use of a variable. An `old(..)` is evaluated before its promise, so it would take
    /// a parameter for a variable of the promise that has the same name.
    fn note_use(&mut self, local: LocalId, node: NodeId) {
        self.named.push(local);
        let Some((_, read)) = self.olds.iter().find(|(old, _)| *old == local) else { return };
        let is_read =
            |it: &&Binding| matches!(it.meaning, Meaning::Local(local) if read.contains(&local));
        let is_hidden = |it: &Binding| {
            it.text != "self"
                && self.bindings.iter().filter(|other| other.text == it.text).any(|other| {
                    matches!(other.meaning, Meaning::Local(later) if later > local)
                        && other.text != "result"
                })
        };
        if self.bindings.iter().filter(is_read).any(is_hidden) {
            self.refuse(node, "`old(..)` is evaluated before the call, so it cannot use a variable of the promise: take the old value of the whole");
        }
    }

    fn condition(&mut self, condition: &'f ast::Condition) {
        self.returning_to(Target(condition.id), |this| this.expr(&condition.holds));
    }

    fn returning_to(&mut self, target: Target, inside: impl FnOnce(&mut Self)) {
        let returns = std::mem::replace(&mut self.returns, target);
        let breakables = std::mem::take(&mut self.breakables);
        self.scoped(inside);
        self.returns = returns;
        self.breakables = breakables;
    }

    /// Runs `inside` with the variables that it declares kept to it.
    fn scoped(&mut self, inside: impl FnOnce(&mut Self)) {
        let outer = self.bindings.len();
        inside(self);
        self.bindings.truncate(outer);
    }

    fn refuse(&mut self, at: NodeId, message: impl std::fmt::Display) {
        self.errors.push(Error::new_spanned(&self.function.origins[at.0], message));
    }

    fn reader(&mut self) -> TypeReader<'_, 's> {
        TypeReader {
            lowerer: self.lowerer,
            scope: &self.scope,
            errors: self.errors,
            inference: Some(&mut self.found.unifier),
        }
    }

    fn note_type(&mut self, node: NodeId, written: &syn::Type) {
        let of = self.reader().read(written);
        self.found.types.insert(node, of);
    }

    fn note_turbofish<'t>(
        &mut self,
        node: NodeId,
        written: impl IntoIterator<Item = &'t syn::Type>,
    ) {
        let types: Vec<_> = written.into_iter().map(|of| self.reader().read(of)).collect();
        if !types.is_empty() {
            self.found.turbofishes.insert(node, types);
        }
    }

    /// The variable or the block's constant of this name, and whether that rests on hygiene.
    fn bound(&self, name: &Ident) -> Option<(Meaning, Option<HygienicUse>)> {
        let text = name_of(name);
        let candidates: Vec<_> = self.bindings.iter().filter(|it| it.text == text).collect();
        // Hygiene hides no item.
        let variables = candidates
            .iter()
            .map(|it| Some(&it.name).filter(|_| matches!(it.meaning, Meaning::Local(_))));
        let variables: Vec<_> = variables.collect();
        let chosen = visible(name, &variables)?;
        let doubt = match self.scope.is_erased {
            true => None,
            false => HygienicUse::if_in_doubt(name, &variables, chosen),
        };
        Some((candidates[chosen].meaning.clone(), doubt))
    }

    fn expr(&mut self, expr: &'f ast::Expr) {
        for operand in expr.plain_operands() {
            self.expr(operand);
        }
        let own = Target(expr.id);
        match &expr.kind {
            Kind::Path(path) | Kind::Struct { path, .. } => self.path(expr.id, path),
            Kind::Cast(_, of) => self.note_type(expr.id, of),
            Kind::ArrayRepeat(_, length) => {
                let element = self.found.unifier.fresh();
                let of = self.reader().array(element, length);
                self.found.types.insert(expr.id, of);
            }
            Kind::MethodCall { turbofish, .. } => self.note_turbofish(expr.id, turbofish),
            Kind::Panic { message: Some(message), .. } | Kind::Error(message) => {
                self.message(message)
            }
            Kind::Log(log) => {
                log.message.iter().for_each(|message| self.message(message));
                self.found.loggers.insert(expr.id, self.scope.imports.expand(&log.path));
            }
            Kind::Closure(closure) => self.returning_to(own, |this| {
                if let Some(result) = &closure.result {
                    this.note_type(expr.id, result);
                }
                for parameter in &closure.parameters {
                    this.bind(parameter, false);
                }
                this.expr(&closure.body);
            }),
            Kind::Block(block) => self.scoped(|this| this.block(own, block)),
            Kind::If(condition, then, otherwise) => {
                self.scoped(|this| {
                    this.expr(condition);
                    this.expr(then);
                });
                if let Some(otherwise) = otherwise {
                    self.expr(otherwise);
                }
            }
            Kind::Let(pattern, value) => {
                self.expr(value);
                self.bind(pattern, true);
            }
            Kind::Match(value, arms) => {
                self.expr(value);
                for arm in arms {
                    self.scoped(|this| this.arm(arm));
                }
            }
            Kind::For { label, pattern, items, body } => {
                self.expr(items);
                self.in_loop(label, own, |this| {
                    this.bind(pattern, false);
                    this.expr(body);
                });
            }
            Kind::While { label, condition, body } => self.in_loop(label, own, |this| {
                if let Some(condition) = condition {
                    this.expr(condition);
                }
                this.expr(body);
            }),
            Kind::Return(_) | Kind::Try(_) => drop(self.found.jumps.insert(expr.id, self.returns)),
            Kind::Break(label, _) | Kind::Continue(label) => self.jump(expr.id, label.as_ref()),
            _ => {}
        }
    }

    /// A message is no part of the state, so a name in it that is no variable need not be known.
    fn message(&mut self, message: &'f ast::Format) {
        for argument in &message.arguments {
            let known = self.errors.len();
            self.expr(&argument.value);
            if argument.is_captured && self.errors.len() > known {
                self.errors.truncate(known);
                self.found.meanings.insert(argument.value.id, Meaning::Unprinted);
            }
        }
    }

    fn arm(&mut self, arm: &'f ast::Arm) {
        self.bind(&arm.pattern, true);
        if let Some(guard) = &arm.guard {
            self.expr(guard);
        }
        self.expr(&arm.body);
    }

    fn in_loop(&mut self, label: &Option<Ident>, target: Target, inside: impl FnOnce(&mut Self)) {
        self.breakables.push(Breakable { label: label.clone(), target, is_loop: true });
        self.scoped(inside);
        self.breakables.pop();
    }

    fn jump(&mut self, node: NodeId, label: Option<&Ident>) {
        let mut around = self.breakables.iter().rev();
        let found = match label {
            None => around.find(|it| it.is_loop),
            Some(label) => {
                let named: Vec<_> =
                    around.rev().filter(|it| it.label.as_ref() == Some(label)).collect();
                let labels: Vec<_> = named.iter().map(|it| it.label.as_ref()).collect();
                visible(label, &labels).map(|position| named[position])
            }
        };
        match found {
            Some(breakable) => drop(self.found.jumps.insert(node, breakable.target)),
            None => self.refuse(node, "this is not inside a loop"),
        }
    }

    fn block(&mut self, own: Target, block: &'f ast::Block) {
        let has_items = !block.imports.is_empty() || !block.constants.is_empty();
        let outer_scope = has_items.then(|| self.scope.clone());
        let outer_breakables = self.breakables.len();
        if block.label.is_some() {
            let label = block.label.clone();
            self.breakables.push(Breakable { label, target: own, is_loop: false });
        }
        if has_items {
            self.items(block);
        }
        for statement in &block.statements {
            match statement {
                ast::Statement::Expr(expr) => self.expr(expr),
                ast::Statement::Let { pattern, value, otherwise } => {
                    for expr in value.iter().chain(otherwise) {
                        self.expr(expr);
                    }
                    self.bind(pattern, otherwise.is_some());
                }
            }
        }
        if let Some(tail) = &block.tail {
            self.expr(tail);
        }
        self.breakables.truncate(outer_breakables);
        if let Some(outer) = outer_scope {
            self.scope = outer;
        }
    }

    /// Declares all the items of a block before reading any, since each may name a later one.
    fn items(&mut self, block: &'f ast::Block) {
        let known = self.scope.imports.names().count();
        let known_globs = self.scope.imports.enums.len();
        for import in self.scope.imports.add_block(&Vec::from_iter(&block.imports)) {
            let message = "the analysis cannot list what this glob brings in: name each item, or move the `use` out of the function";
            self.errors.push(Error::new_spanned(import, message));
        }
        self.found.imports.extend(self.scope.imports.paths().skip(known).cloned());
        let variants = self.imported_variants(known_globs);
        let is_bound = |name: &String| self.bindings.iter().any(|it| it.text == *name);
        let is_outer = |name: &String| self.scope.imports.names().take(known).any(|it| it == name);
        if self.scope.imports.names().skip(known).any(is_bound)
            || variants.iter().any(|name| is_bound(name) || is_outer(name))
        {
            let message = "this import hides a local name: rename one of them";
            self.errors.push(Error::new_spanned(&block.imports[0], message));
        }
        let in_scope = self.scope.constants.len() + block.constants.len();
        for constant in &block.constants {
            let text = name_of(&constant.name);
            let meaning = Meaning::LocalConstant(self.found.constants.len());
            self.found.constants.push(constant);
            self.scope.constants.push(BlockConstant {
                name: text.clone(),
                value: constant.written.clone(),
                in_scope,
                imports: self.scope.imports.clone(),
            });
            self.bindings.push(Binding { name: constant.name.clone(), text, meaning });
        }
        for constant in &block.constants {
            self.note_type(constant.id, &constant.of);
            self.expr(&constant.value);
        }
    }

    fn bind(&mut self, pattern: &'f ast::Pattern, can_fail: bool) {
        self.pattern(pattern, Matching { can_fail, first_binding: self.bindings.len() });
    }

    fn pattern(&mut self, pattern: &'f ast::Pattern, mut matching: Matching) {
        let parts: Vec<_> = match &pattern.kind {
            PatternKind::Wild => Vec::new(),
            PatternKind::Name { name, by_ref, is_mutable, inner } => {
                let is_bare = by_ref.is_none() && !is_mutable && inner.is_none();
                if is_bare && self.names_an_item(name, matching.can_fail) {
                    let path = ast::Path { qualified: None, path: name.clone().into() };
                    return self.path(pattern.id, &path);
                }
                if is_bare && matching.can_fail && !name_of(name).starts_with(char::is_uppercase) {
                    self.found.assumed_variables.push(name.clone());
                }
                let local = self.variable(name, *is_mutable, matching);
                self.found.meanings.insert(pattern.id, Meaning::Local(local));
                inner.as_deref().into_iter().collect()
            }
            PatternKind::Path(path) => return self.path(pattern.id, path),
            PatternKind::Literal(_) => Vec::new(),
            PatternKind::Range { start, end, .. } => {
                return start.iter().chain(end).for_each(|limit| self.expr(limit));
            }
            PatternKind::Reference(_, inner) => vec![inner],
            PatternKind::Tuple(elements) | PatternKind::Slice(elements) => elements.all().collect(),
            PatternKind::TupleStruct(path, elements) => {
                self.path(pattern.id, path);
                elements.all().collect()
            }
            PatternKind::Struct(path, fields) => {
                self.path(pattern.id, path);
                fields.iter().map(|(_, field)| field).collect()
            }
            PatternKind::Or(sides) => {
                matching.can_fail = true;
                sides.iter().collect()
            }
            PatternKind::Typed(inner, of) => {
                self.note_type(pattern.id, of);
                vec![inner]
            }
        };
        for part in parts {
            self.pattern(part, matching);
        }
    }

    fn variable(&mut self, name: &Ident, is_mutable: bool, matching: Matching) -> LocalId {
        let text = name_of(name);
        let is_same = |it: &&Binding| it.text == text && context(&it.name) == context(name);
        if let Some(earlier) = self.bindings[matching.first_binding..].iter().find(is_same)
            && let Meaning::Local(local) = earlier.meaning
        {
            return local;
        }
        let local = LocalId(self.found.locals.len());
        self.found.locals.push(Variable { name: text.clone(), is_mutable });
        self.bindings.push(Binding { name: name.clone(), text, meaning: Meaning::Local(local) });
        local
    }
}
