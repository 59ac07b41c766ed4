//! Taking rows into the log.

use std::sync::Arc;
use std::time::Duration;

use dedn_proto::current::{Call, PublishReply, Published, Row, SourceRecord, StreamRecord};
use dedn_protocol::{self as protocol, Name, RowsBuilder};
use rand::RngExt;

use super::messages::FeedLayout;
use super::repeats::Delivery;
use super::{SourceLog, StreamView, StreamViews};

/// A run's first row is numbered this much higher than the last before it, by chance. A source whose state
/// has been put back from a copy then still gives no number twice, though it has forgotten which it gave.
const JUMP: std::ops::Range<u64> = 1 << 32..1 << 38;

/// Who has sent some rows.
pub(crate) enum Sender {
    /// As in `PublishRequest`.
    Caller { publisher: u64, call: u64 },
    /// The messages hold the rows, as they were read by that layout.
    Broker(Arc<FeedLayout>, Vec<Delivery>),
}

/// Why no row of a call was taken.
pub(crate) enum Unpublished {
    NotLive,
    /// A row has this label, and the source offers only those types.
    UnknownLabel {
        label: String,
        offered: Vec<Name>,
    },
    Stopping,
    /// The streams have changed since the rows were checked.
    Reconfigured,
    /// The log cannot be written. A broker gets its messages back, unless their rows are held, to be written
    /// with the next that it sends.
    Unstored {
        cause: String,
        untaken: Vec<Delivery>,
    },
}

impl SourceLog {
    /// Gives the rows to each stream, unless they have come before. `views` has all the streams.
    pub fn take(
        &mut self,
        rows: Vec<Row>,
        sender: Sender,
        views: &StreamViews,
        now: Duration,
    ) -> Result<PublishReply, Unpublished> {
        if !views.keys().eq(self.streams.keys()) {
            return Err(Unpublished::Reconfigured);
        }
        self.note_needs(views);
        let unstored = |cause| Unpublished::Unstored {
            cause,
            untaken: Vec::new(),
        };
        let ready = self.write_held();
        let streams = match sender {
            Sender::Caller { publisher, call } => match ready
                .map(|()| self.state.calls.answer_to(publisher, call))
                .map_err(unstored)?
            {
                Some(streams) => streams,
                None => {
                    let (mut record, streams) = self.record_of(&rows, views, Some(now));
                    if publisher != 0 && call != 0 {
                        let streams = streams.clone();
                        record.calls.push(Call {
                            publisher,
                            call,
                            streams,
                        });
                    }
                    self.write(&mut record).map_err(unstored)?;
                    streams
                }
            },
            Sender::Broker(layout, _) if !layout.kinds.iter().eq(views.keys()) => {
                return Err(Unpublished::Reconfigured);
            }
            Sender::Broker(_, untaken) if let Err(cause) = ready => {
                return Err(Unpublished::Unstored { cause, untaken });
            }
            Sender::Broker(layout, deliveries) => {
                let rows = self.state.messages.new_rows(layout, deliveries, now);
                let changes = self.state.messages.take_changes();
                if rows.is_empty() && changes.is_none() {
                    return Ok(PublishReply::default());
                }
                let (mut record, streams) = self.record_of(&rows, views, None);
                // These messages now count as seen, so the record must not be given up.
                record.broker = changes;
                self.held = Some(record);
                self.write_held().map_err(unstored)?;
                streams
            }
        };
        Ok(PublishReply {
            streams,
            remembers: self.checkpoint.is_some(),
        })
    }

    /// The record of `rows`, and what each stream does with them. A caller's rows come `at` a time, and may
    /// be thinned. A broker cannot be told of that, so its rows all wait.
    fn record_of(
        &mut self,
        rows: &[Row],
        views: &StreamViews,
        at: Option<Duration>,
    ) -> (SourceRecord, Vec<Published>) {
        let (mut record, mut outcomes) = (SourceRecord::default(), Vec::new());
        for (kind, view) in views {
            let usable = self.rows_for(kind, rows);
            let (count, skipped) = (usable.len(), (rows.len() - usable.len()) as u64);
            let Some(open) = self.streams.get_mut(kind) else {
                continue;
            };
            let thinned = match view.limit.zip(at) {
                Some((rate, now)) => {
                    open.admission
                        .thin(count, (rate, self.burst), now, &mut self.rng)
                }
                None => Vec::new(),
            };
            let published = Published {
                r#type: kind.to_string(),
                sent: (count - thinned.len()) as u64,
                thinned: thinned.len() as u64,
                skipped,
                rate: view.rate,
                unreached: 0,
                cut_off: !view.is_reached,
            };
            let series = open.series;
            let mut taken = self.stream_record(series, view);
            taken.all_thinned += published.thinned;
            taken.all_skipped += skipped;
            if published.sent > 0 {
                taken.first = self.next_number(series);
            }
            (taken.rows, taken.tags) = usable.finish().encode();
            record.streams.push(StreamRecord { thinned, ..taken });
            outcomes.push(published);
        }
        (record, outcomes)
    }

    /// Those of `rows` that have a label of `kind`, only valid readings, and a value for each term.
    fn rows_for(&self, kind: &str, rows: &[Row]) -> RowsBuilder {
        let terms = &self.state.terms;
        let names = terms.given_names().unwrap_or_default().iter().enumerate();
        let checked = Vec::from_iter(
            names.filter_map(|(place, name)| Some((place, self.columns.get(name)?))),
        );
        let layout = self
            .layout
            .streams
            .iter()
            .find(|stream| stream.r#type == kind);
        let of_label = layout.and_then(|layout| self.columns.get(&layout.column));
        let mut usable = RowsBuilder::new(terms);
        for Row {
            features,
            labels,
            tag,
        } in rows
        {
            if let Some(&label) = labels.get(kind)
                && features.len() == terms.width()
                && of_label.is_none_or(|column| column.admits(label))
                && checked
                    .iter()
                    .all(|&(place, column)| column.admits(features[place]))
                && terms.accepts(features)
            {
                usable.push(protocol::Row {
                    features,
                    label,
                    tag,
                });
            }
        }
        usable
    }

    /// A stream's part of a record, with no rows.
    pub(super) fn stream_record(&self, series: u64, view: &StreamView) -> StreamRecord {
        let stream = &self.state.streams[&series];
        let is_own = view
            .progress
            .position
            .is_some_and(|position| position.series == series);
        StreamRecord {
            series,
            first: stream.issued.end(),
            all_thinned: stream.unnumbered.thinned,
            all_skipped: stream.unnumbered.skipped,
            progress: (is_own && view.progress != stream.progress).then(|| view.progress.clone()),
            ..StreamRecord::default()
        }
    }

    /// The number that a series' next row gets.
    pub(super) fn next_number(&mut self, series: u64) -> u64 {
        let end = self.state.streams[&series].issued.end();
        let first_of_run = self.first_numbers.entry(series);
        end.max(*first_of_run.or_insert_with(|| end + self.rng.random_range(JUMP)))
    }
}
