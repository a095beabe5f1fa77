//! Names marked items without their modules.

use crate::lower::source::Source;
use crate::lower::tokens::name_of;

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
        let (own, earlier) = (name(source), self.met.iter().take_while(|&&it| it != source));
        match earlier.filter(|&&it| name(it) == own).count() {
            0 => own,
            namesakes => format!("{own}#{}", namesakes + 1),
        }
    }
}
