//! Keeping links within their bandwidths across restarts.
//!
//! A link starts with a full budget, so that it can connect and plan at once. The state directory holds the time by
//! which each link will have paid for that. A daemon that starts before then begins with an empty one, and so a loop of
//! restarts sends no more than the bandwidth allows. Nothing is written while the daemon runs.

use std::collections::BTreeMap;
use std::path::Path;

use dedn_protocol::Name;
use dedn_protocol::current::Setup;
use serde::{Deserialize, Serialize};

use crate::clock::wall_seconds;
use crate::envelope::seal_cbor;
use crate::store::StateFile;

/// The payload of `budgets.state`.
#[derive(Default, Serialize, Deserialize)]
struct Budgets {
    /// By neighbour, in seconds since 1970.
    paid_at: BTreeMap<Name, f64>,
}

/// Notes a start in the state `directory`, and gives the neighbours whose links must begin with an empty budget.
pub(crate) fn note_start(
    directory: Option<&Path>,
    setup: &Setup,
    warnings: &mut Vec<String>,
) -> Vec<Name> {
    let metered = Vec::from_iter(
        setup
            .links
            .iter()
            .filter(|(_, options)| options.bandwidth.is_some()),
    );
    if metered.is_empty() {
        return Vec::new();
    }
    let found = StateFile::find(directory, "budgets", |payload| {
        Ok(payload.cbor::<Budgets>()?)
    });
    warnings.extend(found.warnings);
    let (saved, now) = (found.saved.unwrap_or_default(), wall_seconds());
    let (mut budgets, mut spent) = (Budgets::default(), Vec::new());
    for (name, options) in metered {
        let owed_until = saved.paid_at.get(name).copied().filter(|&time| time > now);
        spent.extend(owed_until.map(|_| name.clone()));
        // The clock may have been put back.
        let latest = now + options.restart_interval().as_secs_f64();
        budgets
            .paid_at
            .insert(name.clone(), owed_until.unwrap_or(latest).min(latest));
    }
    if let Some(file) = found.file
        && let Err(error) = file.save(&seal_cbor(&budgets))
    {
        warnings.push(format!(
            "cannot save {}: {error}. Each restart may exceed a link's capacity by a few kB",
            file.path().display()
        ));
    }
    spent
}
