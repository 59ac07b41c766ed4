//! The sources: what each sample of a stream holds, and saving how far the stream has come.

use std::sync::{Arc, Mutex};

use dedn_input::current::NodeConfig;
use dedn_input::{Feed, Recording, truth_fingerprint};
use dedn_model::{Factor, Rng, Terms, keyed_rng};
use dedn_proto::current::{Progress, StreamPosition};
use dedn_protocol::{
    Name, Offer, Order, Row, RowsBuilder, StreamSummary, SumsExtent, Supply, SupplyKind,
};
use rand::{Rng as _, RngExt, SeedableRng};
use rand_distr::StandardNormal;
use tracing::info;

use crate::envelope::seal_protobuf;
use crate::source::SharedLog;
use crate::store::{self, Saved, StateFile, Unfit};
use crate::threads::lock;

/// One stream. A sample depends on its sequence number alone, so one that is sent again after a
/// crash is the same sample, and is known for a duplicate.
pub(crate) struct Sampler {
    contents: Contents,
    /// All that is saved, but for the position itself.
    record: StreamPosition,
    file: Option<StateFile>,
    /// The position that is on disk, with what the stream knew of its learners.
    saved: Mutex<(u64, Option<Progress>)>,
}

enum Contents {
    Gaussian {
        key: u64,
        factor: Arc<Factor>,
        truth: Vec<f64>,
        deviation: f64,
        terms: Terms,
    },
    Recorded {
        recording: Recording,
        order: Vec<u32>,
    },
    /// The log keeps the position too.
    Live(SharedLog),
}

/// Fisher-Yates within each edition's new rows. It is spelled out because saved positions count
/// through this order, which must not change with a library's version.
fn replay_order(editions: &[u64], rng: &mut Rng) -> Vec<u32> {
    let mut order: Vec<u32> = Vec::new();
    for &rows in editions {
        let start = order.len();
        order.extend(start as u32..rows as u32);
        let added = &mut order[start..];
        for last in (1..added.len()).rev() {
            added.swap(
                last,
                ((u128::from(rng.next_u64()) * (last as u128 + 1)) >> 64) as usize,
            );
        }
    }
    order
}

/// `saved`, brought up to date, if it is an earlier state of the stream that `fresh` would begin.
fn resume(
    mut saved: StreamPosition,
    fresh: &StreamPosition,
    feed: &Feed,
) -> Result<StreamPosition, String> {
    if saved.stream != fresh.stream {
        return Err(format!(
            "is of another stream ({})",
            saved.stream.escape_debug()
        ));
    }
    let continues = match (feed, saved.editions.last()) {
        (Feed::Recorded(recording), Some(&rows)) => {
            let readable = recording.rows_with_unfinished().unwrap_or(recording.rows());
            let digest = |rows: u64| recording.digest(rows as usize);
            // A last row that was read before its logger had finished it may have changed.
            let is_same = digest(rows) == saved.digest
                || saved.settled_digest == Some(digest(rows.saturating_sub(1)));
            saved.editions.is_sorted() && rows <= readable as u64 && is_same
        }
        _ => saved.series == fresh.series && saved.editions == fresh.editions,
    };
    if !continues {
        return Err(
            "is of other data: rows have been changed or removed, so all will be sent as new"
                .into(),
        );
    }
    if let Feed::Recorded(recording) = feed {
        add_edition(&mut saved, recording);
    }
    Ok(saved)
}

/// Brings a position up to the rows that `recording` has now.
fn add_edition(position: &mut StreamPosition, recording: &Recording) {
    // An earlier edition may hold a last row that is now held back.
    let earlier = position.editions.last().map_or(0, |&rows| rows as usize);
    let rows = recording.rows().max(earlier);
    if rows > earlier {
        position.editions.push(rows as u64);
    }
    position.digest = recording.digest(rows);
    position.settled_digest =
        (recording.rows_with_unfinished() == Some(rows)).then(|| recording.digest(rows - 1));
}

/// What a stream starts from.
pub(crate) struct SamplerContext<'a> {
    pub config: &'a NodeConfig,
    pub factor: &'a Arc<Factor>,
    /// The stream's sampler under the configuration before.
    pub running: Option<&'a Sampler>,
}

impl Sampler {
    /// For the stream with this `series` in a live source's `log`.
    pub fn live(log: SharedLog, series: u64, progress: Progress) -> Self {
        Self {
            contents: Contents::Live(log),
            record: StreamPosition {
                series,
                ..StreamPosition::default()
            },
            file: None,
            saved: Mutex::new((0, Some(progress))),
        }
    }

    /// Resumes a drawn or recorded stream if it can, and adds to `warnings` the files that it passes over.
    pub fn open(
        kind: &Name,
        offer: &Offer,
        feed: Feed,
        context: &SamplerContext<'_>,
        warnings: &mut Vec<String>,
    ) -> Option<Self> {
        let (config, seed) = (context.config, context.config.constants.seed);
        let stream = format!("{kind} of {}, seed {seed}", config.name);
        let mut fresh = StreamPosition {
            stream,
            series: offer.series,
            ..StreamPosition::default()
        };
        let mut stem = store::stem("stream", kind);
        if let Feed::Recorded(recording) = &feed {
            add_edition(&mut fresh, recording);
            // Other terms begin other models, which need every row.
            if let formula @ 1.. = config.constants.terms().formula_fingerprint() {
                stem += &format!("-{formula:016x}");
            }
        } else {
            // New settings make new samples, so there is nothing to warn of.
            stem += &format!("-{:016x}", offer.series);
        }
        let mut used_series = Vec::new();
        let mut accept = |saved: StreamPosition| {
            used_series.push(saved.series);
            resume(saved, &fresh, &feed)
        };
        let found = StateFile::find(config.state.as_deref(), &stem, |payload| {
            accept(payload.protobuf()?).map_err(Unfit::Foreign)
        });
        warnings.extend(found.warnings);
        // What is running comes first: on a full disk it knows of editions that the file does not.
        let running = context
            .running
            .and_then(|running| accept(running.position(lock(&running.saved).clone())).ok());
        // A file that was cut back to an earlier state has the series that its longer self went on with.
        while used_series.contains(&fresh.series) {
            fresh.series = fresh.series.wrapping_add(1);
        }
        let record = running.or(found.saved).unwrap_or(fresh);
        if let Some(file) = &found.file
            && !record.editions.is_empty()
        {
            // The order of the rows must be on disk before one is sent. A failure shows at the next save.
            let _ = file.save(&seal_protobuf(&record));
        }

        let mut rng = keyed_rng(seed, &["samples", &config.name, kind]);
        let contents = match feed {
            Feed::Gaussian { truth } => Contents::Gaussian {
                // The series is in the key because a new one counts from 0 again.
                key: rng.next_u64() ^ record.series,
                factor: context.factor.clone(),
                truth,
                deviation: offer.noise_variance.sqrt(),
                terms: config.constants.terms(),
            },
            Feed::Recorded(recording) => Contents::Recorded {
                order: replay_order(&record.editions, &mut rng),
                recording,
            },
            Feed::Live => return None,
        };
        Some(Self {
            contents,
            saved: Mutex::new((record.next, record.progress.clone())),
            record,
            file: found.file,
        })
    }

    /// That of the saved state if it was resumed, and otherwise a new one.
    pub fn series(&self) -> u64 {
        self.record.series
    }

    /// Gives an order its contents, unless it is of a series that has been replaced.
    pub fn fill(&self, order: &mut Order) {
        if order.series() != self.series() {
            return;
        }
        match &self.contents {
            Contents::Live(log) => return log.blocking_lock().fill(order),
            Contents::Gaussian { truth, .. } => order.set_truth(truth_fingerprint(truth)),
            Contents::Recorded { recording, .. } => order.fill_summary(|_| {
                let rows = self.sums()?.rows;
                let summary = StreamSummary {
                    rows,
                    covers: (0..rows).into(),
                    contents: recording.readings().summary()?,
                };
                Some((summary, 0))
            }),
        }
        let mut buffers = Default::default();
        order.fill_rows(|sequence, rows| self.add_sample(sequence, rows, &mut buffers));
    }

    /// How far a recorded file's sums go. There are none while its unfinished last row has been sent and is
    /// held back, since they would lack that row.
    pub fn sums(&self) -> Option<SumsExtent> {
        let Contents::Recorded { recording, order } = &self.contents else {
            return None;
        };
        (recording.rows() == order.len()).then_some(SumsExtent {
            from: 0,
            rows: order.len() as u64,
        })
    }

    /// What the stream knew of its learners when it was last saved.
    pub fn saved_progress(&self) -> Option<Progress> {
        lock(&self.saved).1.clone()
    }

    pub fn supply(&self, seconds: Option<f64>) -> Supply {
        let (kind, skipped) = match &self.contents {
            Contents::Gaussian { .. } => (SupplyKind::Endless, 0),
            Contents::Recorded { recording, order } => {
                (SupplyKind::Rows(order.len() as u64), recording.skipped())
            }
            Contents::Live(_) => (SupplyKind::Live, 0),
        };
        Supply {
            kind,
            next: lock(&self.saved).0,
            skipped,
            seconds,
        }
    }

    /// Adds nothing if the stream has no sample with this number.
    fn add_sample(&self, sequence: u64, rows: &mut RowsBuilder, buffers: &mut [Vec<f64>; 2]) {
        match &self.contents {
            Contents::Gaussian {
                key,
                factor,
                truth,
                deviation,
                terms,
            } => {
                let [drawn, values] = buffers;
                let mut rng = Rng::seed_from_u64(key.wrapping_add(sequence));
                drawn.resize(terms.dimension(), 0.0);
                factor.draw(&mut rng, drawn);
                let features = terms.features_of(drawn);
                values.clear();
                terms.expand(features, values);
                let signal: f64 = values.iter().zip(truth).map(|(x, beta)| x * beta).sum();
                rows.push(Row {
                    features,
                    label: signal + deviation * rng.sample::<f64, _>(StandardNormal),
                    tag: "",
                });
            }
            Contents::Recorded { recording, order } => {
                let place = sequence as usize;
                if place + 1 == order.len() {
                    info!(
                        stream = self.record.stream,
                        rows = order.len(),
                        "the recorded file has ended"
                    );
                }
                if let Some(&row) = order.get(place) {
                    rows.push(recording.row(row as usize));
                }
            }
            Contents::Live(_) => {}
        }
    }

    fn position(&self, (next, progress): (u64, Option<Progress>)) -> StreamPosition {
        StreamPosition {
            next,
            progress,
            ..self.record.clone()
        }
    }

    /// Gives `None` where nothing has changed, or there is nowhere to save.
    pub fn save(&self, next: u64, progress: Progress) -> Option<Saved> {
        let position = (next, Some(progress));
        let file = self
            .file
            .as_ref()
            .filter(|_| *lock(&self.saved) != position)?;
        let saved = file.save_and_report(&seal_protobuf(&self.position(position.clone())));
        if saved.outcome.is_ok() {
            *lock(&self.saved) = position;
        }
        Some(saved)
    }
}
