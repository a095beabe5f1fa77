//! The attributes `#[replicated]`, `#[proof]` and `#[laws]`. Use them through the `hamsaz` crate.

mod attribute;
mod census;
mod claims;
mod data;
mod discovery;
mod entry;
mod events;
mod expand;
mod groups;
mod handle;
mod layers;
mod library;
mod object;
mod originals;
mod plan;
mod receipts;
mod updates;
mod waiting;

use hamsaz_core::lower::Marker;
use proc_macro::TokenStream;
use std::panic::{self, AssertUnwindSafe};

/// Use this attribute as `hamsaz::replicated`.
#[proc_macro_attribute]
pub fn replicated(options: TokenStream, item: TokenStream) -> TokenStream {
    without_panic(|| attribute::expand(Marker::Replicated, options.into(), item.into()))
}

/// Use this attribute as `hamsaz::proof`.
#[proc_macro_attribute]
pub fn proof(options: TokenStream, item: TokenStream) -> TokenStream {
    without_panic(|| attribute::expand(Marker::Proof, options.into(), item.into()))
}

/// Use this attribute as `hamsaz::laws`.
#[proc_macro_attribute]
pub fn laws(options: TokenStream, item: TokenStream) -> TokenStream {
    without_panic(|| attribute::expand(Marker::Laws, options.into(), item.into()))
}

/// Continues an expansion once other items have handed over their definitions.
#[doc(hidden)]
#[proc_macro]
pub fn resume(input: TokenStream) -> TokenStream {
    without_panic(|| discovery::resume(input.into()).unwrap_or_else(syn::Error::into_compile_error))
}

/// Stands in for `resume` under rust-analyzer, where an item has no other to wait for.
#[doc(hidden)]
#[proc_macro]
pub fn skip_wait(input: TokenStream) -> TokenStream {
    without_panic(|| {
        discovery::skip_wait(input.into()).unwrap_or_else(syn::Error::into_compile_error)
    })
}

fn without_panic(expand: impl FnOnce() -> proc_macro2::TokenStream) -> TokenStream {
    let failure = |_| {
        let message =
            "#[replicated] failed on this item, which is a bug in hamsaz: please report it";
        syn::Error::new(proc_macro2::Span::call_site(), message).into_compile_error()
    };
    panic::catch_unwind(AssertUnwindSafe(expand)).unwrap_or_else(failure).into()
}
