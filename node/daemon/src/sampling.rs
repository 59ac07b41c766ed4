//! The sources: what each sample of a stream holds, and saving how far the stream has come.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use dedn_input::{Feed, Recording};
use dedn_model::{Factor, Rng, keyed_rng};
use dedn_proto::StreamPosition;
use dedn_protocol::{Name, Setup, Source, Supply, SupplyKind};
use rand::{Rng as _, RngExt, SeedableRng};
use rand_distr::StandardNormal;
use tracing::info;

use crate::hub::{Hub, aside};
use crate::store::{self, Slot};

/// One stream. A sample depends on its sequence number alone, so one that is sent again after a
/// crash is the same sample, and is known for a duplicate.
pub(crate) struct Sampler {
    contents: Contents,
    series: u64,
    identity: String,
    pub slot: Option<Slot>,
    saved: AtomicU64,
    ended: AtomicBool,
}

enum Contents {
    Gaussian { key: u64, factor: Arc<Factor>, truth: Vec<f64>, deviation: f64, intercept: bool },
    Recorded { recording: Recording, order: Vec<u32> },
    Live,
}

/// Fisher-Yates, spelled out because saved positions count through this order: it must not change
/// with a library's version.
fn shuffled(rows: usize, rng: &mut Rng) -> Vec<u32> {
    let mut order: Vec<u32> = (0..rows as u32).collect();
    for last in (1..rows).rev() {
        order.swap(last, ((u128::from(rng.next_u64()) * (last as u128 + 1)) >> 64) as usize);
    }
    order
}

impl Sampler {
    /// Resumes from `directory` if it can. Also returns any warnings.
    pub fn open(
        setup: &Setup,
        source: &Source,
        kind: &Name,
        feed: Feed,
        intercept: bool,
        directory: Option<&Path>,
    ) -> (Self, Vec<String>) {
        let mut rng = keyed_rng(setup.constants.seed, &["samples", &setup.name, kind]);
        let contents = match feed {
            Feed::Gaussian { truth } => {
                let deviation = source.streams.get(kind).map_or(0.0, |offer| offer.noise_variance.sqrt());
                // The series is in the key because a new one counts from 0 again.
                Contents::Gaussian {
                    key: rng.next_u64() ^ source.series,
                    factor: source.factor.clone(),
                    truth,
                    deviation,
                    intercept,
                }
            }
            Feed::Recorded(recording) => Contents::Recorded { order: shuffled(recording.rows(), &mut rng), recording },
            Feed::Live => Contents::Live,
        };
        let identity = format!("{:?} of {:?}, series {:016x}", kind.as_str(), setup.name.as_str(), source.series);
        let found = directory.map(|directory| {
            let stem = format!("{}-{:016x}", store::stem("stream", kind), source.series);
            Slot::find(directory, &stem, |saved: StreamPosition| match saved.stream == identity {
                true => Ok(saved.next),
                false => Err(format!("is of another stream ({})", saved.stream.escape_debug())),
            })
        });
        let (slot, saved, warnings) =
            found.map(|found| (Some(found.slot), found.saved, found.warnings)).unwrap_or_default();
        (
            Self {
                contents,
                series: source.series,
                identity,
                slot,
                saved: saved.unwrap_or(0).into(),
                ended: false.into(),
            },
            warnings,
        )
    }

    pub fn supply(&self, seconds: Option<f64>) -> Supply {
        let (kind, skipped) = match &self.contents {
            Contents::Gaussian { .. } => (SupplyKind::Endless, 0),
            Contents::Recorded { recording, order } => (SupplyKind::Rows(order.len() as u64), recording.skipped()),
            Contents::Live => (SupplyKind::Live, 0),
        };
        Supply { kind, next: self.saved(), skipped, seconds }
    }

    fn sample(&self, sequence: u64, features: &mut [f64]) -> f64 {
        match &self.contents {
            Contents::Gaussian { key, factor, truth, deviation, intercept } => {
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
                if row + 1 == order.len() && !self.ended.swap(true, Relaxed) {
                    info!(stream = self.identity, rows = order.len(), "the recorded file has ended");
                }
                order.get(row).map_or(f64::NAN, |&row| recording.read(row as usize, features))
            }
            // The node orders no samples of a live stream. A learner would refuse this one.
            Contents::Live => f64::NAN,
        }
    }

    pub fn saved(&self) -> u64 {
        self.saved.load(Relaxed)
    }

    pub fn save(&self, next: u64) -> io::Result<()> {
        self.slot.iter().try_for_each(|slot| slot.save(&StreamPosition { stream: self.identity.clone(), next }))?;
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
            let orders = orders.into_iter().map(|order| (core.samplers.get(order.kind()).cloned(), order));
            (orders.collect::<Vec<_>>(), core.node.order_deadline())
        });
        if !orders.is_empty() {
            let filled = aside(move || {
                for (sampler, order) in &mut orders {
                    if let Some(sampler) = sampler.as_ref().filter(|sampler| sampler.series == order.series()) {
                        order.fill(|sequence, features| sampler.sample(sequence, features));
                    }
                }
                orders
            });
            let filled = filled.await;
            hub.with(|core, _| filled.into_iter().for_each(|(_, order)| core.node.emit(order)));
        } else if let Some(deadline) = deadline {
            let _ = tokio::time::timeout_at(hub.instant(deadline), changes.changed()).await;
        } else {
            let _ = changes.changed().await;
        }
    }
}
