//! The whole problem, put together from what each node is told.
//!
//! Starting from the nodes' setups, and not from the network file, gives the solvers the same bits
//! as the daemons.

use std::{collections::BTreeMap, sync::Arc};

use dedn_input::InputError;
use dedn_model::{Assumptions, Outlook};
use dedn_network::current::Network;
use dedn_protocol::current::Setup;
use dedn_protocol::{Algorithm, Name, Tuning};
use index_vec::{IndexVec, index_vec};

use super::routes::Graph;
use super::{Learner, LearnerId, Link, LinkId, NodeId, Path, PathId, Problem, Stream, StreamId};

type Setups = IndexVec<NodeId, Setup>;

/// A learner as its node's setup has it, before its paths are known.
struct LearnerSetup<'a> {
    node: NodeId,
    r#type: &'a Name,
    assumptions: &'a Assumptions,
    horizon: f64,
}

impl Problem {
    /// Reads the recorded files that `network` names, if any.
    pub fn new(network: &Network) -> Result<Self, InputError> {
        // The problem does not depend on the seed, the algorithm or the tuning.
        let mut setups =
            Setups::from_vec(network.setups(0, Algorithm::default(), Tuning::default())?);
        setups.sort_by(|a, b| a.name.cmp(&b.name));

        let nodes = setups.iter().map(|setup| setup.name.clone()).collect();
        let links = links(&setups, &nodes);
        let learners = learner_setups(&setups);
        let (streams, paths) = streams_and_paths(&setups, &links, &learners);
        let learners = with_designs(learners, &streams, &paths);
        Ok(Self {
            nodes,
            links,
            streams,
            paths,
            learners,
        })
    }
}

fn links(setups: &Setups, nodes: &IndexVec<NodeId, Name>) -> IndexVec<LinkId, Link> {
    let mut links = IndexVec::new();
    for (from, setup) in setups.iter_enumerated() {
        for (neighbour, &capacity) in &setup.neighbours {
            if let Ok(to) = nodes.binary_search(neighbour) {
                links.push(Link { from, to, capacity });
            }
        }
    }
    links
}

fn learner_setups(setups: &Setups) -> IndexVec<LearnerId, LearnerSetup<'_>> {
    let learners = setups.iter_enumerated().flat_map(|(node, setup)| {
        let horizon = setup.constants.horizon;
        setup
            .learners
            .iter()
            .map(move |(r#type, assumptions)| LearnerSetup {
                node,
                r#type,
                assumptions,
                horizon,
            })
    });
    learners.collect()
}

/// Each stream, with a shortest path to each learner of its type that it can reach.
fn streams_and_paths(
    setups: &Setups,
    links: &IndexVec<LinkId, Link>,
    learners: &IndexVec<LearnerId, LearnerSetup>,
) -> (IndexVec<StreamId, Stream>, IndexVec<PathId, Path>) {
    let mut learners_by_type: BTreeMap<&Name, Vec<LearnerId>> = BTreeMap::new();
    for (id, learner) in learners.iter_enumerated() {
        learners_by_type.entry(learner.r#type).or_default().push(id);
    }
    let graph = Graph::new(setups.len(), links);
    let mut streams = IndexVec::new();
    let mut paths = IndexVec::new();
    for (node, setup) in setups.iter_enumerated() {
        let Some(source) = &setup.source else {
            continue;
        };
        let tree = graph.shortest_path_tree(node);
        for (r#type, &offer) in &source.streams {
            let stream = streams.next_idx();
            let first_path = paths.next_idx();
            for &learner in learners_by_type.get(r#type).into_iter().flatten() {
                if let Some(links) = tree.route(learners[learner].node) {
                    paths.push(Path {
                        stream,
                        learner,
                        links,
                    });
                }
            }
            streams.push(Stream {
                source: node,
                r#type: r#type.clone(),
                offer,
                factor: Arc::clone(&source.factor),
                paths: first_path..paths.next_idx(),
            });
        }
    }
    (streams, paths)
}

/// Gives each learner its paths, and the design of the streams that they bring.
fn with_designs(
    learners: IndexVec<LearnerId, LearnerSetup>,
    streams: &IndexVec<StreamId, Stream>,
    paths: &IndexVec<PathId, Path>,
) -> IndexVec<LearnerId, Learner> {
    let mut incoming: IndexVec<LearnerId, Vec<PathId>> = index_vec![Vec::new(); learners.len()];
    for (id, path) in paths.iter_enumerated() {
        incoming[path.learner].push(id);
    }
    let learners = learners
        .into_iter()
        .zip(incoming)
        .map(|(learner, incoming)| {
            let sources = incoming.iter().map(|&path| {
                let stream = &streams[paths[path].stream];
                (&*stream.factor, stream.offer.noise_variance)
            });
            let sources: Vec<_> = sources.collect();
            let outlook = Outlook::new(learner.assumptions, &sources, learner.horizon);
            Learner {
                node: learner.node,
                r#type: learner.r#type.clone(),
                design: outlook.design(&sources),
                outlook,
                paths: incoming,
            }
        });
    learners.collect()
}
