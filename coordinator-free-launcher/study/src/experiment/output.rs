//! What an experiment found, in the forms that a command prints and saves.

use dedn_outcome::{RenderError, figure};

use super::design::Experiment;
use super::findings::Findings;
use super::report::metrics;
use super::summary::Summary;

impl Findings {
    /// A row of mean utilities for each point, under a row of headings. Where links have figures, each comes
    /// with its plan's time and bytes on them.
    pub fn utilities(&self) -> Vec<Vec<String>> {
        let Experiment { axis, methods, .. } = &self.experiment;
        let mut headings = vec![axis.heading().to_owned()];
        headings.extend(methods.iter().map(ToString::to_string));
        let cell =
            |summary: &Summary| match (summary.utility, summary.network_seconds.zip(summary.bytes))
            {
                (Some(utility), Some((seconds, bytes))) => format!(
                    "{} ({} s, {} kB)",
                    figure(utility.mean, 4),
                    figure(seconds.mean, 3),
                    figure(bytes.mean / 1e3, 3)
                ),
                (Some(utility), None) => figure(utility.mean, 4),
                (None, _) => "no plan".into(),
            };
        let mut rows = vec![headings];
        for summaries in self.summaries().chunk_by(|a, b| a.point == b.point) {
            let mut row = vec![axis.label(summaries[0].point)];
            row.extend(
                summaries
                    .iter()
                    .map(|summary| summary.with_flaw(cell(summary))),
            );
            rows.push(row);
        }
        rows
    }

    /// The name and text of each file: two tables, the charts and the report.
    pub fn files(&self) -> Result<Vec<(&'static str, String)>, RenderError> {
        let summaries = self.summaries();
        let mut files = vec![
            ("runs.csv", self.runs_csv()?),
            ("summary.csv", self.summary_csv()?),
        ];
        for metric in metrics(&summaries) {
            files.push((metric.file, self.chart(&summaries, metric).figure()?));
        }
        files.push(("report.html", self.report(&summaries)?));
        Ok(files)
    }
}
