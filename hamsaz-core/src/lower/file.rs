//! Lowers the items of source files without the compiler, for tests and benchmarks. Items find each
//! other by their own names, whatever their modules.

use super::source::{Definition, IMPL_KEY, LAWS_KEY, Options, Source};
use super::tokens::name_of;
use super::{Lowered, lower};
use proc_macro2::Span;

fn marked(attribute: &syn::Attribute) -> Option<syn::Result<Options>> {
    let written = attribute.meta.require_list().map(|list| list.tokens.clone()).unwrap_or_default();
    match name_of(&attribute.path().segments.last()?.ident).as_str() {
        "replicated" => Some(syn::parse2(written)),
        "proof" => Some(Options::of_proof(written)),
        "laws" => Some(Options::of_laws(written).map(|mut options| {
            options.claims.iter_mut().for_each(|claims| claims.is_proved_by_tests = false);
            options
        })),
        _ => None,
    }
}

fn read(
    items: &[syn::Item],
    inherited: Option<&Options>,
    sources: &mut Vec<Source>,
) -> syn::Result<()> {
    for item in items {
        let (attributes, inherited) = match item {
            syn::Item::Struct(item) => (&item.attrs, inherited),
            syn::Item::Enum(item) => (&item.attrs, inherited),
            syn::Item::Type(item) => (&item.attrs, inherited),
            syn::Item::Const(item) => (&item.attrs, inherited),
            syn::Item::Fn(item) => (&item.attrs, inherited),
            syn::Item::Impl(item) => (&item.attrs, inherited.filter(|_| item.trait_.is_none())),
            syn::Item::Mod(item) => (&item.attrs, inherited),
            _ => continue,
        };
        let own = attributes.iter().find_map(marked).transpose()?;
        let options =
            own.or(inherited.map(|outer| Options { is_inherited: true, ..outer.clone() }));
        match (item, options) {
            (syn::Item::Mod(module), options) => read(
                module.content.as_ref().map_or(&[], |(_, items)| items),
                options.as_ref(),
                sources,
            )?,
            (_, Some(options)) => sources.push(Source::new(item.clone(), options)?),
            (_, None) => {}
        }
    }
    Ok(())
}

/// Lowers the impl of the object named `name`.
pub fn lower_file(text: &str, name: &str) -> syn::Result<Lowered> {
    lower_named(&[text], name, |source| impl_key(source) == Some(IMPL_KEY))
}

/// Lowers the proof of this name, or the laws of the type of this name. Where two files define a
/// name, the earlier one counts.
pub fn lower_claims(texts: &[&str], name: &str) -> syn::Result<Lowered> {
    lower_named(texts, name, |source| source.options.claims.is_some())
}

fn impl_key(source: &Source) -> Option<&'static str> {
    matches!(source.definition, Definition::Impl(_)).then(|| source.impl_key())
}

fn lower_named(
    texts: &[&str],
    name: &str,
    is_wanted: impl Fn(&Source) -> bool,
) -> syn::Result<Lowered> {
    let mut sources = Vec::new();
    for text in texts {
        read(&syn::parse_file(text)?.items, None, &mut sources)?;
    }
    let key = |source: &Source| (impl_key(source), source.ident().map(name_of).unwrap_or_default());
    let wanted = sources.iter().position(|source| is_wanted(source) && key(source).1 == name);
    let missing =
        || syn::Error::new(Span::call_site(), format!("no such item of `{name}` is marked"));
    sources[..=wanted.ok_or_else(missing)?].rotate_right(1);
    let keys: Vec<_> = sources.iter().map(key).collect();
    let find = |of_impl, name: &str| keys.iter().position(|key| key.0 == of_impl && key.1 == name);
    for (source, (_, own)) in sources.iter_mut().zip(&keys) {
        let marked = |path: String| Some((path.clone(), find(None, path.rsplit("::").next()?)?));
        source.names = source.mentions().into_keys().filter_map(marked).collect();
        for key in [IMPL_KEY, LAWS_KEY] {
            source.names.extend(find(Some(key), own).map(|block| (key.to_owned(), block)));
        }
    }
    Ok(lower(&mut sources))
}
