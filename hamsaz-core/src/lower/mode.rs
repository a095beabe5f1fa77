//! Reads `order`, `commit` and their limits, and checks an object against them.

use super::Lowerer;
use super::source::{Definition, IMPL_KEY, Source};
use super::tokens::tidy;
use crate::ir::{Head, Type};
use crate::plan::{Commit, Mode, Order};
use syn::{Error, MetaNameValue};

/// The names that may stand before `=` in `#[replicated(..)]`.
pub const SETTINGS: [&str; 5] = ["order", "commit", "budget", "hold", "max_tail"];

/// The further methods of a handle whose object has an `order`. This list is final.
pub const RECEIPT_METHODS: [&str; 4] = ["read_settled", "outcome", "requires", "atomic"];

pub fn read(settings: &[MetaNameValue]) -> syn::Result<Option<Mode>> {
    let Some(first) = settings.iter().find(|it| SETTINGS.iter().any(|name| it.path.is_ident(name)))
    else {
        return Ok(None);
    };
    let named = |name: &'static str| settings.iter().filter(move |it| it.path.is_ident(name));
    if let Some(again) = SETTINGS.into_iter().find_map(|name| named(name).nth(1)) {
        return Err(Error::new_spanned(again, "this is given twice"));
    }
    let word = |name| named(name).next().map(|setting| (setting, tidy(&setting.value)));
    let order = match word("order") {
        Some((_, word)) if word == "resolve" => Order::Resolve,
        Some((_, word)) if word == "search" => Order::Search,
        Some((other, _)) => {
            return Err(Error::new_spanned(other, "`order` is `resolve` or `search`"));
        }
        None => {
            return Err(Error::new_spanned(
                first,
                "this needs `order = resolve` or `order = search` beside it",
            ));
        }
    };
    let commit = match word("commit") {
        Some((_, word)) if word == "vote" => Commit::Vote,
        Some((other, word)) if word != "stable" => {
            return Err(Error::new_spanned(other, "`commit` is `stable` or `vote`"));
        }
        _ => Commit::Stable,
    };
    let mut mode = Mode::new(order, commit);
    for (name, limit) in
        [("budget", &mut mode.budget), ("hold", &mut mode.hold), ("max_tail", &mut mode.max_tail)]
    {
        let Some((setting, text)) = word(name) else { continue };
        let number = syn::parse_str::<syn::LitInt>(&text).and_then(|it| it.base10_parse());
        *limit = number.ok().filter(|&number| number > 0).ok_or_else(|| {
            Error::new_spanned(setting, format!("`{name}` is a number from 1 to {}", u32::MAX))
        })?;
    }
    Ok(Some(mode))
}

impl Source {
    /// What is wrong between its `order`, or the lack of one, and its methods.
    pub(super) fn mode_errors(&self) -> Vec<Error> {
        let marks = self.routines().iter().map(|routine| &routine.marks);
        match (self.options.settings.first(), self.is_object()) {
            (Some(setting), false) => {
                let message = "this belongs on the impl of an object, which has a `pub` method that takes `&mut self`";
                vec![Error::new_spanned(setting, message)]
            }
            (_, true) if self.options.mode.is_some() => {
                let message = "an object with an `order` has no escrow";
                marks
                    .filter_map(|it| {
                        Some(Error::new_spanned(&it.escrow.as_ref()?.attribute, message))
                    })
                    .collect()
            }
            (_, true) => {
                let message = "a promise says how to order concurrent calls, so the impl needs \
                    #[replicated(order = resolve)] or #[replicated(order = search)]";
                marks
                    .flat_map(|it| &it.promises)
                    .map(|it| Error::new_spanned(&it.attribute, message))
                    .collect()
            }
            (None, false) => {
                let message = "only the calls of an object spend from shares: put the #[escrow] on \
                    the update that calls this method";
                let escrows = marks.filter_map(|it| it.escrow.as_ref());
                let ignored = escrows.filter(|_| self.options.is_nested);
                ignored.map(|it| Error::new_spanned(&it.attribute, message)).collect()
            }
        }
    }
}

impl Lowerer<'_> {
    /// A promise finds its value again by its place among the fields, which an element lacks.
    pub(super) fn promise_out_of_reach(&self, state: &Type) -> Option<String> {
        let makes_promises = |of: &Type| {
            let Head::Adt(id) = of.head else { return false };
            let source = self.impl_of(id, IMPL_KEY).map(|source| &self.sources[source]);
            let has_promise =
                |it: &Source| it.routines().iter().any(|it| !it.marks.promises.is_empty());
            source.is_some_and(|it| matches!(it.definition, Definition::Impl(_)) && has_promise(it))
        };
        let hides_one = |of: &Type| {
            let is_fixed = match of.head {
                Head::Adt(id) => !self.program.adt(id).is_enum,
                _ => of.head == Head::Tuple,
            };
            !is_fixed
                && self
                    .program
                    .parts(of)
                    .iter()
                    .any(|part| self.program.holds(part, &makes_promises))
        };
        self.program.holds(state, &hides_one).then(|| {
            "a type with #[upholds] must be a field of the object, not inside a collection, an \
             `Option` or an enum: use plain data there, and put the promise on the update"
                .to_owned()
        })
    }
}
