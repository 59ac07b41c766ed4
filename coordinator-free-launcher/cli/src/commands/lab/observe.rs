//! `dedn observe`.

use std::{path::PathBuf, time::Duration};

use anyhow::Result;
use dedn_lab::{
    export::Observer,
    watch::{Site, await_outcome},
};
use dedn_runtime::interrupt;

use super::{options, show};

/// Print the plan and the models of an exported lab, again and again; it only reads
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  dedn observe lab/observer/observer.toml --once --wait 60 --json"
)]
pub struct Observe {
    /// The observer.toml that `dedn export` wrote
    file: PathBuf,
    /// Print one result and exit; without this, --json prints one document a line
    #[arg(long)]
    once: bool,
    /// With --once: wait up to this long for a steady plan, and fail without one
    #[arg(long, value_name = "SECONDS", requires = "once", value_parser = options::duration)]
    wait: Option<Duration>,
    /// Between results
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = options::seconds(0.1..=1e6))]
    interval: f64,
    /// Serve the report as a page that keeps itself current, at this port of loopback or at HOST:PORT
    #[arg(long, value_name = "ADDRESS", conflicts_with = "once")]
    serve: Option<String>,
    #[command(flatten)]
    style: crate::output::Style,
}

impl Observe {
    pub async fn run(self) -> Result<()> {
        let observer = Observer::read(&self.file)?;
        if let Some(advice) = observer.advice(&self.file) {
            note!("warning: {advice}");
        }
        let monitor = || Ok(observer.monitor());
        if self.once {
            let outcome = await_outcome(monitor, self.wait.unwrap_or_default()).await?;
            return show::once(&outcome, self.style, self.wait);
        }
        // As a container's first process, it would otherwise ignore SIGTERM.
        interrupt::catch()?;
        let interval = Duration::from_secs_f64(self.interval);
        let site = match &self.serve {
            Some(address) => Some(Site::bind(address).await?),
            None => None,
        };
        let announcement = site.as_ref().map(Site::announcement);
        let announce = || announcement.iter().for_each(|line| note!("{line}"));
        announce();
        let serve = async {
            match site {
                Some(site) => site.serve("Lab", monitor).await,
                None => std::future::pending().await,
            }
        };
        let watch = async {
            loop {
                let outcome = await_outcome(monitor, interval).await?;
                show::again(&outcome, self.style)?;
                // The tables push it off the screen.
                announce();
                // While a plan is being made, the wait for it has taken the interval already.
                if outcome.state.has_ended() {
                    tokio::time::sleep(interval).await;
                }
            }
        };
        let result = interrupt::guard(async {
            tokio::select! { result = watch => result, result = serve => result }
        })
        .await;
        // A signal is how this command is meant to end.
        if interrupt::check().is_err() {
            return Ok(());
        }
        result
    }
}
