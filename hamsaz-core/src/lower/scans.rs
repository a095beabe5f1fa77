//! Finds the scans that a replica can shorten when it checks an invariant, and writes their copies.
//!
//! A scan's iterator has a type of hamsaz's in the copy. So only one that its own expression uses
//! up is taken, where that cannot show.

use super::body::{BodyLowerer, Typed};
use super::bounds::Derive;
use super::copy::{Address, Note, hidden};
use super::tokens::{bare_expr, name_of, tidy};
use crate::ir::{Expr, Head, Scan, Site, Type};
use crate::plan::ScanId;
use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use sha2::{Digest, Sha256};
use std::collections::{HashMap, HashSet};

/// The adapters that make at most one item of each, with no regard to the others.
const ITEMWISE: [&str; 5] = ["map", "filter", "filter_map", "copied", "cloned"];

/// Those that make several. Only a count is kept over them, as their partial sums could overflow.
const EXPANDING: [&str; 2] = ["flat_map", "flatten"];

/// What one function's scans are found by.
#[derive(Default)]
pub struct Scanning {
    pub function: String,
    /// The field accesses whose keys, if any, borrow nothing.
    pub owned_fields: HashSet<Address>,
    starts: HashMap<Address, Start>,
    count: u64,
}

/// A call of `iter`, `keys` or `values` on a field.
struct Start {
    site: Site,
    view: View,
    collection: Type,
    /// How many variables there were after it, and how many uses of them.
    variables: usize,
    uses: usize,
}

/// What a scan gives of each entry.
#[derive(Clone, Copy)]
pub enum View {
    Whole,
    Key,
    Value,
}

/// How the copy of an expression takes part in a scan.
pub enum Rewrite {
    /// It starts one.
    Narrowable(ScanId, View),
    /// It starts the chain of a total.
    Terms(View),
    /// It ends that chain, which goes over this collection.
    Total(ScanId, TokenStream),
}

impl View {
    fn of(self, items: TokenStream) -> TokenStream {
        let (entry, map) = (hidden("entry"), quote!(::core::iter::Iterator::map));
        match self {
            Self::Whole => items,
            Self::Key => quote!(#map(#items, |#entry| #entry.0)),
            Self::Value => quote!(#map(#items, |#entry| #entry.1)),
        }
    }
}

impl Rewrite {
    /// The copy of `expr`, which would otherwise be `plain`.
    pub fn apply(self, expr: &syn::Expr, plain: TokenStream) -> TokenStream {
        let (private, items) = (quote!(::hamsaz::__private), hidden("items"));
        match (self, expr) {
            (Self::Narrowable(ScanId(id), view), syn::Expr::MethodCall(call)) => {
                let collection = &call.receiver;
                view.of(quote!(#private::scan(#id, &#collection)))
            }
            (Self::Narrowable(ScanId(id), _), _) => quote!(#private::scan(#id, #plain)),
            (Self::Terms(view), _) => view.of(quote!(#items)),
            (Self::Total(ScanId(id), collection), _) => {
                quote!(#private::total(#id, &#collection, |#items| #plain))
            }
        }
    }
}

fn is_part_of_self(expr: &syn::Expr) -> bool {
    match bare_expr(expr) {
        syn::Expr::Field(access) => is_part_of_self(&access.base),
        syn::Expr::Path(path) => path.path.is_ident("self"),
        _ => false,
    }
}

impl BodyLowerer<'_, '_> {
    fn can_scan(&self, collection: &syn::Expr, of: &Type) -> bool {
        matches!(of.head, Head::Map(_) | Head::Set(_) | Head::Vec | Head::Deque)
            && self.scanning.owned_fields.contains(&Address::of(bare_expr(collection)))
            && self.signature.parameters.iter().all(|of| of.head != Head::Mut)
    }

    fn scan_id(&mut self, code: impl ToTokens) -> ScanId {
        self.scanning.count += 1;
        let Scanning { function, count, .. } = &self.scanning;
        let hash = Sha256::digest(format!("{function} {count} {}", tidy(code)));
        ScanId(hash.iter().take(8).fold(0, |id, &byte| id << 8 | u64::from(byte)))
    }

    /// Looks at a call of a method on a value of type `of`, once it is lowered.
    pub fn note_scan(&mut self, expr: &syn::Expr, of: &Type, (lowered, result): &Typed) {
        let syn::Expr::MethodCall(call) = expr else { return };
        let (Expr::Call { site: Some(site), .. } | Expr::Intrinsic { site: Some(site), .. }) =
            *lowered
        else {
            return;
        };
        let view = match name_of(&call.method).as_str() {
            name if of.head == Head::Iterator && result.head != Head::Iterator => {
                return self.end_chain(&call.receiver, Some((expr, name)));
            }
            "iter" => View::Whole,
            "keys" => View::Key,
            "values" => View::Value,
            _ => return,
        };
        if self.can_scan(&call.receiver, of) {
            let (variables, uses) = (self.variables.len(), self.uses.len());
            let start = Start { site, view, collection: of.clone(), variables, uses };
            self.scanning.starts.insert(Address::of(expr), start);
        }
    }

    /// Looks at what a `for` loop goes over.
    pub fn note_loop(&mut self, items: &syn::Expr, of: &Type, site: Option<Site>) {
        match (bare_expr(items), site) {
            (borrow @ syn::Expr::Reference(field), Some(site))
                if self.can_scan(&field.expr, of) =>
            {
                self.narrowable(borrow, site, View::Whole)
            }
            _ => self.end_chain(items, None),
        }
    }

    fn narrowable(&mut self, start: &syn::Expr, site: Site, view: View) {
        let id = self.scan_id(start);
        self.lowerer.program.scans.insert(site, Scan::Narrowable(id));
        self.notes.push((Address::of(start), Note::Scan(Rewrite::Narrowable(id, view))));
    }

    /// Takes the scan that starts a chain which is used up here, by a loop or by this method.
    fn end_chain(&mut self, chain: &syn::Expr, consumer: Option<(&syn::Expr, &str)>) {
        let (mut link, mut adapters) = (bare_expr(chain), Vec::new());
        let (start, collection) = loop {
            let syn::Expr::MethodCall(call) = link else { return };
            if let Some(start) = self.scanning.starts.remove(&Address::of(link)) {
                break (start, &call.receiver);
            }
            adapters.push(name_of(&call.method));
            link = bare_expr(&call.receiver);
        };
        let adds_up = |&(_, name): &(&syn::Expr, &str)| {
            let fits = |adapter: &String| {
                ITEMWISE.contains(&&**adapter) || name == "count" && EXPANDING.contains(&&**adapter)
            };
            matches!(name, "sum" | "count") && adapters.iter().all(fits)
        };
        let captures = self.uses[start.uses..].iter().any(|local| local.0 < start.variables);
        let is_kept = !captures
            && is_part_of_self(collection)
            && !start.collection.mentions(&|head| matches!(head, Head::Parameter(_)))
            && Derive::Clone.obstacle(&self.lowerer.program, &start.collection).is_none();
        let Some((whole, _)) = consumer.filter(adds_up).filter(|_| is_kept) else {
            return self.narrowable(link, start.site, start.view);
        };
        let total = Rewrite::Total(self.scan_id(whole), collection.to_token_stream());
        self.lowerer.program.scans.insert(start.site, Scan::Totalled);
        self.notes.push((Address::of(link), Note::Scan(Rewrite::Terms(start.view))));
        self.notes.push((Address::of(whole), Note::Scan(total)));
    }
}
