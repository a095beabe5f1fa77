//! The forms in which `explain` prints plans.

mod dot;
mod drawing;
mod edge;
mod html;
mod json;

use crate::plans::Object;
use clap::ValueEnum;

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    /// A table, then each witness
    Text,
    /// For programs; its shape is versioned
    Json,
    /// For Graphviz
    Dot,
    /// One self-contained page, with the graph drawn
    Html,
}

impl Format {
    pub fn render(self, objects: &[&Object]) -> String {
        match self {
            Self::Text => objects.iter().map(|object| text(object)).collect::<Vec<_>>().join("\n"),
            Self::Json => json::render(objects),
            Self::Dot => dot::render(objects),
            Self::Html => html::render(objects),
        }
    }
}

fn text(object: &Object) -> String {
    visible(&format!("{} at {}\n{:#}", object.title(), object.place(), object.plan))
}

/// Spells out control characters, which a terminal would obey and Graphviz would choke on.
fn visible(text: &str) -> String {
    let mut shown = String::new();
    for character in text.chars() {
        match character.is_control() && character != '\n' {
            true => shown.extend(character.escape_default()),
            false => shown.push(character),
        }
    }
    shown
}
