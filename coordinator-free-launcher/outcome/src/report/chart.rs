//! Line and bar charts with error bars, as SVG.

use dedn_model::Estimate;
use minijinja::{Value, context};
use plotters::prelude::*;

use super::axis::Axis;
use super::marks::{Area, Colour, DrawResult};
use super::{error::RenderError, text::shortened};

const INK: RGBColor = RGBColor(0x3b, 0x44, 0x53);
const GRID: RGBColor = RGBColor(0xe8, 0xeb, 0xf0);
const FONT: (&str, u32) = ("sans-serif", 15);

/// The width of a chart that spans the page, in pixels, as are the sizes below.
pub(super) const PAGE_WIDTH: u32 = 1200;

/// Tall enough to tell the lines of all the algorithms apart.
const DEFAULT_HEIGHT: u32 = 380;

/// A figure for a paper is drawn this wide and high, and says that it is as wide as one of two columns. Its text then
/// has 7 points.
const FIGURE_SIZE: (u32, u32) = (432, 330);
const COLUMN_INCHES: f64 = 3.5;

/// At least as wide as the usual characters of [`FONT`]. SVG leaves the choice of font to the reader.
const CHARACTER_WIDTH: u32 = 8;

/// The room for the name of an axis, and for that and the ticks' labels under the plot.
const NAME_MARGIN: u32 = 28;
const BOTTOM_MARGIN: u32 = 44;
const EDGE: u32 = 8;

/// An entry of the legend is a short line with its mark, and then its name. A longer name is cut, so that one entry fits
/// across the narrowest chart.
const LEGEND_ROW_HEIGHT: i32 = 18;
const LEGEND_LINE: i32 = 30;
const LEGEND_CHARACTERS: usize = 28;

/// What an axis extends past the data by, as a share, so that no mark is cut at an edge.
const X_PADDING: f64 = 0.03;
const STRETCH: f64 = 1.06;

/// The height of each bar's row, and how many such rows the name of a group takes.
const BAR_ROW: u32 = 11;
const NAME_ROWS: usize = 2;

/// The width of an error bar's caps.
const CAP: u32 = 6;

/// What the horizontal axis shows.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Scale {
    /// Lines over numbers.
    Linear,
    /// Lines over the logarithms of numbers. Those that are not positive are left out.
    Logarithmic,
    /// Named groups of bars, at 0, 1, 2 and so on. They are drawn under each other, so that any name fits.
    Groups(Vec<String>),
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

/// Some series over one pair of axes. That of the measurements starts at 0.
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

type Plot<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Axis, Axis>>;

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
        self.render(self.size).map(|(svg, _)| svg)
    }

    /// The same as a figure that fits one column of a paper.
    #[doc(hidden)]
    pub fn figure(&self) -> Result<String, RenderError> {
        let (svg, (width, height)) = self.render(FIGURE_SIZE)?;
        let inches = COLUMN_INCHES * f64::from(height) / f64::from(width);
        Ok(svg.replacen(
            &format!(r#"width="{width}" height="{height}""#),
            &format!(r#"width="{COLUMN_INCHES}in" height="{inches:.2}in""#),
            1,
        ))
    }

    /// With the size that it has come out at. Bars take the height that they need.
    fn render(&self, (width, height): (u32, u32)) -> Result<(String, (u32, u32)), RenderError> {
        let legend = self.legend(width);
        let top = legend
            .last()
            .map_or(0, |&(_, (_, y))| y + LEGEND_ROW_HEIGHT) as u32;
        let size = match &self.scale {
            Scale::Groups(names) => (
                width,
                top + BAR_ROW * (names.len() * self.group_rows()) as u32 + BOTTOM_MARGIN,
            ),
            Scale::Linear | Scale::Logarithmic => (width, height),
        };
        let mut svg = String::new();
        let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        self.draw(area, legend, top).map_err(RenderError::new)?;
        Ok((svg, size))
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

    fn group_rows(&self) -> usize {
        NAME_ROWS + self.series.len()
    }

    /// The axis of the points' places, and that of the measurements.
    fn axes(&self) -> (Axis, Axis) {
        let points = Vec::from_iter(self.series.iter().flat_map(|series| self.points(series)));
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
        let places = match &self.scale {
            Scale::Linear => Axis::linear(span),
            Scale::Logarithmic => Axis::logarithmic(span),
            Scale::Groups(names) => {
                Axis::bare(-((names.len().max(1) * self.group_rows()) as f64)..0.0)
            }
        };
        (places, Axis::linear(0.0..STRETCH * top))
    }

    /// Each series' name, and where its entry starts, in rows along the top of a chart this wide.
    fn legend(&self, width: u32) -> Vec<(String, (i32, i32))> {
        let (mut x, mut y) = (EDGE as i32, EDGE as i32);
        let entry = |series: &Series| {
            let name = shortened(&series.name, LEGEND_CHARACTERS);
            let length = LEGEND_LINE + (EDGE + text_width(&name)) as i32;
            if x + length > width as i32 {
                (x, y) = (EDGE as i32, y + LEGEND_ROW_HEIGHT);
            }
            x += length;
            (name, (x - length, y))
        };
        self.series.iter().map(entry).collect()
    }

    fn draw(&self, area: Area, legend: Vec<(String, (i32, i32))>, top: u32) -> DrawResult<()> {
        area.fill(&WHITE)?;
        for (series, (name, (x, y))) in self.series.iter().zip(legend) {
            let middle = y + 6;
            series
                .colour
                .draw_line(&area, &[(x, middle), (x + LEGEND_LINE - 4, middle)])?;
            if self.marks_points {
                series
                    .colour
                    .draw_mark(&area, (x + LEGEND_LINE / 2 - 2, middle))?;
            }
            area.draw(&Text::new(
                name,
                (x + LEGEND_LINE, y + 1),
                FONT.into_font().color(&INK),
            ))?;
        }
        let (places, values) = self.axes();
        let has_bars = matches!(self.scale, Scale::Groups(_));
        let (mut across, upwards) = if has_bars {
            (values, places)
        } else {
            (places, values)
        };
        let overhang = across.longest_label() * CHARACTER_WIDTH / 2 + EDGE;
        let left = if has_bars {
            EDGE
        } else {
            NAME_MARGIN + upwards.longest_label() * CHARACTER_WIDTH
        };
        across.thin_to_fit(area.dim_in_pixel().0.saturating_sub(left + overhang) / CHARACTER_WIDTH);
        let mut plot = ChartBuilder::on(&area)
            .margin_top(top)
            .margin_right(overhang)
            .x_label_area_size(BOTTOM_MARGIN)
            .y_label_area_size(left)
            .build_cartesian_2d(across, upwards)?;
        let mut mesh = plot.configure_mesh();
        mesh.light_line_style(TRANSPARENT)
            .bold_line_style(GRID)
            .axis_style(INK.mix(0.4))
            .label_style(FONT.into_font().color(&INK));
        match has_bars {
            true => mesh.x_desc(&self.y_label),
            false => mesh
                .disable_x_mesh()
                .x_desc(&self.x_label)
                .y_desc(&self.y_label),
        }
        .draw()?;
        match &self.scale {
            Scale::Groups(names) => self.draw_bars(&area, &mut plot, names)?,
            Scale::Linear | Scale::Logarithmic => self.draw_lines(&area, &mut plot)?,
        }
        area.present()
    }

    fn draw_lines(&self, area: &Area, plot: &mut Plot) -> DrawResult<()> {
        for series in &self.series {
            let points = self.points(series);
            let line = Vec::from_iter(
                points
                    .iter()
                    .map(|&(x, y)| plot.backend_coord(&(x, y.mean))),
            );
            series.colour.draw_line(area, &line)?;
            if self.marks_points {
                plot.draw_series(points.iter().filter(|(_, y)| y.error > 0.0).map(
                    |&(x, Estimate { mean, error })| {
                        ErrorBar::new_vertical(
                            x,
                            (mean - error).max(0.0),
                            mean,
                            mean + error,
                            series.colour.rgb(),
                            CAP,
                        )
                    },
                ))?;
                line.into_iter()
                    .try_for_each(|at| series.colour.draw_mark(area, at))?;
            }
        }
        Ok(())
    }

    /// Each group is its name, and under that a row for each series.
    fn draw_bars(&self, area: &Area, plot: &mut Plot, names: &[String]) -> DrawResult<()> {
        let characters = ((area.dim_in_pixel().0 - 3 * EDGE) / CHARACTER_WIDTH) as usize;
        let top_of = |group: f64| -group * self.group_rows() as f64;
        for (name, group) in names.iter().zip(0..) {
            let (x, y) = plot.backend_coord(&(0.0, top_of(f64::from(group)) - 0.7));
            area.draw(&Text::new(
                shortened(name, characters),
                (x + 4, y),
                FONT.into_font().color(&INK),
            ))?;
        }
        for (slot, series) in self.series.iter().enumerate() {
            for (group, Estimate { mean, error }) in self.points(series) {
                let row = top_of(group) - (NAME_ROWS + slot) as f64 - 0.5;
                let ends = [0.0, mean].map(|value| plot.backend_coord(&(value, row)));
                series.colour.draw_line(area, &ends)?;
                if error > 0.0 {
                    plot.draw_series([ErrorBar::new_horizontal(
                        row,
                        (mean - error).max(0.0),
                        mean,
                        mean + error,
                        INK,
                        CAP,
                    )])?;
                }
                series.colour.draw_mark(area, ends[1])?;
            }
        }
        Ok(())
    }
}

fn text_width(text: &str) -> u32 {
    CHARACTER_WIDTH * text.chars().count() as u32
}
