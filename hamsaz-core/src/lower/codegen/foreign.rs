//! Writes the operators of floats and of known types, errors of any type, and logging.

use super::expr::tokens;
use super::names::hidden;
use super::{Phase, Writer};
use crate::ir::{Arithmetic, Type};
use crate::lower::syntax::logging;
use crate::tree::{Expr, Format, Kind, Literal, Log};
use proc_macro2::TokenStream;
use quote::{format_ident, quote};

/// std's `Duration` takes a `u32` and chrono's an `i32`, so rustc gives such a literal its type.
pub(super) fn untyped_literal(operand: &Expr) -> Option<TokenStream> {
    let Kind::Literal(Literal::Integer(value)) = &operand.kind else { return None };
    Some(tokens(&format!("({value})")))
}

impl Writer<'_, '_> {
    pub(super) fn foreign_arithmetic(
        &mut self,
        operator: Arithmetic,
        operands: [&Expr; 2],
        of: &Type,
    ) -> TokenStream {
        let [left, right] = operands.map(|it| untyped_literal(it).unwrap_or_else(|| self.expr(it)));
        if of.is_known_as("Instant") {
            let name = if operator == Arithmetic::Add { quote!(add) } else { quote!(subtract) };
            return quote!(::hamsaz::__private::instants::#name(#left, #right));
        }
        if of.is_known_as("Duration")
            && operator == Arithmetic::Multiply
            && self.phase == Phase::Replica
        {
            return quote!(::hamsaz::__private::known::checked_product(#left * #right));
        }
        let symbol = tokens(operator.symbol());
        self.without_nan(quote!(#left #symbol #right), of)
    }

    /// The same value, unless it is a NaN. Then the call is rejected, or the constant does not compile.
    pub(super) fn without_nan(&self, value: TokenStream, of: &Type) -> TokenStream {
        let Some(float) = of.float() else { return value };
        let check = format_ident!(
            "{}{}",
            if self.phase == Phase::Replica { "checked_" } else { "constant_" },
            float.name()
        );
        quote!(::hamsaz::__private::#check(#value))
    }

    /// `anyhow!(value)`, or a `Box` of an error as a `Box<dyn Error>`.
    pub(super) fn as_error(&mut self, value: &Expr, of: &Type) -> TokenStream {
        let value = self.expr(value);
        if of.is_known_as("AnyError") {
            quote!(::hamsaz::__private::known::anyhow!(#value))
        } else {
            quote!(#value as _)
        }
    }

    pub(super) fn error(&mut self, message: &Format) -> TokenStream {
        let arguments = self.format_arguments(message);
        quote!(::hamsaz::__private::known::error(::core::format_args!(#arguments)))
    }

    pub(super) fn log(&mut self, log: &Log<Expr, Format>) -> TokenStream {
        let printed = log.message.iter().flat_map(|message| &message.arguments);
        let mut values = self.each(&log.values);
        for argument in printed {
            let value = self.expr(&argument.value);
            values.push(if argument.usage.is_count { quote!(*#value) } else { value });
        }
        let names = Vec::from_iter((0..values.len()).map(|it| hidden(&format!("logged_{it}"))));
        let mut rest = names.iter().map(|name| quote!(#name));
        let fields = logging::filled(log.fields.clone(), &mut rest);
        let message =
            log.message.as_ref().map(|Format { template, .. }| quote!(#template #(, #rest)*));
        let path = &log.path;
        quote!(match (#(#values,)*) { (#(#names,)*) => ::hamsaz::__private::speak(|| { #path!(#fields #message); }) })
    }
}
