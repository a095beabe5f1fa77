//! Finds where a replica can go over a hash collection in a fixed order.
//!
//! A function's code is written before the analysis knows whether the order shows. So the code
//! asks at run time, and the object's plan gives the answer for each update.

use super::scans::{Role, Scans};
use crate::ir::{Head, Type};
use crate::lower::Lowerer;
use crate::tree::{Expr, Kind};

/// What a replica sorts, and how it gets from there to what the code asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sorting {
    /// The items that the call gives. They are keys.
    Keys,
    /// The same, and they are entries.
    Entries,
    /// The entries of the map, of which it then takes the values.
    Values,
    /// It has a function of its own for `retain`.
    Retain,
}

/// Whether a replica can order keys of this type, with nothing known of a type parameter or an opaque type.
pub fn has_fixed_order(key: &Type) -> bool {
    let is_unknown = |head: &Head| {
        matches!(head, Head::Parameter(_)) || matches!(head, Head::Opaque(it) if it.known.is_none())
    };
    !key.mentions(&is_unknown)
}

fn of_collection(of: &Type) -> Option<Sorting> {
    let collection = of.peeled();
    let is_map = matches!(collection.head, Head::Map(_));
    (collection.is_hashed() && has_fixed_order(&collection.arguments[0])).then_some(if is_map {
        Sorting::Entries
    } else {
        Sorting::Keys
    })
}

/// How the items of a `for` loop can be sorted, if they are a hash collection.
pub fn of_loop(items: &Expr) -> Option<Sorting> {
    of_collection(&items.of)
}

/// How the items of a call can be sorted, if it goes over a hash collection.
pub fn of_call(lowerer: &Lowerer<'_>, scans: &Scans, call: &Expr) -> Option<Sorting> {
    let Kind::Call(callee, arguments) = &call.kind else { return None };
    let (entry, _) = lowerer.model(callee.function)?;
    let whole = of_collection(&arguments.first()?.of)?;
    // The terms of a running total come from the runtime, one entry at a time.
    if matches!(scans.get(&call.node), Some(Role::Terms(_))) {
        return None;
    }
    Some(match entry.name {
        "iter" | "iter_mut" | "into_iter" | "drain" => whole,
        "keys" | "into_keys" | "union" | "intersection" | "difference" | "symmetric_difference" => {
            Sorting::Keys
        }
        "values" | "values_mut" | "into_values" => Sorting::Values,
        "retain" => Sorting::Retain,
        _ => return None,
    })
}
