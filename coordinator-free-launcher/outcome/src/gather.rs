//! From the nodes' statuses to one document. This adds up, and computes no route and no rate.

use std::collections::HashMap;

use dedn_model::Estimate;
use dedn_proto::{LearnerStatus, LinkState, LinkStatus, Phase, Status, StreamStatus};
use dedn_protocol::Algorithm;

use super::health::{Live, overall};
use super::traffic::{make_feasible, mean_violation, share};
use super::{
    Checkpoint, Counters, Expected, Link, Model, Node, Outcome, Rate, State, Stream, Untrimmed,
    VERSION, Wait,
};

impl Outcome {
    /// The result as the nodes that answered see it. Statuses without detail give no utility and
    /// no coefficients.
    pub fn from_statuses(statuses: &[Status], expected: &Expected) -> Self {
        let mut statuses: Vec<&Status> = statuses.iter().collect();
        statuses.sort_by_key(|status| &status.name);
        statuses.dedup_by_key(|status| &status.name);
        let statuses = statuses.as_slice();
        let live = Live::new(statuses);
        let faults = live.faults(expected);
        let parts = live.parts(&faults);
        let state = overall(parts.iter().map(|part| part.state));
        let waiting = waiting(statuses, faults);
        let algorithm = statuses
            .first()
            .map(|status| status.algorithm.clone())
            .unwrap_or_default();
        let utility = appraise(statuses).map(|(utility, _)| utility);
        let busy = statuses
            .iter()
            .filter(|status| !State::of(status).has_ended());
        Self {
            version: VERSION,
            seed: statuses.first().map_or(0, |status| status.seed),
            state,
            hint: (state == State::Diverged).then(|| hint(&algorithm)),
            algorithm,
            unicast: false,
            round: busy.map(|status| status.round).max(),
            rounds: statuses.iter().map(|status| status.rounds).max(),
            messages: Some(total(statuses.iter().map(|status| status.messages))),
            seconds: largest(statuses.iter().map(|status| status.seconds)),
            utility: utility.map(|utility| utility.mean),
            utility_error: utility.map(|utility| utility.error),
            max_load: largest(links(statuses).map(|(_, link)| share(link.load, link.capacity))),
            untrimmed: (state == State::Steady).then(|| untrimmed(statuses)),
            convergence: convergence(statuses),
            rates: rates(statuses, (state != State::Steady).then_some(&live)),
            links: links(statuses).map(link).collect(),
            streams: streams(statuses).map(stream).collect(),
            nodes: nodes(statuses, expected, &live, &waiting),
            models: learners(statuses)
                .map(|(node, learner)| model(node, learner, expected))
                .collect(),
            parts,
            waiting,
            warnings: (statuses.iter())
                .flat_map(|status| {
                    status
                        .warnings
                        .iter()
                        .map(|warning| format!("{}: {warning}", status.name))
                })
                .collect(),
            counters: Some(counters(statuses)),
        }
    }
}

fn links<'a>(statuses: &[&'a Status]) -> impl Iterator<Item = (&'a str, &'a LinkStatus)> {
    statuses
        .iter()
        .flat_map(|status| status.links.iter().map(|link| (status.name.as_str(), link)))
}

fn streams<'a>(statuses: &[&'a Status]) -> impl Iterator<Item = (&'a str, &'a StreamStatus)> {
    statuses.iter().flat_map(|status| {
        status
            .streams
            .iter()
            .map(|stream| (status.name.as_str(), stream))
    })
}

fn learners<'a>(statuses: &[&'a Status]) -> impl Iterator<Item = (&'a str, &'a LearnerStatus)> {
    statuses.iter().flat_map(|status| {
        status
            .learners
            .iter()
            .map(|learner| (status.name.as_str(), learner))
    })
}

fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::max)
}

fn total(counts: impl Iterator<Item = u64>) -> u64 {
    counts.fold(0, u64::saturating_add)
}

/// `LINK_STATE_UP` as `up`.
fn word(constant: &str) -> String {
    constant
        .rsplit('_')
        .next()
        .unwrap_or(constant)
        .to_lowercase()
}

fn has_step_size(algorithm: &str) -> bool {
    let mut all = Algorithm::ALL.into_iter();
    all.any(|each| each.name() == algorithm && each != Algorithm::DfwAdmm)
}

fn hint(algorithm: &str) -> String {
    match has_step_size(algorithm) {
        true => "try a smaller --step-size, or the default algorithm, dfw-admm, which has no step size to tune".into(),
        false => "look for rates, capacities or variances of extreme size, and rescale their units".into(),
    }
}

/// The utility after and before the trim, if every learner gave its own.
fn appraise(statuses: &[&Status]) -> Option<(Estimate, f64)> {
    let planned = learners(statuses).filter(|(_, learner)| !learner.paths.is_empty());
    let appraisals: Vec<_> = planned
        .map(|(_, learner)| learner.appraisal)
        .collect::<Option<_>>()?;
    let unplanned = appraisals.is_empty()
        && !statuses
            .iter()
            .any(|status| status.phase() == Phase::Steady);
    (!unplanned).then(|| {
        let utility = appraisals
            .iter()
            .map(|each| Estimate {
                mean: each.utility,
                error: each.utility_error,
            })
            .sum();
        (
            utility,
            appraisals
                .iter()
                .fold(0.0, |sum, each| sum + each.untrimmed_utility),
        )
    })
}

fn untrimmed(statuses: &[&Status]) -> Untrimmed {
    let paths = learners(statuses)
        .flat_map(|(_, learner)| &learner.paths)
        .map(|path| (-path.untrimmed_rate, 0.0));
    let streams = streams(statuses)
        .filter(|(_, stream)| stream.paths > 0)
        .map(|(_, s)| (s.untrimmed_rate, s.limit));
    let links = || {
        links(statuses)
            .filter(|(_, link)| link.streams > 0)
            .map(|(_, l)| (l.untrimmed_load, l.capacity))
    };
    Untrimmed {
        utility: appraise(statuses).map(|(_, untrimmed)| untrimmed),
        infeasibility: mean_violation(paths.chain(streams).chain(links())),
        max_load: largest(links().map(|(load, capacity)| share(load, capacity))),
    }
}

fn convergence(statuses: &[&Status]) -> Vec<f64> {
    let mut sums: Vec<f64> = Vec::new();
    for (_, learner) in learners(statuses) {
        sums.resize(sums.len().max(learner.trace.len()), 0.0);
        sums.iter_mut()
            .zip(&learner.trace)
            .for_each(|(sum, utility)| *sum += utility);
    }
    sums
}

/// While a plan is `changing`, learners report from different epochs, and together their rates may
/// be more than the links carry.
fn rates(statuses: &[&Status], changing: Option<&Live>) -> Vec<Rate> {
    let mut rates = Vec::new();
    for (node, learner) in learners(statuses) {
        rates.extend(learner.paths.iter().map(|path| Rate {
            source: path.source.clone(),
            learner: node.into(),
            r#type: learner.r#type.clone(),
            rate: path.rate,
            path: path.nodes.clone(),
        }));
    }
    rates.sort_by(|a, b| {
        (&a.source, &a.r#type, &a.learner).cmp(&(&b.source, &b.r#type, &b.learner))
    });
    if let Some(live) = changing {
        let limits: HashMap<(&str, &str), f64> = streams(statuses)
            .map(|(node, stream)| ((node, stream.r#type.as_str()), stream.limit))
            .collect();
        let limit = |source: &str, kind: &str| limits.get(&(source, kind)).copied().unwrap_or(0.0);
        make_feasible(&mut rates, |from, to| live.capacity(from, to), limit);
    }
    rates
}

fn link((node, link): (&str, &LinkStatus)) -> Link {
    Link {
        from: node.into(),
        to: link.neighbour.clone(),
        capacity: link.capacity,
        load: link.load,
        price: link.price,
        state: Some(word(link.state().as_str_name())),
        sent: Some(link.sent),
        dropped: Some(link.dropped),
        error: (link.state() != LinkState::Up && !link.error.is_empty())
            .then(|| link.error.clone()),
    }
}

fn stream((node, stream): (&str, &StreamStatus)) -> Stream {
    Stream {
        source: node.into(),
        r#type: stream.r#type.clone(),
        limit: stream.limit,
        rate: stream.rate,
        noise_variance: stream.noise_variance,
        state: Some(word(stream.state().as_str_name())),
        emitted: Some(stream.emitted),
        rows: (stream.rows > 0).then_some(stream.rows),
        skipped: Some(stream.skipped),
        thinned: Some(stream.thinned),
    }
}

/// What only both ends of a link show, which is nearer the cause, and then what the nodes say.
fn waiting(statuses: &[&Status], mut faults: Vec<Wait>) -> Vec<Wait> {
    for status in statuses {
        faults.extend(status.waiting.iter().map(|wait| Wait {
            node: status.name.clone(),
            neighbour: (!wait.neighbour.is_empty()).then(|| wait.neighbour.clone()),
            what: wait.what.clone(),
        }));
    }
    faults
}

fn nodes(statuses: &[&Status], expected: &Expected, live: &Live, waiting: &[Wait]) -> Vec<Node> {
    let mut waits: HashMap<&str, Vec<String>> = HashMap::new();
    for Wait {
        node,
        neighbour,
        what,
    } in waiting
    {
        let words = neighbour
            .as_ref()
            .map_or_else(|| what.clone(), |neighbour| format!("{neighbour}: {what}"));
        waits.entry(node).or_default().push(words);
    }
    let up = statuses.iter().map(|status| Node {
        name: status.name.clone(),
        state: "up".into(),
        pid: (status.pid != 0).then_some(status.pid),
        phase: Some(word(status.phase().as_str_name())),
        waiting: waits.remove(status.name.as_str()).unwrap_or_default(),
        ..Node::default()
    });
    let down = (expected.nodes.iter().filter(|name| !live.answered(name))).map(|name| Node {
        name: name.to_string(),
        state: "down".into(),
        ..Node::default()
    });
    let mut nodes: Vec<Node> = up.chain(down).collect();
    nodes.sort_by(|a, b| a.name.cmp(&b.name));
    nodes
}

fn model(node: &str, learner: &LearnerStatus, expected: &Expected) -> Model {
    let error = |mean: &[f64]| -> Option<f64> {
        let truth = expected
            .truths
            .get(learner.r#type.as_str())
            .filter(|truth| truth.len() == mean.len())?;
        let miss: f64 = mean.iter().zip(truth).map(|(a, b)| (a - b) * (a - b)).sum();
        Some((miss / truth.iter().map(|b| b * b).sum::<f64>()).sqrt())
            .filter(|error| error.is_finite())
    };
    let posterior = learner.posterior.clone().unwrap_or_default();
    let history = learner.history.iter().map(|point| Checkpoint {
        seconds: point.seconds,
        samples: point.samples,
        total_variance: point.total_variance,
        error: error(&point.mean),
    });
    Model {
        learner: node.into(),
        r#type: learner.r#type.clone(),
        learnt: learner.samples,
        dropped: learner.dropped,
        error: error(&posterior.mean),
        history: history.collect(),
        samples: posterior.samples,
        mean: posterior.mean,
        variance: posterior.variance,
    }
}

fn counters(statuses: &[&Status]) -> Counters {
    let each = || {
        statuses
            .iter()
            .filter_map(|status| status.counters.as_ref())
    };
    Counters {
        epochs: each().map(|counters| counters.epochs).max().unwrap_or(0),
        frames: total(each().map(|counters| counters.frames_sent)),
        stale: total(each().map(|counters| counters.stale)),
        malformed: total(each().map(|counters| counters.malformed)),
        refused: total(each().map(|counters| counters.refused)),
        duplicates: total(each().map(|counters| counters.duplicates)),
        strays: total(each().map(|counters| counters.strays)),
    }
}
