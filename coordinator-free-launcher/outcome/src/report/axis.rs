//! An axis of a chart, with ticks that people can read.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};
use plotters::coord::types::RangedCoordf64;

use crate::figure;

/// The labels of this many ticks still fit along the smallest chart.
const MOST_LINEAR_TICKS: usize = 7;

/// From this many powers of ten, ticks at 1, 2 and 5 times each would crowd a logarithmic axis.
const MANY_DECADES: f64 = 3.0;

struct Tick {
    at: f64,
    label: String,
}

/// To plotters every axis is linear. The kinds differ only in their ticks.
pub(super) struct Axis {
    span: RangedCoordf64,
    ticks: Vec<Tick>,
}

impl Axis {
    pub fn linear(mut span: Range<f64>) -> Self {
        if span.is_empty() {
            span.end = span.start + 1.0;
        }
        let span = RangedCoordf64::from(span);
        let places = span.key_points(MOST_LINEAR_TICKS);
        let ticks = places
            .into_iter()
            .map(|at| Tick {
                at,
                label: label(at),
            })
            .collect();
        Self { span, ticks }
    }

    /// `span` holds logarithms to base 10.
    pub fn logarithmic(span: Range<f64>) -> Self {
        let multiples: &[f64] = if span.end - span.start < MANY_DECADES {
            &[1.0, 2.0, 5.0]
        } else {
            &[1.0]
        };
        let exponents = span.start.floor() as i32..=span.end.ceil() as i32;
        let ticks = exponents
            .flat_map(|exponent| {
                multiples
                    .iter()
                    .map(move |multiple| multiple * 10_f64.powi(exponent))
            })
            .map(|value| Tick {
                at: value.log10(),
                label: label(value),
            })
            .filter(|tick| span.contains(&tick.at))
            .collect();
        Self {
            span: span.into(),
            ticks,
        }
    }

    /// One with no ticks.
    pub fn bare(span: Range<f64>) -> Self {
        Self {
            span: span.into(),
            ticks: Vec::new(),
        }
    }

    /// In characters.
    pub fn longest_label(&self) -> u32 {
        self.ticks
            .iter()
            .map(|tick| tick.label.len() as u32)
            .max()
            .unwrap_or(0)
    }

    /// Leaves out ticks until their labels fit side by side in so many `characters`.
    pub fn thin_to_fit(&mut self, characters: u32) {
        let needed = self.ticks.len() as u32 * (self.longest_label() + 1);
        let stride = needed.div_ceil(characters.max(1)).max(1) as usize;
        self.ticks = std::mem::take(&mut self.ticks)
            .into_iter()
            .step_by(stride)
            .collect();
    }
}

/// Four digits, less the zeros that end a fraction.
fn label(value: f64) -> String {
    let text = figure(value, 4);
    if text.contains('.') && !text.contains('e') {
        text.trim_end_matches('0').trim_end_matches('.').into()
    } else {
        text.replace(".000e", "e")
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        self.span.map(value, limit)
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        self.ticks.iter().map(|tick| tick.at).collect()
    }

    fn range(&self) -> Range<f64> {
        self.span.range()
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        let tick = self.ticks.iter().find(|tick| tick.at == *value);
        tick.map(|tick| tick.label.clone()).unwrap_or_default()
    }
}
