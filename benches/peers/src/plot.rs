//! Draws figures as dots on a logarithmic axis: a line for each row, a colour for each series.

use crate::report::figure;
use crate::tally::Spread;
use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use std::path::Path;

/// They stay apart for colour-blind readers.
const COLOURS: [RGBColor; 5] = [
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
    RGBColor(90, 90, 90),
];
const FONT: (&str, u32) = ("sans-serif", 15);
const WIDTH: u32 = 760;
const LABELS_WIDTH: u32 = 220;
/// The height of what is not rows: the title, the legend and the axis.
const FRAME_HEIGHT: u32 = 125;

pub struct Plot {
    title: &'static str,
    unit: &'static str,
    series: Vec<&'static str>,
    rows: Vec<String>,
    /// Each with the positions of its row and its series.
    dots: Vec<(usize, usize, Spread)>,
}

impl Plot {
    pub fn new(title: &'static str, unit: &'static str, series: &[&'static str]) -> Self {
        Self { title, unit, series: series.to_vec(), rows: Vec::new(), dots: Vec::new() }
    }

    pub fn add(&mut self, row: &str, series: &str, spread: Spread) {
        let series = self.series.iter().position(|it| *it == series).expect("one of its series");
        let row = self.rows.iter().position(|it| it == row).unwrap_or_else(|| {
            self.rows.push(row.into());
            self.rows.len() - 1
        });
        self.dots.extend(spread.median.is_finite().then_some((row, series, spread)));
    }

    pub fn is_empty(&self) -> bool {
        self.dots.is_empty()
    }

    pub fn draw(&self, path: &Path) -> Result<()> {
        let rows = self.rows.len();
        let lanes = self.series.len() + 1;
        let height = FRAME_HEIGHT + 14 * (rows * lanes) as u32;
        let page = SVGBackend::new(path, (WIDTH, height)).into_drawing_area();
        page.fill(&WHITE)?;
        page.draw(&Text::new(self.title, (12, 12), (FONT.0, 19)))?;
        let beside = TextStyle::from(FONT).pos(Pos::new(HPos::Left, VPos::Center));
        for ((name, colour), x) in
            self.series.iter().zip(COLOURS).zip((LABELS_WIDTH..).step_by(110))
        {
            page.draw(&Circle::new((x as i32 + 5, 50), 5, colour.filled()))?;
            page.draw(&Text::new(*name, (x as i32 + 16, 50), &beside))?;
        }

        let extremes = Spread::of(self.dots.iter().flat_map(|(.., it)| [it.low, it.high]));
        // The axis counts powers of ten, and leaves room for the last figure.
        let first = extremes.low.log10().floor();
        let last = (extremes.high.log10() + 0.25).ceil();
        let mut chart = ChartBuilder::on(&page)
            .margin_top(66)
            .margin_left(LABELS_WIDTH)
            .margin_right(30)
            .x_label_area_size(50)
            .build_cartesian_2d(first..last, -(rows as f64)..0.0)?;
        let mut mesh = chart.configure_mesh();
        mesh.disable_y_mesh().x_desc(self.unit).label_style(FONT).x_max_light_lines(0);
        mesh.x_labels((last - first) as usize + 1);
        mesh.x_label_formatter(&|power| 10_f32.powi(power.round() as i32).to_string()).draw()?;

        let area = chart.plotting_area();
        for (row, name) in (0..).map(f64::from).zip(&self.rows) {
            let y = |offset: f64| area.map_coordinate(&(first, -row - offset)).1;
            page.draw(&Text::new(name.as_str(), (12, y(0.5)), &beside))?;
            page.draw(&PathElement::new(
                [(12, y(0.0)), (WIDTH as i32 - 30, y(0.0))],
                BLACK.mix(0.2),
            ))?;
        }
        for &(row, series, Spread { low, median, high }) in &self.dots {
            let y = -(row as f64) - (series + 1) as f64 / lanes as f64;
            let colour = COLOURS[series];
            let label = Text::new(figure(median), (9, 0), beside.color(&COLOURS[series]));
            let [low, median, high] = [low, median, high].map(f64::log10);
            area.draw(&PathElement::new([(low, y), (high, y)], colour.stroke_width(2)))?;
            area.draw(&Circle::new((median, y), 5, colour.filled()))?;
            area.draw(&(EmptyElement::at((high, y)) + label))?;
        }
        Ok(page.present()?)
    }
}
