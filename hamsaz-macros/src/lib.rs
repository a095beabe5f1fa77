//! The `#[replicated]` attribute. Use it through the `hamsaz` crate.

mod attribute;
mod data;
mod discovery;
mod expand;
mod handle;
mod object;
mod plan;

use proc_macro::TokenStream;
use std::panic::{self, AssertUnwindSafe};

/// Use this attribute as `hamsaz::replicated`.
#[proc_macro_attribute]
pub fn replicated(options: TokenStream, item: TokenStream) -> TokenStream {
    without_panic(|| attribute::expand(options.into(), item.into()))
}

/// Continues an expansion once other items have handed over their definitions.
#[doc(hidden)]
#[proc_macro]
pub fn resume(input: TokenStream) -> TokenStream {
    without_panic(|| discovery::resume(input.into()).unwrap_or_else(syn::Error::into_compile_error))
}

fn without_panic(expand: impl FnOnce() -> proc_macro2::TokenStream) -> TokenStream {
    let failure = |_| {
        let message =
            "#[replicated] failed on this item, which is a bug in hamsaz: please report it";
        syn::Error::new(proc_macro2::Span::call_site(), message).into_compile_error()
    };
    panic::catch_unwind(AssertUnwindSafe(expand)).unwrap_or_else(failure).into()
}
