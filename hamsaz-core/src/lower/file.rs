//! Lowers the items of source files without the compiler, for tests and benchmarks. Items find each
//! other by their own names, whatever their modules.

use super::impls::HandleHome;
use super::options::{Marker, Options};
use super::source::{Definition, Source};
use super::tokens::name_of;
use super::{EXPANDED, Lowered, Lowerer, Origin, SideEffect, lower};
use crate::ir::{Type, Variant};
use crate::tree::{self, DefId};
use proc_macro2::Span;

fn marked(attribute: &syn::Attribute) -> Option<syn::Result<Options>> {
    let written = attribute.meta.require_list().map(|list| list.tokens.clone()).unwrap_or_default();
    let marker = match name_of(&attribute.path().segments.last()?.ident).as_str() {
        "replicated" => Marker::Replicated,
        "proof" => Marker::Proof,
        "laws" => Marker::Laws,
        _ => return None,
    };
    // These are the tests to which hamsaz's own types leave their laws.
    Some(Options::read(marker, written).map(|mut options| {
        options.claims.iter_mut().for_each(|claims| claims.proved_by_tests = None);
        options
    }))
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
            syn::Item::Trait(item) => (&item.attrs, None),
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

/// Lowers the first impl with updates of the type named `name`, or else its first impl.
pub fn lower_file(text: &str, name: &str) -> syn::Result<Lowered> {
    let is_impl = |source: &Source| source.own_path().is_some() && !source.is_laws();
    lower_named(&[text], name, Source::is_object).or_else(|_| lower_named(&[text], name, is_impl))
}

/// Lowers the proof of this name, or the laws of the type of this name. Where two files define a
/// name, the earlier one counts.
pub fn lower_claims(texts: &[&str], name: &str) -> syn::Result<Lowered> {
    lower_named(texts, name, |source| source.options.claims.is_some())
}

/// The typed trees of the routines of the first marked function or impl of this name, as text.
pub fn print_trees(text: &str, name: &str) -> syn::Result<String> {
    let sources = sources_of(&[text], name, |source| !source.routines().is_empty())?;
    let mut lowerer = Lowerer::new(&sources);
    let mut trees = Vec::new();
    for position in 0..sources[EXPANDED].routines().len() {
        let function = lowerer.declare(EXPANDED, position);
        let checked = lowerer.checked(function);
        if let Some(error) = lowerer.declared[function.0].errors.first() {
            return Err(error.clone());
        }
        trees.extend(checked.map(|it| it.tree.print(&lowerer.name_of(function), &lowerer)));
    }
    Ok(trees.join("\n"))
}

impl tree::Names for Lowerer<'_> {
    fn of_type(&self, of: &Type) -> String {
        self.program.type_name(of)
    }

    fn of_function(&self, function: DefId) -> String {
        let owner = match self.declared[function.0].origin {
            Origin::Model(entry, _) => Some(entry.owner.to_owned()),
            Origin::Marked(source, _)
                if matches!(self.sources[source].definition, Definition::Routine(_)) =>
            {
                None
            }
            Origin::Marked(source, _) => self.sources[source].ident().map(name_of),
        };
        Vec::from_iter(owner.into_iter().chain([self.name_of(function)])).join("::")
    }

    fn of_variant(&self, of: &Type, variant: usize) -> Option<&Variant> {
        self.variant(of, variant)
    }
}

fn lower_named(
    texts: &[&str],
    name: &str,
    is_wanted: impl Fn(&Source) -> bool,
) -> syn::Result<Lowered> {
    Ok(lower(&mut sources_of(texts, name, is_wanted)?))
}

/// All marked items, with the wanted one as the one to expand.
fn sources_of(
    texts: &[&str],
    name: &str,
    is_wanted: impl Fn(&Source) -> bool,
) -> syn::Result<Vec<Source>> {
    let mut sources = Vec::new();
    for text in texts {
        read(&syn::parse_file(text)?.items, None, &mut sources)?;
    }
    let own_name = |source: &Source| source.ident().map(name_of).unwrap_or_default();
    let wanted = sources.iter().position(|source| is_wanted(source) && own_name(source) == name);
    let missing =
        || syn::Error::new(Span::call_site(), format!("no such item of `{name}` is marked"));
    sources[..=wanted.ok_or_else(missing)?].rotate_right(1);

    let defined = |source: &Source| {
        (!matches!(source.definition, Definition::Impl(_))).then(|| own_name(source))
    };
    let defined: Vec<_> = sources.iter().map(defined).collect();
    let marked = |key: String| {
        let position =
            defined.iter().position(|name| name.as_deref() == key.rsplit("::").next())?;
        Some((key, position))
    };
    for position in 0..sources.len() {
        let source = &mut sources[position];
        let keys = source.mentions().into_keys().chain(source.trait_mentions().into_keys());
        source.names = keys.filter_map(marked).collect();
        let side_effect = |key: String| {
            let function = SideEffect::named(key.rsplit("::").next()?)?;
            (!source.names.contains_key(&key)).then_some((key, function))
        };
        source.side_effects = source.mentions().into_keys().filter_map(side_effect).collect();
        source.id = format!("i{position}");
        source.handle_home = Some(HandleHome::Type);
        for item in source.header_items().collect::<std::collections::BTreeSet<_>>() {
            sources[item].impls.push(position);
        }
    }
    Ok(sources)
}
