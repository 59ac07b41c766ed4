//! The list of rates in a result file, and its match with the paths of a problem.
//!
//! Another program may have written the file, so nothing else in it is required.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use dedn_input::InputError;
use dedn_input::text::{self, composed, quoted, suggestion};
use dedn_outcome::VERSION;
use dedn_protocol::MAX_RATE;
use serde::Deserialize;

use crate::problem::{LinkId, PathId, PerPath, Problem};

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
pub(super) struct Entry {
    source: String,
    learner: String,
    r#type: String,
    rate: f64,
    path: Option<Vec<String>>,
}

/// A path's source, type and learner.
type PathKey = [String; 3];

pub(super) fn read(file: &Path) -> Result<Vec<Entry>, InputError> {
    let text = text::read(file)?;
    // The version is read first, since a newer file may list its rates in another way.
    let header: Header =
        serde_json::from_str(text.trim_end()).map_err(|error| json_error(file, &error))?;
    if let Some(version) = header.version
        && version > VERSION
    {
        let cause = format!("has version {version}, and this dedn reads up to {VERSION}");
        return Err(InputError::new(file, cause));
    }
    let listing: Listing = serde_json::from_str(&text).map_err(|error| json_error(file, &error))?;
    Ok(listing.rates)
}

fn json_error(file: &Path, error: &serde_json::Error) -> InputError {
    let kind = if error.is_data() {
        "not a result"
    } else {
        "not JSON"
    };
    // The message ends with the line, which an `InputError` puts first.
    let message = error.to_string();
    let cause = message
        .rsplit_once(" at line ")
        .map_or(message.as_str(), |(cause, _)| cause);
    let column = error.column();
    InputError::new(file, format!("{kind}: {cause} at column {column}")).at_line(error.line())
}

/// The problem on the routes that the entries give, and their rates. A path with no entry has a
/// rate of 0, and one whose entry gives no route keeps the route that it has.
pub(super) fn apply(problem: &Problem, entries: &[Entry]) -> Result<(Problem, PerPath), String> {
    let key = |path| problem.path_key(path).map(ToString::to_string);
    let paths: HashMap<PathKey, PathId> = problem
        .paths
        .indices()
        .map(|path| (key(path), path))
        .collect();
    let mut rerouted = problem.clone();
    let mut rates = problem.for_every_path(0.0);
    let mut listed = HashSet::new();
    for (number, entry) in (1..).zip(entries) {
        let at_entry = |cause: String| format!("entry {number} of `rates`: {cause}");
        let key = [&entry.source, &entry.r#type, &entry.learner].map(|name| composed(name));
        let Some(&path) = paths.get(&key) else {
            return Err(at_entry(why_no_path(problem, &key)));
        };
        if entry.rate.abs() > MAX_RATE {
            let cause = format!(
                "the rate {:e} is beyond the limit of {MAX_RATE:e}",
                entry.rate
            );
            return Err(at_entry(cause));
        }
        let is_new = listed.insert(path);
        if !is_new {
            return Err(at_entry(
                "an earlier entry has the same source, learner and type".into(),
            ));
        }
        rates[path] = entry.rate;
        if let Some(nodes) = &entry.path {
            rerouted.paths[path].links = links_through(problem, nodes, &key).map_err(at_entry)?;
        }
    }
    Ok((rerouted, rates))
}

fn why_no_path(problem: &Problem, [source, r#type, learner]: &PathKey) -> String {
    let nodes = || problem.nodes.iter().map(|node| node.as_str());
    let unknown = [source, learner]
        .into_iter()
        .find(|&name| !nodes().any(|node| node == name));
    let cause = match unknown {
        Some(name) => format!("no node {}{}", quoted(name), suggestion(name, nodes())),
        None => {
            let [r#type, source, learner] = [r#type, source, learner].map(|name| quoted(name));
            format!("no path for {type} from {source} to {learner}")
        }
    };
    format!("the network has {cause} (is the result of another network?)")
}

/// The links of the route through `nodes`.
fn links_through(
    problem: &Problem,
    nodes: &[String],
    [source, _, learner]: &PathKey,
) -> Result<Vec<LinkId>, String> {
    let nodes: Vec<String> = nodes.iter().map(|node| composed(node)).collect();
    if nodes.first() != Some(source) || nodes.last() != Some(learner) {
        return Err("its `path` must start at its source and end at its learner".into());
    }
    if nodes.iter().collect::<HashSet<_>>().len() < nodes.len() {
        return Err("its `path` has a loop".into());
    }
    let hops = nodes.iter().zip(&nodes[1..]);
    let links = hops.map(|(from, to)| match problem.find_link(from, to) {
        Some(link) if problem.links[link].capacity > 0.0 => Ok(link),
        _ => Err(format!(
            "the network has no open link from {} to {}",
            quoted(from),
            quoted(to)
        )),
    });
    links.collect()
}
