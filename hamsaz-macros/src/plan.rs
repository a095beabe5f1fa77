//! Runs the analysis, and turns its report into a baked plan, errors and warnings.

use hamsaz_core::analysis::analyse;
use hamsaz_core::lower::{Definition, EXPANDED, Impl, LoweredObject, OwnImpls, Routine};
use hamsaz_core::plan::export::{self, Exported};
use hamsaz_core::plan::{Conflict, MethodId, Plan, Report, text};
use proc_macro2::{Ident, Literal, Span, TokenStream};
use quote::quote;
use std::env;
use std::path::PathBuf;
use syn::spanned::Spanned;

pub fn cache_directory() -> PathBuf {
    env::var_os("HAMSAZ_CACHE_DIR").map_or_else(|| PathBuf::from(env!("OUT_DIR")), PathBuf::from)
}

pub struct Baked {
    /// The body of `Replicated::plan`.
    pub plan: TokenStream,
    /// The items that raise warnings.
    pub warnings: TokenStream,
    /// The ids of the updates that get a stamp.
    pub drawing: Vec<u16>,
    /// Those of the updates that go over hash collections in a fixed order.
    pub sorting: Vec<u16>,
}

/// What a refused object has.
impl Default for Baked {
    fn default() -> Self {
        Self {
            plan: quote!(::core::unreachable!()),
            warnings: TokenStream::new(),
            drawing: Vec::new(),
            sorting: Vec::new(),
        }
    }
}

/// `block` is the impl being expanded.
pub fn bake(
    object: &LoweredObject,
    impls: OwnImpls<'_>,
    block: &Impl,
    errors: &mut Vec<syn::Error>,
) -> Option<Baked> {
    let mut report = analyse(object, Some(&cache_directory()))
        .map_err(|refusals| errors.extend(refusals.into_iter().map(|it| object.error(it))))
        .ok()?
        .report;
    for excerpt in report.excerpts() {
        let span = object.span(excerpt).map(|span| span.unwrap());
        excerpt.place = span.map(|span| format!("{}:{}", span.file(), span.line()));
    }
    let updates = impls.updates();
    let update = |method: MethodId| {
        let ((source, _), routine) =
            updates.iter().find(|(_, it)| it.name() == report.name(method))?;
        let Definition::Impl(block) = &impls.sources[*source].definition else { return None };
        Some((&**block, *routine))
    };
    let coordinated = Plan::new(report.clone()).coordinated();
    for method in (0..report.methods.len()).map(MethodId::from_index) {
        let Some(mark) = update(method).and_then(|(_, routine)| routine.marks.expect_free.as_ref())
        else {
            continue;
        };
        let conflicts: Vec<_> = report
            .conflicts
            .iter()
            .filter(|c| c.left == method || c.right == method)
            .filter(|c| coordinated.key(c.left, c.right).is_some())
            .map(|c| explained(&report, c))
            .collect();
        if !coordinated.is_free(method) {
            let conflicts = [text::without_safe_order(&report, method), conflicts].concat();
            let message = format!(
                "`{}` is marked #[expect_free], but needs coordination:\n{}\n{}",
                report.name(method),
                conflicts.join("\n"),
                text::UNREACHABLE_STATES
            );
            errors.push(syn::Error::new_spanned(mark, message));
        }
    }
    let of_overflow = |conflict: &Conflict| {
        let updates = [update(conflict.left)?, update(conflict.right)?];
        Some(warning("conflict_from_overflow", &explained(&report, conflict), &updates))
    };
    let of_duplication = |(method, witness): &(MethodId, _)| {
        let message = text::duplication(&report, *method, witness);
        Some(warning("handed_out_twice", &message, &[update(*method)?]))
    };
    let warnings = report
        .conflicts
        .iter()
        .filter(|it| it.overflow_only && coordinated.key(it.left, it.right).is_some())
        .filter_map(of_overflow)
        .chain(report.duplications.iter().filter_map(of_duplication))
        .collect();
    if let Some(directory) = env::var_os(export::DIRECTORY_VARIABLE) {
        let variable = |name| env::var(name).unwrap_or_default();
        let exported = Exported {
            package: variable("CARGO_PKG_NAME"),
            target: variable("CARGO_CRATE_NAME"),
            file: block.self_type.span().unwrap().file(),
            line: block.self_type.span().unwrap().line(),
            version: impls.sources[EXPANDED].options.lineage.version.unwrap_or(1),
            has_migration: impls.has_migration(),
            report: report.clone(),
        };
        let failure = |why| {
            syn::Error::new_spanned(
                &block.self_type,
                format!("the plan could not be written for `cargo hamsaz`: {why}"),
            )
        };
        errors.extend(exported.write(directory.as_ref()).err().map(failure));
    }
    let bytes = Literal::byte_string(&report.to_bytes());
    let variable = export::DIRECTORY_VARIABLE;
    let plan = quote! {
        // Reading the variable makes cargo expand this again when `cargo hamsaz` sets it.
        const _: ::core::option::Option<&str> = ::core::option_env!(#variable);
        static PLAN: ::std::sync::LazyLock<::hamsaz::Plan> = ::std::sync::LazyLock::new(|| ::hamsaz::Plan::baked(#bytes));
        &PLAN
    };
    let sorting =
        (0..).zip(&report.methods).filter(|(_, method)| method.sorts).map(|(id, _)| id).collect();
    Some(Baked { plan, warnings, drawing: object.drawing_updates(), sorting })
}

fn explained(report: &Report, conflict: &Conflict) -> String {
    format!(
        "{}\n{}",
        text::conflict_heading(report, conflict),
        text::indented(&text::conflict_lines(conflict))
    )
}

/// Stable Rust lets a macro warn only through a deprecation. `#[allow(deprecated)]` on one of
/// the updates, or on its impl, silences it.
fn warning(name: &str, message: &str, updates: &[(&Impl, &Routine)]) -> TokenStream {
    let attributes = updates
        .iter()
        .flat_map(|(block, update)| block.attributes.iter().chain(&update.attributes));
    let allowed = attributes.filter(|attribute| attribute.path().is_ident("allow"));
    let usage = Ident::new(name, updates[0].1.signature.ident.span());
    let name = Ident::new(name, Span::call_site());
    let message = message.trim_end();
    quote! {
        #(#allowed)*
        const _: () = {
            #[deprecated(note = #message)]
            #[allow(non_upper_case_globals)]
            const #name: () = ();
            #usage
        };
    }
}
