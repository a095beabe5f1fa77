//! The attributes `#[replicated]`, `#[proof]` and `#[laws]`. Use them through the `hamsaz` crate.

mod attribute;
mod claims;
mod data;
mod discovery;
mod expand;
mod handle;
mod library;
mod object;
mod plan;
mod receipts;

use hamsaz_core::lower::Options;
use proc_macro::TokenStream;
use std::panic::{self, AssertUnwindSafe};

/// Use this attribute as `hamsaz::replicated`.
#[proc_macro_attribute]
pub fn replicated(options: TokenStream, item: TokenStream) -> TokenStream {
    without_panic(|| attribute::expand(syn::parse(options), item.into()))
}

/// Use this attribute as `hamsaz::proof`.
#[proc_macro_attribute]
pub fn proof(options: TokenStream, item: TokenStream) -> TokenStream {
    without_panic(|| attribute::expand_claims(Options::of_proof(options.into()), item.into()))
}

/// Use this attribute as `hamsaz::laws`.
#[proc_macro_attribute]
pub fn laws(options: TokenStream, item: TokenStream) -> TokenStream {
    without_panic(|| attribute::expand_claims(Options::of_laws(options.into()), item.into()))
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
