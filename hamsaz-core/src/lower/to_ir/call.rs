//! Translates calls.

use super::instances::Instance;
use super::{Translator, Typed};
use crate::ir::{Derive, Expr, ForeignKind, FunctionId, Head, Intrinsic, Site, Type, TypeSlot};
use crate::lower::bounds::{Bound, lending_obstacle};
use crate::lower::flow::hash_order;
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
            self.check_ties(&model, callee, expr.node);
            if let Some(call) = self.lowerer.side_effect_of(self.tree(), expr) {
                self.lowerer.instances.side_effects.push(call.instantiate(&self.instance.generics));
            }
            let is_sortable =
                hash_order::of_call(self.lowerer, &self.checked.scans, expr).is_some();
            self.lowerer.program.sortable.extend(site.filter(|_| is_sortable));
            if let Some(call) = self.in_place_of(entry, callee, arguments, expr.node) {
                return call;
            }
            if let Some(call) = self.through_trait(expr, entry, &generics, arguments) {
                return call;
            }
        }
        let arguments = match self.adapter_at_once(entry, expr, arguments) {
            Some(items) => vec![items],
            None => self.each(arguments),
        };
        if let Some(operation) = model.intrinsic() {
            return self.intrinsic(operation, arguments, &self.erased(&expr.of), site);
        }
        let generics: Vec<_> = generics.iter().map(Type::erased).collect();
        let arguments = arguments.into_iter().map(|(argument, _)| argument).collect();
        self.call_model(callee.function, &generics, arguments, site)
    }

    pub(super) fn call_value(
        &mut self,
        expr: &tree::Expr,
        update: DefId,
        arguments: &[tree::Expr],
    ) -> Expr {
        let signature = self.lowerer.declared[update.0].signature.clone();
        for (argument, declared) in arguments.iter().zip(&signature.parameters[1..]) {
            // An `impl Into<String>` would run a conversion that is no node of the tree.
            let is_converted =
                matches!(declared.head, Head::Parameter(index) if index >= signature.inherited);
            if is_converted && !matches!(self.erased(&argument.of).head, Head::Text | Head::Char) {
                return self
                    .refuse(argument.node, "make a `String` of this first, with `String::from`");
            }
        }
        let arguments = self.each(arguments);
        let site = self.site(expr.node);
        self.intrinsic(Intrinsic::CallValue, arguments, &self.erased(&expr.of), site)
    }

    /// The items of a `collect` that takes them all, if they come straight from an adapter whose
    /// closure may change something. std then runs that closure as a loop would.
    fn adapter_at_once(
        &mut self,
        entry: &library::Entry,
        call: &tree::Expr,
        arguments: &[tree::Expr],
    ) -> Option<Typed> {
        let takes_all = call.of.is_growable() || call.of.head == Head::Text;
        let ("collect", true, [adapter]) = (entry.name, takes_all, arguments) else { return None };
        let Kind::Call(callee, operands) = &adapter.kind else { return None };
        let helper = match self.lowerer.model(callee.function).map(|(it, _)| (it.owner, it.name))? {
            (library::ITERATOR, "map") => "model_map_at_once",
            (library::ITERATOR, "filter_map") => "model_filter_map_at_once",
            (library::ITERATOR, "filter") => "model_filter_at_once",
            _ => return None,
        };
        let mut may_change = false;
        operands[1].walk(&mut |inner| {
            may_change |= inner.of.head == Head::Mut || matches!(inner.kind, Kind::Assign { .. });
            may_change |= matches!(&inner.kind, Kind::Call(callee, _) if self.lowerer.model(callee.function).is_none_or(|(it, _)| it.is_of_another_crate()));
        });
        let items = self.erased(&operands[0].of);
        if !may_change
            || items.head != Head::Iterator
            || self.lowerer.model(self.instance.function).is_some()
        {
            return None;
        }
        let of = self.erased(&adapter.of);
        let mut types = vec![items.item()];
        types.extend((helper != "model_filter_at_once").then(|| of.item()));
        let operands = operands.iter().map(|it| self.expr(it)).collect();
        Some((self.call_helper(helper, &types, operands, adapter.node), of))
    }

    /// The call of another model, where the types of a call ask for that.
    fn in_place_of(
        &mut self,
        entry: &library::Entry,
        callee: &Callee,
        arguments: &[tree::Expr],
        node: NodeId,
    ) -> Option<Expr> {
        let generics = Vec::from_iter(callee.generics.iter().map(|of| self.exact(of)));
        let last = generics.last()?;
        let (name, types) = match (entry.owner, entry.name) {
            (library::ITERATOR, "sum") if last.float().is_some() => ("model_sum_of_floats", last),
            (library::ITERATOR, "product") if last.float().is_some() => {
                ("model_product_of_floats", last)
            }
            (library::ITERATOR, "sum") if last.known().is_some() => ("model_sum_in_turn", last),
            (library::ITERATOR, "product") if last.known().is_some() => {
                return Some(
                    self.refuse(node, "the analysis has no model of this `product`: use `fold`"),
                );
            }
            // Generic code calls the `into_iter` of std, which shows the layout.
            (library::ANY, "into_iter")
                if self.lowerer.program.is_heap(callee.generics[0].peeled()) =>
            {
                ("model_items_of_heap", &generics[0].peeled().arguments[0])
            }
            _ => return None,
        };
        let items = vec![self.expr(&arguments[0])];
        Some(self.call_helper(name, &[types.erased()], items, node))
    }

    /// Generic code has no way to order the items of a heap that tie.
    fn check_ties(&mut self, model: &library::Model, callee: &Callee, node: NodeId) {
        let Some(first) = callee.generics.first() else { return };
        let item = match self.lowerer.program.is_heap(first.peeled()) {
            true => &first.peeled().arguments[0],
            false if model.is_keyed => first,
            false => return,
        };
        let program = &self.lowerer.program;
        if !(hash_order::has_fixed_order(item) && program.has_fixed_order(item))
            && program.can_tie(&self.exact(item))
        {
            self.refuse(node, "two items of this heap can tie and still differ, and a replica cannot order those by a type parameter, a range or an opaque type: name the type of the items here");
        }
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
            (library::ANY, "to_string", [value]) => {
                let usage = tree::Usage { is_displayed: true, ..tree::Usage::default() };
                let written = self.displayed_by_marked_impl(value, usage)?;
                let site = self.site(expr.node);
                return Some(self.intrinsic(Intrinsic::Format, vec![written], &Type::TEXT, site));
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
            only_call: self.only_call(&callee, node),
            function: callee.function,
            generics: callee.generics,
            has_own_parameters,
            lent,
            is_in_constant,
        };
        match self.lowerer.translated(instance) {
            Ok(function) => {
                let site = self.site(node);
                self.called(function, generics, arguments, site)
            }
            Err(message) => self.refuse(node, message),
        }
    }

    /// See [`Instance::only_call`]. The calls within a recursion share that of its first.
    fn only_call(&self, callee: &Callee, node: NodeId) -> Option<(FunctionId, NodeId)> {
        let has_duration =
            |of: &Type| of.mentions(&|head| Type::from(head.clone()).is_known_as("Duration"));
        if !callee.generics.iter().any(has_duration) {
            return None;
        }
        let is_recursive = |function: DefId| self.lowerer.declared[function.0].is_recursive;
        if is_recursive(self.instance.function) && is_recursive(callee.function) {
            return self.instance.only_call;
        }
        Some((self.id, node))
    }

    fn called(
        &mut self,
        function: FunctionId,
        generics: Vec<TypeSlot>,
        arguments: Vec<Expr>,
        site: Option<Site>,
    ) -> Expr {
        self.lowerer.instances.callees.entry(self.id).or_default().insert(function);
        Expr::Call { function, generics, arguments, site }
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
            only_call: None,
        };
        let generics = generics.iter().map(|of| self.slot(of)).collect();
        match self.lowerer.translated(instance) {
            Ok(function) => self.called(function, generics, arguments, site),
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
        if to.is_any_error() {
            // The user may have written this `From`, for a type that is no `Error`.
            let kind = if self.lowerer.is_marked_type(from.peeled()) {
                ForeignKind::Partial
            } else {
                ForeignKind::Total
            };
            let value = vec![self.typed(value)];
            let site = self.site(node);
            return self.intrinsic(super::foreign::at_site("error", kind), value, &to, site);
        }
        let is_parameter = |of: &Type| matches!(of.peeled().head, Head::Parameter(_));
        let is_wrapper = matches!(to.head, Head::Adt(crate::ir::AdtId::OPTION) | Head::Boxed);
        let is_wrapped = is_wrapper && to.arguments[0] == from;
        if from != to && !is_wrapped && (is_parameter(&from) || is_parameter(&to)) {
            let message = "the analysis cannot see the conversions of a type argument: convert the value before the call";
            return self.refuse(node, message);
        }
        // A `where` clause can let such a conversion through, and without its `&` it would look like none.
        let is_users = |of: &Type| {
            let of = of.unboxed();
            self.lowerer.is_marked_type(of)
                || (matches!(of.head, Head::Opaque(_)) && of.known().is_none())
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
