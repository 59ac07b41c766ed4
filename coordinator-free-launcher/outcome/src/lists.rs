//! The result document's lists, from what the nodes report.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use dedn_proto::current::{LinkState, LinkStatus, RouteStatus, StreamStatus};

use dedn_protocol::merge_warnings;

use crate::answers::Answers;
use crate::{Commit, Expected, Intake, Link, Node, Rate, Route, Stream, Wait};

/// The last word of a protobuf constant, in lower case: `LINK_STATE_UP` gives `up`.
fn last_word(constant: &str) -> String {
    constant
        .rsplit('_')
        .next()
        .unwrap_or(constant)
        .to_lowercase()
}

/// Every path as its learner reports it, sorted by source, type and learner.
pub(crate) fn rates(answers: &Answers) -> Vec<Rate> {
    let route = |route: &RouteStatus| Route {
        tree: route.tree,
        rate: route.rate,
        path: route.nodes.clone(),
    };
    let mut rates = Vec::new();
    for (node, learner) in answers.learners() {
        rates.extend(learner.paths.iter().map(|path| Rate {
            source: path.source.clone(),
            learner: node.into(),
            r#type: learner.r#type.clone(),
            rate: path.rate,
            path: path.nodes.clone(),
            routes: path.routes.iter().map(route).collect(),
        }));
    }
    rates.sort_by(|a, b| {
        (&a.source, &a.r#type, &a.learner).cmp(&(&b.source, &b.r#type, &b.learner))
    });
    rates
        .chunk_by_mut(Rate::is_of_same_stream)
        .for_each(number_trees);
    rates
}

/// Numbers the trees of one stream's `paths` from 0, in the order that the source made them.
fn number_trees(paths: &mut [Rate]) {
    let ids: BTreeSet<u64> = paths
        .iter()
        .flat_map(|path| &path.routes)
        .map(|route| route.tree)
        .collect();
    for route in paths.iter_mut().flat_map(|path| &mut path.routes) {
        route.tree = ids.range(..route.tree).count() as u64;
    }
}

/// The plans that all learners with a path have put in force, in the same turn.
pub(crate) fn commits(answers: &Answers) -> Vec<Commit> {
    let reached = || {
        answers
            .learners()
            .filter(|(_, learner)| !learner.paths.is_empty())
    };
    let mut by_turn: BTreeMap<u32, (usize, f64)> = BTreeMap::new();
    for commit in reached().flat_map(|(_, learner)| &learner.commits) {
        let (learners, utility) = by_turn.entry(commit.turn).or_default();
        *learners += 1;
        *utility += commit.utility;
    }
    let all = reached().count();
    by_turn.retain(|_, (learners, _)| *learners == all);
    by_turn
        .into_iter()
        .map(|(turn, (_, utility))| Commit { turn, utility })
        .collect()
}

pub(crate) fn links(answers: &Answers) -> Vec<Link> {
    let entry = |(node, link): (&str, &LinkStatus)| {
        // A released daemon counts none, and any other has sent some on a link that is up.
        let counts_bytes = link.bytes > 0;
        let has_error = link.state() != LinkState::Up && !link.error.is_empty();
        Link {
            from: node.into(),
            to: link.neighbour.clone(),
            capacity: link.capacity,
            load: link.load,
            price: link.price,
            state: Some(last_word(link.state().as_str_name())),
            sent: Some(link.sent),
            dropped: Some(link.dropped),
            bytes: counts_bytes.then_some(link.bytes),
            delivered_rate: counts_bytes.then_some(link.delivered_rate),
            byte_rate: counts_bytes.then_some(link.byte_rate),
            bandwidth: link.bandwidth,
            error: has_error.then(|| link.error.clone()),
        }
    };
    answers.links().map(entry).collect()
}

pub(crate) fn streams(answers: &Answers) -> Vec<Stream> {
    let entry = |(node, stream): (&str, &StreamStatus)| Stream {
        source: node.into(),
        r#type: stream.r#type.clone(),
        limit: stream.limit,
        rate: stream.rate,
        noise_variance: stream.noise_variance,
        state: Some(last_word(stream.state().as_str_name())),
        emitted: Some(stream.emitted),
        rows: (stream.rows > 0).then_some(stream.rows),
        skipped: Some(stream.skipped),
        thinned: Some(stream.thinned),
        intake: stream.intake.map(Intake::of),
        unacknowledged: Some(stream.unacknowledged),
        arrival_rate: stream.arrival_rate,
        silent_seconds: stream.silent_seconds,
    };
    answers.streams().map(entry).collect()
}

/// What the nodes themselves say that they wait for.
pub(crate) fn own_waits(answers: &Answers) -> Vec<Wait> {
    let waits = answers.statuses().flat_map(|status| {
        status.waiting.iter().map(|wait| Wait {
            node: status.name.clone(),
            neighbour: (!wait.neighbour.is_empty()).then(|| wait.neighbour.clone()),
            what: wait.what.clone(),
        })
    });
    waits.collect()
}

pub(crate) fn warnings(answers: &Answers) -> Vec<String> {
    let warnings = answers.statuses().flat_map(|status| {
        status
            .warnings
            .iter()
            .map(|warning| (status.name.clone(), warning.clone()))
    });
    let merged = merge_warnings(warnings).into_iter();
    merged
        .map(|shared| format!("{}: {}{}", shared.nodes[0], shared.text, shared.others()))
        .collect()
}

/// The nodes that answered and those that should have, sorted by name.
pub(crate) fn nodes(answers: &Answers, expected: &Expected, waiting: &[Wait]) -> Vec<Node> {
    let mut waits: HashMap<&str, Vec<String>> = HashMap::new();
    for wait in waiting {
        let words = match &wait.neighbour {
            Some(neighbour) => format!("{neighbour}: {}", wait.what),
            None => wait.what.clone(),
        };
        waits.entry(&wait.node).or_default().push(words);
    }
    let mut nodes = Vec::new();
    for status in answers.statuses() {
        let waiting = waits.remove(status.name.as_str()).unwrap_or_default();
        nodes.push(Node {
            name: status.name.clone(),
            state: "up".into(),
            pid: (status.pid != 0).then_some(status.pid),
            phase: Some(last_word(status.phase().as_str_name())),
            waiting,
            ..Node::default()
        });
    }
    for name in expected.nodes.iter().filter(|name| !answers.has(name)) {
        nodes.push(Node {
            name: name.to_string(),
            state: "down".into(),
            ..Node::default()
        });
    }
    nodes.sort_by(|a, b| a.name.cmp(&b.name));
    nodes
}
