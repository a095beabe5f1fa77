//! Tells apart two names of one spelling, of which a `macro_rules!` wrote one and its caller the other.

use crate::lower::tokens::name_of;
use syn::Ident;

/// A use of a variable whose meaning depends on hygiene, for rustc to confirm.
pub struct HygienicUse {
    pub name: Ident,
    /// The variables of that spelling, outermost first.
    pub candidates: Vec<Ident>,
    /// The position of the one that was chosen.
    pub chosen: usize,
}

/// Stable Rust shows a name's context only in its span's debug form, which starts as in `#4 bytes(..)`.
pub fn context(name: &Ident) -> String {
    let span = format!("{:?}", name.span());
    let context = span.split(' ').next().filter(|first| first.starts_with('#'));
    context.unwrap_or_default().to_owned()
}

/// The position of the last candidate that `name` can see. It sees any that is `None`. A procedural
/// macro gives its names a context that hides nothing, so where none has the same, the last counts.
pub fn visible(name: &Ident, candidates: &[Option<&Ident>]) -> Option<usize> {
    let last = candidates.len().checked_sub(1)?;
    if last == 0 {
        return Some(last);
    }
    let own = context(name);
    let same = candidates.iter().rposition(|it| it.is_none_or(|it| context(it) == own));
    same.or(Some(last))
}

impl HygienicUse {
    pub fn if_in_doubt(name: &Ident, candidates: &[Option<&Ident>], chosen: usize) -> Option<Self> {
        // No `let` can declare `self`, and a promise has its `result` whoever wrote the name.
        if matches!(name_of(name).as_str(), "self" | "result") || candidates[chosen].is_none() {
            return None;
        }
        let own = context(name);
        let rivals = &candidates[chosen..];
        let is_sure = rivals.iter().flatten().all(|it| context(it) == own);
        (!is_sure).then(|| Self {
            name: name.clone(),
            candidates: candidates.iter().flatten().map(|&it| it.clone()).collect(),
            chosen: candidates[..chosen].iter().flatten().count(),
        })
    }
}
