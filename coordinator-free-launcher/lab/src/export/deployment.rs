//! What is to be exported, and the files that every format writes.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Result, bail};
use dedn_input::current::NodeConfig;
use dedn_network::current::Network;
use dedn_protocol::Name;
use dedn_runtime::{Inventory, Kind, Placement, directory, image, label::label};

use super::{
    name::DeploymentName,
    observer::{self, Observer},
};
use crate::{
    brokers,
    bundle::{self, BundleSettings},
    disk::{self, Access},
    error::Usage,
    pki::Authority,
    settings::Settings,
};

/// How each file that an orchestrator or its user reads starts. It tells them from the user's own.
const SIGNATURE: &str = "# Written by `dedn export`";

const DOCKERFILE: &str = "image/Dockerfile";

/// Where containers get their image.
#[non_exhaustive]
pub enum Image {
    /// An existing image of this name.
    Named(String),
    /// It is built from the source tree at this path.
    Source(String),
    /// It is built from a copy of the running program.
    Running,
}

/// A network to export, and where to.
#[non_exhaustive]
pub struct Deployment {
    pub(super) name: DeploymentName,
    pub(super) network: Network,
    pub(super) settings: Settings,
    pub(super) out: PathBuf,
    /// The image that the container formats use.
    pub image: Image,
    /// For Compose: the port on the host's loopback at which the observer serves the live page.
    pub page_port: Option<u16>,
    /// For Kubernetes: where an image of the running program is to be pushed.
    pub repository: Option<String>,
    /// For systemd: the machines. Without one, all nodes are on one machine's loopback.
    pub inventory: Option<Inventory>,
    /// Where the directories of the nodes and the observer go, relative to the output directory.
    pub files: PathBuf,
}

impl Deployment {
    /// An export into the directory `out`, with an image of the running program and no inventory.
    pub fn new(name: DeploymentName, network: Network, settings: Settings, out: PathBuf) -> Self {
        Self {
            name,
            network,
            settings,
            out,
            image: Image::Running,
            page_port: None,
            repository: None,
            inventory: None,
            files: PathBuf::new(),
        }
    }

    /// Relative to `out`.
    pub(super) fn nodes_directory(&self) -> PathBuf {
        self.files.join("nodes")
    }

    /// Relative to `out`.
    pub(super) fn node_directory(&self, node: &Name) -> PathBuf {
        self.nodes_directory().join(label(node))
    }

    /// Relative to `out`.
    pub(super) fn observer_directory(&self) -> PathBuf {
        self.files.join("observer")
    }

    /// The arguments of a daemon whose configuration is at `config`.
    pub(super) fn node_arguments<'a>(&'a self, config: &'a str) -> Vec<&'a str> {
        let mut arguments = vec!["node", config];
        arguments.extend(self.settings.log_arguments.iter().map(String::as_str));
        arguments
    }
}

/// The nodes' bundles and the observer's file.
impl Deployment {
    /// Writes the directories of the nodes and the observer, and returns the nodes' configurations.
    /// `adjust` fits each to its orchestrator before it is written.
    pub(super) fn write_bundles(
        &self,
        placements: &BTreeMap<Name, Placement>,
        adjust: impl Fn(&mut NodeConfig),
    ) -> Result<Vec<NodeConfig>> {
        let last = self.last_observer();
        self.check_bundles_replaceable(placements, last.as_ref())?;
        if let Some(last) = &last {
            self.remove_old_bundles(last, placements)?;
        }
        let node_directory = |node: &Name| self.out.join(self.node_directory(node));
        let mut network = self.network.clone();
        bundle::copy_data(&mut network, node_directory)?;
        let authority = if self.settings.tls {
            let directory = self.out.join(&self.files).join("authority");
            Some(Authority::open(&directory, self.name.as_str())?)
        } else {
            None
        };
        // Any orchestrator is allowed as long to start the daemons as Docker, the slowest runtime.
        let grace = self.settings.grace_for(Kind::Docker, placements.len());
        let mut configs = BundleSettings {
            lab_id: self.name.as_str(),
            settings: &self.settings,
            placements,
            cuts: &BTreeSet::new(),
            emulations: &BTreeMap::new(),
            grace: &|_| grace,
        }
        .configs(&network)?;
        for config in &mut configs {
            adjust(config);
            let directory = node_directory(&config.name);
            if self.name.is_default() {
                brokers::give_own_client_id(config, &directory);
            }
            bundle::write(&directory, config, authority.as_ref())?;
            open_to_all(&directory)?;
        }
        let directory = self.out.join(self.observer_directory());
        Observer::new(&network, &self.settings, placements)
            .write(&directory, authority.as_ref())?;
        open_to_all(&directory)?;
        Ok(configs)
    }

    /// The observer of the last export to this directory, which lists that export's nodes.
    pub(super) fn last_observer(&self) -> Option<Observer> {
        let file = self.observer_directory().join(observer::FILE);
        Observer::read(&self.out.join(file)).ok()
    }

    /// Fails if a node's directory has a configuration or a key that the `last` export did not write.
    fn check_bundles_replaceable(
        &self,
        placements: &BTreeMap<Name, Placement>,
        last: Option<&Observer>,
    ) -> Result<()> {
        let is_new = |node: &&Name| last.is_none_or(|last| last.host_of(node).is_none());
        for node in placements.keys().filter(is_new) {
            let path = self.out.join(self.node_directory(node));
            let mut files = directory::inputs(&path).unwrap_or_default().into_iter();
            // Copies of data and secrets have names that only the launcher gives.
            if let Some(file) =
                files.find(|file| !directory::is_data(file) && !directory::is_secret(file))
            {
                bail!(not_ours(&file));
            }
        }
        Ok(())
    }

    /// Removes the configurations, keys and data of the `last` export's nodes that are not in `kept`.
    fn remove_old_bundles(&self, last: &Observer, kept: &BTreeMap<Name, Placement>) -> Result<()> {
        for node in last.nodes() {
            let path = self.out.join(self.node_directory(node));
            if kept.contains_key(node) || !path.is_dir() {
                continue;
            }
            for file in directory::inputs(&path)? {
                fs::remove_file(file)?;
            }
            // The directory stays if the user has put files of their own in it.
            let _ = fs::remove_dir(path);
        }
        Ok(())
    }
}

fn not_ours(path: &Path) -> Usage {
    Usage::new(format!(
        "{} was not written by dedn; move it, or choose another --out",
        path.display()
    ))
}

/// Lets a container's user into `directory`, whatever the umask. The modes of the keys and the data in
/// it still keep others from reading those.
fn open_to_all(directory: &Path) -> Result<()> {
    let permissions = Permissions::from_mode(0o755);
    Ok(fs::set_permissions(directory, permissions)?)
}

/// The files that an orchestrator or its user reads. Each is named relative to `out`, and is signed by
/// its first line.
impl Deployment {
    fn header(&self) -> String {
        format!("{SIGNATURE} for lab {}.\n", self.name)
    }

    /// The lab for which an earlier export wrote `file`.
    pub(super) fn former_name(&self, file: &str) -> Option<String> {
        let text = disk::read(&self.out.join(file)).ok()?;
        let rest = text.lines().next()?.strip_prefix(SIGNATURE)?;
        Some(rest.strip_prefix(" for lab ")?.strip_suffix('.')?.into())
    }

    /// Fails if `file` exists, and is not the work of an earlier export.
    pub(super) fn check_replaceable(&self, file: &str) -> Result<()> {
        let path = self.out.join(file);
        if !path.exists() {
            return Ok(());
        }
        let is_signed = path.is_file() && fs::read(&path)?.starts_with(SIGNATURE.as_bytes());
        if !is_signed {
            bail!(not_ours(&path));
        }
        Ok(())
    }

    pub(super) fn write_signed(&self, file: &str, text: &str, access: Access) -> Result<()> {
        disk::write(&self.out.join(file), self.header() + text, access)
    }

    /// Removes the files with `extension` that an earlier export of this lab wrote, except for `kept`.
    pub(super) fn remove_signed(&self, extension: &str, kept: &[String]) -> Result<()> {
        let header = self.header();
        for entry in fs::read_dir(&self.out)?.flatten() {
            let path = entry.path();
            let is_old = path.extension() == Some(extension.as_ref())
                && !kept.iter().any(|file| path.ends_with(file))
                && disk::read(&path).is_ok_and(|text| text.starts_with(&header));
            if is_old {
                fs::remove_file(path)?;
            }
        }
        Ok(())
    }
}

/// What the container formats share.
impl Deployment {
    /// Places each node in a container that its neighbours dial as `address`.
    pub(super) fn container_placements(
        &self,
        address: impl Fn(&Name) -> String,
    ) -> BTreeMap<Name, Placement> {
        let place = |node: Name| {
            let placement = Placement::in_container(address(&node), self.settings.metrics);
            (node, placement)
        };
        self.network.nodes().into_iter().map(place).collect()
    }

    /// Fails if [`Self::write_build_context`] would replace a file of the user's own.
    pub(super) fn check_build_context(&self) -> Result<()> {
        match self.image {
            Image::Running => self.check_replaceable(DOCKERFILE),
            Image::Named(_) | Image::Source(_) => Ok(()),
        }
    }

    /// Writes `image/`, if the image is to be built from the running program.
    pub(super) fn write_build_context(&self) -> Result<()> {
        if let Image::Running = self.image {
            let instructions = image::INSTRUCTIONS.join("\n");
            let dockerfile = format!("FROM scratch\nADD root.tar /\n{instructions}\n");
            self.write_signed(DOCKERFILE, &dockerfile, Access::Anyone)?;
            image::write_root(&self.out.join("image/root.tar"))?;
        }
        Ok(())
    }
}
