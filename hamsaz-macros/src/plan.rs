//! Runs the analysis, and turns its report into a baked plan, errors and warnings.

use hamsaz_core::analysis::analyse;
use hamsaz_core::lower::{Impl, LoweredObject, Routine};
use hamsaz_core::plan::export::{self, Exported};
use hamsaz_core::plan::{Conflict, MethodId, Plan, Report, text};
use proc_macro2::{Literal, TokenStream};
use quote::{quote, quote_spanned};
use std::env;
use std::path::PathBuf;
use syn::spanned::Spanned;

pub fn cache_directory() -> PathBuf {
    env::var_os("HAMSAZ_CACHE_DIR").map_or_else(|| PathBuf::from(env!("OUT_DIR")), PathBuf::from)
}

/// The body of `Replicated::plan`, and the items that raise warnings.
pub fn bake(
    object: &LoweredObject,
    block: &Impl,
    version: u32,
    errors: &mut Vec<syn::Error>,
) -> Option<(TokenStream, TokenStream)> {
    let report = analyse(object, Some(&cache_directory()))
        .map_err(|refusals| errors.extend(refusals.into_iter().map(|it| object.error(it))))
        .ok()?
        .report;
    let routine = |method: MethodId| {
        block
            .routines
            .iter()
            .find(|routine| routine.is_update() && routine.name() == report.name(method))
    };
    let coordinated = Plan::new(report.clone()).coordinated();
    for method in (0..report.methods.len()).map(MethodId::from_index) {
        let Some(mark) = routine(method).and_then(|routine| routine.marks.expect_free.as_ref())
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
            let of_it = |line: &String| line.split(' ').any(|word| word == report.name(method));
            let unordered =
                text::resolutions(&report).into_iter().filter(|it| it.contains("no safe"));
            let conflicts = [unordered.filter(of_it).collect(), conflicts].concat();
            let message = format!(
                "`{}` is marked #[expect_free], but needs coordination:\n{}\n{}",
                report.name(method),
                conflicts.join("\n"),
                text::UNREACHABLE_STATES
            );
            errors.push(syn::Error::new_spanned(mark, message));
        }
    }
    let warning = |conflict: &Conflict| {
        Some(warning(
            &explained(&report, conflict),
            block,
            [routine(conflict.left)?, routine(conflict.right)?],
        ))
    };
    let warnings = report
        .conflicts
        .iter()
        .filter(|it| it.overflow_only && coordinated.key(it.left, it.right).is_some())
        .filter_map(warning)
        .collect();
    if let Some(directory) = env::var_os(export::DIRECTORY_VARIABLE) {
        let variable = |name| env::var(name).unwrap_or_default();
        let exported = Exported {
            package: variable("CARGO_PKG_NAME"),
            target: variable("CARGO_CRATE_NAME"),
            file: block.self_type.span().unwrap().file(),
            line: block.self_type.span().unwrap().line(),
            version,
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
    let (bytes, variable) = (Literal::byte_string(&report.to_bytes()), export::DIRECTORY_VARIABLE);
    let body = quote! {
        // Reading the variable makes cargo expand this again when `cargo hamsaz` sets it.
        const _: ::core::option::Option<&str> = ::core::option_env!(#variable);
        static PLAN: ::std::sync::LazyLock<::hamsaz::Plan> = ::std::sync::LazyLock::new(|| ::hamsaz::Plan::baked(#bytes));
        &PLAN
    };
    Some((body, warnings))
}

fn explained(report: &Report, conflict: &Conflict) -> String {
    format!(
        "{}\n{}",
        text::conflict_heading(report, conflict),
        text::indented(&text::conflict_lines(conflict))
    )
}

/// Stable Rust lets a macro warn only through a deprecation. `#[allow(deprecated)]` on the impl or
/// on either update silences it.
fn warning(message: &str, block: &Impl, updates: [&Routine; 2]) -> TokenStream {
    let attributes =
        block.attributes.iter().chain(updates.into_iter().flat_map(|update| &update.attributes));
    let allowed = attributes.filter(|attribute| attribute.path().is_ident("allow"));
    let usage = quote_spanned!(updates[0].signature.ident.span()=> conflict_from_overflow);
    let message = message.trim_end();
    quote! {
        #(#allowed)*
        const _: () = {
            #[deprecated(note = #message)]
            #[allow(non_upper_case_globals)]
            const conflict_from_overflow: () = ();
            #usage
        };
    }
}
