//! `dedn fault`.

use anyhow::{Result, bail};

use crate::{
    failure::Usage,
    lab::{Lab, converge, record::Record, view::await_links},
    runtime::Stop,
};

/// Kill or start a node, or cut or heal a link
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  dedn fault demo kill denver\n  dedn fault demo cut chicago new-york"
)]
pub struct Fault {
    /// The lab's name
    lab: String,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// End a node's daemon with SIGKILL
    #[command(after_help = "Example:\n  dedn fault demo kill denver")]
    Kill(Node),
    /// Start a node's daemon again, with its saved state
    #[command(after_help = "Example:\n  dedn fault demo start denver")]
    Start(Node),
    /// Switch a link off at both ends
    #[command(after_help = "Example:\n  dedn fault demo cut chicago new-york")]
    Cut(Link),
    /// Switch a cut link on again
    #[command(after_help = "Example:\n  dedn fault demo heal chicago new-york")]
    Heal(Link),
}

#[derive(clap::Args)]
struct Node {
    /// The node's name
    node: String,
}

#[derive(clap::Args)]
struct Link {
    /// One end
    a: String,
    /// The other end
    b: String,
}

impl Fault {
    pub async fn run(self) -> Result<()> {
        let mut lab = Lab::edit(&self.lab)?.running()?;
        let (network, mut runtime) = (lab.network()?, lab.record.runtime.runtime());
        match &self.action {
            Action::Kill(Node { node }) => {
                let node = lab.node(node)?;
                lab.record.nodes.entry(node.clone()).or_default().killed = true;
                lab.save()?;
                runtime.stop(&lab, std::slice::from_ref(&node), Stop::Abruptly)?;
                note!("{node} is down");
            }
            Action::Start(Node { node }) => {
                let node = lab.node(node)?;
                let changes =
                    converge(&mut lab, &mut *runtime, &network, |other| *other == node).await?;
                await_links(&lab, &*runtime, &changes.started).await?;
                note!(
                    "{node} is {}up",
                    if changes.started.is_empty() {
                        "already "
                    } else {
                        ""
                    }
                );
            }
            Action::Cut(Link { a, b }) | Action::Heal(Link { a, b }) => {
                let (a, b, cut) = (
                    lab.node(a)?,
                    lab.node(b)?,
                    matches!(self.action, Action::Cut(_)),
                );
                let key = Record::link(&a, &b);
                if !network
                    .links
                    .iter()
                    .any(|link| Record::link(&link.between[0], &link.between[1]) == key)
                {
                    bail!(Usage(format!("there is no link between {a:?} and {b:?}")));
                }
                lab.record.cuts.retain(|other| *other != key);
                lab.record.cuts.extend(cut.then_some(key));
                let changes = converge(&mut lab, &mut *runtime, &network, |_| false).await?;
                if !cut {
                    await_links(&lab, &*runtime, &changes.reloaded).await?;
                }
                note!(
                    "the link between {a} and {b} is {}",
                    if cut { "cut" } else { "whole" }
                );
            }
        }
        Ok(())
    }
}
