//! Reads `version`, `from` and `migrate`.

use super::options::{Code, OptionList, Positive};
use super::tokens::bare_expr;
use darling::FromMeta;
use syn::Expr;

#[derive(Clone, Default)]
pub struct Lineage {
    pub version: Option<u32>,
    pub migrate: Option<Migration>,
}

/// How a state is made of one of the version before.
#[derive(Clone)]
pub enum Migration {
    /// `migrate = function`.
    Written(Expr),
    /// `from = OldType`.
    Derived(syn::Path),
}

#[derive(FromMeta)]
struct Written {
    version: Option<Positive>,
    from: Option<Code>,
    migrate: Option<Code>,
}

impl Lineage {
    pub(super) const SETTINGS: [&str; 3] = ["version", "from", "migrate"];

    pub(super) fn read(list: &mut OptionList) -> Self {
        let options = ["from", "migrate"].map(|name| (name, list.named(&[name]).pop()));
        let Some(Written { version, from, migrate }) = list.read(&Self::SETTINGS) else {
            return Self::default();
        };
        let version = version.map(|number| number.0);
        for (name, option) in options {
            if let Some(option) = option.filter(|_| version.is_none_or(|number| number == 1)) {
                let message =
                    format!("`{name}` needs a `version` above 1 beside it, as in `version = 2`");
                list.refuse(option, &message);
            }
        }
        let migrate = match (from, migrate) {
            (None, function) => function.map(|it| Migration::Written(it.0)),
            (Some(Code(old)), Some(_)) => {
                list.refuse(
                    old,
                    "`from` derives the migration, and `migrate` names one: give only one of them",
                );
                None
            }
            (Some(Code(old)), None) => match bare_expr(&old) {
                Expr::Path(it) if it.qself.is_none() => Some(Migration::Derived(it.path.clone())),
                _ => {
                    list.refuse(
                        old,
                        "`from` is the type of the version before, as in `from = stock_v1::Stock`",
                    );
                    None
                }
            },
        };
        Self { version, migrate }
    }
}
