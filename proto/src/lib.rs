//! The gRPC interface of dedn, generated from the `.proto` files in `dedn/v1`.
//!
//! The crate's root has the messages and services as release 0.1.0 had them. They still work with
//! any daemon. For what has been added since, generate a client from the `.proto` files.

/// The interface as it is now. Its messages gain fields in any release, so it is not stable.
#[doc(hidden)]
#[allow(missing_docs)]
pub mod current {
    tonic::include_proto!("dedn.v1");
}

#[allow(missing_docs)]
mod released;

pub use current::{
    Appraisal, CarryReply, Checkpoint, Counters, Epoch, Hello, LearnerState, LinkState, Phase,
    Position, Posterior, PosteriorRequest, Prediction, Profile, Ready, Receipt, ReloadReply,
    ReloadRequest, StreamState, Wait,
};
pub use released::*;

/// The encoded `FileDescriptorSet` of the interface, for gRPC reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
