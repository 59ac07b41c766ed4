//! A network as files for another orchestrator.
//!
//! Every format writes the nodes' bundles and the observer's file through a [`Deployment`], and adds
//! the files that its orchestrator reads. Those in YAML come from the templates in `templates/`.

mod compose;
mod containers;
mod deployment;
mod kubernetes;
mod name;
mod observer;
mod systemd;
mod yaml;

use anyhow::Result;

pub use self::{
    deployment::{Deployment, Image},
    name::{DeploymentName, NameError},
    observer::Observer,
};
use crate::{disk, reporter::Reporter};

/// An orchestrator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A service for each node, and an observer.
    Compose,
    /// A stateful set and a service for each node, and an observer.
    Kubernetes,
    /// A unit for each node.
    Systemd,
}

/// Writes the files of `deployment`, and returns a sentence on what to do with them. It writes nothing
/// if that would replace a file of the user's own.
pub fn write(deployment: &Deployment, format: Format, reporter: &dyn Reporter) -> Result<String> {
    disk::prepare_output_directory(&deployment.out)?;
    let signed = match format {
        Format::Compose => compose::FILE,
        Format::Kubernetes => kubernetes::SCRIPT,
        Format::Systemd => systemd::INSTRUCTIONS,
    };
    if let Some(former) = deployment
        .former_name(signed)
        .filter(|former| former != deployment.name.as_str())
    {
        reporter.warn(&format!(
            "this directory held the lab {former}. {} is another, with no saved models: stop {former} first, or export with `--name {former}`",
            deployment.name
        ));
    }
    match format {
        Format::Compose => compose::write(deployment, reporter),
        Format::Kubernetes => kubernetes::write(deployment, reporter),
        Format::Systemd => systemd::write(deployment),
    }
}
