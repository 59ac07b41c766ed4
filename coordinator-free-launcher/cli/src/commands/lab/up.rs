//! `dedn up`: a lab that stays.

use std::{
    io::{self, Write},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Result, bail};
use dedn_network::Network;
use dedn_study::{Expected, Outcome};

use super::options::{self, DaemonOptions};
use crate::{
    failure::Usage,
    interrupt,
    lab::{Lab, Supervisor, converge, record::Settings, take_down},
    output,
    runtime::{Inventory, Kind, Runtime},
};

/// Start a lab, wait until its daemons have a plan, and leave it running
///
/// A lab that was taken down resumes its learnt models. On a lab that is up with the same network
/// and flags, this only starts the daemons that are not running.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  dedn up deploy/examples/abilene.toml --name demo
  dedn up network.toml --name field --inventory hosts.toml --dry-run")]
pub struct Up {
    /// The network file
    network: PathBuf,
    /// A name for the lab
    #[arg(long, value_name = "LAB")]
    name: String,
    /// Where the daemons run [default: ssh with an inventory, else processes]
    #[arg(long)]
    runtime: Option<Kind>,
    /// A file that maps nodes to the machines that they run on
    #[arg(long, value_name = "FILE")]
    inventory: Option<PathBuf>,
    /// Stop each stream after this long; 0 plans only [default: never]
    #[arg(long, value_name = "SECONDS", value_parser = options::stream)]
    stream: Option<f64>,
    /// Use mutual TLS between processes too; containers and hosts always do
    #[arg(long)]
    tls: bool,
    /// Give up when the daemons make no progress for this long
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = options::duration)]
    patience: Duration,
    /// Check the files and say what would go where, without contacting or changing anything
    #[arg(long)]
    dry_run: bool,
    /// Print the result as JSON
    #[arg(long, conflicts_with = "dry_run")]
    json: bool,
    #[command(flatten)]
    daemons: DaemonOptions,
}

impl Up {
    pub async fn run(self) -> Result<()> {
        let kind = match (self.runtime, &self.inventory) {
            (None | Some(Kind::Ssh), Some(_)) => Kind::Ssh,
            (Some(Kind::Ssh), None) => bail!(Usage("--runtime ssh needs --inventory".into())),
            (Some(kind), Some(_)) => bail!(Usage(format!(
                "--inventory is for the ssh runtime, not for {kind}"
            ))),
            (kind, None) => kind.unwrap_or(Kind::Processes),
        };
        let settings = self
            .daemons
            .settings(self.stream, self.tls || kind != Kind::Processes)?;
        let network = super::read_with_data(&self.network)?;
        let inventory = self
            .inventory
            .as_ref()
            .map(|path| Inventory::read(path, &network.nodes()))
            .transpose()?;
        if self.dry_run {
            return self.describe(&network, kind, inventory.as_ref());
        }
        let mut runtime = kind.runtime();
        runtime.check()?;

        let mut lab = Lab::edit_or_create(&self.name, kind)?;
        let new = !lab.directory.join("nodes").exists();
        interrupt::catch()?;
        let live = lab.is_up() && !lab.record.runtime.runtime().running(&lab)?.is_empty();
        let network = if live {
            self.same_again(&lab, network, kind, &settings, inventory.as_ref())?
        } else {
            renew(&mut lab, kind, settings, inventory)?;
            lab.adopt(network)?
        };
        match interrupt::guard(self.start(&mut lab, &mut *runtime, &network)).await {
            Ok(outcome) => self.announce(&outcome),
            Err(error) if live => Err(error),
            Err(error) => {
                // Once a daemon has had a place, there may be a log or a model worth keeping.
                let unused = new && !lab.is_up();
                if let Err(error) = lab
                    .relock()
                    .and_then(|mut lab| take_down(&mut lab, &*runtime, unused))
                {
                    note!(
                        "warning: cannot clean up, which `dedn down {}` tries again: {error:#}",
                        self.name
                    );
                }
                Err(error)
            }
        }
    }

    /// The network of a running lab, if this command asks for just what it is.
    fn same_again(
        &self,
        lab: &Lab,
        network: Network,
        kind: Kind,
        settings: &Settings,
        inventory: Option<&Inventory>,
    ) -> Result<Network> {
        let (name, record) = (&self.name, &lab.record);
        if record.runtime != kind || record.settings != *settings {
            bail!(Usage(format!(
                "lab {name} is already up, with other flags; `dedn down {name}` stops it"
            )));
        }
        let network = lab.adopt(network)?;
        if network != lab.network()? || record.inventory.as_ref() != inventory {
            bail!(Usage(format!(
                "lab {name} is already up, from other files; `dedn apply` changes it, and `dedn down {name}` stops it"
            )));
        }
        note!("lab {name} is already up");
        Ok(network)
    }

    async fn start(
        &self,
        lab: &mut Lab,
        runtime: &mut dyn Runtime,
        network: &Network,
    ) -> Result<Outcome> {
        converge(lab, runtime, network, |_| true).await?;
        lab.unlock();
        let expected = Expected::new(network, lab.record.settings.seed);
        let supervisor = Supervisor::new(lab, runtime, &expected, self.patience)?;
        let (survey, planned) = supervisor.plan().await?;
        if self.json {
            supervisor.result(survey).await
        } else {
            Ok(planned)
        }
    }

    fn announce(&self, outcome: &Outcome) -> Result<()> {
        if let Some(hint) = &outcome.hint {
            note!("warning: the plan diverged: {hint}");
        }
        if self.json {
            return output::print(outcome, true);
        }
        let (name, nodes) = (&self.name, outcome.nodes.len());
        Ok(writeln!(
            io::stdout(),
            "lab {name} is up, with {nodes} nodes; see `dedn status {name}`, and stop it with `dedn down {name}`"
        )?)
    }

    fn describe(&self, network: &Network, kind: Kind, inventory: Option<&Inventory>) -> Result<()> {
        let nodes = network.nodes();
        let groups = match inventory {
            Some(inventory) => (inventory.assign(&nodes, &Default::default())?.into_iter())
                .map(|(host, nodes)| ([host.name(), host.address(), host.directory()], nodes))
                .collect(),
            None => vec![(["this machine", "", ""], nodes)],
        };
        let rows = groups.iter().flat_map(|(host, nodes)| {
            nodes.iter().map(|node| {
                let data = network
                    .sources
                    .get(node)
                    .and_then(|source| source.data.as_ref());
                let data = data
                    .map(|data| data.display().to_string())
                    .unwrap_or_default();
                [node.to_string()]
                    .into_iter()
                    .chain(host.map(Into::into))
                    .chain([data])
                    .collect()
            })
        });
        let table = output::table(&["node", "host", "address", "directory", "data"], rows);
        Ok(writeln!(
            io::stdout(),
            "lab {} would start these nodes, with the {kind} runtime:\n\n{table}",
            self.name
        )?)
    }
}

/// Readies a lab that has no daemon running for a new start. Its saved state stays.
fn renew(
    lab: &mut Lab,
    kind: Kind,
    settings: Settings,
    inventory: Option<Inventory>,
) -> Result<()> {
    if kind != Kind::Ssh && !lab.record.sites.is_empty() {
        bail!(Usage(format!(
            "lab {0} has state on other machines; `dedn down --purge {0}` removes it",
            lab.name
        )));
    }
    if let Some(inventory) = inventory {
        lab.record.set_inventory(inventory)?;
    }
    if lab.is_up() {
        take_down(lab, &*lab.record.runtime.runtime(), false)?;
    }
    if settings.seed != lab.record.settings.seed {
        lab.forget_network();
    }
    lab.record.inventory.take_if(|_| kind != Kind::Ssh);
    (lab.record.runtime, lab.record.settings) = (kind, settings);
    Ok(())
}
