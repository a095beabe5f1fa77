//! The names of generated items, and paths into std and hamsaz.

use crate::ir::{Arithmetic, Integer};
use crate::lower::tokens::name_of;
use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote};

/// The name of the copy of a method or of an associated constant.
pub fn copy_name(name: &Ident) -> Ident {
    format_ident!("__hamsaz_{}", name_of(name), span = name.span())
}

/// The same for a method of a `#[laws]` impl, whose name one of the type's own may share.
pub fn trait_copy_name(name: &Ident) -> Ident {
    format_ident!("__hamsaz_of_trait_{}", name_of(name), span = name.span())
}

/// The name of the copy of a free function, which lives in a type of the function's name.
pub fn free_copy_name() -> Ident {
    format_ident!("__hamsaz_copy")
}

/// The name of the value of a free constant, which lives in a type of the constant's name.
pub fn free_value_name() -> Ident {
    format_ident!("__HAMSAZ_VALUE")
}

/// The name of the second copy of a `const fn`, which constants call.
pub fn const_copy_name(copy: &Ident) -> Ident {
    format_ident!("__in_const{copy}")
}

/// The name of the member of a marked trait that forwards to another. `id` is the trait's.
pub fn forwarder_name(id: &str, member: &Ident, span: Span) -> Ident {
    format_ident!("__hamsaz_{id}_{}", name_of(member), span = span)
}

/// The name of the method that only this marked trait has. rustc shows it if the trait is not in scope.
pub fn presence_name(id: &str, span: Span) -> Ident {
    format_ident!("__the_marked_trait_is_in_scope_{id}", span = span)
}

/// A variable that the user's code cannot name.
pub fn hidden(name: &str) -> Ident {
    Ident::new(&format!("__{name}"), Span::mixed_site())
}

/// A name of the user's, which may be a keyword.
pub fn raw(name: &str) -> Ident {
    Ident::new_raw(name, Span::call_site())
}

/// The name of the checked form of an operator, where it can overflow.
pub fn checked_name(operator: Arithmetic) -> Option<Ident> {
    let name = match operator {
        Arithmetic::Add => "add",
        Arithmetic::Subtract => "subtract",
        Arithmetic::Multiply => "multiply",
        Arithmetic::Divide => "divide",
        Arithmetic::Remainder => "remainder",
        Arithmetic::ShiftLeft => "shift_left",
        Arithmetic::ShiftRight => "shift_right",
        Arithmetic::Power | Arithmetic::BitAnd | Arithmetic::BitOr | Arithmetic::BitXor => {
            return None;
        }
    };
    Some(Ident::new(name, Span::call_site()))
}

pub fn integer_type(integer: Integer) -> TokenStream {
    let name = format_ident!("{}", integer.name());
    if integer == Integer::Int { quote!(::hamsaz::Int) } else { quote!(::core::primitive::#name) }
}
