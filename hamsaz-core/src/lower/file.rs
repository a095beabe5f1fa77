//! Lowers the objects of one source file without the compiler, for tests and benchmarks.

use super::source::{Definition, IMPL_KEY, Options, Source};
use super::tokens::name_of;
use super::{Lowered, lower};

fn read(
    items: &[syn::Item],
    inherited: Option<&Options>,
    sources: &mut Vec<Source>,
) -> syn::Result<()> {
    for item in items {
        let attributes = match item {
            syn::Item::Struct(item) => &item.attrs,
            syn::Item::Enum(item) => &item.attrs,
            syn::Item::Type(item) => &item.attrs,
            syn::Item::Const(item) => &item.attrs,
            syn::Item::Fn(item) => &item.attrs,
            syn::Item::Impl(item) if item.trait_.is_none() => &item.attrs,
            syn::Item::Mod(item) => &item.attrs,
            _ => continue,
        };
        let options =
            match attributes.iter().find(|attribute| attribute.path().is_ident("replicated")) {
                Some(mark) if matches!(mark.meta, syn::Meta::List(_)) => Some(mark.parse_args()?),
                Some(_) => Some(Options::default()),
                None => inherited.map(|options| Options { is_inherited: true, ..options.clone() }),
            };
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

/// Lowers the impl of the object named `name`. Items find each other by their own names, whatever
/// their modules.
pub fn lower_file(text: &str, name: &str) -> syn::Result<Lowered> {
    let mut sources = Vec::new();
    read(&syn::parse_file(text)?.items, None, &mut sources)?;
    let key = |source: &Source| {
        (
            matches!(source.definition, Definition::Impl(_)),
            source.ident().map(name_of).unwrap_or_default(),
        )
    };
    let object = sources.iter().position(|source| key(source) == (true, name.to_owned()));
    let missing = || {
        syn::Error::new(
            proc_macro2::Span::call_site(),
            format!("no #[replicated] impl of `{name}`"),
        )
    };
    sources.swap(0, object.ok_or_else(missing)?);
    let keys: Vec<_> = sources.iter().map(key).collect();
    let find =
        |is_impl: bool, name: &str| keys.iter().position(|key| key.0 == is_impl && key.1 == name);
    for (source, (_, own)) in sources.iter_mut().zip(&keys) {
        let marked = |path: String| Some((find(false, path.rsplit("::").next()?)?, path));
        source.names = source
            .mentions()
            .into_keys()
            .filter_map(marked)
            .map(|(source, path)| (path, source))
            .collect();
        source.names.extend(find(true, own).map(|block| (IMPL_KEY.to_owned(), block)));
    }
    Ok(lower(&mut sources))
}
