//! Puts off a step until the compiler has shown the macro the rest of the crate.
//!
//! The compiler expands every macro call that it can resolve, then resolves imports, and so on in
//! rounds. A call through a new `use` therefore waits for the next round. The crate counts as seen
//! once some rounds in a row have brought no report to the [census](crate::census).

use crate::census::census;
use crate::library;
use proc_macro2::{Group, Ident, TokenStream};
use quote::{format_ident, quote};
use syn::LitInt;
use syn::parse::{Parse, ParseStream};

/// Enough for a marked item that comes out of a macro or two of the user's own.
const QUIET_ROUNDS: u64 = 3;

/// An impl with a path that never resolves must not keep its own error from being reported.
const ROUND_LIMIT: u64 = 48;

/// Why an item waits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// To declare its handle, if it is a type with several impls.
    HandleOfType,
    /// To declare the handle, if it is its type's only impl.
    HandleOfImpl,
    HandleOfTraitImpl,
    /// To list the impls that name it.
    Impls,
    /// To tell which of its bounds are on marked traits.
    Traits,
}

pub struct Wait {
    purpose: Purpose,
    id: Ident,
    rounds: u64,
    quiet_rounds: u64,
    /// The census's count of reports in the last round.
    reports: u64,
    /// What to emit afterwards.
    output: TokenStream,
}

impl Purpose {
    const ALL: [Self; 5] = [
        Self::HandleOfType,
        Self::HandleOfImpl,
        Self::HandleOfTraitImpl,
        Self::Impls,
        Self::Traits,
    ];
}

impl Wait {
    pub fn new(purpose: Purpose, id: &Ident, output: TokenStream) -> Self {
        Self { purpose, id: id.clone(), rounds: 0, quiet_rounds: 0, reports: 0, output }
    }

    /// Waits another round, or else ends.
    pub fn step(mut self) -> TokenStream {
        let id = self.id.to_string();
        let mut census = census();
        if self.purpose == Purpose::HandleOfType {
            census.add_own(&id);
        }
        let is_expecting = self.purpose == Purpose::Impls && census.has_unresolved_impls();
        let is_quiet = census.reports() == self.reports && !is_expecting;
        self.quiet_rounds = if is_quiet { self.quiet_rounds + 1 } else { 0 };
        self.reports = census.reports();
        self.rounds += 1;
        if self.quiet_rounds < QUIET_ROUNDS && self.rounds < ROUND_LIMIT {
            let again = format_ident!("__hamsaz_wait_{}_{}_{id}", self.purpose as u8, self.rounds);
            let resume = library::resume();
            return quote!(use #resume as #again; #again! { [] #self });
        }
        let emits = match self.purpose {
            Purpose::HandleOfType => census.type_declares_handle(&id),
            Purpose::HandleOfImpl => census.impl_declares_handle(&id, true),
            Purpose::HandleOfTraitImpl => census.impl_declares_handle(&id, false),
            Purpose::Impls | Purpose::Traits => true,
        };
        if emits { self.output } else { TokenStream::new() }
    }

    /// An editor expands each item by itself, so it takes every impl for its type's only one.
    pub fn skip(self) -> TokenStream {
        if self.purpose == Purpose::HandleOfType { TokenStream::new() } else { self.output }
    }
}

impl quote::ToTokens for Wait {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self { purpose, id, rounds, quiet_rounds, reports, output } = self;
        let purpose = *purpose as u64;
        tokens.extend(quote!(waiting #purpose #id #rounds #quiet_rounds #reports { #output }));
    }
}

/// Reads what follows the word `waiting`.
impl Parse for Wait {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let number = || input.parse::<LitInt>()?.base10_parse::<u64>();
        let written = number()?;
        let purpose = Purpose::ALL.into_iter().find(|&purpose| purpose as u64 == written);
        Ok(Self {
            purpose: purpose.ok_or_else(|| input.error("this is no purpose of a wait"))?,
            id: input.parse()?,
            rounds: number()?,
            quiet_rounds: number()?,
            reports: number()?,
            output: input.parse::<Group>()?.stream(),
        })
    }
}
