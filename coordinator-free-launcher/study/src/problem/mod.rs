//! The paper's Problem 10, from a view of the whole network. Rates are given in the order of the paths.

mod limits;
mod objective;
mod routes;

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use dedn_model::{Design, Factor, Prior};
use dedn_protocol::{Name, Offer, Setup};

pub(crate) use limits::{Casting, DUST, Limits, level};
use routes::Graph;

/// A network with its routes: all that a centralised solver or a metric needs.
#[derive(Clone, Debug)]
pub struct Problem {
    /// Sorted.
    pub(crate) nodes: Vec<Name>,
    /// Sorted by sender and receiver.
    pub(crate) links: Vec<Link>,
    /// Sorted by source and type.
    pub(crate) streams: Vec<Stream>,
    /// Sorted by stream and learner.
    pub(crate) paths: Vec<Path>,
    /// Sorted by node and type.
    pub(crate) learners: Vec<Learner>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    pub from: usize,
    pub to: usize,
    pub capacity: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Stream {
    pub source: usize,
    pub kind: Name,
    pub offer: Offer,
    pub paths: Range<usize>,
}

#[derive(Clone, Debug)]
pub(crate) struct Path {
    pub stream: usize,
    pub learner: usize,
    pub links: Vec<usize>,
}

#[derive(Clone, Debug)]
pub(crate) struct Learner {
    pub node: usize,
    pub kind: Name,
    pub prior: Arc<Prior>,
    /// In the order of the design's sources.
    pub paths: Vec<usize>,
    /// Each source's factor and noise variance.
    pub sources: Vec<(Arc<Factor>, f64)>,
    pub horizon: f64,
    pub design: Design,
}

impl Problem {
    /// Puts together what the nodes are told apart.
    pub(crate) fn new(setups: &[Setup]) -> Self {
        let mut setups: Vec<&Setup> = setups.iter().collect();
        setups.sort_by_key(|setup| &setup.name);
        let nodes: Vec<Name> = setups.iter().map(|setup| setup.name.clone()).collect();
        let (mut links, mut roles) = (Vec::new(), Vec::new());
        let mut wanting: BTreeMap<&Name, Vec<usize>> = BTreeMap::new();
        for (from, setup) in setups.iter().enumerate() {
            for (neighbour, &capacity) in &setup.neighbours {
                links.extend(
                    nodes
                        .binary_search(neighbour)
                        .map(|to| Link { from, to, capacity }),
                );
            }
            for (kind, prior) in &setup.learners {
                wanting.entry(kind).or_default().push(roles.len());
                roles.push((from, kind, prior));
            }
        }

        let graph = Graph::new(nodes.len(), &links);
        let (mut streams, mut paths) = (Vec::new(), Vec::new());
        let mut feeds: Vec<Vec<(usize, &Arc<Factor>, f64)>> = vec![Vec::new(); roles.len()];
        for (node, source) in setups
            .iter()
            .enumerate()
            .filter_map(|(node, setup)| Some((node, setup.source.as_ref()?)))
        {
            let tree = graph.tree(node);
            for (kind, &offer) in &source.streams {
                let first = paths.len();
                for &learner in wanting.get(kind).into_iter().flatten() {
                    let Some(links) = tree.route(roles[learner].0) else {
                        continue;
                    };
                    feeds[learner].push((paths.len(), &source.factor, offer.noise_variance));
                    paths.push(Path {
                        stream: streams.len(),
                        learner,
                        links,
                    });
                }
                streams.push(Stream {
                    source: node,
                    kind: kind.clone(),
                    offer,
                    paths: first..paths.len(),
                });
            }
        }

        let learners = roles
            .into_iter()
            .zip(feeds)
            .map(|((node, kind, prior), feeds)| Learner {
                node,
                kind: kind.clone(),
                prior: Arc::clone(prior),
                paths: feeds.iter().map(|&(path, ..)| path).collect(),
                sources: feeds
                    .iter()
                    .map(|&(_, factor, noise)| (Arc::clone(factor), noise))
                    .collect(),
                horizon: setups[node].constants.horizon,
                design: Design::new(
                    &prior.factor,
                    feeds.iter().map(|&(_, factor, noise)| (&**factor, noise)),
                    setups[node].constants.horizon,
                ),
            });
        Self {
            learners: learners.collect(),
            nodes,
            links,
            streams,
            paths,
        }
    }

    /// The source, type and learner of a path.
    pub(crate) fn ends(&self, path: &Path) -> [&Name; 3] {
        let stream = &self.streams[path.stream];
        [
            &self.nodes[stream.source],
            &stream.kind,
            &self.nodes[self.learners[path.learner].node],
        ]
    }

    /// The nodes of a path, from the source to the learner.
    pub(crate) fn stops(&self, path: &Path) -> impl Iterator<Item = &Name> {
        let after = path.links.iter().map(|&link| self.links[link].to);
        std::iter::once(self.streams[path.stream].source)
            .chain(after)
            .map(|node| &self.nodes[node])
    }

    /// The link between two nodes, if there is one.
    pub(crate) fn link(&self, from: &str, to: &str) -> Option<usize> {
        let ends = |link: &Link| (self.nodes[link.from].as_str(), self.nodes[link.to].as_str());
        self.links.binary_search_by_key(&(from, to), ends).ok()
    }
}
