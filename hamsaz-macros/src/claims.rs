//! Runs the prover, and turns its verdicts into errors and into counterexamples to replay.

use crate::plan::cache_directory;
use hamsaz_core::analysis::proof::{Counterexample, Verdict, decide};
use hamsaz_core::lower::tokens::{bare_type, has_reference_or_impl, is_named, name_of};
use hamsaz_core::lower::{EXPANDED, Impl, Lowered, Routine, Source};
use proc_macro2::{Literal, TokenStream};
use quote::{format_ident, quote, quote_spanned};

/// Adds an error for each claim that has the wrong verdict. For an item that is marked `refuted`,
/// gives the functions that hand out its counterexamples.
pub fn check(source: &Source, lowered: &mut Lowered) -> Option<TokenStream> {
    let options = source.options.claims.as_ref()?;
    if let Some(option) = options.proved_by_tests {
        // That constant is private to hamsaz, so no other crate can leave out a proof.
        let permission = quote_spanned!(option=> ::hamsaz::__private::ONLY_HAMSAZ_MAY_LEAVE_A_PROOF_TO_ITS_TESTS);
        return Some(quote!(const __HAMSAZ_PROVED_BY_TESTS: () = #permission;));
    }
    let mut replays = Replays::default();
    if let Some(claims) = lowered.claims.take() {
        match decide(&claims, Some(&cache_directory())) {
            Ok(verdicts) => {
                let objections = claims.objections(&verdicts).into_iter();
                lowered.errors.extend(objections.map(|refusal| claims.error(refusal)));
                for (name, verdict) in &verdicts.each {
                    let is_it = |routine: &&Routine| {
                        routine.law.as_ref().is_none_or(|law| law.name == *name)
                            && routine.law.is_some() == source.is_laws()
                    };
                    if let (Verdict::Refuted(found), Some(routine)) =
                        (verdict, source.routines().iter().find(is_it))
                    {
                        replays.add(name, &claims.title(name), found, routine);
                    }
                }
            }
            Err(refusal) => lowered.errors.push(claims.error(refusal)),
        }
    }
    options.refuted.as_ref()?;
    let Replays { values, bounds, laws } = replays;
    if source.is_laws() {
        return Some(quote! {
            /// The counterexample to each law that does not hold.
            pub fn counterexamples() -> ::std::vec::Vec<::hamsaz::Counterexample> where #(#bounds,)* {
                ::std::vec![#(#values),*]
            }

            #(#laws)*
        });
    }
    let Routine { visibility, signature, .. } = source.routines().first()?;
    let generics = Some(&signature.generics).filter(|_| !bounds.is_empty());
    let own =
        generics.into_iter().flat_map(|it| &it.where_clause).flat_map(|clause| &clause.predicates);
    let value = values.first().cloned().unwrap_or(quote!(::core::unreachable!()));
    Some(quote! {
        /// The arguments for which it does not hold.
        #visibility fn counterexample #generics() -> ::hamsaz::Counterexample where #(#own,)* #(#bounds,)* {
            #value
        }
    })
}

#[derive(Default)]
struct Replays {
    /// Expressions of type `Counterexample`.
    values: Vec<TokenStream>,
    /// That each variable can be decoded.
    bounds: Vec<TokenStream>,
    /// The laws that they run, which call the user's own methods and not the copies.
    laws: Vec<TokenStream>,
}

impl Replays {
    fn add(&mut self, name: &str, title: &str, found: &Counterexample, routine: &Routine) {
        let private = quote!(::hamsaz::__private);
        let variables: Option<Vec<_>> =
            routine.parameters().map(|typed| owned(&typed.ty)).collect();
        let replay = match (&found.encoded, variables) {
            (Err(why), _) => quote!(::core::result::Result::Err(#why)),
            (_, None) => quote!(::core::result::Result::Err(
                "a variable's type holds a reference or an `impl`"
            )),
            (Ok(bytes), Some(variables)) => {
                self.bounds.extend(variables.iter().map(|(_, of)| quote!(#of: #private::Data<()>)));
                let arguments = variables.iter().map(
                    |(borrow, of)| quote!(#borrow <#of as #private::Data<()>>::decode(__source)?),
                );
                let Routine { signature, block, .. } = routine;
                let function = &signature.ident;
                let bytes = Literal::byte_string(bytes);
                let holds = if routine.law.is_some() {
                    self.laws.push(quote!(#signature #block));
                    quote!(Self::#function(#(#arguments),*).is_none_or(|(_, all)| !all.contains(&false)))
                } else {
                    let generics = signature.generics.type_params().map(|it| &it.ident);
                    quote!(#function::<#(#generics),*>(#(#arguments),*))
                };
                quote!(::core::result::Result::Ok((#bytes, |__source| ::core::result::Result::Ok(#holds))))
            }
        };
        let text = format!("{title} does not hold:\n{}", found.text);
        self.values.push(quote!(#private::counterexample(#name, #text, #replay)));
    }
}

/// How to pass a value as a parameter of this type, and the type to decode it as.
fn owned(written: &syn::Type) -> Option<(Option<TokenStream>, TokenStream)> {
    let (borrow, of) = match bare_type(written) {
        syn::Type::Reference(to) => (Some(quote!(&)), bare_type(&to.elem)),
        of => (None, of),
    };
    let owned = match of {
        _ if has_reference_or_impl(of) => return None,
        _ if is_named(of, "str") => quote!(::std::string::String),
        syn::Type::Slice(syn::TypeSlice { elem, .. }) => quote!(::std::vec::Vec<#elem>),
        _ => quote!(#of),
    };
    Some((borrow, owned))
}

/// Compiles only if the trait is hamsaz's, and no unmarked method of the type hides one of it.
pub fn is_the_trait_that_runs(sources: &[Source], block: &Impl) -> Option<TokenStream> {
    let name = format_ident!("{}", sources[EXPANDED].options.claims.as_ref()?.family?.trait_name());
    let marked = sources.iter().filter(|it| {
        !it.is_laws() && it.of_trait().is_none() && it.ident() == sources[EXPANDED].ident()
    });
    let marked: Vec<_> = marked.flat_map(Source::routines).map(Routine::name).collect();
    let check = |method: &syn::Ident| {
        let real = quote_spanned!(method.span()=> <Self as ::hamsaz::#name>::#method);
        match marked.contains(&name_of(method)) {
            true => real,
            false => {
                quote_spanned!(method.span()=> ::hamsaz::__private::the_real(#real, Self::#method))
            }
        }
    };
    let checks = block.trait_methods.iter().map(check);
    Some(
        quote!(fn __hamsaz_no_method_hides_the_traits() { use ::hamsaz::#name as _; #(let _ = #checks;)* }),
    )
}
