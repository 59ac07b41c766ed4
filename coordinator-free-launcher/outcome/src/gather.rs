//! From the nodes' statuses to one document. This adds up, and computes no route and no rate.

use std::collections::HashMap;

use dedn_model::Estimate;
use dedn_proto::current::{Phase, Status};
use dedn_protocol::{Algorithm, Parameter};

use crate::answers::Answers;
use crate::traffic::{make_feasible, mean_violation, utilisation};
use crate::{
    Broker, Counters, Expected, Outcome, Rate, State, Untrimmed, VERSION, health, lists, models,
};

impl Outcome {
    /// The result as the nodes that answered see it. Statuses without detail give no utility and
    /// no coefficients.
    pub fn gather(statuses: &[Status], expected: &Expected) -> Self {
        let answers = &Answers::new(statuses);
        let link_waits = health::link_waits(answers, expected);
        let parts = health::parts(answers, &link_waits);
        let state = health::overall_state(parts.iter().map(|part| part.state));
        // Trouble with a link is nearer the cause than what the nodes say, so it comes first.
        let mut waiting = [link_waits, lists::own_waits(answers)].concat();
        // Several trees of a stream may wait for the same.
        waiting.dedup();

        let mut rates = lists::rates(answers);
        if state != State::Steady {
            fit_to_network(&mut rates, answers);
        }
        let first = answers.statuses().next();
        let algorithm = first
            .map(|status| status.algorithm.clone())
            .unwrap_or_default();
        let utility = utility(answers);
        let planning = answers
            .statuses()
            .filter(|status| !State::of_node(status).has_ended());
        let mut outcome = Self {
            version: VERSION,
            seed: first.map_or(0, |status| status.seed),
            state,
            hint: (state == State::Diverged).then(|| divergence_hint(&algorithm).into()),
            algorithm,
            unicast: false,
            round: planning.map(|status| status.round).max(),
            rounds: answers.statuses().map(|status| status.rounds).max(),
            messages: Some(total(answers.statuses().map(|status| status.messages))),
            seconds: largest(answers.statuses().map(|status| status.seconds)),
            network_seconds: None,
            bytes: None,
            utility: utility.map(|utility| utility.trimmed.mean),
            utility_error: utility.map(|utility| utility.trimmed.error),
            max_load: largest(
                answers
                    .links()
                    .map(|(_, link)| utilisation(link.load, link.capacity)),
            ),
            gain: None,
            untrimmed: (state == State::Steady).then(|| untrimmed(answers, utility)),
            convergence: convergence(answers),
            commits: lists::commits(answers),
            rates,
            links: lists::links(answers),
            streams: lists::streams(answers),
            brokers: answers.statuses().filter_map(Broker::of).collect(),
            nodes: lists::nodes(answers, expected, &waiting),
            models: models::from_statuses(answers, expected),
            parts,
            waiting,
            warnings: lists::warnings(answers),
            counters: Some(counters(answers)),
        };
        outcome.warnings.extend(outcome.convergence_warning());
        outcome
    }
}

fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::max)
}

fn total(counts: impl Iterator<Item = u64>) -> u64 {
    counts.fold(0, u64::saturating_add)
}

pub(crate) fn has_step_size(algorithm: &str) -> bool {
    let mut all = Algorithm::all();
    all.any(|each| each.name() == algorithm && each.uses(Parameter::StepSize))
}

fn divergence_hint(algorithm: &str) -> &'static str {
    if has_step_size(algorithm) {
        "try a smaller --step-size, or the default algorithm, dfw-admm, which has no step size to tune"
    } else {
        "look for rates, capacities or variances of extreme size, and rescale their units"
    }
}

/// The sum of the learners' utilities, after the trim and before it.
#[derive(Clone, Copy)]
struct Utility {
    trimmed: Estimate,
    untrimmed: f64,
}

/// `None` if a learner with a path did not give its own utility, or if there is no plan yet.
fn utility(answers: &Answers) -> Option<Utility> {
    let with_paths = answers
        .learners()
        .filter(|(_, learner)| !learner.paths.is_empty());
    let appraisals: Vec<_> = with_paths
        .map(|(_, learner)| learner.appraisal)
        .collect::<Option<_>>()?;
    let has_plan = answers
        .statuses()
        .any(|status| status.phase() == Phase::Steady);
    if appraisals.is_empty() && !has_plan {
        return None;
    }
    let trimmed = appraisals.iter().map(|each| Estimate {
        mean: each.utility,
        error: each.utility_error,
    });
    Some(Utility {
        trimmed: trimmed.sum(),
        untrimmed: appraisals
            .iter()
            .fold(0.0, |sum, each| sum + each.untrimmed_utility),
    })
}

fn untrimmed(answers: &Answers, utility: Option<Utility>) -> Untrimmed {
    // Each constraint is a value and its limit. That a rate is not negative reads `−rate ≤ 0`.
    let paths = answers
        .learners()
        .flat_map(|(_, learner)| &learner.paths)
        .map(|path| (-path.untrimmed_rate, 0.0));
    let streams = answers
        .streams()
        .filter(|(_, stream)| stream.paths > 0)
        .map(|(_, stream)| (stream.untrimmed_rate, stream.limit));
    let links: Vec<(f64, f64)> = answers
        .links()
        .filter(|(_, link)| link.streams > 0)
        .map(|(_, link)| (link.untrimmed_load, link.capacity))
        .collect();
    Untrimmed {
        utility: utility.map(|utility| utility.untrimmed),
        max_load: largest(
            links
                .iter()
                .map(|&(load, capacity)| utilisation(load, capacity)),
        ),
        infeasibility: mean_violation(paths.chain(streams).chain(links)),
    }
}

/// The sum of the learners' utilities at the start of each step.
fn convergence(answers: &Answers) -> Vec<f64> {
    let steps = answers
        .learners()
        .map(|(_, learner)| learner.trace.len())
        .max();
    let mut sums = vec![0.0; steps.unwrap_or(0)];
    for (_, learner) in answers.learners() {
        for (sum, utility) in sums.iter_mut().zip(&learner.trace) {
            *sum += utility;
        }
    }
    sums
}

/// While a plan changes, learners report rates from different epochs. Together those may be more
/// than the links carry, or may come from a source that is gone.
fn fit_to_network(rates: &mut [Rate], answers: &Answers) {
    let limits: HashMap<(&str, &str), f64> = answers
        .streams()
        .map(|(node, stream)| ((node, stream.r#type.as_str()), stream.limit))
        .collect();
    make_feasible(
        rates,
        |from, to| answers.usable_capacity(from, to),
        |source, r#type| limits.get(&(source, r#type)).copied().unwrap_or(0.0),
    );
}

fn counters(answers: &Answers) -> Counters {
    let each = || {
        answers
            .statuses()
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
