//! `dedn down`.

use anyhow::Result;
use dedn_lab::operations;

use crate::terminal::Terminal;

/// Stop a lab's daemons, and keep what they have learnt for the next `dedn up` of that name
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  dedn down demo\n  dedn down demo --purge")]
pub struct Down {
    /// The lab's name
    lab: String,
    /// Delete the learnt models, the logs and the keys too
    #[arg(long)]
    purge: bool,
    /// Forget the lab's daemons even if some cannot be reached, as on a host that is gone
    #[arg(long)]
    force: bool,
}

impl Down {
    pub fn run(self) -> Result<()> {
        let name = &self.lab;
        operations::down(name, self.purge, self.force, &Terminal)?;
        if self.purge {
            note!("lab {name} is gone");
        } else {
            note!("lab {name} is down; its models are kept until `dedn down --purge`");
        }
        Ok(())
    }
}
