//! The gRPC interface of dedn, generated from the `.proto` files in `dedn/v1`.

#[allow(missing_docs)]
mod generated {
    tonic::include_proto!("dedn.v1");
}

pub use generated::*;

/// The encoded `FileDescriptorSet` of the interface, for gRPC reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
