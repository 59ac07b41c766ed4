//! One dedn node as a state machine, with no sockets, clock or disk.
//!
//! A driver tells a [`Node`] what happened and when, then calls [`Node::poll`] until it has nothing
//! more to ask. The daemon and the simulator are two such drivers. This is a third, for a node that
//! is a whole network by itself:
//!
//! ```
//! use std::{sync::Arc, time::Duration};
//! use dedn_model::{Assumptions, Covariance};
//! use dedn_proto::current::Phase;
//! use dedn_protocol::*;
//!
//! let (unit, ozone) = (Covariance::Scalar(1.0).factor(2)?, Name::new("ozone")?);
//! let offer = Offer { rate: 8.0, noise_variance: 0.5, series: 0 };
//! let constants = Constants {
//!     dimension: 2, horizon: 1.0, seed: 0, algorithm: Algorithm::DfwAdmm, tuning: Tuning::default(),
//! };
//! let mut setup = current::Setup::new(Name::new("roof")?, constants);
//! setup.source = Some(Source { factor: Arc::new(unit), streams: [(ozone.clone(), offer)].into() });
//! setup.learners.insert(ozone, Arc::new(Assumptions::new(2, false)));
//!
//! let mut node = Node::start(setup, 1, Duration::ZERO);
//! while node.phase() != Phase::Steady {
//!     let now = node.deadline();
//!     node.tick(now);
//!     while let Some(output) = node.poll(now) {
//!         if let Output::Job(job) = output {
//!             node.finish(job.run());
//!         }
//!     }
//! }
//! assert_eq!(node.current_status(Duration::ZERO).learners[0].paths[0].rate, 8.0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! `docs/protocol.md` explains the protocol itself.

mod accounts;
mod algorithm;
mod batch;
mod capabilities;
mod damper;
mod delivery;
mod epoch;
mod flow;
mod handshake;
mod leaf;
mod learning;
mod ledger;
mod limits;
mod links;
mod meter;
mod name;
mod node;
mod numbers;
mod output;
mod plan;
mod released;
mod rounds;
mod routing;
mod setup;
mod utility;
mod violation;

pub use algorithm::{Algorithm, Parameter, Tuning};
pub use flow::{Order, Supply, SupplyKind};
pub use handshake::{Greeting, Refusal};
pub use learning::{Belief, Columns, Model, Origin, advise, model_doubts};
pub use limits::{DEFAULT_ROUTES, MAX_RATE, MAX_ROUTES, MAX_TAG_BYTES, MIN_RATE};
pub use links::{MAX_FRAME_BYTES, Port};
pub use name::{AccountId, Name, NameError};
pub use node::Node;
pub use output::Output;
pub use released::{LiveRow, Setup, Trainer};
pub use routing::link_weight;
pub use setup::{Constants, Offer, Source, Timers};
pub use utility::{Appraiser, Job, JobResult};
pub use violation::Violation;
#[doc(hidden)]
pub use {
    batch::{
        Batch, Parcel, Row, Rows, RowsBuilder, Statement, StreamMessage, StreamSummary, codec,
    },
    capabilities::Capabilities,
    delivery::{Acknowledgement, LogExtent, SumsExtent},
    learning::{Holdings, SharedWarning, Taken, findings, merge_warnings},
    links::{Emulation, FrameReader, LinkOptions, samples_in},
    numbers::Numbers,
};

/// The types that have grown since release 0.1.0. The crate's root keeps their released shapes.
pub mod current {
    pub use crate::setup::Setup;
}
