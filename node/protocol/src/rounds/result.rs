//! Reads this node's part of the plan from the tables of finished rounds.

use std::collections::BTreeMap;

use dedn_proto::current::{PathStatus, RouteStatus};
use index_vec::IndexVec;

use super::index::LinkIndex;
use super::layout::Layout;
use super::learner::{IncomingTree, LearnerRounds};
use super::tree::TreeRounds;
use crate::capabilities::Capabilities;
use crate::links::Port;
use crate::name::Name;
use crate::plan::Recipient;
use crate::plan::{LearnerPlan, LinkPlan, Plan, TreePlan, level};
use crate::routing::Routes;

impl Layout {
    /// Call this only after the last turn of every tree.
    pub fn link_plans(&self) -> BTreeMap<Port, LinkPlan> {
        let mut plans: IndexVec<LinkIndex, LinkPlan> =
            self.links.iter().map(|link| link.plan()).collect();
        for tree in &self.trees {
            for branch in &tree.branches {
                let plan = &mut plans[branch.link];
                plan.load += level(&branch.select(&tree.rates));
                plan.untrimmed_load += level(&branch.select(&tree.untrimmed));
            }
        }
        self.links.iter().map(|link| link.port).zip(plans).collect()
    }

    /// Call this only after the last turn of every tree.
    pub fn plan(&self, node: &Name, routes: &Routes) -> Plan {
        let mut plan = Plan {
            links: self.link_plans(),
            ..Plan::default()
        };
        for tree in &self.trees {
            let levels = tree.branches.iter().map(|branch| {
                (
                    self.links[branch.link].port,
                    level(&branch.select(&tree.rates)),
                )
            });
            let recipients = (tree.paths.iter().zip(&tree.rates))
                .filter(|((_, path), _)| path.account != 0)
                .map(|((learner, path), &rate)| {
                    (
                        path.account,
                        Recipient {
                            learner: learner.clone(),
                            next: path.next,
                            rate,
                            takes_parcels: path.capabilities.contains(Capabilities::DELIVERY),
                            run: path.run,
                        },
                    )
                });
            let tree_plan = TreePlan {
                upstream: tree.upstream_port(),
                levels: levels.collect(),
                local: tree.local_entry(&tree.rates),
                paths: tree.paths.len(),
                recipients: recipients.collect(),
                untrimmed: level(&tree.untrimmed),
                is_contended: tree.is_contended,
            };
            let stream = plan.streams.entry(tree.key.stream.clone()).or_default();
            stream.trees.insert(tree.key.tree, tree_plan);
        }
        for learner in &self.learners {
            let learner_plan = self.learner_plan(learner, node, routes);
            plan.learners.insert(learner.kind.clone(), learner_plan);
        }
        plan
    }

    fn learner_plan(&self, learner: &LearnerRounds, node: &Name, routes: &Routes) -> LearnerPlan {
        let tree_of = |incoming: &IncomingTree| &self.trees[incoming.tree];
        let paths = learner
            .incoming_trees
            .raw
            .chunk_by(|a, b| a.source == b.source);
        let paths = paths.filter_map(|incoming_trees| {
            path_status(incoming_trees.iter().map(tree_of), node, routes)
        });
        LearnerPlan {
            paths: paths.collect(),
            sources: learner.sources.clone(),
            rates: learner
                .by_source(|incoming| tree_of(incoming).local_entry(&tree_of(incoming).rates)),
            untrimmed: learner
                .by_source(|incoming| tree_of(incoming).local_entry(&tree_of(incoming).untrimmed)),
            trace: learner.trace.clone(),
            commits: learner.commits.clone(),
            utility: learner.utility.clone(),
        }
    }
}

/// The path by which one stream's `trees` reach the learner at this node.
fn path_status<'a>(
    trees: impl Iterator<Item = &'a TreeRounds>,
    node: &Name,
    routes: &Routes,
) -> Option<PathStatus> {
    let mut path = PathStatus::default();
    for tree in trees {
        let before = routes.get(&tree.key)?.nodes();
        let route = RouteStatus {
            tree: tree.key.tree,
            nodes: before.chain([node.as_str()]).map(String::from).collect(),
            rate: tree.local_entry(&tree.rates),
        };
        path.source = tree.key.stream.source.to_string();
        path.rate += route.rate;
        path.untrimmed_rate += tree.local_entry(&tree.untrimmed);
        path.routes.push(route);
    }
    let busiest = path
        .routes
        .iter()
        .max_by(|a, b| a.rate.total_cmp(&b.rate))?
        .clone();
    // Routes with no rate are left out, but a path with no rate at all still lists one. Tree 0 is
    // the only tree of its stream, and is never listed.
    path.routes
        .retain(|route| route.tree != 0 && (route.rate > 0.0 || route.tree == busiest.tree));
    path.nodes = busiest.nodes;
    Some(path)
}
