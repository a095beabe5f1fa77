//! Draws a plan as SVG. The updates sit on a circle, where no edge passes through a third one.

use super::edge::{Edge, Kind};
use hamsaz_core::plan::{MethodId, Plan};
use maud::{Markup, html};
use std::f64::consts::{PI, TAU};
use std::fmt;

const NODE_RADIUS: f64 = 8.0;
/// The least distance between neighbours on the circle.
const SPACING: f64 = 44.0;
/// How far loops reach out of the circle, and so where labels start.
const LOOP_REACH: f64 = 38.0;
/// The size of a character in the labels' monospace font.
const CHARACTER_WIDTH: f64 = 8.6;
const LINE_HEIGHT: f64 = 20.0;
/// With more updates, level labels would overlap at the top and bottom, so they radiate.
const MOST_LEVEL_LABELS: usize = 12;

/// Each edge links to the element whose id is `anchor` of its position in `edges`.
pub fn draw(plan: &Plan, edges: &[Edge], anchor: impl Fn(usize) -> String) -> Markup {
    let circle = Circle::new(plan.table().methods().len());
    let methods = plan.table().methods();
    let labels: Vec<_> = methods.map(|method| Label::new(plan, edges, &circle, method)).collect();
    let reach = |coordinate: fn(Point) -> f64| {
        let ends = labels.iter().map(|label| coordinate(label.end).abs());
        (ends.fold(circle.radius + LOOP_REACH, f64::max) + LINE_HEIGHT).ceil()
    };
    let x = reach(|point| point.x);
    let y = reach(|point| point.y);
    let coordinated = plan.coordinated();
    html! {
        svg.graph viewBox={ (-x) " " (-y) " " (2.0 * x) " " (2.0 * y) } width=(2.0 * x)
            aria-label={ "The conflicts and dependencies of " (plan.report().object) } {
            @for (index, edge) in edges.iter().enumerate() {
                @let path = circle.path(edge);
                a.edge.(edge.kind.class()).{ "at" (edge.from.0) }.{ "at" (edge.to.0) }
                    href={ "#" (anchor(index)) } {
                    title { (edge.tooltip()) }
                    path.grip d=(path) {}
                    path.line d=(path) {}
                }
            }
            @for (method, label) in plan.table().methods().zip(&labels) {
                @let centre = circle.centre(method);
                g.update.{ "update" (method.0) }.free[coordinated.is_free(method)] tabindex="0" {
                    circle cx=(centre.x.round()) cy=(centre.y.round()) r=(NODE_RADIUS) {}
                    text text-anchor=(label.anchor)
                        transform={ "translate(" (label.start) ") rotate(" (label.degrees) ")" } {
                        (plan.report().name(method))
                    }
                }
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Point {
    x: f64,
    y: f64,
}

impl Point {
    const ORIGIN: Self = Self { x: 0.0, y: 0.0 };

    fn moved(self, angle: f64, distance: f64) -> Self {
        Self { x: self.x + distance * angle.cos(), y: self.y + distance * angle.sin() }
    }

    fn angle_to(self, other: Self) -> f64 {
        (other.y - self.y).atan2(other.x - self.x)
    }
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.1},{:.1}", self.x, self.y)
    }
}

struct Circle {
    updates: usize,
    radius: f64,
}

impl Circle {
    fn new(updates: usize) -> Self {
        let count = updates as f64;
        Self { updates, radius: (count * SPACING / TAU).max((30.0 * count).min(170.0)) }
    }

    /// Clockwise from the left.
    fn angle(&self, method: MethodId) -> f64 {
        PI + TAU * f64::from(method.0) / self.updates as f64
    }

    fn centre(&self, method: MethodId) -> Point {
        Point::ORIGIN.moved(self.angle(method), self.radius)
    }

    fn path(&self, edge: &Edge) -> String {
        let from = self.centre(edge.from);
        let to = self.centre(edge.to);
        let is_dependency = edge.kind == Kind::Dependency;
        if edge.from == edge.to {
            let outward = self.angle(edge.from);
            let (spread, pull) = if is_dependency { (0.75, 58.0) } else { (0.65, 38.0) };
            let [start, out, back, end] =
                [(-spread, NODE_RADIUS), (-spread, pull), (spread, pull), (spread, NODE_RADIUS)]
                    .map(|(turn, distance)| from.moved(outward + turn, distance));
            format!("M{start} C{out} {back} {end}")
        } else if is_dependency {
            // It bends, to stay clear of a conflict and of the opposite dependency.
            let middle = Point { x: (from.x + to.x) / 2.0, y: (from.y + to.y) / 2.0 };
            let bend = middle.moved(from.angle_to(to) + PI / 2.0, 26.0);
            format!("M{from} Q{bend} {}", to.moved(to.angle_to(bend), NODE_RADIUS + 1.0))
        } else {
            format!("M{from} L{to}")
        }
    }
}

/// Where an update's name goes: outside the circle, and never upside down.
struct Label {
    start: Point,
    end: Point,
    degrees: f64,
    anchor: &'static str,
}

impl Label {
    fn new(plan: &Plan, edges: &[Edge], circle: &Circle, method: MethodId) -> Self {
        let outward = circle.angle(method);
        let has_loop = edges.iter().any(|edge| edge.from == method && edge.to == method);
        let gap = if has_loop { LOOP_REACH + 6.0 } else { 2.4 * NODE_RADIUS };
        let start = circle.centre(method).moved(outward, gap);
        let (anchor, side) = if outward.cos() < 0.0 { ("end", PI) } else { ("start", 0.0) };
        let level = circle.updates <= MOST_LEVEL_LABELS;
        let direction = if level { side } else { outward };
        let width = CHARACTER_WIDTH * plan.report().name(method).chars().count() as f64;
        Self {
            start,
            end: start.moved(direction, width),
            degrees: (direction - side).to_degrees().round(),
            anchor: if level && outward.cos().abs() < 0.1 { "middle" } else { anchor },
        }
    }
}
