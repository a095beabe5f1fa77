//! The first back end: turns typed trees into the IR that the solver reads.
//!
//! A marked function is translated once for each set of type arguments. So its traits are checked,
//! and its calls of them resolved, on the types that it really has. A model stays generic.

mod call;
mod control;
mod expr;
mod foreign;
mod instances;
mod pattern;
mod traits;

pub use instances::Instances;

use super::Lowerer;
use super::flow::scans::Role;
use super::tokens::tidy;
use crate::ir::{self, Expr, Head, Intrinsic, Label, Local, Place, Scan, Site, Type, TypeSlot};
use crate::tree::{self, LocalId, NodeId, Target};
use instances::Instance;
use rustc_hash::FxHashMap;
use syn::Error;

/// An expression of the IR, with its erased type.
type Typed = (Expr, Type);

/// Where a jump goes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Jump {
    Exit(Target),
    Continue(Target),
}

/// Translates one instance of a function.
struct Translator<'a, 's> {
    lowerer: &'a mut Lowerer<'s>,
    id: ir::FunctionId,
    instance: &'a Instance,
    checked: &'a super::Checked,
    /// Where each variable lies, once it is declared.
    places: FxHashMap<LocalId, Place>,
    /// Where the closures that are being translated keep what they took when they were made.
    captured: Vec<(tree::Path, Place)>,
    /// The parameters that stand for an iterator of the caller's.
    lent: Vec<LocalId>,
    /// The function's own constants that are being translated, so that a cycle ends.
    open_constants: Vec<usize>,
    labels: FxHashMap<Jump, Label>,
    locals: usize,
    types: Vec<Type>,
}

impl<'a> Translator<'a, '_> {
    fn tree(&self) -> &'a tree::Function {
        &self.checked.tree
    }

    fn function(mut self, name: String) -> ir::Function {
        let tree = self.tree();
        let mut steps = Vec::new();
        let arguments: Vec<_> = tree.parameters.iter().map(|_| self.local()).collect();
        for (position, (pattern, argument)) in tree.parameters.iter().zip(arguments).enumerate() {
            if self.instance.lent.contains(&position) {
                self.lent.extend(pattern.bindings().iter().map(|&(local, _)| local));
                self.name(pattern, Place::Local(argument).target(), &mut steps);
            } else {
                self.name(pattern, Place::Local(argument), &mut steps);
            }
        }
        let is_checked = !self.instance.is_in_constant;
        for guard in tree.guards.iter().filter(|_| is_checked) {
            let holds = self.condition(guard);
            steps.push(Expr::Guard(Box::new(holds), self.site(guard.target.0)));
        }
        let has_promises = is_checked && !tree.promises.is_empty();
        steps.push(if has_promises { self.body_with_promises() } else { self.expr(&tree.body) });
        // The types of the variables are there for the search for unmarked types.
        if self.lowerer.model(self.instance.function).is_none() {
            for local in &tree.locals {
                self.slot(&self.erased(&local.of));
            }
        }
        let body = self.scope(Jump::Exit(tree.target), Expr::Block(steps));
        let recursion = self.recursion();
        ir::Function { name, locals: self.locals, types: self.types, body, recursion }
    }

    /// The types that a summary of the function needs, if it is recursive.
    fn recursion(&mut self) -> Option<Vec<Type>> {
        let declared =
            Some(&self.lowerer.declared[self.instance.function.0]).filter(|it| it.is_recursive)?;
        let parameters =
            Vec::from_iter(declared.signature.parameters.iter().map(|of| self.erased(of)));
        let result = self.erased(&declared.signature.result);
        let targets = parameters.iter().map(|of| of.pointee().unwrap_or(of));
        if !targets.chain([&result]).all(|of| self.lowerer.program.is_data(of))
            || !self.tree().promises.is_empty()
        {
            self.refuse(self.tree().target.0, "a recursive function takes data and `&mut`s to data, returns data, and makes no promise: use a loop for anything else");
        }
        Some([parameters, vec![result]].concat())
    }

    /// A type of the tree in this instance, as Rust has it.
    fn exact(&self, of: &Type) -> Type {
        of.instantiate(&self.instance.generics)
    }

    /// The same as the solver has it.
    fn erased(&self, of: &Type) -> Type {
        self.exact(of).erased()
    }

    fn slot(&mut self, of: &Type) -> TypeSlot {
        let known = self.types.iter().position(|known| known == of);
        TypeSlot(known.unwrap_or_else(|| {
            self.types.push(of.clone());
            self.types.len() - 1
        }))
    }

    fn local(&mut self) -> Local {
        self.locals += 1;
        Local(self.locals - 1)
    }

    fn label(&mut self, jump: Jump) -> Label {
        let next = Label(self.labels.len());
        *self.labels.entry(jump).or_insert(next)
    }

    fn scope(&mut self, jump: Jump, body: Expr) -> Expr {
        Expr::Scope(self.label(jump), Box::new(body))
    }

    /// The site stands for the text that is made. A `PhantomData` prints its type, which the IR has
    /// erased, so then each instance has a site of its own. So has one that is for a single call.
    fn format_site(&mut self, format: &tree::Format, node: NodeId) -> Option<Site> {
        let types = Vec::from_iter(format.arguments.iter().map(|it| self.exact(&it.value.of)));
        let program = &self.lowerer.program;
        let has_phantom = |of: &Type| program.holds(of, &|part| part.head == Head::Phantom);
        if self.instance.only_call.is_none() && !types.iter().any(has_phantom) {
            return self.site(node);
        }
        Some(self.unshared_site(node))
    }

    /// A new site at a node, which no other operation or instance has.
    fn unshared_site(&mut self, node: NodeId) -> Site {
        let origin = self.tree().origins[node.0].clone();
        self.lowerer.site(tidy(&origin), origin)
    }

    fn refuse(&mut self, node: NodeId, message: impl std::fmt::Display) -> Expr {
        let error = Error::new_spanned(&self.tree().origins[node.0], message);
        self.lowerer.instances.errors.push(error);
        // The evaluator may still run the function, to find other mistakes.
        Expr::Panic(None)
    }

    /// The site of a node. All instances of a function share it. A model has none.
    fn site(&mut self, node: NodeId) -> Option<Site> {
        let function = self.instance.function;
        self.lowerer.routine(function)?;
        if let Some(&known) = self.lowerer.instances.sites.get(&(function, node)) {
            return Some(known);
        }
        let site = self.unshared_site(node);
        self.lowerer.instances.sites.insert((function, node), site);
        let scan = match self.checked.scans.get(&node) {
            Some(Role::Narrowable(id, _)) => Some(Scan::Narrowable(*id)),
            Some(Role::Terms(_)) => Some(Scan::Totalled),
            Some(Role::Total(..)) | None => None,
        };
        self.lowerer.program.scans.extend(scan.map(|scan| (site, scan)));
        Some(site)
    }

    fn intrinsic(
        &mut self,
        operation: Intrinsic,
        arguments: Vec<Typed>,
        result: &Type,
        site: Option<Site>,
    ) -> Expr {
        if let Intrinsic::Foreign(ir::Foreign { kind, .. }) = operation
            && kind.draws()
        {
            self.lowerer.instances.drawing.insert(self.id);
            self.lowerer.instances.drawing_randomly.extend(kind.is_random().then_some(self.id));
            self.lowerer.program.has_draws = true;
        }
        let types = arguments.iter().map(|(_, of)| of).chain([result]);
        let types = types.map(|of| self.slot(of)).collect();
        let arguments = arguments.into_iter().map(|(expr, _)| expr).collect();
        Expr::Intrinsic { operation, types, arguments, site }
    }
}
