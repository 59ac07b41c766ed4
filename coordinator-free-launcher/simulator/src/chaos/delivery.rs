//! The check that each learner comes to have every row that was due to it, and none twice.

use std::time::Duration;

use dedn_proto::current::{Phase, StreamStatus};
use dedn_protocol::{AccountId, Node, SupplyKind};

use super::checked::CheckedWorld;
use super::recovery;
use crate::faults::Fault;
use crate::samples::{Learner, Source};

/// A capacity with room for any backlog.
const WIDE: f64 = 1000.0;

/// The time in which all that is owed must then have arrived. It allows for the longest pause between probes.
const DRAIN_TIME: Duration = Duration::from_secs(90);
const LOOK_INTERVAL: Duration = Duration::from_millis(500);

/// Ends the streams, widens the links, and waits until no source owes anything.
pub(super) fn drain(checked: &mut CheckedWorld) -> Result<(), String> {
    checked.world.end_streams();
    for host in checked.world.hosts.indices() {
        let mut setup = Box::new(checked.world.hosts[host].setup.clone());
        for capacity in setup
            .neighbours
            .values_mut()
            .filter(|capacity| **capacity > 0.0)
        {
            *capacity = WIDE;
        }
        setup
            .links
            .values_mut()
            .for_each(|options| options.bandwidth = None);
        checked.world.inflict(Fault::Reconfigure { host, setup });
    }
    recovery::wait_until_quiet(checked)?;
    let deadline = checked.world.time() + DRAIN_TIME;
    loop {
        checked.advance(LOOK_INTERVAL);
        checked.verdict()?;
        let statuses = checked.world.statuses().into_iter();
        let mut steady = statuses.filter(|status| status.phase() == Phase::Steady);
        let Some(owing) = steady.find(|status| status.streams.iter().any(owes)) else {
            return Ok(());
        };
        if checked.world.time() > deadline {
            return Err(format!(
                "{} still owes rows: {:?}",
                owing.name, owing.streams
            ));
        }
    }
}

/// Runs a `check` of the rows that were due, and if that fails, runs it again later. A source that has forgotten
/// a row's share may choose to thin it after all. Word of that is not urgent, and the check must have it.
pub(super) fn check_when_told(
    checked: &mut CheckedWorld,
    check: fn(&mut CheckedWorld) -> Result<(), String>,
) -> Result<(), String> {
    let survived = checked.survived;
    check(checked).or_else(|_| {
        checked.survived = survived;
        checked.advance(DRAIN_TIME);
        checked.verdict()?;
        check(checked)
    })
}

fn owes(stream: &StreamStatus) -> bool {
    stream.unacknowledged > 0 || stream.summarising
}

/// One path of a steady plan, from a source that sends parcels.
pub(super) struct Path<'a> {
    pub node: &'a Node,
    pub name: &'a str,
    pub r#type: &'a str,
    pub source: &'a Source,
    pub learner: &'a Learner,
    pub account: AccountId,
    /// The learner's state has been put back from a copy.
    pub is_stale: bool,
}

impl Path<'_> {
    /// The learner must have each row that was due, unless the source's log has had no room for it or has
    /// been lost. A stale learner may also lack rows that it had once saved, and that the log has dropped.
    pub fn check_rows(&self) -> Result<(), String> {
        let Some(due) = self.source.due.get(&self.account) else {
            return Ok(());
        };
        let is_live = self.source.kind == SupplyKind::Live;
        // A source that has gone back will make some samples again, and has yet to.
        let end = self.node.position(self.r#type).filter(|_| !is_live);
        let rows = due.rows.range(..end.unwrap_or(u64::MAX));
        let mut lost = 0;
        for (number, row) in rows.filter(|(_, row)| !self.learner.has_learnt(self.name, row.label))
        {
            let is_retained = !is_live || self.source.written.log.contains_key(number);
            if is_retained || !(self.is_stale || self.source.dropped.contains(&row.label)) {
                return Err(format!("it lacks the row {number}, which was due"));
            }
            lost += 1;
        }
        let has_forgotten = self.source.crashes > 0 || self.is_stale || !due.knows_all_shares();
        match self.learner.model.account(self.name).expired {
            expired if expired < lost && !has_forgotten => {
                Err(format!("it lacks {lost} that were due"))
            }
            expired if expired > 0 && !is_live => Err("only a log can lose rows".into()),
            _ => Ok(()),
        }
    }

    /// The model's sums must be those of all the source's rows if it `is_summarised`. They can never be
    /// of more rows than there have been.
    pub fn check_sums(&self, is_summarised: bool) -> Result<(), String> {
        let (weight, mean) = self.learner.model.regression().totals(self.name);
        let Some(labels) = self
            .source
            .summed()
            .filter(|_| self.learner.takes_summaries)
        else {
            let learnt = self.learner.learnt_from(self.name);
            return match weight == learnt as f64 {
                true => Ok(()),
                false => Err(format!(
                    "its sums are of {weight} rows, and it has had {learnt}"
                )),
            };
        };
        let (rows, ever) = (
            labels.len() as f64,
            (labels.len() as u64).max(self.source.rows),
        );
        if weight > ever as f64 || (is_summarised && weight < rows) {
            return Err(format!(
                "its sums are of {weight} rows, where the source has {rows} of {ever}"
            ));
        }
        let sum = labels.iter().sum::<u64>() as f64;
        if is_summarised && rows == ever as f64 && (weight * mean - sum).abs() > 1e-9 * sum {
            return Err(format!(
                "its labels add up to {}, and the source's to {sum}",
                weight * mean
            ));
        }
        Ok(())
    }
}
