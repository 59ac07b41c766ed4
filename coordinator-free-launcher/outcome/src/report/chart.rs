//! Line and bar charts with error bars, as SVG.

use dedn_model::Estimate;
use minijinja::{Value, context};
use plotters::prelude::*;

use super::axis::Axis;
use super::{error::RenderError, text::shortened};

const INK: RGBColor = RGBColor(0x3b, 0x44, 0x53);
const GRID: RGBColor = RGBColor(0xe8, 0xeb, 0xf0);
const FONT: (&str, u32) = ("sans-serif", 15);

/// Near-black, four hues, a fifth, and then lighter shades of the four. Taken in order, they give the
/// default algorithm black, and each centralised algorithm the hue of its distributed twin.
const PALETTE: [u32; 10] = [
    0x111827, 0x1d63d8, 0xd9480f, 0x1a8a4a, 0x8b3fc9, 0x0e9aa7, 0x8fb8f5, 0xf7b183, 0x8fd4a8,
    0xcfa9ee,
];

/// The width of a chart that spans the page, in pixels, as are the sizes below.
pub(super) const PAGE_WIDTH: u32 = 1200;

/// Tall enough to tell the lines of all the algorithms apart.
const DEFAULT_HEIGHT: u32 = 380;

/// About how wide a character of [`FONT`] is. SVG leaves the choice of font to the reader.
const CHARACTER_WIDTH: i32 = 7;

/// The room around the plot, for the ticks' labels and the axes' names.
const LEFT_MARGIN: i32 = 68;
const RIGHT_MARGIN: i32 = 16;
const BOTTOM_MARGIN: i32 = 44;

/// About what the left and right margins take together from the labels of groups.
const SIDE_MARGINS: usize = 80;

/// The legend starts above the plot's left edge.
const LEGEND_CORNER: (i32, i32) = (70, 8);
const LEGEND_ROW_HEIGHT: i32 = 18;

/// The side of the coloured square in a legend's entry, which is as tall as a capital letter.
const SWATCH: i32 = 11;

/// Between a swatch and its name, and under the legend.
const LEGEND_PADDING: i32 = 4;

/// What an entry takes besides its name: the swatch, and the space that sets off the next entry.
const LEGEND_ENTRY_WIDTH: i32 = 36;

/// A longer name is cut, so that one entry fits across the narrowest chart.
const LEGEND_CHARACTERS: usize = 28;

/// What an axis extends past the data by, as a share, so that no mark is cut at an edge.
const X_PADDING: f64 = 0.02;
const Y_STRETCH: f64 = 1.06;

/// The share of its unit of the axis that a group of bars takes, and of its slot that a bar takes.
/// The rest shows where one ends and the next begins.
const GROUP_WIDTH: f64 = 0.84;
const BAR_WIDTH: f64 = 0.9;

/// The width of an error bar's caps. Bars can be narrow, so theirs are too.
const BAR_CAP: u32 = 4;
const LINE_CAP: u32 = 6;

/// What the horizontal axis shows.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Scale {
    /// Lines over numbers.
    Linear,
    /// Lines over the logarithms of numbers. Those that are not positive are left out.
    Logarithmic,
    /// Named groups of bars, at 0, 1, 2 and so on.
    Groups(Vec<String>),
}

/// One of the report's colours.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Colour(RGBColor);

impl Colour {
    pub(super) const BLUE: Self = Self::nth(1);
    pub(super) const LIGHT_ORANGE: Self = Self::nth(7);

    /// The colour at this place in the palette, which repeats after ten.
    pub const fn nth(place: usize) -> Self {
        let [_, red, green, blue] = PALETTE[place % PALETTE.len()].to_be_bytes();
        Self(RGBColor(red, green, blue))
    }
}

/// One line, or one bar in each group.
#[non_exhaustive]
pub struct Series {
    name: String,
    colour: Colour,
    points: Vec<(f64, Estimate)>,
}

impl Series {
    /// Each point is a value on the horizontal axis, and what was measured there.
    pub fn new(name: impl Into<String>, colour: Colour, points: Vec<(f64, Estimate)>) -> Self {
        Self {
            name: name.into(),
            colour,
            points,
        }
    }
}

/// Some series over one pair of axes. The vertical axis starts at 0.
#[non_exhaustive]
pub struct Chart {
    /// Width and height.
    pub(super) size: (u32, u32),
    /// Each point gets a dot and its error bar.
    pub(super) marks_points: bool,
    x_label: String,
    y_label: String,
    scale: Scale,
    series: Vec<Series>,
}

type Area<'a> = DrawingArea<SVGBackend<'a>, plotters::coord::Shift>;
type Plot<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Axis, Axis>>;
type DrawResult<T> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

impl Chart {
    /// A chart as wide as the page, with error bars.
    pub fn new(x_label: &str, y_label: &str, scale: Scale, series: Vec<Series>) -> Self {
        Self {
            size: (PAGE_WIDTH, DEFAULT_HEIGHT),
            marks_points: true,
            x_label: x_label.into(),
            y_label: y_label.into(),
            scale,
            series,
        }
    }

    /// The chart as an SVG document.
    pub fn svg(&self) -> Result<String, RenderError> {
        let mut svg = String::new();
        let area = SVGBackend::with_string(&mut svg, self.size).into_drawing_area();
        self.draw(area).map_err(RenderError::new)?;
        Ok(svg)
    }

    /// The chart for a template. Plotters has escaped the text in it.
    pub(super) fn view(&self, title: &str) -> Result<Value, RenderError> {
        Ok(context! { title, svg => Value::from_safe_string(self.svg()?) })
    }

    /// The points that can be drawn, at their places on the horizontal axis.
    fn points(&self, series: &Series) -> Vec<(f64, Estimate)> {
        let place = |x: f64| match self.scale {
            Scale::Logarithmic => x.log10(),
            Scale::Linear | Scale::Groups(_) => x,
        };
        let placed = series.points.iter().map(|&(x, y)| (place(x), y));
        placed
            .filter(|(x, y)| (x + y.mean + y.error).is_finite())
            .collect()
    }

    fn axes(&self) -> (Axis, Axis) {
        let points: Vec<_> = self
            .series
            .iter()
            .flat_map(|series| self.points(series))
            .collect();
        let left = points
            .iter()
            .map(|&(x, _)| x)
            .reduce(f64::min)
            .unwrap_or(0.0);
        let right = points.iter().map(|&(x, _)| x).fold(left, f64::max);
        let top = points
            .iter()
            .map(|(_, y)| y.mean + y.error)
            .fold(0.0, f64::max);
        // A lone value stands in the middle of an axis one unit long.
        let padding = if right > left {
            X_PADDING * (right - left)
        } else {
            0.5
        };
        let span = left - padding..right + padding;
        let x_axis = match &self.scale {
            Scale::Linear => Axis::linear(span),
            Scale::Logarithmic => Axis::logarithmic(span),
            Scale::Groups(names) => {
                let group_width = (self.size.0 as usize - SIDE_MARGINS) / names.len().max(1);
                let characters = group_width / CHARACTER_WIDTH as usize;
                Axis::categories(names.iter().map(|name| shortened(name, characters)))
            }
        };
        (x_axis, Axis::linear(0.0..Y_STRETCH * top))
    }

    /// Draws the legend in rows along the top, and returns its height.
    fn draw_legend(&self, area: &Area) -> DrawResult<i32> {
        let (mut x, mut y) = LEGEND_CORNER;
        for series in &self.series {
            let name = shortened(&series.name, LEGEND_CHARACTERS);
            let width = LEGEND_ENTRY_WIDTH + CHARACTER_WIDTH * name.chars().count() as i32;
            if x + width > self.size.0 as i32 {
                x = LEGEND_CORNER.0;
                y += LEGEND_ROW_HEIGHT;
            }
            let corners = [(x, y), (x + SWATCH, y + SWATCH)];
            area.draw(&Rectangle::new(corners, series.colour.0.filled()))?;
            let start = (x + SWATCH + LEGEND_PADDING, y + 1);
            area.draw(&Text::new(name, start, FONT.into_font().color(&INK)))?;
            x += width;
        }
        Ok(y + LEGEND_ROW_HEIGHT + LEGEND_PADDING)
    }

    fn draw(&self, area: Area) -> DrawResult<()> {
        area.fill(&WHITE)?;
        let legend_height = self.draw_legend(&area)?;
        let (x_axis, y_axis) = self.axes();
        let mut plot = ChartBuilder::on(&area)
            .margin_top(legend_height)
            .margin_right(RIGHT_MARGIN)
            .x_label_area_size(BOTTOM_MARGIN)
            .y_label_area_size(LEFT_MARGIN)
            .build_cartesian_2d(x_axis, y_axis)?;
        plot.configure_mesh()
            .disable_x_mesh()
            .light_line_style(TRANSPARENT)
            .bold_line_style(GRID)
            .axis_style(INK.mix(0.4))
            .label_style(FONT.into_font().color(&INK))
            .x_desc(&self.x_label)
            .y_desc(&self.y_label)
            .draw()?;
        for (slot, series) in self.series.iter().enumerate() {
            match self.scale {
                Scale::Groups(_) => self.draw_bars(&mut plot, series, slot)?,
                Scale::Linear | Scale::Logarithmic => self.draw_line(&mut plot, series)?,
            }
        }
        area.present()
    }

    fn draw_line(&self, plot: &mut Plot, series: &Series) -> DrawResult<()> {
        let Colour(colour) = series.colour;
        let points = self.points(series);
        let line = points.iter().map(|&(x, y)| (x, y.mean));
        plot.draw_series(LineSeries::new(line, colour.stroke_width(2)))?;
        self.draw_marks(plot, &points, colour, LINE_CAP)
    }

    /// Draws the bar that has this `slot` in each group, counted from the left.
    fn draw_bars(&self, plot: &mut Plot, series: &Series, slot: usize) -> DrawResult<()> {
        let slot_width = GROUP_WIDTH / self.series.len() as f64;
        let shift = (slot as f64 + 0.5) * slot_width - GROUP_WIDTH / 2.0;
        let half_width = BAR_WIDTH / 2.0 * slot_width;
        let mut points: Vec<_> = self
            .points(series)
            .into_iter()
            .map(|(x, y)| (x + shift, y))
            .collect();
        plot.draw_series(points.iter().map(|&(x, y)| {
            let corners = [(x - half_width, 0.0), (x + half_width, y.mean)];
            Rectangle::new(corners, series.colour.0.filled())
        }))?;
        // The top of a bar shows its mean, so a mark with no error would add nothing.
        points.retain(|(_, y)| y.error > 0.0);
        self.draw_marks(plot, &points, INK, BAR_CAP)
    }

    fn draw_marks(
        &self,
        plot: &mut Plot,
        points: &[(f64, Estimate)],
        colour: RGBColor,
        cap: u32,
    ) -> DrawResult<()> {
        if self.marks_points {
            plot.draw_series(points.iter().map(|&(x, Estimate { mean, error })| {
                let low = (mean - error).max(0.0);
                ErrorBar::new_vertical(x, low, mean, mean + error, colour.filled(), cap)
            }))?;
        }
        Ok(())
    }
}
