//! Stopping a lab.

use anyhow::{Context, Result};

use crate::{lab::Lab, reporter::Reporter};

/// Stops the daemons of the lab `name`. `purge` deletes its state, logs and keys too. With `force`,
/// daemons that cannot be stopped are forgotten, with a warning.
pub fn down(name: &str, purge: bool, force: bool, reporter: &dyn Reporter) -> Result<()> {
    let mut lab = Lab::edit(name, reporter)?;
    let Err(error) = lab.take_down(purge, reporter) else {
        return Ok(());
    };
    if !force {
        return Err(error)
            .with_context(|| format!("lab {name} is not wholly down (try again, or use --force)"));
    }
    reporter.warn(&format!("daemons may be left: {error:#}"));
    lab.forget_daemons(purge)
}
