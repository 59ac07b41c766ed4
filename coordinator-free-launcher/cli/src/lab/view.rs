//! Looking at a lab that may be in trouble: nodes may be down, and links cut.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use anyhow::Result;
use dedn_proto::LinkState;
use dedn_protocol::Name;
use dedn_study::{Expected, Outcome};

use super::{Fleet, Lab, Survey, supervisor::Pause};
use crate::runtime::Runtime;

/// Longer than a daemon waits between two calls to a neighbour, so a link that can come up does.
const REDIAL: Duration = Duration::from_secs(3);

/// Daemons, and what they should amount to.
pub struct View {
    pub fleet: Fleet,
    pub expected: Expected,
}

impl View {
    pub fn of(lab: &Lab) -> Result<Self> {
        let fleet = Fleet::of(lab, &*lab.record.runtime.runtime())?;
        Ok(Self {
            fleet,
            expected: Expected::new(&lab.network()?, lab.record.settings.seed),
        })
    }

    /// A link that both of its ends have given up is not live, and each side's plan is rightly without it.
    fn outcome(&self, survey: &Survey) -> Outcome {
        let down = |a: &str, b: &str| {
            let links = survey
                .status(a)
                .into_iter()
                .flat_map(|status| &status.links);
            links
                .into_iter()
                .any(|link| link.neighbour == b && link.state() == LinkState::Down)
        };
        let dead: BTreeSet<_> = survey
            .unmet()
            .into_iter()
            .filter(|&(a, b)| down(a, b) && down(b, a))
            .collect();
        let mut expected = self.expected.clone();
        expected
            .links
            .retain(|(a, b)| !dead.contains(&(a.min(b).as_str(), a.max(b).as_str())));
        let mut outcome = self.fleet.outcome(survey, &expected);
        outcome.warnings.extend(
            dead.iter()
                .map(|(a, b)| format!("{a} and {b} are up, but cannot reach each other")),
        );
        outcome
    }
}

/// The result once the plan has ended, or as it stands after `limit`. Other commands may change the lab
/// meanwhile, so `look` is called for each try.
pub async fn settled(look: impl Fn() -> Result<View>, limit: Duration) -> Result<Outcome> {
    let (began, mut pause) = (Instant::now(), Pause::new());
    loop {
        let view = look()?;
        let survey = view.fleet.survey().await;
        let left = limit.saturating_sub(began.elapsed());
        let whole =
            (survey.unmet().is_empty() && survey.silent.is_empty()) || began.elapsed() > REDIAL;
        if left.is_zero() || (whole && view.outcome(&survey).state.has_ended()) {
            let outcome = view.outcome(&view.fleet.detail(survey).await);
            if left.is_zero() || outcome.state.has_ended() {
                return Ok(outcome);
            }
        } else if let Some(witness) = survey.witness() {
            let _ = view
                .fleet
                .watch(&witness.name, left.min(Duration::from_secs(5)))
                .await;
        }
        pause.take().await;
    }
}

/// Waits a while for the links of `nodes` to come up, so that a `status --wait` after this command
/// cannot mistake the plan from before it for the last word.
pub async fn await_links(lab: &Lab, runtime: &dyn Runtime, nodes: &[Name]) -> Result<()> {
    if nodes.is_empty() {
        return Ok(());
    }
    let (fleet, began, mut pause) = (Fleet::of(lab, runtime)?, Instant::now(), Pause::new());
    let touched = |node: &str| nodes.iter().any(|name| name.as_str() == node);
    let network = lab.network()?;
    let near = network
        .links
        .iter()
        .filter(|link| link.between.iter().any(|end| touched(end)));
    let near: BTreeSet<&Name> = near.flat_map(|link| &link.between).collect();
    loop {
        let survey = fleet.ask(near.iter().copied(), false).await;
        let silent = survey.silent.keys().find(|node| touched(node));
        if let Some(node) = silent
            && !runtime.running(lab)?.contains_key(node)
        {
            let log = runtime
                .logs(lab, std::slice::from_ref(node), Some(8))?
                .concat();
            anyhow::bail!(
                "the daemon of {node} has stopped; its log ends:\n{}",
                log.trim_end()
            );
        }
        let unmet = survey
            .unmet()
            .into_iter()
            .find(|&(a, b)| touched(a) || touched(b));
        let trouble = silent.map(|node| format!("{node} does not answer"));
        let Some(trouble) = trouble.or(unmet.map(|(a, b)| format!("{a} and {b} have not met")))
        else {
            return Ok(());
        };
        if began.elapsed() > 5 * REDIAL {
            note!("warning: {trouble} yet");
            return Ok(());
        }
        pause.take().await;
    }
}
