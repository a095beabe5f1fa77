//! Names marked items without their modules.

use crate::lower::mentions::item_key;
use crate::lower::source::{Impl, Source};
use crate::lower::tokens::{bare_type, name_of, type_arguments};

/// An item goes by its own name. Those that share one are numbered in the order that they are met.
pub struct Labels<'s> {
    pub sources: &'s [Source],
    met: Vec<usize>,
}

impl<'s> Labels<'s> {
    pub fn new(sources: &'s [Source]) -> Self {
        Self { sources, met: Vec::new() }
    }

    /// The sources that have a label, in the order that they got it.
    pub fn met(&self) -> &[usize] {
        &self.met
    }

    pub fn of(&mut self, source: usize) -> String {
        if !self.met.contains(&source) {
            self.met.push(source);
        }
        let name = |source: usize| self.sources[source].ident().map(name_of).unwrap_or_default();
        let own = name(source);
        let earlier = self.met.iter().take_while(|&&it| it != source);
        match earlier.filter(|&&it| name(it) == own).count() {
            0 => own,
            namesakes => format!("{own}#{}", namesakes + 1),
        }
    }

    /// `<Money as Add<&Money>>`, for the impl of a trait that a source defines.
    pub fn of_impl(&mut self, source: usize, block: &Impl, of_trait: &syn::Path) -> String {
        let self_type = self.of_type(source, &block.self_type);
        format!("<{self_type} as {}>", self.of_path(source, of_trait))
    }

    fn of_type(&mut self, source: usize, of: &syn::Type) -> String {
        match bare_type(of) {
            syn::Type::Path(written) => self.of_path(source, &written.path),
            syn::Type::Reference(to) => {
                let sign = if to.mutability.is_some() { "&mut " } else { "&" };
                format!("{sign}{}", self.of_type(source, &to.elem))
            }
            syn::Type::Tuple(tuple) => format!("({})", self.of_types(source, &tuple.elems)),
            syn::Type::Slice(slice) => format!("[{}]", self.of_type(source, &slice.elem)),
            syn::Type::Array(array) => format!("[{}; _]", self.of_type(source, &array.elem)),
            _ => "_".to_owned(),
        }
    }

    fn of_types<'t>(
        &mut self,
        source: usize,
        types: impl IntoIterator<Item = &'t syn::Type>,
    ) -> String {
        types.into_iter().map(|of| self.of_type(source, of)).collect::<Vec<_>>().join(", ")
    }

    fn of_path(&mut self, source: usize, path: &syn::Path) -> String {
        let Some(last) = path.segments.last() else { return String::new() };
        let marked = self.sources[source].names.get(&item_key(path));
        let name = marked.map_or_else(|| name_of(&last.ident), |&item| self.of(item));
        match self.of_types(source, type_arguments(&last.arguments)) {
            arguments if arguments.is_empty() => name,
            arguments => format!("{name}<{arguments}>"),
        }
    }
}
