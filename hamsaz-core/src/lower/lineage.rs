//! Reads `version` and `migrate`.

use super::tokens::tidy;
use syn::{Error, Expr, MetaNameValue};

#[derive(Clone, Default)]
pub struct Lineage {
    pub version: Option<u32>,
    /// The function from the version before.
    pub migrate: Option<Expr>,
}

impl Lineage {
    pub(super) const SETTINGS: [&str; 2] = ["version", "migrate"];

    pub(super) fn read(settings: &[MetaNameValue]) -> syn::Result<Self> {
        let [version, migrate] = Self::SETTINGS.map(|name| {
            let mut named = settings.iter().filter(|it| it.path.is_ident(name));
            match (named.next(), named.next()) {
                (_, Some(again)) => Err(Error::new_spanned(again, "this is given twice")),
                (first, None) => Ok(first),
            }
        });
        let number = |setting: &MetaNameValue| {
            let number = syn::parse_str::<syn::LitInt>(&tidy(&setting.value));
            let number = number.and_then(|it| it.base10_parse()).ok().filter(|&it: &u32| it > 0);
            let message = format!("`version` is a number from 1 to {}", u32::MAX);
            number.ok_or_else(|| Error::new_spanned(setting, message))
        };
        let (version, migrate) = (version?.map(number).transpose()?, migrate?);
        match migrate {
            Some(setting) if version.is_none_or(|number| number == 1) => Err(Error::new_spanned(
                setting,
                "`migrate` needs a `version` above 1 beside it, as in `version = 2`",
            )),
            _ => Ok(Self { version, migrate: migrate.map(|it| it.value.clone()) }),
        }
    }
}
