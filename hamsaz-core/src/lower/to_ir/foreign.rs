//! Translates what the solver knows only as some function: errors, `#[pure]` functions and text that is displayed.

use super::{Translator, Typed};
use crate::ir::{
    self, Expr, Foreign, ForeignKind, Head, Intrinsic, Known, Local, Place, Type, TypeSlot,
};
use crate::lower::Lowerer;
use crate::tree::{self, DefId, Usage};
use quote::ToTokens;

/// A function that its site alone tells from others.
pub(super) fn at_site(name: &'static str, kind: ForeignKind) -> Intrinsic {
    Intrinsic::Foreign(Foreign { name, kind, is_known_by_site: true })
}

impl Lowerer<'_> {
    /// The IR of a `#[pure]` function.
    pub(super) fn pure_function(&mut self, function: DefId, name: String) -> ir::Function {
        let signature = self.declared[function.0].signature.clone();
        let origin = self.routine(function).map(|it| it.signature.ident.to_token_stream());
        let site = Some(self.site(format!("{name}(..)"), origin.unwrap_or_default()));
        let mut types = signature.erased_parameters();
        let locals = types.len();
        types.push(signature.erased_result());
        let body = Expr::Intrinsic {
            operation: at_site("#[pure]", ForeignKind::Partial),
            types: (0..types.len()).map(TypeSlot).collect(),
            arguments: (0..locals).map(|it| Expr::local(Local(it))).collect(),
            site,
        };
        ir::Function { name, locals, types, body, recursion: None }
    }
}

impl Translator<'_, '_> {
    /// An error that is made of some values. Replicated code cannot look into one.
    pub(super) fn any_error<'e>(
        &mut self,
        parts: impl IntoIterator<Item = &'e tree::Expr>,
        error: &tree::Expr,
    ) -> Expr {
        let parts = self.each(parts);
        let site = self.site(error.node);
        self.intrinsic(at_site("error", ForeignKind::Total), parts, &self.erased(&error.of), site)
    }

    /// What a marked impl of `Display` writes of a value, if its type has one.
    pub(super) fn displayed_by_marked_impl(
        &mut self,
        value: &tree::Expr,
        usage: Usage,
    ) -> Option<Typed> {
        let of = self.exact(&value.of);
        let callee = self
            .lowerer
            .marked_method("Display", of.unboxed(), None)
            .filter(|_| usage.is_displayed)?;
        let formatter = Type::from(Known::named("Formatter")?);
        let [shown, written, outcome] = [(); 3].map(|()| self.local());
        let mut steps =
            vec![self.behind_pointers(value).store(shown), Expr::Integer(0.into()).store(written)];
        let arguments = vec![Expr::local(shown), Expr::Borrow(Place::Local(written))];
        steps.push(self.call_with(callee, arguments, Vec::new(), value.node).store(outcome));
        // std panics if an impl fails although the formatter has not.
        steps.push(Expr::branch(
            Expr::Is(Place::Local(outcome), 1),
            Expr::Panic(self.site(value.node)),
            Expr::default(),
        ));
        // The same template may also print it with `Debug`.
        let debugged = usage.is_debugged.then(|| (Expr::local(shown), of.unboxed().erased()));
        let (parts, types): (Vec<_>, Vec<_>) =
            [(Expr::local(written), formatter)].into_iter().chain(debugged).unzip();
        steps.push(Expr::Tuple(parts));
        Some((Expr::Block(steps), Head::Tuple.of(types)))
    }
}
