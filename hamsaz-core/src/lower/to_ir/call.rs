//! Translates calls.

use super::Translator;
use super::instances::Instance;
use crate::ir::{Derive, Expr, Head, Intrinsic, Site, Type};
use crate::lower::bounds::{Bound, lending_obstacle};
use crate::lower::{library, refusals};
use crate::tree::{self, Callee, Comparison, DefId, Kind, NodeId};

impl Translator<'_, '_> {
    pub(super) fn call(
        &mut self,
        expr: &tree::Expr,
        callee: &Callee,
        arguments: &[tree::Expr],
    ) -> Expr {
        let generics: Vec<_> = callee.generics.iter().map(|of| self.exact(of)).collect();
        let Some((entry, model)) = self.lowerer.model(callee.function) else {
            return match self.lowerer.implementation(callee.function, generics) {
                Ok(callee) => self.call_marked(callee, arguments, expr.node),
                Err(message) => self.refuse(expr.node, message),
            };
        };
        let site = self.site(expr.node);
        if site.is_some() {
            self.lowerer.program.models_called.insert((entry.owner, entry.name));
            if entry.name == "implies" && self.lowerer.is_claim(self.instance.function) {
                self.lowerer.assume(site);
            }
            self.check_model_bounds(callee.function, &generics, expr.node);
            if let Some(call) = self.through_trait(expr, entry, &generics, arguments) {
                return call;
            }
        }
        let arguments = self.each(arguments);
        if let Some(operation) = model.intrinsic() {
            return self.intrinsic(operation, arguments, &self.erased(&expr.of), site);
        }
        let generics: Vec<_> = generics.iter().map(Type::erased).collect();
        let arguments = arguments.into_iter().map(|(argument, _)| argument).collect();
        self.call_model(callee.function, &generics, arguments, site)
    }

    /// A call of a trait's own method, which a marked impl may answer in place of the model.
    fn through_trait(
        &mut self,
        expr: &tree::Expr,
        entry: &library::Entry,
        generics: &[Type],
        arguments: &[tree::Expr],
    ) -> Option<Expr> {
        let (of_trait, argument) = match (entry.owner, entry.name, arguments) {
            (library::ANY, "from" | "into", [value]) => {
                return Some(self.convert(value, &expr.of, expr.node));
            }
            (library::ANY, name, [left, right])
                if let Some(comparison) = Comparison::of_method(name) =>
            {
                return Some(self.compare(comparison, left, right, expr.node));
            }
            (library::ANY, "cmp", _) => ("Ord", None),
            (library::ANY, "partial_cmp", _) => ("PartialOrd", Some(generics[0].peeled())),
            (library::FUNCTIONS, "default", _) => {
                let callee = self.lowerer.marked_method("Default", &self.exact(&expr.of), None)?;
                return Some(self.call_marked(callee, arguments, expr.node));
            }
            _ => return None,
        };
        let callee = self.lowerer.marked_method(of_trait, generics[0].peeled(), argument)?;
        let arguments = arguments.iter().map(|argument| self.behind_pointers(argument)).collect();
        Some(self.call_with(callee, arguments, Vec::new(), expr.node))
    }

    pub(super) fn call_marked(
        &mut self,
        callee: Callee,
        written: &[tree::Expr],
        node: NodeId,
    ) -> Expr {
        let mut lent = Vec::new();
        let mut arguments = Vec::new();
        for (position, argument) in written.iter().enumerate() {
            let lent_place = match &argument.kind {
                Kind::AsIterator(pointer)
                    if pointer.of.peeled().head == Head::Iterator
                        && pointer.of.head == Head::Mut =>
                {
                    Some((**pointer).clone().peeled())
                }
                Kind::Local(local) if self.lent.contains(local) => Some(argument.clone()),
                _ => None,
            };
            lent.extend(lent_place.is_some().then_some(position));
            arguments.push(match lent_place {
                Some(place) => Expr::Borrow(self.place(&place)),
                None => self.expr(argument),
            });
        }
        self.call_with(callee, arguments, lent, node)
    }

    /// Calls a marked function on arguments that are translated already.
    pub(super) fn call_with(
        &mut self,
        callee: Callee,
        arguments: Vec<Expr>,
        lent: Vec<usize>,
        node: NodeId,
    ) -> Expr {
        if let Some((source, _)) = self.lowerer.place_of(callee.function)
            && let Some(doubt) = self.lowerer.doubt_about_impl(source, &callee.generics)
        {
            return self.refuse(node, doubt);
        }
        // Inference refuses this for a call by name, and cannot for one through a trait.
        self.lowerer.checked(callee.function);
        if self.lowerer.declared[callee.function.0].converts_error {
            return self.refuse(node, refusals::UNSEEN_ERROR_CONVERSION);
        }
        if let Some(obstacle) = self.undo_obstacle(&callee) {
            return self.refuse(node, obstacle);
        }
        // The callee's types name the same generic parameters as this function's.
        let mut count = 0;
        for of in &callee.generics {
            count = count.max(of.parameters().last().map_or(0, |last| last + 1));
        }
        let generics = (0..count).map(|index| self.slot(&Head::Parameter(index).into())).collect();
        let has_own_parameters = self.instance.has_own_parameters;
        let is_in_constant = self.instance.is_in_constant
            || !self.open_constants.is_empty()
            || self.lowerer.routine(callee.function).is_some_and(|it| it.is_constant);
        let instance = Instance {
            function: callee.function,
            generics: callee.generics,
            has_own_parameters,
            lent,
            is_in_constant,
        };
        match self.lowerer.translated(instance) {
            Ok(function) => Expr::Call { function, generics, arguments, site: self.site(node) },
            Err(message) => self.refuse(node, message),
        }
    }

    /// Why the callee's writes could not be undone with these type arguments. Inference checks that
    /// for a call by name, and cannot for one that reaches an impl through its trait.
    fn undo_obstacle(&self, callee: &Callee) -> Option<String> {
        let bounds = &self.lowerer.declared[callee.function.0].signature.bounds;
        bounds.iter().find_map(|bound| match bound.instantiate(&callee.generics) {
            Bound::Yields(items, _) => lending_obstacle(&items),
            Bound::Derives(of, Derive::Clone) => Derive::Clone.obstacle(&self.lowerer.program, &of),
            _ => None,
        })
    }

    /// Calls a model that has a body, with erased type arguments.
    pub(super) fn call_model(
        &mut self,
        model: DefId,
        generics: &[Type],
        arguments: Vec<Expr>,
        site: Option<Site>,
    ) -> Expr {
        let count = self.lowerer.declared[model.0].erased.generics;
        let own = (0..count).map(|index| Head::Parameter(index).into()).collect();
        let instance = Instance {
            function: model,
            generics: own,
            has_own_parameters: false,
            lent: Vec::new(),
            is_in_constant: false,
        };
        let generics = generics.iter().map(|of| self.slot(of)).collect();
        match self.lowerer.translated(instance) {
            Ok(function) => Expr::Call { function, generics, arguments, site },
            Err(message) => self.refuse(self.tree().target.0, message),
        }
    }

    /// Calls one of the library's free functions that exist for the translation itself.
    pub(super) fn call_helper(
        &mut self,
        name: &str,
        generics: &[Type],
        arguments: Vec<Expr>,
        node: NodeId,
    ) -> Expr {
        let entry = library::find(&[library::FUNCTIONS], name).expect("the library has it");
        let function = self.lowerer.declare_model(entry, &Head::Tuple);
        // The first generic parameter of a free function is a `Self` that it does not use.
        let generics = [&[Type::UNIT], generics].concat();
        let site = self.site(node);
        self.call_model(function, &generics, arguments, site)
    }

    /// `From::from(value)`.
    pub(super) fn convert(&mut self, value: &tree::Expr, to: &Type, node: NodeId) -> Expr {
        let from = self.exact(&value.of);
        let to = self.exact(to);
        if let Some(callee) = self.lowerer.marked_method("From", &to, Some(&from)) {
            if let Some(obstacle) = self.lowerer.dispatch_obstacle(callee.function) {
                return self.refuse(node, obstacle);
            }
            return self.call_marked(callee, std::slice::from_ref(value), node);
        }
        let is_parameter = |of: &Type| matches!(of.peeled().head, Head::Parameter(_));
        let is_wrapped = to.head == Head::Adt(crate::ir::AdtId::OPTION) && to.arguments[0] == from;
        if from != to && !is_wrapped && (is_parameter(&from) || is_parameter(&to)) {
            let message = "the analysis cannot see the conversions of a type argument: convert the value before the call";
            return self.refuse(node, message);
        }
        // A `where` clause can let such a conversion through, and without its `&` it would look like none.
        let is_users = |of: &Type| {
            self.lowerer.is_marked_type(of.peeled()) || matches!(of.peeled().head, Head::Opaque(_))
        };
        if from != to && !is_wrapped && (is_users(&from) || is_users(&to)) {
            let [from, to] = [from, to].map(|of| self.lowerer.program.type_name(&of));
            return self.refuse(node, refusals::unmarked_impl(&format!("From<{from}>"), &to));
        }
        let value = vec![self.typed(value)];
        let site = self.site(node);
        self.intrinsic(Intrinsic::Convert, value, &to.erased(), site)
    }
}
