//! The second back end: writes the Rust that replicas run.
//!
//! It is made from the typed tree alone. Types are written out, calls name their function in full,
//! arithmetic is checked, and each write that may reach the state is recorded for undo. If the tree
//! misreads the source, this code does not compile, or it differs from the direct call. Either way
//! it does what the solver was told.
//!
//! Only a body that the analysis does not read, as that of a `#[coordinated]` update, is copied from
//! the source instead: see [`unread`].

mod call;
mod confirmations;
pub mod dispatch;
mod expr;
mod foreign;
pub mod forwarders;
pub mod function;
mod hash_order;
pub mod items;
pub mod names;
mod pattern;
mod privacy;
pub mod promises;
mod promotion;
mod shapes;
mod spelling;
mod undo;
pub mod unread;

pub use spelling::{Named, Speller};

use super::flow::provenance::Provenance;
use super::names::signature::Signature;
use super::{Checked, Lowerer};
use crate::tree::{LocalId, Target};
use proc_macro2::{Ident, Span};
use std::collections::BTreeSet;

/// When the generated code runs.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// On a replica, where a failure rejects the call.
    Replica,
    /// In the compiler, as the value of a constant. It can call no shim.
    Const,
    /// In the compiler too, as a borrowed value that rustc promotes to a static. It can call nothing.
    Promoted,
}

/// Writes one function.
struct Writer<'a, 's> {
    lowerer: &'a Lowerer<'s>,
    signature: &'a Signature,
    checked: &'a Checked,
    provenance: Provenance<'a, 's>,
    speller: Speller<'a, 's>,
    phase: Phase,
    is_recursive: bool,
    /// The targets that are left with `break`. All others are left with `return`.
    labelled: Vec<Target>,
    /// The generic parameters in the values that it saves for undo, itself or in what it calls.
    saved_parameters: BTreeSet<usize>,
    doubtful_fields: privacy::DoubtfulFields,
}

fn variable(local: LocalId) -> Ident {
    names::hidden(&format!("v{}", local.0))
}

fn label(target: Target) -> syn::Lifetime {
    syn::Lifetime::new(&format!("'__l{}", target.0.0), Span::mixed_site())
}
