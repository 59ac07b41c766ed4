//! `dedn observe`.

use std::{path::PathBuf, time::Duration};

use anyhow::Result;

use super::{
    options,
    status::{show_again, show_once},
};
use crate::{export::Observer, interrupt, lab::view::settled};

/// Print the plan and the models of an exported lab, again and again; it only reads
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  dedn observe lab/observer/observer.toml --once --wait 60 --json"
)]
pub struct Observe {
    /// The observer.toml that `dedn export` wrote
    file: PathBuf,
    /// Print one result and exit
    #[arg(long)]
    once: bool,
    /// With --once: wait up to this long for a steady plan, and fail without one
    #[arg(long, value_name = "SECONDS", requires = "once", value_parser = options::duration)]
    wait: Option<Duration>,
    /// Between results
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = options::seconds(0.1..=1e6))]
    interval: f64,
    /// Print JSON; without --once, one document a line
    #[arg(long)]
    json: bool,
}

impl Observe {
    pub async fn run(self) -> Result<()> {
        let observer = Observer::read(&self.file)?;
        let look = || Ok(observer.view());
        if self.once {
            let outcome = settled(look, self.wait.unwrap_or_default()).await?;
            return show_once(&outcome, self.json, self.wait);
        }
        // As a container's first process, it would otherwise ignore SIGTERM.
        interrupt::catch()?;
        let interval = Duration::from_secs_f64(self.interval);
        let watch = async {
            loop {
                let outcome = settled(look, interval).await?;
                show_again(&outcome, self.json)?;
                if outcome.state.has_ended() {
                    tokio::time::sleep(interval).await;
                }
            }
        };
        interrupt::guard(watch).await.or_else(|error| {
            if interrupt::check().is_err() {
                Ok(())
            } else {
                Err(error)
            }
        })
    }
}
