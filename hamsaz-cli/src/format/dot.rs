//! Plans as one Graphviz graph, with a cluster for each type.

use super::edge::{Edge, Kind};
use super::visible;
use crate::plans::Object;
use hamsaz_core::plan::{MethodId, text};

pub fn render(objects: &[&Object]) -> String {
    let clusters: String =
        objects.iter().enumerate().map(|(number, object)| cluster(number, object)).collect();
    format!("digraph plans {{\n  node [shape=box, style=\"rounded,filled\"];\n{clusters}}}\n")
}

fn cluster(number: usize, object: &Object) -> String {
    let report = object.plan.report();
    let table = object.plan.coordinated();
    let node = |method: MethodId| format!("t{number}_{}", method.index());
    let title = format!("{} at {}", object.title(), object.place());
    let mut lines = vec![format!("label={}", quoted(&title))];
    for method in table.methods() {
        let fill = if table.is_free(method) { "palegreen" } else { "mistyrose" };
        let label = quoted(&text::signature(report, method));
        lines.push(format!("{} [label={label}, fillcolor={fill}]", node(method)));
    }
    for edge in Edge::all(report) {
        let style = match edge.kind {
            Kind::Conflict => "dir=none, color=firebrick, penwidth=2",
            Kind::KeyedConflict => "dir=none, color=darkorange",
            Kind::Dependency => "style=dashed, color=steelblue",
        };
        let from = node(edge.from);
        let to = node(edge.to);
        let label = quoted(&edge.condition);
        // Graphviz reads the backslashes of a tooltip twice.
        let tooltip = quoted(&visible(&edge.tooltip()).replace('\\', r"\\"));
        lines.push(format!("{from} -> {to} [{style}, label={label}, tooltip={tooltip}]"));
    }
    format!("  subgraph cluster_{number} {{\n    {};\n  }}\n", lines.join(";\n    "))
}

/// Graphviz gives a meaning to HTML entities as well as to backslashes.
fn quoted(text: &str) -> String {
    let escaped = visible(text).replace('\\', r"\\").replace('&', "&amp;").replace('"', "\\\"");
    format!("\"{}\"", escaped.replace('\n', r"\n"))
}
