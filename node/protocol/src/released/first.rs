//! The shapes that release d7b9d90 made public, with their bridges to the [current](crate::current) ones.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use dedn_model::{Assumptions, Evidence, Outlook, Posterior, Prior, Regression, Terms};
use dedn_proto::{
    self as proto, Batch, Frame, LearnerState, Position, Published, Receipt, Shipment, Status,
    reshaped,
};

use super::LiveRow;
use super::second::of_any_type;
use crate::batch::codec;
use crate::handshake::Greeting;
use crate::learning::{Model, Receipts};
use crate::ledger::Ledger;
use crate::limits::DEFAULT_ROUTES;
use crate::links::Port;
use crate::name::Name;
use crate::node::Node;
use crate::setup::{self, Constants, Source, Timers};
use crate::violation::Violation;

/// A [`current::Setup`](crate::current::Setup) whose learners each have a prior, pool completely
/// and forget nothing.
#[derive(Clone, Debug, PartialEq)]
pub struct Setup {
    /// Its own name.
    pub name: Name,
    /// What all nodes must agree on.
    pub constants: Constants,
    /// How long it waits for things.
    pub timers: Timers,
    /// The capacity towards each neighbour; 0 closes that direction to samples.
    pub neighbours: BTreeMap<Name, f64>,
    /// Its role as a source.
    pub source: Option<Source>,
    /// Its learners, by type.
    pub learners: BTreeMap<Name, Arc<Prior>>,
}

impl From<Setup> for setup::Setup {
    fn from(setup: Setup) -> Self {
        let Setup {
            name,
            constants,
            timers,
            neighbours,
            source,
            learners,
        } = setup;
        let learners = learners
            .into_iter()
            .map(|(kind, prior)| (kind, Arc::new(Arc::unwrap_or_clone(prior).into())));
        Self {
            timers,
            neighbours,
            source,
            learners: learners.collect(),
            ..Self::new(name, constants)
        }
    }
}

/// Keeps of each learner only its prior. The default prior needs sources, and here has no variance.
impl From<setup::Setup> for Setup {
    fn from(setup: setup::Setup) -> Self {
        let setup::Setup {
            name,
            constants,
            timers,
            neighbours,
            source,
            learners,
            ..
        } = setup;
        let prior = |assumptions: &Assumptions| {
            Arc::new(Outlook::new(assumptions, &[], constants.horizon).prior)
        };
        let learners = learners
            .into_iter()
            .map(|(kind, assumptions)| (kind, prior(&assumptions)))
            .collect();
        Self {
            name,
            constants,
            timers,
            neighbours,
            source,
            learners,
        }
    }
}

impl Greeting {
    /// As [`Greeting::of`].
    pub fn new(setup: &Setup, extra: impl IntoIterator<Item = (&'static str, String)>) -> Self {
        Self::of(&setup.name, &setup.constants, DEFAULT_ROUTES, extra)
    }
}

impl Node {
    /// As [`Node::start`].
    pub fn new(setup: Setup, incarnation: u64, now: Duration) -> Self {
        Self::start(setup.into(), incarnation, now)
    }

    /// As [`Node::configure`].
    pub fn reconfigure(&mut self, setup: Setup, now: Duration) {
        self.configure(setup.into(), now);
    }

    /// As [`Node::current_setup`].
    pub fn setup(&self) -> &Setup {
        self.released_setup
            .get_or_init(|| self.current_setup().clone().into())
    }

    /// As [`Node::handle_frame`].
    pub fn receive(&mut self, port: Port, frame: Frame, now: Duration) -> Result<(), Violation> {
        self.handle_frame(port, reshaped(&frame), now)
    }

    /// As [`Node::next_frame`], less the messages that release 0.1.0 lacks. `joint-admm` needs those.
    pub fn take_frame(&mut self, port: Port) -> Option<Frame> {
        self.next_frame(port).as_ref().map(reshaped)
    }

    /// As [`Node::handle_shipment`].
    pub fn receive_shipment(&mut self, port: Port, shipment: Shipment) -> Result<(), Violation> {
        self.handle_shipment(port, reshaped(&shipment))
    }

    /// As [`Node::next_shipment`].
    pub fn take_shipment(&mut self, port: Port) -> Option<Shipment> {
        self.next_shipment(port).as_ref().map(reshaped)
    }

    /// As [`Node::next_delivery`].
    pub fn take_delivery(&mut self) -> Option<Batch> {
        self.next_delivery().as_ref().map(reshaped)
    }

    /// As [`Node::current_status`].
    pub fn status(&self, now: Duration) -> Status {
        reshaped(&self.current_status(now))
    }

    /// As [`Node::offer_rows`], for rows of features and a label.
    pub fn publish(
        &mut self,
        kind: &Name,
        rows: &[(&[f64], Option<f64>)],
        now: Duration,
    ) -> Option<Published> {
        let untagged = rows.iter().map(|&(features, label)| LiveRow {
            features,
            label,
            tag: "",
        });
        let published = self.offer_rows(kind, &Vec::from_iter(untagged), now);
        published.as_ref().map(reshaped)
    }

    /// As [`Node::resume`].
    pub fn recall(&mut self, kind: &Name, trainer: &Trainer) {
        self.recall_receipts(kind, &trainer.receipts);
    }
}

/// A learner that keeps only pooled sums, as version 1 of the state files does. [`Model`] has taken
/// its place.
#[derive(Clone, Debug, PartialEq)]
pub struct Trainer {
    evidence: Evidence,
    noise_sum: f64,
    receipts: Receipts,
}

impl Trainer {
    /// No samples yet.
    pub fn new(dimension: usize) -> Self {
        Self {
            evidence: Evidence::new(dimension),
            noise_sum: 0.0,
            receipts: Receipts::default(),
        }
    }

    /// Learns the samples of `batch` that are new, and returns how many they were. After an error
    /// nothing has changed.
    pub fn learn(&mut self, batch: &Batch) -> Result<usize, Violation> {
        let terms = Terms::unnamed(self.evidence.moment().len());
        let batch = codec::decode_batch(of_any_type(reshaped(batch)), &terms)?;
        let (new, noise_variance) = (self.receipts.enter(&batch), batch.provenance.noise_variance);
        let (learnt, mut buffer) = (new.len(), Vec::new());
        for place in new {
            let row = batch.rows.get(place, &mut buffer);
            self.evidence.add(row.features, row.label, noise_variance);
        }
        self.noise_sum += noise_variance * learnt as f64;
        Ok(learnt)
    }

    /// Samples learnt from all sources.
    pub fn samples(&self) -> u64 {
        self.receipts.samples()
    }

    /// The sufficient statistics.
    pub fn evidence(&self) -> &Evidence {
        &self.evidence
    }

    /// The mean noise variance of the samples, or 0 if there are none.
    pub fn noise_variance(&self) -> f64 {
        self.noise_sum / self.samples().max(1) as f64
    }

    /// `posterior`, which came from this trainer's evidence, as a message without its covariance.
    pub fn describe(&self, kind: &Name, posterior: &Posterior) -> proto::Posterior {
        proto::Posterior {
            r#type: kind.to_string(),
            samples: self.receipts.counts(),
            mean: posterior.mean().to_vec(),
            variance: posterior.variance(),
            covariance: Vec::new(),
            noise_variance: self.noise_variance(),
        }
    }

    /// All of it, to be saved under the name `model`.
    pub fn to_state(&self, model: &str) -> LearnerState {
        let receipt = |(source, samples, ledger): (&Name, u64, &Ledger)| Receipt {
            source: source.to_string(),
            samples,
            positions: ledger
                .positions()
                .map(|(series, next)| Position { series, next })
                .collect(),
        };
        LearnerState {
            model: model.into(),
            scatter: self.evidence.scatter().to_vec(),
            moment: self.evidence.moment().to_vec(),
            noise_sum: self.noise_sum,
            receipts: self.receipts.iter().map(receipt).collect(),
        }
    }

    /// The inverse of [`Trainer::to_state`], or `None` if `state` is not that of any trainer of `dimension`.
    pub fn from_state(state: LearnerState, dimension: usize) -> Option<Self> {
        let mut receipts = Receipts::default();
        for receipt in state.receipts {
            let positions = receipt
                .positions
                .iter()
                .map(|position| (position.series, position.next));
            receipts.insert(
                Name::new(&receipt.source).ok()?,
                receipt.samples,
                Ledger::new(positions),
            );
        }
        let fits =
            state.moment.len() == dimension && (0.0..f64::INFINITY).contains(&state.noise_sum);
        let evidence = Evidence::from_sums(state.scatter, state.moment)?;
        (fits && receipts.are_sound()).then_some(Self {
            evidence,
            noise_sum: state.noise_sum,
            receipts,
        })
    }

    /// The model that goes on from this at the time `now`. The sums do not say which source gave
    /// what, so they count towards the common model under either pooling.
    pub fn into_model(self, assumptions: &Assumptions, now: f64) -> Model {
        let regression = Regression::from_pooled(
            &self.evidence,
            self.samples(),
            self.noise_sum,
            assumptions.intercept,
            now,
        );
        Model {
            regression,
            receipts: self.receipts,
            ..Model::default()
        }
    }
}
