//! Faults made on purpose, and their repair.

use std::slice;

use anyhow::{Result, bail};
use dedn_input::current::{Bandwidth, EmulateConfig};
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

    /// Slows a link, each way, to a `bandwidth` or by a `delay` in seconds. What is left out stays as it is.
    pub async fn slow(
        &mut self,
        a: &Name,
        b: &Name,
        bandwidth: Option<Bandwidth>,
        delay: Option<f64>,
    ) -> Result<()> {
        self.emulate(a, b, |fault| {
            fault.bandwidth = bandwidth.or(fault.bandwidth.take());
            fault.delay = delay.or(fault.delay);
        })
        .await
    }

    /// Makes a link pass nothing, with no word to its ends.
    pub async fn stall(&mut self, a: &Name, b: &Name) -> Result<()> {
        self.emulate(a, b, |fault| fault.stalled = true).await
    }

    async fn emulate(
        &mut self,
        a: &Name,
        b: &Name,
        change: impl FnOnce(&mut EmulateConfig),
    ) -> Result<()> {
        let link = self.link(a, b)?;
        let mut fault = self
            .lab
            .record
            .emulations
            .get(&link)
            .cloned()
            .unwrap_or_default();
        change(&mut fault);
        fault
            .check()
            .map_err(|problem| Usage::new(problem.to_string()))?;
        self.lab.record.emulations.insert(link, fault);
        converge(&mut self.lab, &self.network, Restart::None).await?;
        Ok(())
    }

    /// Ends a link's faults.
    pub async fn heal(&mut self, a: &Name, b: &Name) -> Result<()> {
        let link = self.link(a, b)?;
        self.lab.record.cuts.remove(&link);
        self.lab.record.emulations.remove(&link);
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
