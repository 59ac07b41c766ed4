//! Line and bar charts with error bars, as SVG.

use std::ops::Range;

use dedn_model::Estimate;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use crate::figure;

const INK: RGBColor = RGBColor(0x3b, 0x44, 0x53);
const GRID: RGBColor = RGBColor(0xe8, 0xeb, 0xf0);
const FONT: (&str, u32) = ("sans-serif", 15);

/// About how wide a character of [`FONT`] is, in pixels. SVG leaves the choice of font to the reader.
const CHARACTER: i32 = 7;

/// The default algorithm, then the paper's four distributed ones, then their centralised twins in
/// lighter shades of the same hues.
const COLOURS: [u32; 9] = [
    0x111827, 0x1d63d8, 0xd9480f, 0x1a8a4a, 0x8b3fc9, 0x8fb8f5, 0xf7b183, 0x8fd4a8, 0xcfa9ee,
];

/// What the horizontal axis shows.
#[derive(Clone, Debug)]
pub enum Scale {
    Linear,
    /// Of the positive values only.
    Logarithmic,
    /// Groups of bars, at 0, 1, 2 and so on.
    Groups(Vec<String>),
}

pub struct Series {
    pub name: String,
    /// Its place in [`COLOURS`].
    pub colour: usize,
    pub points: Vec<(f64, Estimate)>,
}

pub struct Chart {
    pub size: (u32, u32),
    pub x_label: String,
    pub y_label: String,
    pub scale: Scale,
    /// Each point gets a dot and its error bar.
    pub marked: bool,
    pub series: Vec<Series>,
}

/// A linear axis with chosen, labelled ticks.
struct Axis {
    span: RangedCoordf64,
    ticks: Vec<(f64, String)>,
}

impl Axis {
    fn linear(span: Range<f64>) -> Self {
        let span = RangedCoordf64::from(if span.is_empty() {
            span.start..span.start + 1.0
        } else {
            span
        });
        Self {
            ticks: span
                .key_points(7)
                .into_iter()
                .map(|at| (at, tick(at)))
                .collect(),
            span,
        }
    }

    /// `span` holds logarithms. Ticks are at 1, 2 and 5, or where that is too many at powers of ten.
    fn logarithmic(span: Range<f64>) -> Self {
        let leads: &[f64] = if span.end - span.start < 3.0 {
            &[1.0, 2.0, 5.0]
        } else {
            &[1.0]
        };
        let powers =
            (span.start.floor() as i32..=span.end.ceil() as i32).map(|power| 10_f64.powi(power));
        let values = powers.flat_map(|power| leads.iter().map(move |lead| lead * power));
        let ticks = values
            .map(|value| (value.log10(), tick(value)))
            .filter(|tick| span.contains(&tick.0))
            .collect();
        Self {
            span: span.into(),
            ticks,
        }
    }
}

fn tick(value: f64) -> String {
    let text = figure(value, 4);
    match text.contains('.') && !text.contains('e') {
        true => text.trim_end_matches('0').trim_end_matches('.').into(),
        false => text.replace(".000e", "e"),
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        self.span.map(value, limit)
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        self.ticks.iter().map(|tick| tick.0).collect()
    }

    fn range(&self) -> Range<f64> {
        self.span.range()
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        self.ticks
            .iter()
            .find(|tick| tick.0 == *value)
            .map(|tick| tick.1.clone())
            .unwrap_or_default()
    }
}

/// At most `most` characters, and none that XML forbids.
pub(super) fn shortened(text: &str, most: usize) -> String {
    let legal = text
        .chars()
        .filter(|c| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}'));
    match text.chars().count() > most {
        true => legal.take(most.saturating_sub(1)).chain(['…']).collect(),
        false => legal.collect(),
    }
}

impl Series {
    fn colour(&self) -> RGBColor {
        let [_, red, green, blue] = COLOURS[self.colour % COLOURS.len()].to_be_bytes();
        RGBColor(red, green, blue)
    }
}

type Area<'a> = DrawingArea<SVGBackend<'a>, plotters::coord::Shift>;
type Drawn<T> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

impl Chart {
    pub fn svg(&self) -> Result<String, super::RenderError> {
        let mut svg = String::new();
        self.draw(SVGBackend::with_string(&mut svg, self.size).into_drawing_area())
            .map_err(super::RenderError::new)?;
        Ok(svg)
    }

    /// The points that can be drawn, at their places on the horizontal axis.
    fn points<'a>(
        &'a self,
        series: &'a Series,
    ) -> impl Iterator<Item = (f64, Estimate)> + Clone + 'a {
        let place = |x: f64| {
            if matches!(self.scale, Scale::Logarithmic) {
                x.log10()
            } else {
                x
            }
        };
        let placed = series.points.iter().map(move |&(x, y)| (place(x), y));
        placed.filter(|(x, y)| (x + y.mean + y.error).is_finite())
    }

    fn axes(&self) -> (Axis, Axis) {
        let points = || self.series.iter().flat_map(|series| self.points(series));
        let first = points()
            .map(|point| point.0)
            .reduce(f64::min)
            .unwrap_or(0.0);
        let last = points().map(|point| point.0).fold(first, f64::max);
        let margin = if last > first {
            0.02 * (last - first)
        } else {
            0.5
        };
        let x = match &self.scale {
            Scale::Linear => Axis::linear(first - margin..last + margin),
            Scale::Logarithmic => Axis::logarithmic(first - margin..last + margin),
            Scale::Groups(names) => {
                let room = (self.size.0 as usize - 80) / names.len().max(1) / CHARACTER as usize;
                let ticks = (0..)
                    .map(f64::from)
                    .zip(names.iter().map(|name| shortened(name, room)))
                    .collect();
                Axis {
                    span: (-0.5..names.len().max(1) as f64 - 0.5).into(),
                    ticks,
                }
            }
        };
        (
            x,
            Axis::linear(0.0..1.06 * points().map(|(_, y)| y.mean + y.error).fold(0.0, f64::max)),
        )
    }

    /// Draws the legend in rows along the top, and returns its height.
    fn legend(&self, area: &Area) -> Drawn<i32> {
        let (mut x, mut y) = (70, 8);
        for series in &self.series {
            let name = shortened(&series.name, 28);
            let width = 36 + CHARACTER * name.chars().count() as i32;
            if x + width > self.size.0 as i32 {
                (x, y) = (70, y + 18);
            }
            area.draw(&Rectangle::new(
                [(x, y), (x + 11, y + 11)],
                series.colour().filled(),
            ))?;
            area.draw(&Text::new(
                name,
                (x + 15, y + 1),
                FONT.into_font().color(&INK),
            ))?;
            x += width;
        }
        Ok(y + 22)
    }

    fn draw(&self, area: Area) -> Drawn<()> {
        area.fill(&WHITE)?;
        let (x, y) = self.axes();
        let mut chart = ChartBuilder::on(&area)
            .margin_top(self.legend(&area)?)
            .margin_right(16)
            .x_label_area_size(44)
            .y_label_area_size(68)
            .build_cartesian_2d(x, y)?;
        (chart
            .configure_mesh()
            .disable_x_mesh()
            .light_line_style(TRANSPARENT)
            .bold_line_style(GRID))
        .axis_style(INK.mix(0.4))
        .label_style(FONT.into_font().color(&INK))
        .x_desc(&self.x_label)
        .y_desc(&self.y_label)
        .draw()?;
        let width = 0.84 / self.series.len() as f64;
        for (place, series) in (0..).map(f64::from).zip(&self.series) {
            let (colour, grouped) = (series.colour(), matches!(self.scale, Scale::Groups(_)));
            let shift = if grouped {
                (place + 0.5) * width - 0.42
            } else {
                0.0
            };
            let points = self.points(series).map(|(x, y)| (x + shift, y));
            if grouped {
                let bar =
                    |(x, y): (f64, Estimate)| [(x - 0.45 * width, 0.0), (x + 0.45 * width, y.mean)];
                chart.draw_series(
                    points
                        .clone()
                        .map(|point| Rectangle::new(bar(point), colour.filled())),
                )?;
            } else {
                chart.draw_series(LineSeries::new(
                    points.clone().map(|(x, y)| (x, y.mean)),
                    colour.stroke_width(2),
                ))?;
            }
            let (ink, cap) = if grouped { (INK, 4) } else { (colour, 6) };
            let marked = points.filter(|(_, y)| self.marked && (y.error > 0.0 || !grouped));
            chart.draw_series(marked.map(|(x, Estimate { mean, error })| {
                ErrorBar::new_vertical(
                    x,
                    (mean - error).max(0.0),
                    mean,
                    mean + error,
                    ink.filled(),
                    cap,
                )
            }))?;
        }
        area.present()
    }
}
