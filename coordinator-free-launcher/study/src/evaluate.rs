//! The paper's metrics for the rates in any result file, whatever wrote it.

use std::{collections::HashMap, path::Path};

use dedn_input::InputError;
use dedn_input::text::{self, composed, quoted, suggestion};
use dedn_network::Network;
use dedn_protocol::MAX_RATE;
use serde::{Deserialize, Serialize};

use crate::problem::Casting;
use crate::{Error, Problem};
use dedn_outcome::VERSION;

/// Draws of each learner's samples for the estimation error, as in the paper's section VII-B.
const DRAWS: u32 = 2500;

/// What a list of rates is worth.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// The sum of the learners' utilities. A negative rate counts as 0.
    pub utility: f64,
    /// Its standard error.
    pub utility_error: f64,
    /// The mean violation over the paths, streams and links in use.
    pub infeasibility: f64,
    /// The largest load over capacity.
    pub max_load: f64,
    /// The mean over learners of `E ‖β̂ − β‖ / ‖β‖`.
    pub estimation_error: f64,
    /// Its standard error.
    pub estimation_error_error: f64,
    /// A utility that no feasible plan on the shortest paths exceeds.
    pub upper_bound: f64,
    /// Paths that the file leaves out, which count as 0.
    pub missing_paths: usize,
}

#[derive(Deserialize)]
#[serde(expecting = "a result: an object with a list of `rates`")]
struct Header {
    version: Option<u32>,
}

#[derive(Deserialize)]
struct Listing {
    rates: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(expecting = "an object with `source`, `learner`, `type` and `rate`")]
struct Entry {
    source: String,
    learner: String,
    r#type: String,
    rate: f64,
    path: Option<Vec<String>>,
}

/// Measures the `rates` in the file `result` on `network`.
pub fn evaluate(network: &Network, result: &Path, seed: u64) -> Result<Evaluation, Error> {
    let entries = read(result)?;
    let shortest = Problem::of(network)?;
    let mut problem = shortest.clone();
    let rates = problem
        .adopt(&entries)
        .map_err(|cause| InputError::new(result, cause))?;
    let limits = problem.limits(Casting::Multicast);
    let (utility, miss) = (
        problem.utility(&rates, seed),
        problem.estimation_error(&rates, DRAWS, seed),
    );
    Ok(Evaluation {
        utility: utility.mean,
        utility_error: utility.error,
        infeasibility: limits.infeasibility(&rates),
        max_load: limits.max_load(&rates),
        estimation_error: miss.mean,
        estimation_error_error: miss.error,
        upper_bound: shortest.upper_bound(seed)?,
        missing_paths: rates.len() - entries.len(),
    })
}

fn read(file: &Path) -> Result<Vec<Entry>, InputError> {
    let text = text::read(file)?;
    let placed = |error: serde_json::Error| {
        let cause = error.to_string();
        let cause = cause
            .rsplit_once(" at line ")
            .map_or(cause.as_str(), |(cause, _)| cause);
        let kind = if error.is_data() {
            "not a result"
        } else {
            "not JSON"
        };
        InputError::new(
            file,
            format!("{kind}: {cause} at column {}", error.column()),
        )
        .at_line(error.line())
    };
    if let Some(version) = serde_json::from_str::<Header>(text.trim_end())
        .map_err(placed)?
        .version
        .filter(|&v| v > VERSION)
    {
        return Err(InputError::new(
            file,
            format!("has version {version}, and this dedn reads up to {VERSION}"),
        ));
    }
    Ok(serde_json::from_str::<Listing>(&text)
        .map_err(placed)?
        .rates)
}

impl Problem {
    /// The entries' rates in the order of the paths. Where an entry has a route of its own, as after
    /// a fault, its path takes that route.
    fn adopt(&mut self, entries: &[Entry]) -> Result<Vec<f64>, String> {
        let key = |path| self.ends(path).map(ToString::to_string);
        let places: HashMap<[String; 3], usize> = self.paths.iter().map(key).zip(0..).collect();
        let mut rates = vec![None; self.paths.len()];
        for (number, entry) in (1..).zip(entries) {
            let fail = |cause: String| format!("entry {number} of `rates`: {cause}");
            let ends = [&entry.source, &entry.r#type, &entry.learner].map(|name| composed(name));
            let &place = places
                .get(&ends)
                .ok_or_else(|| fail(self.why_no_path(&ends)))?;
            if entry.rate.abs() > MAX_RATE {
                return Err(fail(format!(
                    "the rate {:e} is beyond the limit of {MAX_RATE:e}",
                    entry.rate
                )));
            }
            if rates[place].replace(entry.rate).is_some() {
                return Err(fail(
                    "an earlier entry has the same source, learner and type".into(),
                ));
            }
            if let Some(stops) = &entry.path {
                self.paths[place].links = self.follow(stops, &ends).map_err(fail)?;
            }
        }
        Ok(rates.into_iter().map(Option::unwrap_or_default).collect())
    }

    fn why_no_path(&self, [source, kind, learner]: &[String; 3]) -> String {
        let unknown = [source, learner]
            .into_iter()
            .find(|name| !self.nodes.iter().any(|node| node.as_str() == *name));
        let cause = match unknown {
            Some(name) => {
                format!(
                    "no node {}{}",
                    quoted(name),
                    suggestion(name, self.nodes.iter().map(|n| n.as_str()))
                )
            }
            None => format!(
                "no path for {} from {} to {}",
                quoted(kind),
                quoted(source),
                quoted(learner)
            ),
        };
        format!("the network has {cause} (is the result of another network?)")
    }

    /// The links along `stops`.
    fn follow(
        &self,
        stops: &[String],
        [source, _, learner]: &[String; 3],
    ) -> Result<Vec<usize>, String> {
        let stops: Vec<String> = stops.iter().map(|stop| composed(stop)).collect();
        if stops.first() != Some(source) || stops.last() != Some(learner) {
            return Err("its `path` must start at its source and end at its learner".into());
        }
        if stops.iter().collect::<std::collections::HashSet<_>>().len() < stops.len() {
            return Err("its `path` has a loop".into());
        }
        let hop = |pair: &[String]| {
            (self
                .link(&pair[0], &pair[1])
                .filter(|&link| self.links[link].capacity > 0.0))
            .ok_or_else(|| {
                format!(
                    "the network has no open link from {} to {}",
                    quoted(&pair[0]),
                    quoted(&pair[1])
                )
            })
        };
        stops.windows(2).map(hop).collect()
    }
}
