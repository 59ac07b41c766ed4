//! A live source's log: every row that the source has taken in, until its learners have saved it.
//!
//! A row gets its number as it enters the log, and whoever sent it hears of that only afterwards. Sending
//! is reading the log, and sending again is reading it again. So nothing that the source forgets can give
//! a row a second identity.
//!
//! All else that the source knows is what its records add up to: its counts, the sums for its summaries,
//! its estimates, and which calls and messages it has had. That is written as a **checkpoint** only when
//! old records are to be removed.
//!
//! Every method here may touch the disk, and none is for the node's thread.

mod admission;
mod calls;
mod checkpoint;
mod estimates;
mod examining;
mod files;
mod intake;
mod journal;
mod layout;
mod messages;
mod opening;
mod parts;
mod repeats;
mod state;
mod sums;
#[cfg(test)]
mod tests;
mod writing;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use dedn_input::current::ColumnConfig;
use dedn_model::{Rng, RunningEstimate, Traits};
use dedn_proto::current::{Progress, SourceLayout, SourceRecord};
use dedn_protocol::{LogExtent, Name, Order, SumsExtent};
use tracing::warn;

use crate::clock::AgeClock;
use crate::store::StateFile;
use admission::Admission;
use estimates::Estimates;
use files::Files;
pub(crate) use intake::{Sender, Unpublished};
pub(crate) use journal::progress_in_journal;
use messages::Messages;
pub(crate) use messages::{FeedLayout, MessageReport};
pub(crate) use repeats::Delivery;
use state::{State, Unnumbered};

/// Its lock is fair, so work on the log is done in the order in which it was asked for.
pub(crate) type SharedLog = Arc<tokio::sync::Mutex<SourceLog>>;

/// What the node knows of one of its streams.
#[derive(Default)]
pub(crate) struct StreamView {
    /// The first number that a drawn or recorded stream has not used.
    pub position: u64,
    pub progress: Progress,
    /// No learner will need a row before this number.
    pub needed_from: u64,
    /// The rate to which a caller's rows are thinned, unless they are all to wait.
    pub limit: Option<f64>,
    /// As planned.
    pub rate: f64,
    /// The plan in force takes the stream to a learner.
    pub is_reached: bool,
}

/// By type.
pub(crate) type StreamViews = BTreeMap<Name, StreamView>;

/// What the log holds at one moment.
#[derive(Clone)]
pub(crate) struct LogReport {
    /// A later report has a higher one.
    pub number: u64,
    /// By type.
    pub streams: BTreeMap<Name, StreamReport>,
    pub estimates: Estimates,
    /// Those that a stream must have had for its first estimates.
    pub rows_needed: u64,
    pub messages: MessageReport,
    /// Why the log cannot be written, if it cannot.
    pub failure: Option<String>,
    pub warnings: Vec<String>,
}

#[derive(Clone)]
pub(crate) struct StreamReport {
    pub series: u64,
    pub extent: LogExtent,
    pub traits: Option<Arc<Traits>>,
    /// In all runs, and in this one.
    pub unnumbered: Unnumbered,
    pub unnumbered_in_run: Unnumbered,
}

/// A stream that is in the configuration.
struct OpenStream {
    series: u64,
    admission: Admission,
    needed_from: u64,
    unnumbered_at_start: Unnumbered,
}

impl OpenStream {
    fn new(series: u64, unnumbered_at_start: Unnumbered) -> Self {
        Self {
            series,
            admission: Admission::default(),
            needed_from: 0,
            unnumbered_at_start,
        }
    }
}

pub(crate) struct SourceLog {
    directory: PathBuf,
    files: Files,
    state: State,
    /// `None` where nothing is saved.
    checkpoint: Option<StateFile>,
    /// The number of the last record that it holds.
    checkpointed: u64,
    /// The state cannot be made again from the checkpoint and the files as they are.
    is_checkpoint_owed: bool,
    /// By type.
    streams: BTreeMap<Name, OpenStream>,
    /// How the features and the labels are read, by their names.
    columns: BTreeMap<String, ColumnConfig>,
    /// That of the next file.
    layout: SourceLayout,
    /// By series, the number of this run's first row.
    first_numbers: BTreeMap<u64, u64>,
    /// A record that could not be written, and that must be before any other.
    held: Option<SourceRecord>,
    /// A released source's journal, to be removed once the log has it on disk.
    journal_paths: Vec<PathBuf>,
    failure: Option<String>,
    /// The seconds' worth of rows that a caller may send at once.
    burst: f64,
    clock: AgeClock,
    rng: Rng,
    reports: u64,
}

impl SourceLog {
    /// What it remembers of its broker. Changes to that are written with the next record.
    pub fn messages(&mut self) -> &mut Messages {
        &mut self.state.messages
    }

    /// How far a stream had come when that was last recorded.
    pub fn progress(&self, series: u64) -> Progress {
        let stream = self.state.streams.get(&series);
        stream
            .map(|stream| stream.progress.clone())
            .unwrap_or_default()
    }

    fn retained_from(&self, series: u64) -> u64 {
        let end = || self.state.streams[&series].issued.end();
        self.files.first_row(series).unwrap_or_else(end)
    }

    /// Gives an order its rows, or its summary.
    pub fn fill(&mut self, order: &mut Order) {
        let (series, now) = (order.series(), self.clock.now());
        let stream = self.state.streams.get(&series);
        order.fill_summary(|half_life| stream?.sums.summary(half_life, now));
        let (mut buffers, mut outcome) = (Default::default(), Ok(()));
        order.fill_rows(|number, rows| {
            if outcome.is_ok() {
                outcome = self
                    .files
                    .visit_row((series, number), &mut buffers, |row| rows.push(row));
            }
        });
        if let Err(error) = outcome {
            warn!(%error, "the source's log cannot be read; its rows will be tried again");
            order.clear_rows();
        }
    }

    pub fn report(&mut self) -> LogReport {
        self.reports += 1;
        let mut warnings = self.stranded_rows();
        for open in self.streams.values() {
            if let Some(stream) = self.state.streams.get_mut(&open.series) {
                stream
                    .examining
                    .renew(&stream.sums, &self.state.terms, &stream.layout.column);
                warnings.extend(
                    stream
                        .examining
                        .findings
                        .iter()
                        .map(|finding| format!("in its rows, {finding}")),
                );
            }
        }
        let streams = || {
            (self.streams.iter())
                .map(|(kind, open)| (kind, open, &self.state.streams[&open.series]))
        };
        let estimating = streams().filter(|_| self.state.estimates);
        let running = Vec::from_iter(estimating.map(|(kind, _, stream)| (kind, &stream.estimate)));
        let estimates = Estimates::of(&running, self.state.terms.dimension());
        let streams = streams().map(|(kind, open, stream)| {
            let (all, before) = (stream.unnumbered, open.unnumbered_at_start);
            let report = StreamReport {
                series: open.series,
                extent: LogExtent {
                    issued: stream.issued.clone(),
                    retained_from: self.retained_from(open.series),
                    sums: SumsExtent {
                        from: stream.sums.from.unwrap_or(stream.issued.end()),
                        rows: stream.sums.rows,
                    },
                    is_provisional: self.state.estimates && !estimates.is_known(kind),
                },
                traits: stream.examining.traits.clone(),
                unnumbered: all,
                unnumbered_in_run: Unnumbered {
                    thinned: all.thinned.saturating_sub(before.thinned),
                    skipped: all.skipped.saturating_sub(before.skipped),
                },
            };
            (kind.clone(), report)
        });
        LogReport {
            number: self.reports,
            streams: streams.collect(),
            estimates,
            rows_needed: RunningEstimate::rows_needed(self.state.terms.dimension()),
            messages: self.state.messages.report.clone(),
            failure: self.failure.clone(),
            warnings,
        }
    }

    /// A sentence for each stream that has left the configuration while rows waited.
    fn stranded_rows(&self) -> Vec<String> {
        let is_open = |series: u64| self.streams.values().any(|open| open.series == series);
        let gone = self
            .state
            .streams
            .iter()
            .filter(|(series, _)| !is_open(**series));
        let sentences = gone.filter_map(|(&series, stream)| {
            let first = stream.first_waiting().max(self.retained_from(series));
            let (rows, layout) = (stream.issued.count(first..u64::MAX), &stream.layout);
            let (kind, column) = (&layout.r#type, &layout.column);
            (rows > 0).then(|| format!("{rows} rows of {kind:?} wait, but the source no longer has that stream. They leave if it returns, or if a new stream has `column = {column:?}`, until the log needs their room"))
        });
        sentences.collect()
    }
}
