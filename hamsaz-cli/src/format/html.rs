//! Plans as one page that needs no script and no other file.

use super::drawing;
use super::edge::{Edge, Kind};
use crate::plans::Object;
use hamsaz_core::plan::{MethodId, Plan, summary, text};
use maud::{DOCTYPE, Markup, PreEscaped, html};

pub fn render(objects: &[&Object]) -> String {
    let most_updates = objects.iter().map(|object| object.plan.updates().count()).max();
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy"
                    content="default-src 'none'; style-src 'unsafe-inline'";
                title {
                    @if let [only] = objects { "Plan of " (only.name()) } @else { "Plans" }
                }
                style {
                    (PreEscaped(include_str!("page.css")))
                    @for update in 0..most_updates.unwrap_or(0) { (spotlight(update)) }
                }
            }
            body {
                svg.markers aria-hidden="true" {
                    marker #arrow viewBox="0 0 10 10" refX="9" refY="5" orient="auto"
                        markerUnits="userSpaceOnUse" markerWidth="10" markerHeight="10" {
                        path d="M0,1 L10,5 L0,9 z" {}
                    }
                }
                @if objects.len() > 1 {
                    nav {
                        @for (number, object) in objects.iter().enumerate() {
                            a href={ "#type" (number) } title=(object.place()) { (object.name()) (object.version_suffix()) }
                        }
                    }
                }
                @for (number, object) in objects.iter().enumerate() { (section(number, object)) }
                footer { (text::UNREACHABLE_STATES) }
            }
        }
    };
    page.into_string() + "\n"
}

/// The rule that fades other edges while an update is pointed at.
fn spotlight(update: usize) -> String {
    format!(
        ".graph:has(.update{update}:is(:hover, :focus)) .edge:not(.at{update}) {{ opacity: .07 }}\n"
    )
}

fn section(number: usize, object: &Object) -> Markup {
    let plan = &object.plan;
    let report = object.plan.report();
    let edges = Edge::all(report);
    let anchor = |edge: usize| format!("type{number}-edge{edge}");
    html! {
        section #{ "type" (number) } {
            h1 { "Plan of " (object.name()) (object.version_suffix()) }
            p.aside {
                (object.crate_name) ", " (object.place())
                @if let Some(reordering) = &report.reordering { ", " (text::mode(reordering.mode)) }
            }
            .columns {
                figure { (drawing::draw(plan, &edges, anchor)) (legend(plan)) }
                div {
                    dl { @for (label, line) in summary::lines(plan) { dt { (label) } dd { (line) } } }
                    (table(plan))
                    @for line in text::resolutions(report) { p.aside { "Order: " (line) } }
                    @for note in text::notes(plan) { p.aside { "Note: " (note) } }
                    @for (index, edge) in edges.iter().enumerate() { (card(&anchor(index), edge)) }
                }
            }
        }
    }
}

fn legend(plan: &Plan) -> Markup {
    let otherwise =
        if plan.report().reordering.is_some() { "runs under a permit" } else { "runs ordered" };
    let edges = [
        (Kind::Conflict, "always conflict"),
        (Kind::KeyedConflict, "conflict on equal arguments"),
        (Kind::Dependency, "depends on"),
    ];
    html! {
        figcaption.aside {
            @for (free, meaning) in [(true, "runs locally"), (false, otherwise)] {
                span {
                    svg.update.free[free] width="16" height="12" { circle cx="6" cy="6" r="5" {} }
                    (meaning)
                }
            }
            @for (kind, meaning) in edges {
                span {
                    svg.(kind.class()) width="34" height="12" { path.line d="M0,6 H28" {} }
                    (meaning)
                }
            }
            span { "Click an edge for its witness, or an update to see only its edges." }
        }
    }
}

fn table(plan: &Plan) -> Markup {
    let report = plan.report();
    let table = plan.table();
    let braces = |set: &Vec<MethodId>| format!("{{{}}}", report.names(set.iter().copied()));
    html! {
        table {
            tr { th { "Update" } th { "Runs" } th { "Conflicts with" } th { "Depends on" } }
            @for method in table.methods() {
                tr {
                    td { (text::signature(report, method)) }
                    td { (text::runs(plan, method)) }
                    td { @for cell in text::conflict_cells(plan, method) { div { (cell) } } }
                    td { @for on in table.dependencies_of(method) { div { (report.name(on)) } } }
                }
            }
        }
        @if !report.cliques.is_empty() {
            p.aside { "Maximal cliques:" @for clique in &report.cliques { " " (braces(clique)) } }
            p.aside { "Minimum cover: " (braces(&report.cover)) }
        }
    }
}

fn card(anchor: &str, edge: &Edge) -> Markup {
    html! {
        article.(edge.kind.class()) id=(anchor) {
            h2 { (edge.heading) }
            dl { @for (label, line) in &edge.reason { dt { (label) } dd { (line) } } }
        }
    }
}
