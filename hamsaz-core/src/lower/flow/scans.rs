//! Finds the scans that a replica can shorten when it checks an invariant.
//!
//! A scan's iterator has a type of hamsaz's in the generated code. So only one that its own
//! expression uses up is taken, where that cannot show.

use crate::ir::{Derive, Head, Integer, Type};
use crate::lower::Lowerer;
use crate::lower::library;
use crate::lower::names::signature::Signature;
use crate::lower::tokens::tidy;
use crate::plan::ScanId;
use crate::tree::{Expr, Function, Kind, LocalId, Mutability, NodeId};
use rustc_hash::FxHashMap;
use sha2::{Digest, Sha256};

/// The adapters that make at most one item of each, with no regard to the others.
const ITEMWISE: [&str; 5] = ["map", "filter", "filter_map", "copied", "cloned"];

/// Those that make several. Only a count is kept over them, as their partial sums could overflow.
const EXPANDING: [&str; 2] = ["flat_map", "flatten"];

/// What a scan gives of each entry.
#[derive(Clone, Copy)]
pub enum View {
    Whole,
    Key,
    Value,
}

/// The part that a call, or the source of a `for` loop, has in a scan.
#[derive(Clone)]
pub enum Role {
    /// It starts one that can leave out the entries that a call left alone.
    Narrowable(ScanId, View),
    /// It starts the chain of a total.
    Terms(View),
    /// It ends that chain, which goes over this borrowed collection.
    Total(ScanId, Box<Expr>),
}

pub type Scans = FxHashMap<NodeId, Role>;

struct Finder<'a, 's> {
    lowerer: &'a Lowerer<'s>,
    signature: &'a Signature,
    function: &'a Function,
    name: &'a str,
    /// The id of the item that the function is in.
    item: &'a str,
    found: Scans,
}

pub fn find(
    lowerer: &Lowerer<'_>,
    item: &str,
    name: &str,
    signature: &Signature,
    function: &Function,
) -> Scans {
    let mut finder = Finder { lowerer, signature, function, name, item, found: Scans::default() };
    if signature.parameters.iter().all(|of| of.head != Head::Mut) {
        function.walk(&mut |expr| finder.visit(expr));
    }
    finder.found
}

fn is_generic(of: &Type) -> bool {
    of.mentions(&|head| matches!(head, Head::Parameter(_)))
}

/// Whether an adapter's argument uses a variable or a generic parameter of its function.
fn varies_by_call(argument: &Expr) -> bool {
    let mut varies = !argument.free_locals().is_empty();
    argument.walk(&mut |expr| {
        varies |= is_generic(&expr.of);
        if let Kind::Call(callee, _) = &expr.kind {
            varies |= callee.generics.iter().any(is_generic);
        }
    });
    varies
}

impl Finder<'_, '_> {
    /// The entry of the library that an expression calls, and its arguments.
    fn model_call<'e>(&self, expr: &'e Expr) -> Option<(&'static library::Entry, &'e [Expr])> {
        let Kind::Call(callee, arguments) = &expr.kind else { return None };
        Some((self.lowerer.model(callee.function)?.0, arguments))
    }

    fn visit(&mut self, expr: &Expr) {
        if let Kind::For { items, .. } = &expr.kind {
            if self.scanned_field(items).is_some() {
                return self.narrowable(items, View::Whole);
            }
            return self.end_chain(items, None);
        }
        if let Some((entry, [receiver, ..])) = self.model_call(expr)
            && entry.owner == library::ITERATOR
            && expr.of.head != Head::Iterator
        {
            let chain = if let Kind::Borrow(_, chain) = &receiver.kind { chain } else { receiver };
            self.end_chain(chain, Some((expr, entry.name)));
        }
    }

    /// The field that an expression borrows, if it is a collection whose keys borrow nothing.
    fn scanned_field<'e>(&self, expr: &'e Expr) -> Option<&'e Expr> {
        let Kind::Borrow(Mutability::Shared, field) = &expr.kind else { return None };
        let Kind::Field(owner, position) = &field.kind else { return None };
        let (_, declared) = &self.lowerer.variant(&owner.of, 0)?.fields[*position];
        let (key, _) = declared.entries()?;
        (field.of.is_growable() && !is_generic(&key)).then_some(field)
    }

    fn id(&self, owner: &str, expr: &Expr) -> ScanId {
        let code = tidy(&self.function.origins[expr.node.0]);
        let hash = Sha256::digest(format!("{owner} {} {code}", self.found.len()));
        ScanId(hash.iter().take(8).fold(0, |id, &byte| id << 8 | u64::from(byte)))
    }

    /// The plan names these, so the id is the same in every build. If two scans share one, the
    /// analysis narrows both or neither, as a replica does.
    fn narrowable(&mut self, start: &Expr, view: View) {
        self.found.insert(start.node, Role::Narrowable(self.id(self.name, start), view));
    }

    /// Takes the scan that starts a chain which is used up here, by a loop or by this method.
    fn end_chain(&mut self, chain: &Expr, consumer: Option<(&Expr, &str)>) {
        let mut link = chain;
        let mut adapters = Vec::new();
        let mut varies = false;
        let (entry, collection) = loop {
            let Some((entry, [receiver, others @ ..])) = self.model_call(link) else { return };
            if receiver.of.head != Head::Iterator || link.of.head != Head::Iterator {
                break (entry, receiver);
            }
            adapters.push(entry.name);
            varies |= others.iter().any(varies_by_call);
            link = receiver;
        };
        let view = match entry.name {
            "iter" => View::Whole,
            "keys" => View::Key,
            "values" => View::Value,
            _ => return,
        };
        let Some(field) = self.scanned_field(collection) else { return };
        let adds_up = |&(_, name): &(&Expr, &str)| {
            let fits =
                |it: &&str| ITEMWISE.contains(it) || (name == "count" && EXPANDING.contains(it));
            matches!(name, "sum" | "count") && adapters.iter().all(fits)
        };
        let is_of_self = self.signature.receiver.is_some() && field.root() == Some(LocalId(0));
        let can_be_kept = !varies
            && is_of_self
            && field.is_plain_place()
            && !is_generic(&field.of)
            && field.of.entries().is_some_and(|(key, _)| {
                Derive::Clone.obstacle(&self.lowerer.program, &key).is_none()
            });
        // Only a sum that is the same in any order can be brought up to date.
        let is_order_free = |of: &Type| {
            of.integer()
                .is_some_and(|it| !field.of.is_hashed() || !it.is_signed() || it == Integer::Int)
        };
        let total = consumer.filter(adds_up).filter(|(whole, _)| is_order_free(&whole.of));
        let Some((whole, _)) = total.filter(|_| can_be_kept) else {
            return self.narrowable(link, view);
        };
        // Two impls can have methods of one name and one text that mean different things.
        let id = self.id(&format!("{} {}", self.item, self.name), whole);
        self.found.insert(whole.node, Role::Total(id, Box::new(collection.clone())));
        self.found.insert(link.node, Role::Terms(view));
    }
}
