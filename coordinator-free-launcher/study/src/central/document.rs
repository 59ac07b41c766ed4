//! The result document's lists, for a solver's plan.

use dedn_outcome::{Link, Rate, Stream};

use crate::problem::{PerLink, PerPath, Problem};

pub(super) fn rates(problem: &Problem, rates: &PerPath) -> Vec<Rate> {
    let entries = rates.iter_enumerated().map(|(path, &rate)| {
        let [source, r#type, learner] = problem.path_key(path);
        let mut entry = Rate::default();
        entry.source = source.to_string();
        entry.r#type = r#type.to_string();
        entry.learner = learner.to_string();
        entry.rate = rate;
        entry.path = problem.path_nodes(path).map(ToString::to_string).collect();
        entry
    });
    entries.collect()
}

pub(super) fn links(problem: &Problem, loads: &PerLink, prices: &PerLink) -> Vec<Link> {
    let entries = problem.links.iter_enumerated().map(|(id, link)| {
        let mut entry = Link::default();
        entry.from = problem.nodes[link.from].to_string();
        entry.to = problem.nodes[link.to].to_string();
        entry.capacity = link.capacity;
        entry.load = loads[id];
        entry.price = prices[id];
        entry
    });
    entries.collect()
}

pub(super) fn streams(problem: &Problem, rates: &PerPath) -> Vec<Stream> {
    let entries = problem.streams.iter().map(|stream| {
        let mut entry = Stream::default();
        entry.source = problem.nodes[stream.source].to_string();
        entry.r#type = stream.r#type.to_string();
        entry.limit = stream.offer.rate;
        entry.rate = stream.rate(rates);
        entry.noise_variance = stream.offer.noise_variance;
        entry
    });
    entries.collect()
}
