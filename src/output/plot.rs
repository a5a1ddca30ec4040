//! Line and scatter plots, as SVG.

use super::Folder;
use crate::Result;
use plotters::prelude::*;
use std::io::{self, Write};

#[derive(Clone, Debug, Default)]
pub(crate) struct Series {
    pub name: String,
    pub points: Vec<(f64, f64)>,
    /// Marks alone, with no line through them.
    pub is_scattered: bool,
}

/// Points that are not finite, or not positive on a logarithmic axis, are left out.
#[derive(Clone, Debug, Default)]
pub(crate) struct Plot {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub log_x: bool,
    pub log_y: bool,
    pub series: Vec<Series>,
}

impl Folder {
    pub fn plot(&self, name: &str, plot: &Plot) -> Result<()> {
        self.write(name, |file| file.write_all(plot.svg()?.as_bytes()))
    }
}

impl Plot {
    /// On linear axes.
    pub fn new(title: &str, x_label: &str, y_label: &str, series: Vec<Series>) -> Self {
        Self { title: title.into(), x_label: x_label.into(), y_label: y_label.into(), series, ..Self::default() }
    }

    pub fn svg(&self) -> io::Result<String> {
        let mut svg = String::new();
        self.draw(&mut svg).map_err(|error| io::Error::other(error.to_string()))?;
        Ok(svg)
    }

    fn draw(&self, svg: &mut String) -> std::result::Result<(), Box<dyn std::error::Error>> {
        let place = |value: f64, is_log| if is_log { value.log10() } else { value };
        let placed = |series: &Series| -> Vec<(f64, f64)> {
            let points = series.points.iter().map(|&(x, y)| (place(x, self.log_x), place(y, self.log_y)));
            points.filter(|(x, y)| x.is_finite() && y.is_finite()).collect()
        };
        let lines: Vec<_> = self.series.iter().map(placed).collect();
        let across = PlotAxis::around(lines.iter().flatten().map(|point| point.0), self.log_x);
        let up = PlotAxis::around(lines.iter().flatten().map(|point| point.1), self.log_y);

        let longest = self.series.iter().map(|series| series.name.chars().count()).max().unwrap_or(0);
        let sheet = SVGBackend::with_string(svg, (790 + 8 * longest as u32, 480)).into_drawing_area();
        sheet.fill(&WHITE)?;
        let (frame, legend) = sheet.split_horizontally(740);
        let mut chart = ChartBuilder::on(&frame)
            .caption(&self.title, ("sans-serif", 22))
            .margin(16)
            .x_label_area_size(50)
            .y_label_area_size(80)
            .build_cartesian_2d(across.clone(), up.clone())?;
        chart
            .configure_mesh()
            .bold_line_style(BLACK.mix(0.12))
            .light_line_style(TRANSPARENT)
            .label_style(("sans-serif", 17))
            .x_desc(&self.x_label)
            .y_desc(&self.y_label)
            .x_label_formatter(&|&x| across.label(x))
            .y_label_formatter(&|&y| up.label(y))
            .draw()?;
        for (index, (series, points)) in self.series.iter().zip(lines).enumerate() {
            let (red, green, blue) = colorous::CATEGORY10[index % 10].as_tuple();
            // Hollow marks tell series apart once the colours repeat.
            let colour = RGBColor(red, green, blue);
            let mark = if index / 10 % 2 == 0 { colour.filled() } else { colour.stroke_width(2) };
            if series.is_scattered || points.len() <= 60 {
                chart.draw_series(points.iter().map(|&point| Circle::new(point, 3, mark)))?;
            }
            if !series.is_scattered {
                chart.draw_series(LineSeries::new(points, colour.stroke_width(2)))?;
            }
            let y = 60 + 20 * index as i32;
            legend.draw(&Circle::new((6, y + 6), 5, mark))?;
            legend.draw(&Text::new(series.name.as_str(), (20, y), ("sans-serif", 17)))?;
        }
        Ok(sheet.present()?)
    }
}

/// An axis over values or their logarithms, with ticks at round values.
#[derive(Clone)]
struct PlotAxis {
    low: f64,
    high: f64,
    is_log: bool,
}

impl PlotAxis {
    fn around(places: impl Iterator<Item = f64> + Clone, is_log: bool) -> Self {
        let (low, high) = (places.clone().reduce(f64::min).unwrap_or(0.0), places.reduce(f64::max).unwrap_or(1.0));
        let margin = if high - low > 1e-6 * high.abs() {
            0.04 * (high - low)
        } else if high == 0.0 {
            0.1
        } else {
            0.1 * high.abs()
        };
        Self { low: low - margin, high: high + margin, is_log }
    }

    fn label(&self, place: f64) -> String {
        tick_text(if self.is_log { 10f64.powf(place) } else { place })
    }
}

impl Ranged for PlotAxis {
    type FormatOption = plotters::coord::ranged1d::DefaultFormatting;
    type ValueType = f64;

    fn map(&self, place: &f64, (start, end): (i32, i32)) -> i32 {
        start + (f64::from(end - start) * (place - self.low) / (self.high - self.low)).round() as i32
    }

    fn key_points<Hint: plotters::coord::ranged1d::KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        let span = self.high - self.low;
        match self.is_log {
            false => round_values(self.low, self.high),
            true if span < 1.0 => {
                round_values(10f64.powf(self.low), 10f64.powf(self.high)).into_iter().map(f64::log10).collect()
            }
            true => {
                let leads: &[f64] = if span < 3.0 { &[1.0, 2.0, 5.0] } else { &[1.0] };
                let decades = (self.low.floor() as i32..=self.high.ceil() as i32).step_by(span as usize / 12 + 1);
                let ticks = decades.flat_map(|decade| leads.iter().map(move |lead| f64::from(decade) + lead.log10()));
                ticks.filter(|tick| self.range().contains(tick)).collect()
            }
        }
    }

    fn range(&self) -> std::ops::Range<f64> {
        self.low..self.high
    }
}

/// The multiples of 1, 2 or 5 times a power of ten that cut a range into at most eight steps.
fn round_values(low: f64, high: f64) -> Vec<f64> {
    let least = (high - low) / 8.0;
    let steps = [1.0, 2.0, 5.0, 10.0].map(|lead| lead * 10f64.powf(least.log10().floor()));
    let step = steps.into_iter().find(|&step| step >= least).unwrap_or(least);
    ((low / step).ceil() as i64..=(high / step).floor() as i64).map(|count| count as f64 * step).collect()
}

/// A value to four figures, without trailing zeros.
pub(super) fn tick_text(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e5).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}
