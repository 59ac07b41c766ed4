//! Opening a source's log, and fitting it to the streams that are configured.

use std::collections::BTreeMap;

use dedn_input::current::{NodeConfig, SourceConfig};
use dedn_model::{Rng, fingerprint};
use dedn_proto::current::{
    Intake, LevelNames, Position, Progress, SourceLayout, SourceRecord, StreamLayout, StreamRecord,
    WaitingRow,
};
use dedn_protocol::{MAX_TAG_BYTES, Name, Row, RowsBuilder};
use rand::SeedableRng;

use super::files::{self, Files};
use super::journal::Journal;
use super::state::{State, Stream};
use super::{OpenStream, SourceLog, checkpoint, estimates};
use crate::clock::{AgeClock, unique_number};
use crate::segments::Segments;
use crate::store::{self, StateFile};

/// The size of a log unless it is told: on disk, and in memory.
const USUAL_RETAIN: u64 = 100_000_000;
const USUAL_RETAIN_IN_MEMORY: u64 = 8 << 20;

/// A caller may burst for one horizon, or for these seconds if that is longer. Publishers send rows in
/// batches, and few of those are more frequent.
const LEAST_BURST: f64 = 1.0;

fn live(config: &NodeConfig) -> Option<&SourceConfig> {
    config.source.as_ref().filter(|source| source.live)
}

fn retain(config: &NodeConfig) -> u64 {
    let usual = config
        .state
        .as_ref()
        .map_or(USUAL_RETAIN_IN_MEMORY, |_| USUAL_RETAIN);
    live(config)
        .and_then(|source| source.retain)
        .map_or(usual, |size| size.bytes())
}

/// The configured streams, with no series yet.
fn wanted_streams(config: &NodeConfig) -> Vec<(Name, StreamLayout)> {
    let Some(source) = live(config) else {
        return Vec::new();
    };
    let columns = &config.constants.columns;
    let ranges = columns
        .iter()
        .filter_map(|(name, column)| Some(format!(", {name:?} in {:?}", column.valid?)));
    let missing = format!("{:?}{}", source.missing, String::from_iter(ranges));
    let layout = |(kind, column): (&Name, String)| {
        let layout = StreamLayout {
            series: 0,
            r#type: kind.to_string(),
            reading: fingerprint(&[&column, &missing]),
            column,
        };
        (kind.clone(), layout)
    };
    source
        .streams
        .keys()
        .zip(source.columns())
        .map(layout)
        .collect()
}

impl SourceLog {
    /// Resumes from the node's state directory if it can, and adds to `warnings` the files that it passes
    /// over. [`Self::configure`] must follow.
    pub fn open(config: &NodeConfig, warnings: &mut Vec<String>) -> Self {
        let (terms, stem) = (
            config.constants.terms(),
            store::stem("source", &config.name),
        );
        let found = StateFile::find(config.state.as_deref(), &stem, |payload| {
            let mut state = State::new(terms.clone());
            let has_sums = checkpoint::decode(payload, &mut state)?;
            Ok((state, has_sums))
        });
        warnings.extend(found.warnings);
        let (mut state, has_sums) = found.saved.unwrap_or((State::new(terms.clone()), true));
        let checkpointed = state.applied;
        state.estimates = live(config).is_some_and(SourceConfig::estimates_live);
        if state.estimates && checkpointed == 0 {
            let mut released = estimates::read_released(config, warnings);
            let inherit = |(kind, layout): (Name, StreamLayout)| {
                let estimate = released.remove(&kind)?;
                Some((kind, (layout.reading, estimate)))
            };
            state.inherited = wanted_streams(config)
                .into_iter()
                .filter_map(inherit)
                .collect();
        }

        let segments = config.state.clone().map(|directory| Segments {
            directory,
            stem,
            format: files::FORMAT,
        });
        let mut summed = 0;
        let replay = |record: &SourceRecord, layout: &_| {
            if (summed + 1..=checkpointed).contains(&record.number) {
                summed = record.number;
                state.add_again(record, layout, !has_sums);
            }
            state.replay(record, layout);
        };
        let files = Files::open(segments, (terms, retain(config)), replay, warnings);
        let mut log = Self {
            directory: config.state.clone().unwrap_or_default(),
            files,
            checkpoint: found.file,
            checkpointed,
            is_checkpoint_owed: !has_sums,
            clock: AgeClock::resume(state.skew),
            state,
            streams: BTreeMap::new(),
            columns: config.constants.columns.clone(),
            layout: SourceLayout::default(),
            first_numbers: BTreeMap::new(),
            held: None,
            journal_paths: Vec::new(),
            failure: None,
            burst: config.constants.horizon.unwrap_or(0.0).max(LEAST_BURST),
            rng: Rng::seed_from_u64(unique_number()),
            reports: 0,
        };
        log.take_over(Journal::find(config, warnings), config);
        warnings.extend(log.unusable_rows());
        log
    }

    /// Takes up the streams of `config`.
    pub fn configure(&mut self, config: &NodeConfig) {
        self.state.estimates = live(config).is_some_and(SourceConfig::estimates_live);
        self.files.retain = retain(config);
        let wanted = self.with_series(wanted_streams(config), |_| None);
        let layout = self.layout_of(wanted.iter().map(|(_, layout)| layout.clone()));
        if layout != self.layout {
            // A record that is held has rows of the streams so far.
            let _ = self.write_held();
            self.lay_out(layout);
        }
        let mut former = std::mem::take(&mut self.streams);
        for (kind, layout) in wanted {
            let open = former
                .remove(&kind)
                .filter(|open| open.series == layout.series);
            let at_start = self.state.streams[&layout.series].unnumbered;
            self.streams.insert(
                kind,
                open.unwrap_or_else(|| OpenStream::new(layout.series, at_start)),
            );
        }
    }

    fn layout_of(&self, streams: impl Iterator<Item = StreamLayout>) -> SourceLayout {
        let terms = &self.state.terms;
        let levels = self.columns.iter().filter_map(|(name, column)| {
            let names = Vec::from_iter(column.level_names().map(String::from));
            (!names.is_empty()).then(|| (name.clone(), LevelNames { names }))
        });
        SourceLayout {
            levels: levels.collect(),
            features: terms.given_names().unwrap_or_default().into(),
            width: terms.width() as u32,
            intercept: terms.has_intercept(),
            streams: streams.collect(),
        }
    }

    fn lay_out(&mut self, layout: SourceLayout) {
        self.state.lay_out(&layout);
        self.layout = layout;
        self.files.close();
    }

    /// Gives each stream the series of the known one with its type, or else of one that has been renamed:
    /// it has the same column, and no stream has its type any more. A new stream gets the series that
    /// `choose` gives, or a random one.
    fn with_series(
        &mut self,
        mut wanted: Vec<(Name, StreamLayout)>,
        choose: impl Fn(&Name) -> Option<u64>,
    ) -> Vec<(Name, StreamLayout)> {
        let mut unclaimed =
            Vec::from_iter(self.state.streams.values().map(|stream| &stream.layout));
        let tests: [fn(&StreamLayout, &StreamLayout) -> bool; 2] =
            [|a, b| a.r#type == b.r#type, |a, b| a.column == b.column];
        for is_same in tests {
            for (_, layout) in wanted.iter_mut().filter(|(_, layout)| layout.series == 0) {
                if let Some(place) = unclaimed.iter().position(|known| is_same(known, layout)) {
                    layout.series = unclaimed.remove(place).series;
                }
            }
        }
        for (kind, layout) in wanted.iter_mut().filter(|(_, layout)| layout.series == 0) {
            layout.series = choose(kind).unwrap_or_else(|| {
                // No earlier run can have used a number of this series.
                let series = unique_number();
                self.first_numbers.insert(series, 0);
                series
            });
        }
        wanted
    }

    /// Moves what a released source's journal holds into the log. The same journal always gives its rows the
    /// same identities, so they count once even if it is put back from a copy.
    fn take_over(&mut self, journal: Journal, config: &NodeConfig) {
        if journal.fingerprint == 0 {
            return;
        }
        self.journal_paths = journal.paths;
        if journal.fingerprint == self.state.journal {
            return;
        }
        let mut configured = BTreeMap::from_iter(wanted_streams(config));
        let kinds = journal
            .backlogs
            .keys()
            .filter_map(|kind| Name::new(kind).ok());
        let wanted = Vec::from_iter(kinds.map(|kind| {
            let layout = configured.remove(&kind).unwrap_or_else(|| StreamLayout {
                r#type: kind.to_string(),
                column: kind.to_string(),
                ..StreamLayout::default()
            });
            (kind, layout)
        }));
        let series_of =
            |kind: &Name| fingerprint(&[kind.as_str(), &journal.fingerprint.to_string()]).max(1);
        let wanted = self.with_series(wanted, |kind| Some(series_of(kind)));
        let known = Vec::from_iter(self.state.streams.keys().copied());
        self.lay_out(self.layout_of(wanted.iter().map(|(_, layout)| layout.clone())));

        let mut record = SourceRecord {
            calls: journal.calls.all(),
            broker: Some(journal.messages.all()),
            journal: journal.fingerprint,
            ..SourceRecord::default()
        };
        for (kind, StreamLayout { series, .. }) in wanted {
            let ((intake, waiting), terms) = (&journal.backlogs[kind.as_str()], &self.state.terms);
            let mut rows = RowsBuilder::new(terms);
            let is_whole = |row: &&WaitingRow| {
                row.features.len() == terms.without_formula().dimension()
                    && row.tag.len() <= MAX_TAG_BYTES
            };
            for row in waiting.iter().filter(is_whole) {
                let features = terms.features_of(&row.features);
                rows.push(Row {
                    features,
                    label: row.label,
                    tag: &row.tag,
                });
            }
            let tallies = journal
                .progress
                .get(kind.as_str())
                .map(|progress| progress.tallies.clone());
            let mut taken = StreamRecord {
                series,
                all_thinned: intake.thinned,
                all_skipped: intake.skipped,
                progress: Some(Progress {
                    position: Some(Position { series, next: 0 }),
                    tallies: tallies.unwrap_or_default(),
                    learners: Vec::new(),
                    formula: 0,
                    passed: Some(Intake {
                        sent: intake.sent,
                        unreached: intake.unreached,
                        ..Intake::default()
                    }),
                }),
                ..StreamRecord::default()
            };
            // A released daemon has run on this directory since the log was begun.
            if known.contains(&series) {
                (taken.first, taken.progress) = (self.next_number(series), None);
            }
            (taken.rows, taken.tags) = rows.finish().encode();
            record.streams.push(taken);
        }
        self.state.messages.restore(&journal.messages.all());
        self.held = Some(record);
        let _ = self.write_held();
    }

    /// A sentence for each stream whose waiting rows lack a feature that the source has now.
    fn unusable_rows(&self) -> Vec<String> {
        let sentence = |(&series, stream): (&u64, &Stream)| {
            let rows = stream
                .issued
                .count(stream.first_waiting()..self.retained_from(series));
            let kind = &stream.layout.r#type;
            (rows > 0).then(|| format!("{rows} rows of {kind:?} were waiting, and cannot be sent: they lack a feature that has been added since, or the log has lost them. They count as `unreached`"))
        };
        self.state.streams.iter().filter_map(sentence).collect()
    }
}
