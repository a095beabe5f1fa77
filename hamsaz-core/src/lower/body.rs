//! Lowers one function: its variables, its blocks, and the bookkeeping of inference.

use super::bounds::{Bound, Derive, Progress};
use super::copy::{Address, Note};
use super::infer::Inference;
use super::resolve::{Scope, TypeReader};
use super::scans::Scanning;
use super::signature::Signature;
use super::source::Marks;
use super::tokens::{name_of, tidy};
use super::{Lowerer, refusals};
use crate::ir::{Expr, FunctionId, Head, Intrinsic, Label, Local, Place, Site, Type, TypeSlot};
use proc_macro2::TokenStream;
use quote::ToTokens;
use std::rc::Rc;
use syn::Error;
use syn::visit::Visit;

/// An expression with its type.
pub type Typed = (Expr, Type);

pub struct Variable {
    pub of: Type,
    pub is_mutable: bool,
    /// Whether a `&mut` in it can lead into the state.
    pub may_borrow_state: bool,
}

/// Where `break` and `continue` go, in a loop or a labelled block.
pub struct Loop {
    pub name: Option<String>,
    pub after: Label,
    /// A block has none.
    pub next: Option<Label>,
    /// The type of what `break` gives.
    pub value: Type,
}

pub struct BodyLowerer<'l, 's> {
    pub lowerer: &'l mut Lowerer<'s>,
    pub signature: Rc<Signature>,
    pub scope: Scope,
    pub inference: Inference,
    pub variables: Vec<Variable>,
    pub names: Vec<(String, Local)>,
    pub loops: Vec<Loop>,
    /// Where `return` goes, and with what type.
    pub returns: (Label, Type),
    pub errors: Vec<Error>,
    pub callees: Vec<(FunctionId, TokenStream)>,
    pub notes: Vec<(Address, Note)>,
    /// The expressions that change a value of this type through a `&mut`.
    pub writes: Vec<(Address, Type)>,
    /// Each indexing expression, with the type of its collection.
    pub indexings: Vec<(Site, Address, Type)>,
    /// The temporaries that hold a copy of a part of a slice.
    pub parts: Vec<Local>,
    /// The variables named so far, in order.
    pub uses: Vec<Local>,
    /// Bounds that the one being attempted has led to.
    pub derived: Vec<Bound>,
    pub converts_error: bool,
    pub depth: usize,
    /// Inside a guard, how many variables belong to the function.
    pub guarded: Option<usize>,
    pub scanning: Scanning,
    pending: Vec<(Bound, TokenStream)>,
    types: Vec<Type>,
    labels: usize,
}

struct FindCfg<'a>(&'a mut Vec<Error>);

impl Visit<'_> for FindCfg<'_> {
    fn visit_attribute(&mut self, attribute: &syn::Attribute) {
        if attribute.path().is_ident("cfg") {
            self.0.push(Error::new_spanned(
                attribute,
                "#[cfg] would make two builds run different code: keep this in every build",
            ));
        }
    }
}

impl<'l, 's> BodyLowerer<'l, 's> {
    pub fn new(lowerer: &'l mut Lowerer<'s>, signature: Rc<Signature>) -> Self {
        Self {
            lowerer,
            scope: signature.scope.clone(),
            returns: (Label(0), signature.result.clone()),
            signature,
            inference: Inference::default(),
            variables: Vec::new(),
            names: Vec::new(),
            loops: Vec::new(),
            errors: Vec::new(),
            callees: Vec::new(),
            notes: Vec::new(),
            writes: Vec::new(),
            indexings: Vec::new(),
            parts: Vec::new(),
            uses: Vec::new(),
            derived: Vec::new(),
            converts_error: false,
            depth: 0,
            guarded: None,
            scanning: Scanning::default(),
            pending: Vec::new(),
            types: Vec::new(),
            labels: 1,
        }
    }

    /// Lowers a function into its place in the program.
    pub fn function(
        mut self,
        id: FunctionId,
        written: &syn::Signature,
        attributes: &[syn::Attribute],
        marks: &Marks,
        block: &syn::Block,
    ) {
        attributes
            .iter()
            .for_each(|attribute| FindCfg(&mut self.errors).visit_attribute(attribute));
        self.scanning.function = name_of(&written.ident);
        FindCfg(&mut self.errors).visit_signature(written);
        FindCfg(&mut self.errors).visit_block(block);
        let (signature, mut steps) = (self.signature.clone(), Vec::new());
        let locals: Vec<_> =
            signature.parameters.iter().map(|of| self.variable(of.clone())).collect();
        for (input, &local) in written.inputs.iter().zip(&locals) {
            match input {
                syn::FnArg::Typed(typed) => steps.extend(self.bind(&typed.pat, local)),
                syn::FnArg::Receiver(receiver) => {
                    self.name("self".to_owned(), local, receiver.mutability.is_some())
                }
            }
        }
        for guard in &marks.guards {
            steps.push(self.guard(guard));
        }
        steps.push(match &marks.promises[..] {
            [] => self.block(block, &signature.result),
            promises => self.with_promises(block, promises),
        });
        self.finish(id, Expr::Scope(Label(0), Box::new(Expr::Block(steps))));
    }

    /// A guard is a closure of its own, which only the replica that judges a call runs.
    fn guard(&mut self, condition: &syn::Expr) -> Expr {
        Expr::Guard(Box::new(self.condition(condition)), self.site(condition))
    }

    /// A guard or a promise, which only looks.
    pub fn condition(&mut self, condition: &syn::Expr) -> Expr {
        let label = self.label();
        let outer = std::mem::replace(&mut self.returns, (label, Type::BOOL));
        self.guarded = Some(self.variables.len());
        let known = self.errors.len();
        let holds = self.scoped(|this| this.check(condition, &Type::BOOL));
        // A change is refused both where it borrows and where it calls.
        let mut errors = self.errors.split_off(known);
        errors.dedup_by(|a, b| {
            [a, b].iter().all(|error| error.to_string() == refusals::GUARD_CHANGES)
        });
        self.errors.append(&mut errors);
        (self.returns, self.guarded) = (outer, None);
        Expr::Scope(label, Box::new(holds))
    }

    fn finish(mut self, id: FunctionId, body: Expr) {
        self.solve();
        // Operators and `?` first, as they can still decide the type of a literal.
        self.solve_once(|bound| matches!(bound, Bound::Operands(..) | Bound::Propagates(..)));
        self.solve();
        self.inference.default_integers();
        while self.solve_once(|_| true) {}
        if self.errors.is_empty() {
            let unknown = self.pending.drain(..).take(1);
            self.errors.extend(unknown.map(|(_, at)| {
                Error::new_spanned(at, "the analysis cannot infer a type here: write it out")
            }));
        }
        self.inference.close();
        let (lowerer, inference) = (self.lowerer, &self.inference);
        let function = &mut lowerer.program.functions[id.0];
        (function.body, function.locals) = (body, self.variables.len());
        function.types = self
            .types
            .iter()
            .chain(self.variables.iter().map(|v| &v.of))
            .map(|of| inference.resolve(of))
            .collect();
        let is_generic = |of: &Type| of.mentions(&|head| matches!(head, Head::Parameter(_)));
        lowerer.declared[id.0].saves_generic = self.scope.source.is_some()
            && self.writes.iter().any(|(_, of)| is_generic(&inference.resolve(of)));
        if self.scope.source != Some(0) {
            // Every other item writes its own copies.
            self.writes.clear();
            self.notes.clear();
        }
        for (address, of) in &self.writes {
            // What is not `Clone`, or holds a `&mut`, is no part of the state.
            let of = inference.resolve(of);
            let is_transient = |head: &Head| match head {
                Head::Adt(id) => lowerer.program.adt(*id).is_std && id.0 > 1,
                head => matches!(head, Head::Mut | Head::Iterator | Head::Closure),
            };
            if !of.mentions(&is_transient)
                && Derive::Clone.obstacle(&lowerer.program, &of).is_none()
            {
                lowerer.notes.journaled.insert(*address);
            }
        }
        self.notes
            .drain(..)
            .for_each(|(address, note)| lowerer.notes.add(address, note.resolved(inference)));
        let declared = &mut lowerer.declared[id.0];
        declared.errors.append(&mut self.errors);
        (declared.callees, declared.converts_error) = (self.callees, self.converts_error);
    }

    pub fn is_model(&self) -> bool {
        self.scope.source.is_none()
    }

    /// Some code, for pointing at it later.
    pub fn tokens(&self, at: impl ToTokens) -> TokenStream {
        if self.is_model() { TokenStream::new() } else { at.into_token_stream() }
    }

    pub fn site(&mut self, at: impl ToTokens) -> Option<Site> {
        self.scope.source?;
        let tokens = at.into_token_stream();
        self.lowerer.program.sites.push(tidy(&tokens));
        self.lowerer.sites.push(tokens);
        Some(Site(self.lowerer.sites.len() - 1))
    }

    pub fn refuse(&mut self, at: impl ToTokens, message: impl std::fmt::Display) -> Typed {
        self.errors.push(Error::new_spanned(at, message));
        (Expr::default(), Type::REFUSED)
    }

    pub fn mismatch(&self, expected: &Type, found: &Type) -> String {
        let [expected, found] =
            [expected, found].map(|of| self.lowerer.program.type_name(&self.inference.resolve(of)));
        format!("the analysis expected `{expected}` here, and found `{found}`")
    }

    pub fn unify(&mut self, expected: &Type, found: &Type, at: impl ToTokens) {
        if self.inference.unify(expected, found) {
            return;
        }
        // An alias that is not marked fits nothing, and that is the one mistake.
        let unmarked = [expected, found].into_iter().find_map(|of| {
            let Head::Opaque(name) = self.inference.resolve(of).head else { return None };
            let first_use = self.lowerer.foreign.get(&name)?.clone();
            (!self.lowerer.vouched().contains(&name)).then_some((first_use, name))
        });
        match unmarked {
            Some((first_use, name)) => self.refuse(first_use, refusals::unmarked_type(&name)),
            None => self.refuse(at, self.mismatch(expected, found)),
        };
    }

    pub fn require(&mut self, bound: Bound, at: impl ToTokens) {
        self.pending.push((bound, self.tokens(at)));
    }

    /// Attempts every pending bound, and says whether any was settled.
    fn solve_once(&mut self, is_last: impl Fn(&Bound) -> bool) -> bool {
        let mut has_settled = false;
        for (bound, at) in std::mem::take(&mut self.pending) {
            if matches!(bound, Bound::Derives(..) | Bound::Keyed(_)) && !is_last(&bound) {
                self.pending.push((bound, at));
                continue;
            }
            let mut is_refused = false;
            let bound = bound.map(|of| {
                let of = self.inference.resolve(of);
                is_refused |= of.mentions(&|head| *head == Head::Refused);
                of
            });
            match if is_refused { Progress::Done } else { self.attempt(&bound, is_last(&bound)) } {
                Progress::Waiting => {
                    self.pending.push((bound, at));
                    continue;
                }
                Progress::Failed(message) => drop(self.refuse(&at, message)),
                Progress::Done if is_refused => drop(bound.map(|of| self.poison(of))),
                Progress::Done => {}
            }
            has_settled = true;
            self.pending.extend(self.derived.drain(..).map(|bound| (bound, at.clone())));
        }
        has_settled
    }

    /// Keeps a type that cannot be inferred any more from causing a second error.
    pub fn poison(&mut self, of: &Type) -> Type {
        self.inference.unify(of, &Type::REFUSED);
        Type::REFUSED
    }

    pub fn solve(&mut self) {
        while self.solve_once(|_| false) {}
    }

    /// A type as far as it can be known by now.
    pub fn known(&mut self, of: &Type) -> Type {
        if self.inference.resolve(of).mentions(&|head| matches!(head, Head::Variable(_))) {
            self.solve();
        }
        self.inference.resolve(of)
    }

    pub fn reader(&mut self) -> TypeReader<'_, 's> {
        TypeReader {
            lowerer: self.lowerer,
            scope: &self.scope,
            errors: &mut self.errors,
            inference: Some(&mut self.inference),
        }
    }

    pub fn slot(&mut self, of: &Type) -> TypeSlot {
        self.types.push(of.clone());
        TypeSlot(self.types.len() - 1)
    }

    pub fn label(&mut self) -> Label {
        self.labels += 1;
        Label(self.labels - 1)
    }

    pub fn variable(&mut self, of: Type) -> Local {
        self.variables.push(Variable { of, is_mutable: true, may_borrow_state: true });
        Local(self.variables.len() - 1)
    }

    pub fn name(&mut self, name: String, local: Local, is_mutable: bool) {
        self.variables[local.0].is_mutable = is_mutable;
        self.names.push((name, local));
    }

    pub fn local_named(&mut self, path: &syn::Path) -> Option<Local> {
        let name = name_of(path.get_ident()?);
        let &(_, local) = self.names.iter().rev().find(|(known, _)| *known == name)?;
        self.uses.push(local);
        Some(local)
    }

    pub fn intrinsic(
        &mut self,
        operation: Intrinsic,
        arguments: Vec<Typed>,
        result: Type,
        site: Option<Site>,
    ) -> Typed {
        let types =
            arguments.iter().map(|(_, of)| of).chain([&result]).map(|of| self.slot(of)).collect();
        let arguments = arguments.into_iter().map(|(expr, _)| expr).collect();
        (Expr::Intrinsic { operation, types, arguments, site }, result)
    }

    /// Runs `inside` with the names that it declares kept to it.
    pub fn scoped<T>(&mut self, inside: impl FnOnce(&mut Self) -> T) -> T {
        let outer = (self.names.len(), self.scope.imports.clone());
        let result = inside(self);
        self.names.truncate(outer.0);
        self.scope.imports = outer.1;
        result
    }

    pub fn block(&mut self, block: &syn::Block, expected: &Type) -> Expr {
        self.scoped(|this| {
            let items = block
                .stmts
                .iter()
                .filter_map(|s| if let syn::Stmt::Item(item) = s { Some(item) } else { None });
            let mut items: Vec<_> = items.collect();
            items.sort_by_key(|item| !matches!(item, syn::Item::Use(_)));
            let mut steps: Vec<_> = items.into_iter().filter_map(|item| this.item(item)).collect();
            for (position, statement) in block.stmts.iter().enumerate() {
                let is_last = position + 1 == block.stmts.len();
                match statement {
                    syn::Stmt::Item(_) => {}
                    syn::Stmt::Local(local) => {
                        let (used, first) = (this.uses.len(), this.names.len());
                        this.declaration(local, &mut steps);
                        if this.borrows_only_locals(used) {
                            this.bound_to_locals(first);
                        }
                    }
                    syn::Stmt::Expr(expr, None) if is_last => {
                        return Expr::Block([steps, vec![this.check(expr, expected)]].concat());
                    }
                    syn::Stmt::Expr(expr, _) => steps.push(this.infer(expr).0),
                    syn::Stmt::Macro(call) => {
                        let (expr, of) = this.macro_call(&call.mac, None);
                        if is_last && call.semi_token.is_none() {
                            steps.push(this.coerce((expr, of), expected, call));
                            return Expr::Block(steps);
                        }
                        steps.push(expr);
                    }
                }
            }
            // The compiler checks that such a block is `()`, or else never ends.
            steps.push(Expr::default());
            Expr::Block(steps)
        })
    }

    fn item(&mut self, item: &syn::Item) -> Option<Expr> {
        match item {
            syn::Item::Const(constant) => {
                let of = self.reader().read(&constant.ty);
                let (value, local) = (self.check(&constant.expr, &of), self.variable(of));
                self.name(name_of(&constant.ident), local, false);
                return Some(value.store(local));
            }
            syn::Item::Use(import) => {
                let known = self.scope.imports.names().count();
                if !self.scope.imports.add(import) {
                    self.refuse(import, "the analysis cannot list what this glob brings in: name each item, or move the `use` out of the function");
                }
                let is_local = |name| self.names.iter().any(|(local, _)| local == name);
                if self.scope.imports.names().skip(known).any(is_local) {
                    self.refuse(import, "this import hides a local name: rename one of them");
                }
            }
            _ => drop(self.refuse(
                item,
                format!(
                    "the analysis cannot see an item inside a function: move it out, {}",
                    refusals::OR_COORDINATE
                ),
            )),
        }
        None
    }

    fn declaration(&mut self, local: &syn::Local, steps: &mut Vec<Expr>) {
        let (pattern, written) = match &local.pat {
            syn::Pat::Type(typed) => (&*typed.pat, Some(self.reader().read(&typed.ty))),
            pattern => (pattern, None),
        };
        let Some(init) = &local.init else {
            let (of, first) =
                (written.unwrap_or_else(|| self.inference.fresh()), self.variables.len());
            let variable = self.variable(of);
            steps.extend(self.bind(pattern, variable));
            return self.variables[first..]
                .iter_mut()
                .for_each(|variable| variable.is_mutable = true);
        };
        let is_plain = matches!(pattern, syn::Pat::Ident(name) if name.by_ref.is_none() && name.subpat.is_none());
        if is_plain && init.diverge.is_none() {
            let of = written.unwrap_or_else(|| self.inference.fresh());
            let (value, variable) = (self.check(&init.expr, &of), self.variable(of));
            steps.push(value.store(variable));
            return steps.extend(self.bind(pattern, variable));
        }
        let (place, of) = match written {
            Some(of) if !matches!(*init.expr, syn::Expr::Path(_) | syn::Expr::Field(_)) => {
                let value = self.check(&init.expr, &of);
                (Place::Temporary(self.variable(of.clone()), Box::new(value)), of)
            }
            _ => self.place(&init.expr),
        };
        let place = self.pin(place, steps);
        let otherwise = init.diverge.as_ref().map(|(_, otherwise)| self.infer(otherwise).0);
        let test = self.pattern(pattern, &place, &of, otherwise.is_some(), steps);
        steps.extend(otherwise.map(|otherwise| Expr::branch(test, Expr::default(), otherwise)));
    }
}
