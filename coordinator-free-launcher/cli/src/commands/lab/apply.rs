//! `dedn apply`.

use std::{
    collections::BTreeSet,
    io::{self, Write},
    path::PathBuf,
};

use anyhow::{Result, bail};
use dedn_protocol::Name;

use crate::{
    failure::Usage,
    lab::{Lab, converge, view::await_links},
    runtime::{Inventory, Kind},
};

/// Bring a running lab to an edited network file
///
/// Only the nodes that an edit touches are told, and they keep running. A change of the features
/// or the horizon restarts all of them. A bad file changes nothing.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  dedn apply demo network.toml && dedn status demo --wait 60")]
pub struct Apply {
    /// The lab's name
    lab: String,
    /// The network file
    network: PathBuf,
    /// A new inventory, for a lab on other machines
    #[arg(long, value_name = "FILE")]
    inventory: Option<PathBuf>,
}

impl Apply {
    pub async fn run(self) -> Result<()> {
        let mut lab = Lab::edit(&self.lab)?.running()?;
        let network = super::read_with_data(&self.network)?;
        if let Some(path) = &self.inventory {
            if lab.record.runtime != Kind::Ssh {
                bail!(Usage(format!(
                    "lab {} runs on this machine, and has no inventory",
                    lab.name
                )));
            }
            lab.record
                .set_inventory(Inventory::read(path, &network.nodes())?)?;
        }
        let network = lab.adopt(network)?;
        let killed = lab.record.nodes.iter().filter(|(_, place)| place.killed);
        let killed: BTreeSet<Name> = killed.map(|(node, _)| node.clone()).collect();
        let mut runtime = lab.record.runtime.runtime();
        let changes = converge(&mut lab, &mut *runtime, &network, |node| {
            !killed.contains(node)
        })
        .await?;
        await_links(
            &lab,
            &*runtime,
            &[&changes.started[..], &changes.reloaded[..]].concat(),
        )
        .await?;

        let lists = [
            ("removed", changes.removed),
            ("started", changes.started),
            ("reloaded", changes.reloaded),
        ];
        let lines = lists
            .iter()
            .filter(|(_, nodes)| !nodes.is_empty())
            .map(|(what, nodes)| format!("{what}: {}\n", nodes.join(", ")));
        let text: String = lines.collect();
        Ok(io::stdout().write_all(
            if text.is_empty() {
                "nothing to change\n"
            } else {
                &text
            }
            .as_bytes(),
        )?)
    }
}
