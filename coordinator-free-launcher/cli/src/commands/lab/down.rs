//! `dedn down`.

use anyhow::{Context, Result};

use crate::lab::{Lab, take_down};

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
        let mut lab = Lab::edit(&self.lab)?;
        let runtime = lab.record.runtime.runtime();
        match take_down(&mut lab, &*runtime, self.purge) {
            Err(error) if self.force => {
                note!("warning: daemons may be left: {error:#}");
                lab.forget(self.purge)?;
            }
            ended => ended.with_context(|| {
                format!(
                    "lab {} is not wholly down (try again, or use --force)",
                    lab.name
                )
            })?,
        }
        match self.purge {
            true => note!("lab {} is gone", lab.name),
            false => note!(
                "lab {} is down; its models are kept until `dedn down --purge`",
                lab.name
            ),
        }
        Ok(())
    }
}
