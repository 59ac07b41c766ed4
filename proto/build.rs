//! Compiles the `.proto` files in Rust, so that no `protoc` is needed.
//!
//! They are compiled twice: as they are, and as release 0.1.0 had them. Its Rust programs build
//! messages field by field and implement the services, so those types cannot grow.

use std::{env, error::Error, fs, io, path::PathBuf};

use prost::Message;
use protox::prost_reflect::prost_types::FileDescriptorSet;
use tonic_prost_build::Builder;

/// The released messages that have grown since, or that hold one that has. Each comes with the
/// number of its last released field.
const GROWN: &[(&str, i32)] = &[
    ("Ack", 3),
    ("Batch", 7),
    ("Frame", 3),
    ("LearnerStatus", 9),
    ("LinkStatus", 12),
    ("Message", 9),
    ("Offered", 2),
    ("PathStatus", 4),
    ("PredictAtReply", 2),
    ("PredictReply", 2),
    ("PredictRequest", 3),
    ("PublishReply", 1),
    ("PublishRequest", 1),
    ("Published", 5),
    ("Route", 5),
    ("Row", 2),
    ("Shipment", 2),
    ("Status", 16),
    ("StatusRequest", 2),
    ("StreamPosition", 5),
    ("StreamStatus", 12),
    ("Subscription", 6),
    ("Turn", 4),
];

const NEW_SERVICES: &[&str] = &["Models"];
const NEW_METHODS: &[&str] = &["Subscribe"];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=dedn");
    let files =
        ["peer", "control", "data", "models", "state"].map(|name| format!("dedn/v1/{name}.proto"));
    let descriptors = protox::compile(files, ["."])?;
    let out = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out.join("descriptors.bin"), descriptors.encode_to_vec())?;
    builder().compile_fds(descriptors.clone())?;
    Ok(compile_as_released(descriptors, out.join("released"))?)
}

fn builder() -> Builder {
    tonic_prost_build::configure()
        .btree_map(".")
        .bytes(".dedn.v1.Batch.rows")
        .bytes(".dedn.v1.Parcel.rows")
        .bytes(".dedn.v1.Frame.part")
        .bytes(".dedn.v1.SummaryPiece.bytes")
        .bytes(".dedn.v1.StreamRecord.rows")
        .type_attribute(".dedn.v1.Epoch", "#[derive(PartialOrd, Ord)]")
}

/// Writes the released services, and the released shapes of the [`GROWN`] messages. For any other
/// type they use the current one.
fn compile_as_released(mut descriptors: FileDescriptorSet, out: PathBuf) -> io::Result<()> {
    let mut shared = Vec::new();
    for file in &mut descriptors.file {
        // Comments are found by the places of what they describe, which the removals change.
        file.source_code_info = None;
        for message in &mut file.message_type {
            match GROWN.iter().find(|(name, _)| *name == message.name()) {
                Some(&(_, last)) => message.field.retain(|field| field.number() <= last),
                None => shared.push(message.name().to_owned()),
            }
        }
        shared.extend(file.enum_type.iter().map(|each| each.name().to_owned()));
        file.service
            .retain(|service| !NEW_SERVICES.contains(&service.name()));
        for service in &mut file.service {
            service
                .method
                .retain(|method| !NEW_METHODS.contains(&method.name()));
        }
    }
    fs::create_dir_all(&out)?;
    let mut builder = builder().out_dir(out);
    for name in shared {
        builder = builder.extern_path(
            format!(".dedn.v1.{name}"),
            format!("crate::current::{name}"),
        );
    }
    builder.compile_fds(descriptors)
}
