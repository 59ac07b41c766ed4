//! A network as files for another orchestrator.

mod compose;
mod kubernetes;
mod observer;
mod systemd;

use std::{
    fmt::Write as _,
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Result, bail};
use dedn_input::NodeConfig;
use dedn_network::Network;
use dedn_protocol::Name;

pub use self::observer::Observer;
use crate::{
    disk::{self, Access},
    failure::Usage,
    lab::{
        bundle,
        label::label,
        pki::Authority,
        record::{Place, Record, Settings},
    },
    output,
    runtime::{
        Inventory, Kind, PORT,
        binary::{Binary, IMAGE_SETTINGS},
    },
};

/// How each file that an orchestrator or its user reads starts.
const SIGNATURE: &str = "# Written by `dedn export`";

const DOCKERFILE: &str = "image/Dockerfile";

/// The volume for a container's state.
const STATE: &str = "/var/lib/dedn";

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// A service for each node, and an observer
    Compose,
    /// A stateful set and a service for each node, and an observer
    Kubernetes,
    /// A unit for each node
    Systemd,
}

/// Where containers get their image.
pub enum Image {
    /// It exists.
    Named(String),
    /// It is built from the source tree at this path.
    Source(String),
    /// It is built from a copy of the running program.
    Running,
}

pub struct Deployment {
    pub name: String,
    pub network: Network,
    pub settings: Settings,
    pub image: Image,
    pub inventory: Option<Inventory>,
    pub out: PathBuf,
    /// Where in `out` the directories of the nodes and the observer go.
    pub files: PathBuf,
}

impl Deployment {
    /// Writes the files, and says what to do with them.
    pub fn write(&self, format: Format) -> Result<String> {
        output::prepare(&self.out)?;
        if format != Format::Systemd && matches!(self.image, Image::Running) {
            self.claim(DOCKERFILE)?;
        }
        match format {
            Format::Compose => compose::write(self),
            Format::Kubernetes => kubernetes::write(self),
            Format::Systemd => systemd::write(self),
        }
    }

    /// Refuses to go on if `file`, in `out`, exists and is not the work of an earlier export.
    fn claim(&self, file: &str) -> Result<()> {
        let path = self.out.join(file);
        if path.exists() && !(path.is_file() && fs::read(&path)?.starts_with(SIGNATURE.as_bytes()))
        {
            bail!(Usage(format!(
                "{} was not written by dedn; move it, or choose another --out",
                path.display()
            )));
        }
        Ok(())
    }

    /// Relative to `out`.
    fn node_directory(&self, node: &Name) -> PathBuf {
        self.files.join("nodes").join(label(node))
    }

    /// Relative to `out`.
    fn observer_directory(&self) -> PathBuf {
        self.files.join("observer")
    }

    /// Places each node in a container that its neighbours reach as `address`.
    fn in_containers(
        &self,
        address: impl Fn(&Name) -> String,
        interface: &str,
    ) -> Vec<(Name, Place)> {
        let place = |node: &Name| Place {
            address: address(node),
            interface: interface.into(),
            port: PORT,
            metrics_port: self.settings.metrics.then_some(PORT + 1),
            ..Place::default()
        };
        self.network
            .nodes()
            .into_iter()
            .map(|node| (node.clone(), place(&node)))
            .collect()
    }

    /// Writes the directories of the nodes and the observer. `adjust` fits a configuration to its orchestrator.
    fn write_directories(
        &self,
        places: Vec<(Name, Place)>,
        adjust: impl Fn(&mut NodeConfig),
    ) -> Result<Vec<NodeConfig>> {
        let grace = self
            .settings
            .grace
            .unwrap_or(Kind::Docker.grace(places.len()));
        let mut record = Record::new(Kind::Docker);
        (record.id, record.settings) = (self.name.clone(), self.settings.clone());
        record.nodes = places
            .into_iter()
            .map(|(node, place)| (node, Place { grace, ..place }))
            .collect();

        self.prune_nodes(&record)?;
        let directory = |node: &Name| self.out.join(self.node_directory(node));
        let mut network = self.network.clone();
        bundle::adopt_data(&mut network, directory)?;
        let authority = self
            .settings
            .tls
            .then(|| Authority::open(&self.out.join(&self.files).join("authority"), &self.name));
        let authority = authority.transpose()?;
        let mut configs = bundle::configs(&network, &record)?;
        for config in &mut configs {
            adjust(config);
            bundle::write(&directory(&config.name), config, authority.as_ref())?;
        }
        Observer::new(&network, &record).write(
            &self.out.join(self.observer_directory()),
            authority.as_ref(),
        )?;
        // Whatever the umask, a container's user must get in. Keys and data are closed by their own modes.
        for directory in configs
            .iter()
            .map(|config| directory(&config.name))
            .chain([self.out.join(self.observer_directory())])
        {
            fs::set_permissions(directory, fs::Permissions::from_mode(0o755))?;
        }
        Ok(configs)
    }

    /// Removes the configurations, keys and data of the last export's nodes that `record` lacks.
    fn prune_nodes(&self, record: &Record) -> Result<()> {
        let Ok(last) = Observer::read(
            &self
                .out
                .join(self.observer_directory())
                .join(observer::FILE),
        ) else {
            return Ok(());
        };
        let gone = last
            .nodes()
            .filter(|node| !record.nodes.contains_key(*node));
        for directory in gone
            .map(|node| self.out.join(self.node_directory(node)))
            .filter(|path| path.is_dir())
        {
            bundle::files(&directory)?
                .iter()
                .try_for_each(fs::remove_file)?;
            // It stays if the user has put files of their own in it.
            let _ = fs::remove_dir(directory);
        }
        Ok(())
    }

    /// Writes `image/`, the build context of [`Image::Running`], if that is the one wanted.
    fn write_image(&self) -> Result<()> {
        if let Image::Running = self.image {
            let dockerfile = format!(
                "{}FROM scratch\nADD root.tar /\n{}\n",
                self.header(),
                IMAGE_SETTINGS.join("\n")
            );
            disk::write(&self.out.join(DOCKERFILE), dockerfile, Access::Anyone)?;
            Binary::running()?.write_root(&self.out.join("image/root.tar"))?;
        }
        Ok(())
    }

    /// The arguments of a daemon whose configuration is at `config`.
    fn arguments<'a>(&'a self, config: &'a str) -> Vec<&'a str> {
        ["node", config]
            .into_iter()
            .chain(self.settings.log_arguments.iter().map(String::as_str))
            .collect()
    }

    /// Removes what an earlier export wrote in `directory` for nodes that are gone: the files with
    /// `extension` that start with `header` and are not among `kept`.
    fn prune(directory: &Path, extension: &str, header: &str, kept: &[PathBuf]) -> Result<()> {
        for path in fs::read_dir(directory)?.flatten().map(|entry| entry.path()) {
            let ours = || disk::read(&path).is_ok_and(|text| text.starts_with(header));
            if path.extension() == Some(extension.as_ref()) && !kept.contains(&path) && ours() {
                fs::remove_file(path)?;
            }
        }
        Ok(())
    }

    /// The first line of each file that an orchestrator reads.
    fn header(&self) -> String {
        format!("{SIGNATURE} for lab {}.\n", self.name)
    }
}

/// `text` as a YAML string, in ASCII, which every parser reads the same way.
fn yaml(text: &str) -> String {
    let mut quoted = String::from('"');
    for c in text.chars() {
        let _ = match c {
            '"' | '\\' => write!(quoted, "\\{c}"),
            '\n' => write!(quoted, "\\n"),
            ' '..='~' => write!(quoted, "{c}"),
            _ => write!(quoted, "\\U{:08x}", u32::from(c)),
        };
    }
    quoted + "\""
}

fn yaml_list(words: &[&str]) -> String {
    format!(
        "[{}]",
        words
            .iter()
            .map(|word| yaml(word))
            .collect::<Vec<_>>()
            .join(", ")
    )
}
