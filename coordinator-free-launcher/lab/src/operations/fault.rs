//! Faults made on purpose, and their repair.

use std::slice;

use anyhow::{Result, bail};
use dedn_network::current::Network;
use dedn_protocol::Name;
use dedn_runtime::Stop;

use crate::{
    converge::{Changes, Restart, converge},
    error::Usage,
    lab::Lab,
    record::LinkId,
    reporter::Reporter,
    watch::await_links,
};

/// Injects faults into a lab that is up, and keeps it locked meanwhile.
#[non_exhaustive]
pub struct Faults<'a> {
    lab: Lab,
    network: Network,
    reporter: &'a dyn Reporter,
}

impl<'a> Faults<'a> {
    /// Opens the lab `name`, once no other command is changing it.
    pub fn open(name: &str, reporter: &'a dyn Reporter) -> Result<Self> {
        let lab = Lab::edit(name, reporter)?;
        lab.require_up()?;
        Ok(Self {
            network: lab.network()?,
            lab,
            reporter,
        })
    }

    /// The node that has `text` as its name or its label.
    pub fn node(&self, text: &str) -> Result<Name, Usage> {
        self.lab.node(text)
    }

    /// Ends a daemon with SIGKILL. `apply` will leave it down.
    pub fn kill(&mut self, node: &Name) -> Result<()> {
        self.lab.record.state_mut(node).killed = true;
        self.lab.save()?;
        self.lab.stop(slice::from_ref(node), Stop::Kill)
    }

    /// Starts a daemon with its saved state, unless it is running.
    pub async fn start(&mut self, node: &Name) -> Result<Changes> {
        let changes = converge(&mut self.lab, &self.network, Restart::Only(node)).await?;
        await_links(&self.lab, &changes.started, self.reporter).await?;
        Ok(changes)
    }

    /// Switches a link off at both ends.
    pub async fn cut(&mut self, a: &Name, b: &Name) -> Result<()> {
        let link = self.link(a, b)?;
        self.lab.record.cuts.insert(link);
        converge(&mut self.lab, &self.network, Restart::None).await?;
        Ok(())
    }

    /// Switches a link on again.
    pub async fn heal(&mut self, a: &Name, b: &Name) -> Result<()> {
        let link = self.link(a, b)?;
        self.lab.record.cuts.remove(&link);
        let changes = converge(&mut self.lab, &self.network, Restart::None).await?;
        await_links(&self.lab, &changes.reloaded, self.reporter).await
    }

    fn link(&self, a: &Name, b: &Name) -> Result<LinkId> {
        let link = LinkId::new(a, b);
        if !LinkId::all_of(&self.network).contains(&link) {
            bail!(Usage::new(format!(
                "there is no link between {a:?} and {b:?}"
            )));
        }
        Ok(link)
    }
}
