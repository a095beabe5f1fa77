//! Reads what stands in the parentheses of `#[replicated]`, `#[proof]` and `#[laws]`.

use super::claims::Claims;
use super::lineage::Lineage;
use super::mode;
use crate::plan::Mode;
use darling::FromMeta;
use darling::ast::NestedMeta;
use darling::util::Flag;
use proc_macro2::{Group, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::parse::{Parse, ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::{Error, Meta, Token};

const USAGE: &str = "#[replicated] takes `opaque(Type, ..)`, and on an impl `nested`, `event`, \
    `version`, `from`, `migrate`, `order`, `commit`, `budget`, `hold`, `max_tail` and `rlimit`";

/// An attribute that marks an item.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Marker {
    #[default]
    Replicated,
    Proof,
    Laws,
}

/// The options of one item.
#[derive(Clone, Default)]
pub struct Options {
    pub opaque: Vec<syn::Path>,
    /// Whether an impl is of a part of some object, and so needs no plan or handle.
    pub is_nested: bool,
    /// Whether the item is marked only through its module.
    pub is_inherited: bool,
    /// The name of the dependency on hamsaz in the item's crate, if it is renamed.
    pub library: Option<syn::Ident>,
    /// If the item is marked `#[proof]` or `#[laws]` instead, what that says.
    pub claims: Option<Claims>,
    /// The options that only the impl of an object may have, as written.
    pub settings: Vec<Meta>,
    pub mode: Option<Mode>,
    /// The solver's steps for each question about an object.
    pub rlimit: Option<u32>,
    /// The type of the object's events, on the one impl that names it.
    pub event: Option<syn::Type>,
    /// What `version`, `from` and `migrate` say.
    pub lineage: Lineage,
    pub(super) marker: Marker,
    pub(super) written: TokenStream,
}

#[derive(FromMeta)]
struct Written {
    #[darling(multiple)]
    opaque: Vec<List<syn::Path>>,
    nested: Flag,
    rlimit: Option<Positive>,
    event: Option<List<syn::Type>>,
    /// A marked module writes it on its items. `#[proof]` and `#[laws]` do not take it.
    #[darling(rename = "__inherited")]
    inherited: Flag,
}

impl Options {
    /// Reads the options of an attribute. The error holds every mistake in them.
    pub fn read(marker: Marker, written: TokenStream) -> syn::Result<Self> {
        let options = match marker {
            Marker::Replicated => Self::of_replicated(written.clone()),
            Marker::Proof => Self::of_proof(written.clone()),
            Marker::Laws => Self::of_laws(written.clone()),
        };
        Ok(Self { marker, written, ..options? })
    }

    fn of_replicated(written: TokenStream) -> syn::Result<Self> {
        let mut list = OptionList::new(with_event_as_list.parse2(written)?, USAGE)?;
        let settings = [&mode::SETTINGS[..], &Lineage::SETTINGS, &["rlimit", "event"]];
        let settings = settings.map(|names| list.named(names)).concat();
        let own: Option<Written> =
            list.read(&["opaque", "nested", "rlimit", "event", "__inherited"]);
        let mode = mode::read(&mut list);
        let lineage = Lineage::read(&mut list);
        let own = list.finish(own)?;
        Ok(Self {
            opaque: List::joined(own.opaque),
            is_nested: own.nested.is_present(),
            is_inherited: own.inherited.is_present(),
            settings,
            mode,
            rlimit: own.rlimit.map(|steps| steps.0),
            event: own.event.and_then(|mut list| list.0.pop()),
            lineage,
            ..Self::default()
        })
    }

    /// What a marked module with these options writes in the attribute of an item that has none.
    pub fn inherited(&self) -> TokenStream {
        let opaque = &self.opaque;
        quote!(opaque(#(#opaque),*), __inherited)
    }
}

/// The same options with `event(Type)` for `event = Type`. darling takes what follows a `=` for an
/// expression, and `Vec<u8>` is none.
fn with_event_as_list(input: ParseStream<'_>) -> syn::Result<TokenStream> {
    let mut options = TokenStream::new();
    let mut starts_option = true;
    while !input.is_empty() {
        let token: TokenTree = input.parse()?;
        token.to_tokens(&mut options);
        if starts_option && matches!(&token, TokenTree::Ident(name) if name == "event") {
            let usage = |_| Error::new(token.span(), "`event` names a type: `event = Notice`");
            input.parse::<Token![=]>().map_err(usage)?;
            let of: syn::Type = input.parse().map_err(usage)?;
            options.extend(quote_spanned!(token.span()=> (#of)));
        }
        starts_option = matches!(token, TokenTree::Punct(mark) if mark.as_char() == ',');
    }
    Ok(options)
}

/// The form in which options travel from item to item.
impl ToTokens for Options {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self { written, library, .. } = self;
        let marker = match self.marker {
            Marker::Replicated => quote!(replicated),
            Marker::Proof => quote!(proof),
            Marker::Laws => quote!(laws),
        };
        tokens.extend(quote!(#marker (#written) #library));
    }
}

impl Parse for Options {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let marker = match input.parse::<syn::Ident>()? {
            name if name == "proof" => Marker::Proof,
            name if name == "laws" => Marker::Laws,
            _ => Marker::Replicated,
        };
        let options = Self::read(marker, input.parse::<Group>()?.stream())?;
        Ok(Self { library: input.parse()?, ..options })
    }
}

/// The options that are still unread, and the mistakes in those that are read.
pub(super) struct OptionList {
    unread: Vec<NestedMeta>,
    /// What to say of an option that nothing reads.
    usage: &'static str,
    errors: Vec<Error>,
}

impl OptionList {
    pub fn new(written: TokenStream, usage: &'static str) -> syn::Result<Self> {
        let unread =
            NestedMeta::parse_meta_list(written).map_err(|why| Error::new(why.span(), usage))?;
        Ok(Self { unread, usage, errors: Vec::new() })
    }

    fn is_among(option: &NestedMeta, names: &[&str]) -> bool {
        matches!(option, NestedMeta::Meta(it) if names.iter().any(|name| it.path().is_ident(name)))
    }

    /// The unread options with these names.
    pub fn named(&self, names: &[&str]) -> Vec<Meta> {
        let named = self.unread.iter().filter_map(|option| match option {
            NestedMeta::Meta(meta) if Self::is_among(option, names) => Some(meta.clone()),
            _ => None,
        });
        named.collect()
    }

    /// Reads the options with these names, which are the fields of `T`.
    pub fn read<T: FromMeta>(&mut self, names: &[&str]) -> Option<T> {
        let taken: Vec<_> = self.unread.extract_if(.., |it| Self::is_among(it, names)).collect();
        let mistakes = |why: darling::Error| Error::from(why).into_iter().map(reworded);
        T::from_list(&taken).map_err(|why| self.errors.extend(mistakes(why))).ok()
    }

    /// Reads an option that is this one word, and says whether there was one.
    pub fn take_word(&mut self, word: &str) -> bool {
        let is_it = |option: &NestedMeta| matches!(option, NestedMeta::Meta(Meta::Path(path)) if path.is_ident(word));
        self.unread.iter().position(is_it).map(|position| self.unread.remove(position)).is_some()
    }

    pub fn refuse(&mut self, at: impl ToTokens, message: &str) {
        self.errors.push(Error::new_spanned(at, message));
    }

    /// Gives back what was read, unless any option was wrong or is left over.
    pub fn finish<T>(self, read: Option<T>) -> syn::Result<T> {
        let unknown = self.unread.iter().map(|option| Error::new_spanned(option, self.usage));
        all_of(self.errors.into_iter().chain(unknown))?;
        read.ok_or_else(|| Error::new(proc_macro2::Span::call_site(), self.usage))
    }
}

/// darling speaks of the fields of a struct, where users see options.
fn reworded(mistake: Error) -> Error {
    match mistake.to_string().strip_prefix("Duplicate field ") {
        Some(name) => Error::new(mistake.span(), format!("{name} is given twice")),
        None => mistake,
    }
}

/// Fails with all of these errors, if there are any.
pub(super) fn all_of(errors: impl IntoIterator<Item = Error>) -> syn::Result<()> {
    let combined = errors.into_iter().reduce(|mut all, next| {
        all.combine(next);
        all
    });
    combined.map_or(Ok(()), Err)
}

/// `name(a, b)`. Unlike darling's own lists, it takes paths with type arguments.
pub(super) struct List<T>(pub Vec<T>);

impl<T> List<T> {
    pub fn joined(lists: Vec<Self>) -> Vec<T> {
        lists.into_iter().flat_map(|list| list.0).collect()
    }
}

impl<T: Parse> FromMeta for List<T> {
    fn from_meta(option: &Meta) -> darling::Result<Self> {
        let parser = Punctuated::<T, Token![,]>::parse_terminated;
        Ok(Self(option.require_list()?.parse_args_with(parser)?.into_iter().collect()))
    }
}

/// The `code` of `name = code`. Unlike darling's own expressions, a string stays a string.
pub(super) struct Code(pub syn::Expr);

impl FromMeta for Code {
    fn from_meta(option: &Meta) -> darling::Result<Self> {
        Ok(Self(option.require_name_value()?.value.clone()))
    }
}

/// `name = 3`, where 0 would make no sense.
pub(super) struct Positive(pub u32);

impl FromMeta for Positive {
    fn from_meta(option: &Meta) -> darling::Result<Self> {
        let number = match super::tokens::bare_expr(&option.require_name_value()?.value) {
            syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Int(number), .. }) => {
                number.base10_parse().ok()
            }
            _ => None,
        };
        number.filter(|&number| number > 0).map(Self).ok_or_else(|| {
            let name = option.path().to_token_stream();
            mistake(option, &format!("`{name}` is a number from 1 to {}", u32::MAX))
        })
    }
}

/// The value that `name = word` chooses, where `choices` pairs each word with its value.
pub(super) fn choice<T: Copy, const N: usize>(
    option: &Meta,
    choices: [(&str, T); N],
) -> darling::Result<T> {
    let written = super::tokens::bare_expr(&option.require_name_value()?.value);
    let is_written = |word| matches!(written, syn::Expr::Path(it) if it.path.is_ident(word));
    let chosen = choices.into_iter().find(|&(word, _)| is_written(word));
    chosen.map(|(_, value)| value).ok_or_else(|| {
        let name = option.path().to_token_stream();
        let words = choices.map(|(word, _)| format!("`{word}`"));
        mistake(option, &format!("`{name}` is {} or {}", words[..N - 1].join(", "), words[N - 1]))
    })
}

fn mistake(option: &Meta, message: &str) -> darling::Error {
    darling::Error::custom(message).with_span(option)
}
