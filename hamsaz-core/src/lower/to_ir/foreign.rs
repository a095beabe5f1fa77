//! Translates what the solver knows only as some function: errors, `#[pure]` functions and text that is displayed.

use super::{Translator, Typed};
use crate::ir::{
    self, Expr, Foreign, ForeignKind, Head, Intrinsic, Known, Local, Place, Type, TypeSlot,
};
use crate::lower::Lowerer;
use crate::lower::draws::RANDOM_DISPLAY;
use crate::tree::{self, DefId, Usage};
use quote::ToTokens;

/// A function that its site alone tells from others.
pub(super) fn at_site(name: &'static str, kind: ForeignKind) -> Intrinsic {
    Intrinsic::Foreign(Foreign { name, kind, is_known_by_site: true })
}

impl Lowerer<'_> {
    /// What stands for a function that is refused, or has no body.
    pub(super) fn refused_function(&self, function: DefId, name: String) -> ir::Function {
        let refused = Expr::Intrinsic {
            operation: Intrinsic::Refused,
            types: vec![TypeSlot(0)],
            arguments: Vec::new(),
            site: None,
        };
        let has_body = self.routine(function).is_some_and(|it| it.is_read());
        let body = if has_body { refused } else { Expr::Panic(None) };
        let locals = self.declared[function.0].signature.parameters.len();
        ir::Function { name, locals, types: vec![Type::UNIT], body, recursion: None }
    }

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
        // Printing any other type runs code that is not read.
        let is_plain = |(_, of): &Typed| {
            matches!(of.head, Head::Bool | Head::Char | Head::Integer(_) | Head::Text)
        };
        let has_counts = matches!(&error.kind, tree::Kind::Error(message) if message.arguments.iter().any(|it| it.usage.is_count));
        let kind = if parts.iter().all(is_plain) && !has_counts {
            ForeignKind::Total
        } else {
            ForeignKind::Partial
        };
        self.intrinsic(at_site("error", kind), parts, &self.erased(&error.of), site)
    }

    /// rust_decimal panics if a precision makes the text of a number too long. A type argument may hold one.
    pub(super) fn may_overflow_a_decimal(&self, format: &tree::Format) -> bool {
        let has_precision = format
            .template
            .split('{')
            .skip(1)
            .any(|rest| rest.split('}').next().is_some_and(|it| it.contains('.')));
        let may_be_one = |of: &Type| {
            of.is_known_as("Decimal")
                || matches!(of.head, Head::Parameter(_))
                || matches!(of.head, Head::Opaque(_)) && of.known().is_none()
        };
        has_precision
            && format
                .arguments
                .iter()
                .any(|it| self.lowerer.program.holds(&self.exact(&it.value.of), &may_be_one))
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
        if usage.is_number {
            let message = "a format such as `{:x}` does not use the marked `Display`, and the analysis cannot see the impl that it does use: print the number inside";
            return Some((self.refuse(value.node, message), Type::TEXT));
        }
        let formatter = Type::from(Known::named("Formatter")?);
        let [shown, written, outcome] = [(); 3].map(|()| self.local());
        let mut steps =
            vec![self.behind_pointers(value).store(shown), Expr::Integer(0.into()).store(written)];
        let arguments = vec![Expr::local(shown), Expr::Borrow(Place::Local(written))];
        let mut call = self.call_with(callee, arguments, Vec::new(), value.node);
        // The impl's own check cannot follow a call through a bound.
        if matches!(call, Expr::Call { function, .. } if self.lowerer.may_draw_randomly(function)) {
            call = self.refuse(value.node, RANDOM_DISPLAY);
        }
        steps.push(call.store(outcome));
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
