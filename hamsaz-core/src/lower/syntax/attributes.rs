//! Refuses the attributes that would give two builds different code.

use super::macros;
use crate::lower::source::Routine;
use syn::punctuated::Punctuated;
use syn::visit::{self, Visit};
use syn::{Error, Meta, Token};

/// Whether an attribute is a `cfg`, or a `cfg_attr` that can become one.
fn is_conditional(meta: &Meta) -> bool {
    match meta {
        Meta::List(list) if list.path.is_ident("cfg_attr") => {
            let parts = list.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated);
            parts.map_or(true, |parts| parts.iter().skip(1).any(is_conditional))
        }
        _ => meta.path().is_ident("cfg"),
    }
}

struct Finder<'e>(&'e mut Vec<Error>);

impl Visit<'_> for Finder<'_> {
    fn visit_attribute(&mut self, attribute: &syn::Attribute) {
        if is_conditional(&attribute.meta) {
            self.0.push(Error::new_spanned(
                attribute,
                "#[cfg] would make two builds run different code: keep this in every build",
            ));
        }
    }

    fn visit_expr_call(&mut self, call: &syn::ExprCall) {
        match macros::Builtin::of(call) {
            // Its first argument is the outline of the macro that it stands for.
            Some(macros::Builtin::Log) => {
                call.args.iter().skip(1).for_each(|it| self.visit_expr(it))
            }
            _ => visit::visit_expr_call(self, call),
        }
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        if let Ok(expansion) = macros::stand_in(call) {
            visit::visit_expr(self, &expansion);
        }
    }
}

/// Adds an error for each such attribute in a routine, at any depth.
pub fn refuse_conditional(routine: &Routine, block: &syn::Block, errors: &mut Vec<Error>) {
    let mut finder = Finder(errors);
    for attribute in &routine.attributes {
        finder.visit_attribute(attribute);
    }
    finder.visit_signature(&routine.signature);
    for guard in &routine.marks.guards {
        finder.visit_expr(guard);
    }
    for promise in &routine.marks.promises {
        finder.visit_expr(&promise.condition);
    }
    finder.visit_block(block);
}
