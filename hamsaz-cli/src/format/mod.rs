//! The forms in which `explain` prints plans.

mod dot;
mod drawing;
mod edge;
mod html;
mod json;

use crate::plans::Object;
use clap::ValueEnum;
use hamsaz_core::plan::{summary, text};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    /// A summary and a table, then each witness
    Text,
    /// For programs; its shape is versioned
    Json,
    /// For Graphviz
    Dot,
    /// One self-contained page, with the graph drawn
    Html,
}

impl Format {
    /// If any `updates` are named, text is about them alone.
    pub fn render(self, objects: &[&Object], updates: &[String]) -> String {
        match self {
            Self::Text => {
                objects.iter().map(|object| as_text(object, updates)).collect::<Vec<_>>().join("\n")
            }
            Self::Json => json::render(objects),
            Self::Dot => dot::render(objects),
            Self::Html => html::render(objects),
        }
    }
}

fn as_text(object: &Object, updates: &[String]) -> String {
    let plan = &object.plan;
    let is_chosen = |method| {
        updates.is_empty() || updates.iter().any(|name| name == plan.report().name(method))
    };
    let summary = text::indented(&summary::lines(plan));
    let details = text::about(plan, &is_chosen);
    visible(&format!("{} at {}\n{summary}\n{details}", object.title(), object.place()))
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
