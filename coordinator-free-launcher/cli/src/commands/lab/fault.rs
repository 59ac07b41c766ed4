//! `dedn fault`.

use anyhow::Result;
use dedn_lab::operations::Faults;

use crate::terminal::Terminal;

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
        let mut faults = Faults::open(&self.lab, &Terminal)?;
        match &self.action {
            Action::Kill(Node { node }) => {
                let node = faults.node(node)?;
                faults.kill(&node)?;
                note!("{node} is down");
            }
            Action::Start(Node { node }) => {
                let node = faults.node(node)?;
                let changes = faults.start(&node).await?;
                if changes.started.is_empty() {
                    note!("{node} is already up");
                } else {
                    note!("{node} is up");
                }
            }
            Action::Cut(Link { a, b }) => {
                let (a, b) = (faults.node(a)?, faults.node(b)?);
                faults.cut(&a, &b).await?;
                note!("the link between {a} and {b} is cut");
            }
            Action::Heal(Link { a, b }) => {
                let (a, b) = (faults.node(a)?, faults.node(b)?);
                faults.heal(&a, &b).await?;
                note!("the link between {a} and {b} is whole");
            }
        }
        Ok(())
    }
}
