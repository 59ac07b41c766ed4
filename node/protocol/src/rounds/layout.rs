//! From the subscriptions to the tables that the rounds run on, and from those to the plan.

use std::collections::{BTreeMap, VecDeque};

use dedn_proto::PathStatus;

use super::learner::Learner;
use super::origin::Origin;
use super::outlet::{Outlet, level};
use super::stream::{Branch, Feed, Seat, Stream};
use super::{ALLOWANCE, Rounds, Schedule, Task, profile};
use crate::epoch::{Routes, Trees};
use crate::links::Links;
use crate::plan::{LearnerPlan, Plan, StreamPlan};
use crate::{Port, Setup};

impl Rounds {
    /// Both ends of a link list its streams and their paths in the order of their names, so places
    /// in those lists can stand for the names on the wire.
    pub fn new(setup: &Setup, links: &mut Links, trees: Trees) -> Self {
        let mut rounds = Self {
            me: setup.name.clone(),
            constants: setup.constants.clone(),
            schedule: Schedule::new(&setup.constants),
            streams: Vec::new(),
            outlets: Vec::new(),
            outlet_at: BTreeMap::new(),
            inlets: BTreeMap::new(),
            learners: setup
                .learners
                .iter()
                .map(|(kind, prior)| Learner::new(kind.clone(), prior.clone()))
                .collect(),
            tasks: VecDeque::new(),
            jobs: Vec::new(),
            allowance: ALLOWANCE,
            unfinished: trees.0.len(),
            diverged: false,
            round: 0,
            messages: 0,
        };
        for (s, (id, tree)) in trees.0.into_iter().enumerate() {
            let mut by_hop: BTreeMap<Port, (Vec<usize>, bool)> = BTreeMap::new();
            let mut seat = None;
            for (path, (learner, way)) in tree.paths.iter().enumerate() {
                if let Some(port) = way.next {
                    let (paths, is_leaf) = by_hop.entry(port).or_default();
                    *is_leaf = paths.is_empty() && *learner == links[port].name;
                    paths.push(path);
                } else if let Ok(learner) = rounds
                    .learners
                    .binary_search_by(|learner| learner.kind.cmp(&id.kind))
                {
                    seat = Some(Seat {
                        path,
                        learner,
                        seat: rounds.learners[learner].add(s),
                    });
                }
            }
            let branches = by_hop
                .into_iter()
                .enumerate()
                .map(|(b, (port, (paths, is_leaf)))| {
                    let outlet = *rounds.outlet_at.entry(port).or_insert_with(|| {
                        rounds.outlets.push(Outlet::new(port, links.capacity(port)));
                        rounds.outlets.len() - 1
                    });
                    Branch {
                        outlet,
                        slot: rounds.outlets[outlet].add((s, b), paths.len()),
                        paths,
                        is_leaf,
                        awaited: false,
                    }
                });
            let branches = branches.collect();
            let own = setup.source.as_ref().filter(|_| tree.upstream.is_none());
            let own = own.and_then(|source| Some((&source.factor, source.streams.get(&id.kind)?)));
            let feed = match tree.upstream {
                Some(port) => {
                    let inlet = rounds.inlets.entry(port).or_default();
                    inlet.push(s);
                    Feed::Neighbour {
                        port,
                        slot: inlet.len() - 1,
                    }
                }
                None => Feed::Here(Origin::new(
                    &setup.constants,
                    own.map_or(0.0, |(_, offer)| offer.rate),
                    tree.paths.values(),
                )),
            };
            let (profile, untrimmed, rates) = Default::default();
            let replies = vec![0.0; tree.paths.len()];
            rounds.streams.push(Stream {
                id,
                feed,
                branches,
                seat,
                profile,
                next_turn: 0,
                open: None,
                missing: 0,
                replies,
                untrimmed,
                rates,
            });
            if let Some((factor, offer)) = own {
                profile::pieces(factor, offer.noise_variance)
                    .iter()
                    .for_each(|piece| rounds.pass_profile(links, s, piece));
                if let Some(seat) = seat {
                    rounds.learners[seat.learner].introduce(
                        seat.seat,
                        factor.clone(),
                        offer.noise_variance,
                    );
                }
                rounds.tasks.push_back(Task::Open(s));
            }
        }
        rounds
    }

    /// Follows the last turn of every stream.
    pub fn into_plan(mut self, routes: &Routes) -> Plan {
        let mut plan = Plan::default();
        for stream in &self.streams {
            let mut levels = Vec::new();
            for branch in &stream.branches {
                let outlet = &mut self.outlets[branch.outlet];
                outlet.note_untrimmed(level(&branch.select(&stream.untrimmed)));
                levels.push((outlet.port, level(&branch.select(&stream.rates))));
            }
            let local = stream.seat.map_or(0.0, |seat| stream.rates[seat.path]);
            let (upstream, paths, untrimmed) = (
                stream.upstream(),
                stream.rates.len(),
                level(&stream.untrimmed),
            );
            plan.streams.insert(
                stream.id.clone(),
                StreamPlan {
                    upstream,
                    levels,
                    local,
                    paths,
                    untrimmed,
                },
            );
        }
        plan.links = self
            .outlets
            .iter()
            .map(|outlet| (outlet.port, outlet.plan()))
            .collect();
        for learner in self.learners {
            let paths = learner
                .streams
                .iter()
                .map(|&s| &self.streams[s])
                .filter_map(|stream| {
                    let (path, (_, best)) = (stream.seat?.path, routes.get(&stream.id.source)?);
                    Some(PathStatus {
                        source: stream.id.source.to_string(),
                        nodes: best
                            .nodes()
                            .chain([self.me.as_str()])
                            .map(String::from)
                            .collect(),
                        rate: stream.rates[path],
                        untrimmed_rate: stream.untrimmed[path],
                    })
                });
            let paths = paths.collect();
            plan.learners.insert(
                learner.kind,
                LearnerPlan {
                    paths,
                    trace: learner.trace,
                    outlook: learner.outlook,
                },
            );
        }
        plan
    }
}
