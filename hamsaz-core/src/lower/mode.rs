//! Reads `order`, `commit` and their limits, and checks an object against them.

use super::Lowerer;

use super::options::{OptionList, Positive, choice};
use super::source::Source;
use crate::ir::{Head, Type};
use crate::plan::{Commit, Mode, Order};
use darling::FromMeta;
use syn::{Error, Meta};

/// The names that may stand before `=` in `#[replicated(..)]`.
pub const SETTINGS: [&str; 5] = ["order", "commit", "budget", "hold", "max_tail"];

/// The further methods of a handle whose object has an `order`. This list is final.
pub const RECEIPT_METHODS: [&str; 4] = ["read_settled", "outcome", "requires", "atomic"];

#[derive(FromMeta)]
struct Written {
    #[darling(default, with = read_order)]
    order: Option<Order>,
    #[darling(default, with = read_commit)]
    commit: Option<Commit>,
    budget: Option<Positive>,
    hold: Option<Positive>,
    max_tail: Option<Positive>,
}

fn read_order(option: &Meta) -> darling::Result<Option<Order>> {
    choice(option, [("resolve", Order::Resolve), ("search", Order::Search)]).map(Some)
}

fn read_commit(option: &Meta) -> darling::Result<Option<Commit>> {
    let choices =
        [("stable", Commit::Stable), ("vote", Commit::Vote), ("majority", Commit::Majority)];
    choice(option, choices).map(Some)
}

pub(super) fn read(list: &mut OptionList) -> Option<Mode> {
    if let Some(first) = list.named(&SETTINGS).first()
        && list.named(&["order"]).is_empty()
    {
        list.refuse(first, "this needs `order = resolve` or `order = search` beside it");
    }
    let Written { order, commit, budget, hold, max_tail } = list.read(&SETTINGS)?;
    let usual = Mode::new(order?, commit.unwrap_or(Commit::Stable));
    Some(Mode {
        budget: budget.map_or(usual.budget, |limit| limit.0),
        hold: hold.map_or(usual.hold, |limit| limit.0),
        max_tail: max_tail.map_or(usual.max_tail, |limit| limit.0),
        ..usual
    })
}

impl Source {
    /// What is wrong between its `order`, or the lack of one, and its methods.
    pub(super) fn mode_errors(&self, is_of_object: bool) -> Vec<Error> {
        let marks = self.routines().iter().map(|routine| &routine.marks);
        match (self.options.settings.first(), is_of_object) {
            (Some(setting), false) => {
                let message = "this belongs on the impl of an object, which has a `pub` method that takes `&mut self`";
                vec![Error::new_spanned(setting, message)]
            }
            (_, true) if self.options.mode.is_some() => {
                let no_escrow = "an object with an `order` has no escrow";
                let no_policy = "an object with an `order` takes the permits that it needs, so \
                    #[rare] would change nothing";
                let escrows = marks.clone().filter_map(|it| it.escrow.as_ref());
                let escrows = escrows.map(|it| Error::new_spanned(&it.attribute, no_escrow));
                let rare = marks.filter_map(|it| it.rare.as_ref());
                escrows.chain(rare.map(|it| Error::new_spanned(it, no_policy))).collect()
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
            let mut routines = self.own_impls(id).into_iter().flat_map(|impls| impls.routines());
            routines.any(|(_, routine)| !routine.marks.promises.is_empty())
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
