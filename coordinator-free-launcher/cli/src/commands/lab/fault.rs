//! `dedn fault`.

use anyhow::Result;
use dedn_input::current::Bandwidth;
use dedn_lab::operations::Faults;

use crate::terminal::Terminal;

/// Kill or start a node, or cut, slow, stall or heal a link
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
    /// Slow a link, each way, until it is healed
    #[command(
        after_help = "Example:\n  dedn fault demo slow chicago new-york --bandwidth '9.6 kbit/s' --delay 0.3"
    )]
    Slow(Slow),
    /// Let nothing pass on a link, with no word to its ends, until it is healed
    #[command(after_help = "Example:\n  dedn fault demo stall chicago new-york")]
    Stall(Link),
    /// End a link's faults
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

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("how").required(true).multiple(true))]
struct Slow {
    #[command(flatten)]
    link: Link,
    /// What the link really carries, such as "9.6 kbit/s"
    #[arg(long, value_name = "RATE", group = "how")]
    bandwidth: Option<Bandwidth>,
    /// Added to the time that all takes to cross
    #[arg(
        long,
        value_name = "SECONDS",
        group = "how",
        allow_negative_numbers = true
    )]
    delay: Option<f64>,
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
            Action::Slow(Slow {
                link: Link { a, b },
                bandwidth,
                delay,
            }) => {
                let (a, b) = (faults.node(a)?, faults.node(b)?);
                faults.slow(&a, &b, bandwidth.clone(), *delay).await?;
                note!("the link between {a} and {b} is slow");
            }
            Action::Stall(Link { a, b }) => {
                let (a, b) = (faults.node(a)?, faults.node(b)?);
                faults.stall(&a, &b).await?;
                note!("the link between {a} and {b} is stalled");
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
