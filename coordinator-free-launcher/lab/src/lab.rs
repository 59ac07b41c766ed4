//! An open lab: its record, its directory, and the runtime that runs its daemons.

use std::{
    collections::BTreeSet,
    fs::{self, File},
    sync::Arc,
};

use anyhow::{Context, Result, bail};
use dedn_input::{
    TlsConfig,
    text::{composed, suggestion},
};
use dedn_network::current::Network;
use dedn_protocol::Name;
use dedn_runtime::{Endpoints, Group, Kind, Liveness, Runtime, Stop, label::label};

use crate::{
    brokers,
    error::Usage,
    pki,
    record::LabRecord,
    reporter::Reporter,
    store::{self, LabDirectory},
};

/// A lab, as its record stood when it was opened.
#[non_exhaustive]
pub struct Lab {
    pub(crate) directory: LabDirectory,
    pub(crate) record: LabRecord,
    pub(crate) runtime: Box<dyn Runtime>,
    /// Held by a command that changes the lab.
    lock: Option<Arc<File>>,
}

impl Lab {
    /// Opens a lab to look at it.
    pub fn open(name: &str) -> Result<Self> {
        let directory = LabDirectory::of(name)?;
        if !directory.record().exists() {
            let names = store::names()?;
            let advice = if names.is_empty() {
                "`dedn up` starts one".into()
            } else {
                format!("there are: {}", names.join(", "))
            };
            bail!(Usage::new(format!(
                "there is no lab named {name}; {advice}"
            )));
        }
        let record = LabRecord::read(&directory.record())?;
        Ok(Self {
            directory,
            runtime: record.runtime.runtime(),
            record,
            lock: None,
        })
    }

    /// Opens a lab to look at it, and refuses one that is down.
    pub fn open_up(name: &str) -> Result<Self> {
        let lab = Self::open(name)?;
        lab.require_up()?;
        Ok(lab)
    }

    /// Opens a lab to change it, once no other command is doing so.
    pub(crate) fn edit(name: &str, reporter: &dyn Reporter) -> Result<Self> {
        // Locking makes a directory, so a mistyped name is refused first.
        let directory = Self::open(name)?.directory;
        let lock = directory.lock(reporter)?;
        // The command that held the lock may have changed the record, or removed it.
        match Self::open(name) {
            Ok(lab) => Ok(lab.holding(lock)),
            Err(error) => {
                directory.remove_if_unrecorded();
                Err(error)
            }
        }
    }

    /// As [`Self::edit`], but makes the lab if there is none.
    pub(crate) fn edit_or_create(
        name: &str,
        runtime: Kind,
        reporter: &dyn Reporter,
    ) -> Result<Self> {
        let directory = LabDirectory::of(name)?;
        let lock = directory.lock(reporter)?;
        if !directory.record().exists() {
            LabRecord::new(runtime).write(&directory.record())?;
        }
        Ok(Self::open(name)?.holding(lock))
    }

    fn holding(mut self, lock: File) -> Self {
        self.lock = Some(Arc::new(lock));
        self
    }

    /// Lets other commands change the lab.
    pub(crate) fn unlock(&mut self) {
        self.lock = None;
    }

    /// Takes the lock again, and reads the record as other commands have left it. The runtime stays.
    pub(crate) fn relock(&mut self, reporter: &dyn Reporter) -> Result<()> {
        self.unlock();
        let current = Self::edit(self.name(), reporter)?;
        self.record = current.record;
        self.lock = current.lock;
        Ok(())
    }

    pub(crate) fn save(&self) -> Result<()> {
        self.record.write(&self.directory.record())
    }

    pub(crate) fn name(&self) -> &str {
        self.directory.name()
    }

    /// The lab's own copy of its network.
    pub fn network(&self) -> Result<Network> {
        Ok(Network::read(&self.directory.network())?)
    }

    /// The lab's network without its large covariances, for a command that has no use for them.
    pub(crate) fn outline(&self) -> Result<Network> {
        Ok(Network::skim(&self.directory.network())?)
    }

    /// The launcher's credentials, under TLS.
    pub(crate) fn operator_credentials(&self) -> Option<TlsConfig> {
        let tls = self.record.settings.tls;
        tls.then(|| pki::credentials(&self.directory.operator()))
    }

    /// Whether the lab has been started and not taken down. Its daemons may have died since.
    pub(crate) fn is_up(&self) -> bool {
        !self.record.placements.nodes.is_empty()
    }

    /// Fails if the lab has been taken down.
    pub fn require_up(&self) -> Result<(), Usage> {
        if self.is_up() {
            return Ok(());
        }
        let name = self.name();
        Err(Usage::new(format!(
            "lab {name} is down; `dedn up NETWORK --name {name}` starts it again"
        )))
    }

    /// The node that the user means by `text`.
    pub(crate) fn node(&self, text: &str) -> Result<Name, Usage> {
        let nodes: Vec<Name> = self.record.nodes().cloned().collect();
        find_node(&nodes, text)
    }
}

/// The lab's daemons, through its runtime.
impl Lab {
    /// What the runtime is told of this lab.
    pub(crate) fn group(&self) -> Group {
        let settings = &self.record.settings;
        let scratch = self.directory.path().to_owned();
        let mut group = Group::new(
            self.name(),
            &self.record.id,
            self.directory.nodes(),
            scratch,
        );
        group.arguments = settings.log_arguments.clone();
        group.metrics = settings.metrics;
        group.saves_state = !settings.transient;
        group.lock = self.lock.clone();
        group.reserved_ports = store::reserved_ports;
        group
    }

    pub(crate) fn liveness(&self) -> Result<Liveness> {
        self.runtime
            .liveness(&self.group(), &self.record.placements)
    }

    /// The daemons that are known to run. Those that cannot be reached are left out, with a warning.
    pub(crate) fn running(&self, reporter: &dyn Reporter) -> Result<Endpoints> {
        let liveness = self.liveness()?;
        let reasons: BTreeSet<&String> = liveness.unreachable.values().collect();
        for reason in reasons {
            reporter.warn(&format!("taken for down: {reason}"));
        }
        Ok(liveness.running)
    }

    pub(crate) fn endpoints(&self) -> Result<Endpoints> {
        self.runtime
            .endpoints(&self.group(), &self.record.placements)
    }

    pub(crate) fn logs(&self, nodes: &[Name], tail: Option<usize>) -> Result<Vec<String>> {
        self.runtime
            .logs(&self.group(), &self.record.placements, nodes, tail)
    }

    pub(crate) fn stop(&self, nodes: &[Name], how: Stop) -> Result<()> {
        self.runtime
            .stop(&self.group(), &self.record.placements, nodes, how)
    }

    /// Stops every daemon, and removes all that the runtime made. State and logs stay unless `purge`.
    pub(crate) fn take_down(&mut self, purge: bool, reporter: &dyn Reporter) -> Result<()> {
        self.runtime
            .clear(&self.group(), &self.record.placements, purge)?;
        if purge {
            brokers::forget_sessions(self, reporter);
        }
        self.forget_daemons(purge)
    }

    /// Records that the lab is down, or with `purge` removes its directory. It stops nothing.
    pub(crate) fn forget_daemons(&mut self, purge: bool) -> Result<()> {
        if purge {
            let path = self.directory.path();
            return fs::remove_dir_all(path)
                .with_context(|| format!("cannot remove {}", path.display()));
        }
        self.record.mark_down();
        self.save()
    }
}

/// Finds a node by its name, or by the label of its directory and container.
pub(crate) fn find_node(nodes: &[Name], text: &str) -> Result<Name, Usage> {
    let text = composed(text);
    let by_name = nodes.iter().find(|node| node.as_str() == text);
    let by_label = || nodes.iter().find(|node| label(node) == text);
    by_name.or_else(by_label).cloned().ok_or_else(|| {
        let hint = suggestion(&text, nodes.iter().map(Name::as_str));
        Usage::new(format!("the lab has no node named {text:?}{hint}"))
    })
}
