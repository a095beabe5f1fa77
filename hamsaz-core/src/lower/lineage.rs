//! Reads `version` and `migrate`.

use super::options::{Code, OptionList, Positive};
use darling::FromMeta;
use syn::Expr;

#[derive(Clone, Default)]
pub struct Lineage {
    pub version: Option<u32>,
    /// The function from the version before.
    pub migrate: Option<Expr>,
}

#[derive(FromMeta)]
struct Written {
    version: Option<Positive>,
    migrate: Option<Code>,
}

impl Lineage {
    pub(super) const SETTINGS: [&str; 2] = ["version", "migrate"];

    pub(super) fn read(list: &mut OptionList) -> Self {
        let migrate_option = list.named(&["migrate"]).pop();
        let Some(Written { version, migrate }) = list.read(&Self::SETTINGS) else {
            return Self::default();
        };
        let version = version.map(|number| number.0);
        if let Some(option) = migrate_option.filter(|_| version.is_none_or(|number| number == 1)) {
            list.refuse(
                option,
                "`migrate` needs a `version` above 1 beside it, as in `version = 2`",
            );
        }
        Self { version, migrate: migrate.map(|function| function.0) }
    }
}
