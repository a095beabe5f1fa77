//! Writes the part of a copy that makes its promises.

use super::names::hidden;
use proc_macro2::TokenStream;
use quote::quote;

/// One promise, as code.
pub struct Written {
    pub text: String,
    /// A closure of the later state and of the result. It is made before the body runs.
    pub test: TokenStream,
    /// If not, the closure takes `()` for the result.
    pub reads_result: bool,
}

/// A body with promises about `subject` round it. The body must not `return`.
pub fn around(subject: &TokenStream, promises: &[Written], body: &TokenStream) -> TokenStream {
    let [location, returned] = ["subject", "returned"].map(hidden);
    let mut before = TokenStream::new();
    let mut after = TokenStream::new();
    for (number, Written { text, test, reads_result }) in promises.iter().enumerate() {
        let holds = hidden(&format!("holds_{number}"));
        let result = if *reads_result { quote!(#returned) } else { quote!(()) };
        before.extend(quote!(let #holds = #location.map(|_| #test);));
        after.extend(quote!(::hamsaz::__private::promise::make::<Self, _>(#location, #text, #holds, &#result);));
    }
    quote! {
        let #location = ::hamsaz::__private::promise::subject::<Self>(#subject);
        #before
        let #returned = #body;
        #after
        #returned
    }
}
