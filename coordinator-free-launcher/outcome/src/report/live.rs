//! The report of a running lab, as a page that keeps itself current.

use std::time::Duration;

use minijinja::context;

use super::atlas::Atlas;
use super::chart::{Chart, PAGE_WIDTH, Scale, Series};
use super::marks::Colour;
use super::{error::RenderError, plan, templates::render};
use crate::Outcome;

/// The most changes of the utility that are remembered: about as many as the chart has room for.
const MOST_POINTS: usize = 500;

const HISTORY_SIZE: (u32, u32) = (PAGE_WIDTH, 190);

/// Once a lab has been watched for this many seconds, the chart's time is in minutes.
const LONG_WATCH: f64 = 600.0;

/// Draws one lab again and again, and remembers its utility.
pub struct LivePage {
    title: String,
    /// The seconds at which the utility in force changed, with its new value.
    changes: Vec<(f64, f64)>,
}

impl LivePage {
    /// A page for the lab that is known as `title`.
    pub fn new(title: &str) -> Self {
        Self {
            title: title.into(),
            changes: Vec::new(),
        }
    }

    /// The page without its content. Its script asks for that at `view`, beside the page.
    pub fn frame(&self) -> Result<String, RenderError> {
        render(
            "page.html",
            context! { title => &self.title, is_live => true },
        )
    }

    /// The content, for a result that was taken `elapsed` after the first.
    pub fn view(
        &mut self,
        atlas: &Atlas,
        outcome: &Outcome,
        elapsed: Duration,
    ) -> Result<String, RenderError> {
        let now = elapsed.as_secs_f64();
        self.remember(now, outcome.utility.unwrap_or(0.0));
        render(
            "plan.html",
            context! {
                plan => plan::view(None, atlas, outcome, None)?,
                lab => &self.title,
                history => self.history(now).view("Utility in force")?,
            },
        )
    }

    fn remember(&mut self, now: f64, utility: f64) {
        if self.changes.last().is_none_or(|&(_, last)| last != utility) {
            self.changes.push((now, utility));
        }
        if self.changes.len() > MOST_POINTS {
            self.changes.remove(0);
        }
    }

    /// A plan's utility holds until the next, so the line goes in steps.
    fn history(&self, now: f64) -> Chart {
        let (unit, name) = if now < LONG_WATCH {
            (1.0, "seconds")
        } else {
            (60.0, "minutes")
        };
        let ends = self
            .changes
            .iter()
            .skip(1)
            .map(|&(time, _)| time)
            .chain([now]);
        let steps = self
            .changes
            .iter()
            .zip(ends)
            .flat_map(|(&(start, utility), end)| {
                [start, end].map(|time| (time / unit, plan::exact(utility)))
            });
        let series = vec![Series::new("all learners", Colour::BLUE, steps.collect())];
        let mut chart = Chart::new(
            &format!("{name} since the watch began"),
            "utility",
            Scale::Linear,
            series,
        );
        chart.size = HISTORY_SIZE;
        chart.marks_points = false;
        chart
    }
}
