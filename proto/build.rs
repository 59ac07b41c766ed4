//! Compiles the `.proto` files in Rust, so that no `protoc` is needed.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;

/// Messages that may gain fields without breaking a Rust program. Those of release 0.1.0 may not,
/// since programs build them field by field.
const OPEN_MESSAGES: [&str; 5] = [
    "DescribeRequest",
    "Description",
    "Coefficients",
    "PredictAtRequest",
    "PredictAtReply",
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=dedn");
    let files =
        ["peer", "control", "data", "models", "state"].map(|name| format!("dedn/v1/{name}.proto"));
    let descriptors = protox::compile(files, ["."])?;
    let out = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out.join("descriptors.bin"), descriptors.encode_to_vec())?;
    let mut builder = tonic_prost_build::configure();
    for message in OPEN_MESSAGES {
        builder = builder.type_attribute(format!(".dedn.v1.{message}"), "#[non_exhaustive]");
    }
    builder
        .btree_map(".")
        .bytes(".dedn.v1.Batch.rows")
        .type_attribute(".dedn.v1.Epoch", "#[derive(PartialOrd, Ord)]")
        .compile_fds(descriptors)?;
    Ok(())
}
