//! What a source's records add up to.

use std::collections::BTreeMap;

use dedn_model::{RunningEstimate, Terms};
use dedn_proto::current::{Progress, SourceLayout, SourceRecord, StreamLayout, StreamRecord};
use dedn_protocol::{Name, Numbers};

use super::calls::Calls;
use super::examining::Examining;
use super::layout::{Layout, LoggedRows, MAX_NUMBER};
use super::messages::Messages;
use super::sums::Sums;

/// The runs of the source whose numbers are remembered. The rows of older ones are given up.
const RUNS: usize = 512;

/// Rows that have got no number.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Unnumbered {
    /// They came from a caller faster than the plan carries.
    pub thinned: u64,
    /// They lacked a needed value.
    pub skipped: u64,
}

#[derive(Clone, Default)]
pub(super) struct Stream {
    /// As of the last time that the source had the stream.
    pub layout: StreamLayout,
    /// The numbers that its rows have been given.
    pub issued: Numbers,
    pub unnumbered: Unnumbered,
    pub progress: Progress,
    pub sums: Sums,
    pub estimate: RunningEstimate,
    pub examining: Examining,
}

impl Stream {
    /// The first number that had not been sent to any learner, as of the last record.
    pub fn first_waiting(&self) -> u64 {
        self.progress.position.map_or(0, |position| position.next)
    }

    /// Begins the sums and the estimates anew.
    pub fn forget_rows(&mut self) {
        let half_lives = Vec::from_iter(self.sums.fading.iter().map(|(seconds, _)| *seconds));
        (self.sums, self.estimate, self.examining) = Default::default();
        self.sums.keep_for(&half_lives, 0.0);
    }
}

pub(super) struct State {
    /// The source's present terms, which its sums and estimates are of.
    pub terms: Terms,
    /// Whether it keeps estimates.
    pub estimates: bool,
    /// Those of release 4a51fe1, by type, each with the `reading` that it is of.
    pub inherited: BTreeMap<Name, (u64, RunningEstimate)>,
    /// The number of the last record.
    pub applied: u64,
    pub skew: f64,
    /// The fingerprint of the last journal that has been taken over.
    pub journal: u64,
    /// By series. Those that have left the configuration stay, in case they return.
    pub streams: BTreeMap<u64, Stream>,
    pub calls: Calls,
    pub messages: Messages,
}

impl State {
    pub fn new(terms: Terms) -> Self {
        Self {
            terms,
            estimates: false,
            inherited: BTreeMap::new(),
            applied: 0,
            skew: 0.0,
            journal: 0,
            streams: BTreeMap::new(),
            calls: Calls::default(),
            messages: Messages::default(),
        }
    }

    /// A marker that is newly listed as missing has spoilt the sums so far, and a label from another column
    /// may be in another unit. So either begins them anew.
    pub fn lay_out(&mut self, layout: &SourceLayout) {
        for new in &layout.streams {
            let stream = self.streams.entry(new.series).or_insert_with(|| {
                let inherited = self.inherited.get(new.r#type.as_str());
                let inherited = inherited.filter(|(reading, _)| *reading == new.reading);
                Stream {
                    layout: new.clone(),
                    estimate: inherited
                        .map(|(_, estimate)| estimate.clone())
                        .unwrap_or_default(),
                    ..Stream::default()
                }
            });
            if stream.layout.reading != new.reading {
                stream.forget_rows();
            }
            stream.layout = new.clone();
        }
    }

    /// Adds a record of an earlier run, unless it is here already.
    pub fn replay(&mut self, record: &SourceRecord, layout: &Layout) {
        if record.number > self.applied {
            record
                .broker
                .iter()
                .for_each(|memory| self.messages.restore(memory));
            self.apply(record, layout);
        }
    }

    /// Adds a record, but for what it says of the broker. That changes before a record is made of it.
    pub fn apply(&mut self, record: &SourceRecord, layout: &Layout) {
        self.applied = record.number.min(MAX_NUMBER);
        if record.skew.is_finite() {
            self.skew = record.skew;
        }
        if record.journal != 0 {
            self.journal = record.journal;
        }
        record.layout.iter().for_each(|layout| self.lay_out(layout));
        record
            .calls
            .iter()
            .for_each(|call| self.calls.add(call.clone()));
        for taken in &record.streams {
            let (Some(stream), Some(rows)) =
                (self.streams.get_mut(&taken.series), layout.rows_of(taken))
            else {
                continue;
            };
            stream.issued.add(rows.numbers());
            if let Some(given_up) = { stream.issued.ranges().nth_back(RUNS) } {
                stream.issued.remove(0..given_up.end);
            }
            stream.unnumbered = Unnumbered {
                thinned: taken.all_thinned.min(MAX_NUMBER),
                skipped: taken.all_skipped.min(MAX_NUMBER),
            };
            if let Some(progress) = &taken.progress {
                let half_lives = progress.learners.iter().filter_map(|each| each.half_life);
                stream
                    .sums
                    .keep_for(&Vec::from_iter(half_lives), finite(record.time));
                stream.progress = progress.clone();
            }
            self.add_rows(record, (taken, &rows), layout, true);
        }
    }

    /// Has the rows of a record examined that a checkpoint has applied. With `to_sums`, they are also added to the sums
    /// and the estimates, which have been begun anew.
    pub fn add_again(&mut self, record: &SourceRecord, layout: &Layout, to_sums: bool) {
        for taken in &record.streams {
            let then = layout
                .stored
                .streams
                .iter()
                .find(|each| each.series == taken.series);
            let now = self
                .streams
                .get(&taken.series)
                .map(|stream| stream.layout.reading);
            if let Some(rows) = layout.rows_of(taken)
                && then.map(|then| then.reading) == now
            {
                self.add_rows(record, (taken, &rows), layout, to_sums);
            }
        }
    }

    fn add_rows(
        &mut self,
        record: &SourceRecord,
        (taken, rows): (&StreamRecord, &LoggedRows),
        layout: &Layout,
        to_sums: bool,
    ) {
        let stream = self.streams.get_mut(&taken.series);
        let Some(stream) = stream.filter(|_| layout.is_usable() && rows.len() > 0) else {
            return;
        };
        // The inherited estimates have had the journal's rows.
        let estimates =
            to_sums && self.estimates && (record.journal == 0 || self.inherited.is_empty());
        if to_sums {
            stream
                .sums
                .begin(rows.len(), rows.numbers(), finite(record.time));
        }
        let (mut buffers, mut terms) = Default::default();
        for place in 0..rows.len() {
            layout.visit(rows, place, &mut buffers, |row| {
                Vec::clear(&mut terms);
                if !self.terms.expand(row.features, &mut terms) {
                    return;
                }
                stream
                    .examining
                    .examiner
                    .add(row.features, &terms, row.label, 0);
                if to_sums {
                    stream.sums.add(&terms, row.label);
                }
                if estimates {
                    stream.estimate.add(&terms, row.label);
                }
            });
        }
        if estimates {
            stream.estimate.review(self.terms.dimension());
        }
    }
}

fn finite(time: f64) -> f64 {
    if time.is_finite() { time } else { 0.0 }
}
