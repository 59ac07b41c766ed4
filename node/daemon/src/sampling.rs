//! The sources: what each sample of a stream holds, and saving how far the stream has come.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use dedn_input::{Feed, NodeConfig, Recording};
use dedn_model::{Factor, Rng, keyed_rng};
use dedn_proto::StreamPosition;
use dedn_protocol::{Name, Offer, Supply, SupplyKind};
use rand::{Rng as _, RngExt, SeedableRng};
use rand_distr::StandardNormal;
use tracing::info;

use crate::hub::{Hub, aside};
use crate::store::{self, Found, Slot};

/// One stream. A sample depends on its sequence number alone, so one that is sent again after a
/// crash is the same sample, and is known for a duplicate.
pub(crate) struct Sampler {
    contents: Contents,
    /// All that is saved, but for the position itself.
    record: StreamPosition,
    pub slot: Option<Slot>,
    saved: AtomicU64,
}

enum Contents {
    Gaussian {
        key: u64,
        factor: Arc<Factor>,
        truth: Vec<f64>,
        deviation: f64,
        intercept: bool,
    },
    Recorded {
        recording: Recording,
        order: Vec<u32>,
    },
    Live,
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
            saved.editions.is_sorted()
                && rows <= recording.rows() as u64
                && recording.digest(rows as usize) == saved.digest
        }
        _ => saved.series == fresh.series && saved.editions == fresh.editions,
    };
    if !continues {
        return Err(
            "is of other data: rows have been changed or removed, so all will be sent as new"
                .into(),
        );
    }
    saved.editions.extend(&fresh.editions);
    saved.editions.dedup();
    Ok(StreamPosition {
        digest: fresh.digest,
        ..saved
    })
}

/// What a stream starts from.
pub(crate) struct Origins<'a> {
    pub config: &'a NodeConfig,
    pub factor: &'a Arc<Factor>,
    /// The stream's sampler under the configuration before.
    pub running: Option<&'a Sampler>,
}

impl Sampler {
    /// Resumes the stream if it can, and then keeps its series in `offer`. Also returns any warnings.
    pub fn open(
        kind: &Name,
        offer: &mut Offer,
        feed: Feed,
        origins: &Origins<'_>,
    ) -> (Self, Vec<String>) {
        let (config, seed) = (origins.config, origins.config.constants.seed);
        let stream = format!("{kind} of {}, seed {seed}", config.name);
        let mut fresh = StreamPosition {
            stream,
            series: offer.series,
            ..StreamPosition::default()
        };
        let mut stem = store::stem("stream", kind);
        match &feed {
            Feed::Recorded(recording) => {
                (fresh.editions, fresh.digest) = (
                    vec![recording.rows() as u64],
                    recording.digest(recording.rows()),
                )
            }
            // New settings make new samples, so there is nothing to warn of.
            _ => stem += &format!("-{:016x}", offer.series),
        }
        let mut used: Vec<u64> = Vec::new();
        let mut accept = |saved: StreamPosition| {
            used.push(saved.series);
            resume(saved, &fresh, &feed)
        };
        let Found {
            slot,
            saved,
            warnings,
        } = Slot::find(config.state.as_deref(), &stem, &mut accept);
        // What is running comes first: on a full disk it knows of editions that the file does not.
        let running = origins.running.and_then(|running| {
            accept(StreamPosition {
                next: running.saved(),
                ..running.record.clone()
            })
            .ok()
        });
        let record = running.or(saved).unwrap_or_else(|| {
            // A file that was cut back to an earlier state has the series that its longer self went on with.
            while used.contains(&fresh.series) {
                fresh.series = fresh.series.wrapping_add(1);
            }
            fresh
        });
        if let Some(slot) = slot.as_ref().filter(|_| !record.editions.is_empty()) {
            // The order of the rows must be on disk before one is sent. A failure shows at the next save.
            let _ = slot.save(&record);
        }
        offer.series = record.series;

        let mut rng = keyed_rng(seed, &["samples", &config.name, kind]);
        let contents = match feed {
            Feed::Gaussian { truth } => Contents::Gaussian {
                // The series is in the key because a new one counts from 0 again.
                key: rng.next_u64() ^ record.series,
                factor: origins.factor.clone(),
                truth,
                deviation: offer.noise_variance.sqrt(),
                intercept: config.constants.intercept,
            },
            Feed::Recorded(recording) => Contents::Recorded {
                order: replay_order(&record.editions, &mut rng),
                recording,
            },
            Feed::Live => Contents::Live,
        };
        (
            Self {
                contents,
                saved: record.next.into(),
                record,
                slot,
            },
            warnings,
        )
    }

    pub fn supply(&self, seconds: Option<f64>) -> Supply {
        let (kind, skipped) = match &self.contents {
            Contents::Gaussian { .. } => (SupplyKind::Endless, 0),
            Contents::Recorded { recording, order } => {
                (SupplyKind::Rows(order.len() as u64), recording.skipped())
            }
            Contents::Live => (SupplyKind::Live, 0),
        };
        Supply {
            kind,
            next: self.saved(),
            skipped,
            seconds,
        }
    }

    fn sample(&self, sequence: u64, features: &mut [f64]) -> f64 {
        match &self.contents {
            Contents::Gaussian {
                key,
                factor,
                truth,
                deviation,
                intercept,
            } => {
                let mut rng = Rng::seed_from_u64(key.wrapping_add(sequence));
                factor.draw(&mut rng, features);
                if let Some(last) = features.last_mut().filter(|_| *intercept) {
                    *last = 1.0;
                }
                let signal: f64 = features.iter().zip(truth).map(|(x, beta)| x * beta).sum();
                signal + deviation * rng.sample::<f64, _>(StandardNormal)
            }
            Contents::Recorded { recording, order } => {
                let row = sequence as usize;
                if row + 1 == order.len() {
                    info!(
                        stream = self.record.stream,
                        rows = order.len(),
                        "the recorded file has ended"
                    );
                }
                order
                    .get(row)
                    .map_or(f64::NAN, |&row| recording.read(row as usize, features))
            }
            // The node orders no samples of a live stream. A learner would refuse this one.
            Contents::Live => f64::NAN,
        }
    }

    pub fn saved(&self) -> u64 {
        self.saved.load(Relaxed)
    }

    pub fn save(&self, next: u64) -> io::Result<()> {
        self.slot.iter().try_for_each(|slot| {
            slot.save(&StreamPosition {
                next,
                ..self.record.clone()
            })
        })?;
        self.saved.store(next, Relaxed);
        Ok(())
    }
}

/// Fills the node's orders for samples, until the daemon is stopping.
pub(crate) async fn keep_sampling(hub: Arc<Hub>) {
    let mut changes = hub.phase.subscribe();
    while !hub.core().stopping {
        let (mut orders, deadline) = hub.with(|core, now| {
            let orders: Vec<_> = std::iter::from_fn(|| core.node.take_order(now)).collect();
            let orders = orders
                .into_iter()
                .map(|order| (core.samplers.get(order.kind()).cloned(), order));
            (orders.collect::<Vec<_>>(), core.node.order_deadline())
        });
        if !orders.is_empty() {
            let filled = aside(move || {
                for (sampler, order) in &mut orders {
                    if let Some(sampler) = sampler
                        .as_ref()
                        .filter(|sampler| sampler.record.series == order.series())
                    {
                        order.fill(|sequence, features| sampler.sample(sequence, features));
                    }
                }
                orders
            });
            let filled = filled.await;
            hub.with(|core, _| {
                filled
                    .into_iter()
                    .for_each(|(_, order)| core.node.emit(order))
            });
        } else if let Some(deadline) = deadline {
            let _ = tokio::time::timeout_at(hub.instant(deadline), changes.changed()).await;
        } else {
            let _ = changes.changed().await;
        }
    }
}
