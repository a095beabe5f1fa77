//! Writes patterns, with every `&` and `ref` in them.

use super::{Writer, variable};
use crate::ir::Head;
use crate::tree::{BindingMode, Expr, Kind, Mutability, Pattern, PatternKind};
use proc_macro2::TokenStream;
use quote::quote;

impl Writer<'_, '_> {
    fn patterns(&mut self, patterns: &[Pattern]) -> Vec<TokenStream> {
        patterns.iter().map(|pattern| self.pattern(pattern)).collect()
    }

    pub(super) fn pattern(&mut self, pattern: &Pattern) -> TokenStream {
        match &pattern.kind {
            PatternKind::Wild => quote!(_),
            PatternKind::Binding(..) => {
                let binding = self.binding(pattern);
                let inner = pattern.parts().pop().map(|inner| self.pattern(inner));
                inner.map_or_else(|| binding.clone(), |inner| quote!(#binding @ #inner))
            }
            PatternKind::Equal(value) => self.value(value),
            PatternKind::Range { start, end, includes_end } => {
                let [start, end] = [start, end].map(|it| it.as_ref().map(|it| self.value(it)));
                if *includes_end { quote!((#start..=#end)) } else { quote!((#start..#end)) }
            }
            PatternKind::Deref(inner) => {
                let keyword = (pattern.of.head == Head::Mut).then(|| quote!(mut));
                let inner = self.pattern(inner);
                quote!(&#keyword (#inner))
            }
            PatternKind::Tuple(fields) => {
                let fields = self.patterns(fields);
                quote!((#(#fields,)*))
            }
            PatternKind::Variant(variant, fields) => {
                let path = self.variant_path(&pattern.of, *variant);
                let members: Vec<_> =
                    fields.iter().map(|(at, _)| self.member(&pattern.of, *variant, *at)).collect();
                let fields: Vec<_> = fields.iter().map(|(_, field)| self.pattern(field)).collect();
                quote!(#path { #(#members: #fields,)* .. })
            }
            PatternKind::Slice { before, rest, after } => {
                let [before, after] = [before, after].map(|elements| self.patterns(elements));
                let rest = rest.as_ref().map(|rest| match rest.kind {
                    PatternKind::Binding(..) => {
                        let binding = self.binding(rest);
                        quote!(#binding @ ..,)
                    }
                    _ => quote!(..,),
                });
                quote!([#(#before,)* #rest #(#after,)*])
            }
            PatternKind::Or(sides) => {
                let sides = self.patterns(sides);
                quote!((#(#sides)|*))
            }
        }
    }

    /// The variable of a binding, with its keywords.
    fn binding(&self, pattern: &Pattern) -> TokenStream {
        let PatternKind::Binding(local, mode, _) = pattern.kind else { return quote!(_) };
        let name = variable(local);
        match mode {
            BindingMode::Borrow(Mutability::Shared) => quote!(ref #name),
            BindingMode::Borrow(Mutability::Mutable) => quote!(ref mut #name),
            BindingMode::Move if self.tree().locals[local.0].is_mutable => quote!(mut #name),
            BindingMode::Move => quote!(#name),
        }
    }

    /// A literal or a constant, without the parentheses that an expression has.
    fn value(&mut self, value: &Expr) -> TokenStream {
        match &value.kind {
            Kind::Literal(literal) => self.literal(literal, &value.of),
            Kind::Call(callee, arguments) => self.call(value, callee, arguments),
            _ => self.expr(value),
        }
    }
}
