//! A lab: one daemon for each node of a network, and the directory that remembers them.
//!
//! ```text
//! $DEDN_HOME/labs/NAME/
//!   lab.json  network.toml  lock
//!   authority/  operator/          under TLS
//!   nodes/LABEL/                   all that one node is given, and its state/
//! ```

pub mod bundle;
mod converge;
mod fleet;
pub mod label;
pub mod pki;
pub mod record;
mod supervisor;
pub mod view;

use std::{
    env,
    fs::{self, File, TryLockError},
    os::unix::fs::MetadataExt,
    path::PathBuf,
    process::Stdio,
};

use anyhow::{Context, Result, bail};
use dedn_input::{
    TlsConfig,
    text::{composed, suggestion},
};
use dedn_network::Network;
use dedn_protocol::Name;

pub use self::{
    converge::{converge, take_down},
    fleet::{Fleet, Survey, refusal, within},
    supervisor::Supervisor,
};
use self::{label::label, record::Record};
use crate::{disk, failure::Usage, runtime::Kind};

const RECORD: &str = "lab.json";

pub struct Lab {
    pub name: String,
    pub directory: PathBuf,
    pub record: Record,
    /// Held by a command that changes the lab.
    lock: Option<File>,
}

impl Lab {
    /// Opens a lab to look at it.
    pub fn open(name: &str) -> Result<Self> {
        let directory = directory(name)?;
        if !directory.join(RECORD).exists() {
            let names = Self::names()?;
            let known = if names.is_empty() {
                "`dedn up` starts one".into()
            } else {
                format!("there are: {}", names.join(", "))
            };
            bail!(Usage(format!("there is no lab named {name}; {known}")));
        }
        Ok(Self {
            name: name.into(),
            record: Record::read(&directory.join(RECORD))?,
            directory,
            lock: None,
        })
    }

    /// Opens a lab to change it, once no other command is doing so.
    pub fn edit(name: &str) -> Result<Self> {
        Self::open(name)?;
        let lock = lock(name)?;
        let lab = Self::open(name).inspect_err(|_| forget_if_unrecorded(name))?;
        Ok(Self {
            lock: Some(lock),
            ..lab
        })
    }

    /// As [`Self::edit`], but makes the lab if there is none.
    pub fn edit_or_create(name: &str, runtime: Kind) -> Result<Self> {
        let (lock, directory) = (lock(name)?, directory(name)?);
        if !directory.join(RECORD).exists() {
            Record::new(runtime).write(&directory.join(RECORD))?;
        }
        Ok(Self {
            lock: Some(lock),
            ..Self::open(name)?
        })
    }

    /// All labs of this user.
    pub fn names() -> Result<Vec<String>> {
        let entries = fs::read_dir(home()?).into_iter().flatten().flatten();
        let labs = entries.filter(|entry| entry.path().join(RECORD).exists());
        let mut names: Vec<String> = labs
            .filter_map(|entry| entry.file_name().into_string().ok())
            .collect();
        names.sort();
        Ok(names)
    }

    pub fn save(&self) -> Result<()> {
        self.record.write(&self.directory.join(RECORD))
    }

    /// Lets other commands change the lab.
    pub fn unlock(&mut self) {
        self.lock = None;
    }

    /// The lab as it is now, to change it.
    pub fn relock(mut self) -> Result<Self> {
        self.unlock();
        Self::edit(&self.name)
    }

    /// A child that has this as its input keeps the lab locked for as long as it lives, so that
    /// `dedn down` waits for the orphans of a killed launcher, and misses nothing that they make.
    pub fn share_lock(&self) -> Stdio {
        self.lock
            .as_ref()
            .and_then(|lock| lock.try_clone().ok())
            .map_or_else(Stdio::null, Stdio::from)
    }

    /// The name, made unique among all users and machines.
    pub fn full_name(&self) -> String {
        format!("dedn-{}-{}", self.name, self.record.id)
    }

    pub fn node_directory(&self, node: &Name) -> PathBuf {
        self.directory.join("nodes").join(label(node))
    }

    fn network_file(&self) -> PathBuf {
        self.directory.join("network.toml")
    }

    /// The lab's own copy of its network.
    pub fn network(&self) -> Result<Network> {
        Ok(Network::read(&self.network_file())?)
    }

    /// The operator's credentials, under TLS.
    pub fn operator(&self) -> Option<TlsConfig> {
        self.record
            .settings
            .tls
            .then(|| pki::credentials(&self.directory.join("operator")))
    }

    pub fn is_up(&self) -> bool {
        !self.record.nodes.is_empty()
    }

    /// Refuses a lab that has been taken down.
    pub fn running(self) -> Result<Self> {
        if !self.is_up() {
            bail!(Usage(format!(
                "lab {0} is down; `dedn up NETWORK --name {0}` starts it again",
                self.name
            )));
        }
        Ok(self)
    }

    /// The node that the user means by `text`.
    pub fn node(&self, text: &str) -> Result<Name> {
        find_node(&self.record.nodes.keys().cloned().collect::<Vec<_>>(), text)
    }
}

/// Finds a node by its name, or by the label of its directory and container.
pub fn find_node(nodes: &[Name], text: &str) -> Result<Name> {
    let text = composed(text);
    let by_name = nodes.iter().find(|node| node.as_str() == text);
    let node = by_name.or_else(|| nodes.iter().find(|node| label(node) == text));
    let hint = || suggestion(&text, nodes.iter().map(Name::as_str));
    Ok(node
        .cloned()
        .ok_or_else(|| Usage(format!("the lab has no node named {text:?}{}", hint())))?)
}

fn home() -> Result<PathBuf> {
    let variable = |name: &str| {
        env::var_os(name)
            .filter(|value| !value.is_empty())
            .map(PathBuf::from)
    };
    let state =
        || variable("XDG_STATE_HOME").or_else(|| Some(env::home_dir()?.join(".local/state")));
    let home = variable("DEDN_HOME").or_else(|| Some(state()?.join("dedn")));
    Ok(std::path::absolute(
        home.context("there is no home directory: set DEDN_HOME")?
            .join("labs"),
    )?)
}

fn directory(name: &str) -> Result<PathBuf> {
    let allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    if !(name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(allowed)
        && name.len() <= 64)
    {
        bail!(Usage(format!(
            "{name:?} cannot name a lab: use up to 64 ASCII letters, digits, `-`, `_` and `.`, and start with a letter or digit"
        )));
    }
    Ok(home()?.join(name))
}

fn lock(name: &str) -> Result<File> {
    let directory = directory(name)?;
    loop {
        disk::private_directory(&directory)
            .context("labs are kept there unless DEDN_HOME names another place")?;
        let path = directory.join("lock");
        let file =
            File::create(&path).with_context(|| format!("cannot write {}", path.display()))?;
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => {
                note!("waiting for another command that is changing lab {name}");
                file.lock()?;
            }
            Err(TryLockError::Error(error)) => {
                return Err(error).context(format!("cannot lock {}", path.display()));
            }
        }
        // The last holder may have purged the lab, and this file with it.
        if file.metadata()?.nlink() > 0 {
            return Ok(file);
        }
    }
}

/// Removes what [`lock`] made of a lab that was purged meanwhile.
fn forget_if_unrecorded(name: &str) {
    if let Ok(directory) = directory(name)
        && !directory.join(RECORD).exists()
    {
        let _ = fs::remove_file(directory.join("lock")).and_then(|()| fs::remove_dir(directory));
    }
}
