//! A leaf's part of a plan, to and from its message.

use std::collections::BTreeMap;

use dedn_proto::current::{Grant, GrantedLearner, GrantedStream, GrantedTree};

use crate::limits::{MAX_COUNTER, MAX_RATE, REMEMBERED_TREES};
use crate::links::Port;
use crate::name::Name;
use crate::plan::{LinkPlan, Plan, Recipient, StreamPlan, TreePlan};
use crate::setup::Setup;
use crate::violation::{Violation, require};

/// Stands for the rate of a learner that a tree does not reach.
const UNREACHED: f64 = -1.0;

/// The learners of each stream's last grant in a session, which the next need not list again. By type.
#[derive(Default)]
pub(super) struct Listed(BTreeMap<Name, Vec<GrantedLearner>>);

impl Listed {
    /// `unseen` gives the first number of a stream that no node is known to have seen.
    pub fn encode(&mut self, plan: &Plan, unseen: impl Fn(&Name) -> u64) -> Grant {
        let streams = plan
            .streams
            .iter()
            .map(|(id, stream)| self.encode_stream(&id.kind, stream, unseen(&id.kind)));
        Grant {
            streams: streams.collect(),
            price: plan.links.values().next().map_or(0.0, |link| link.price),
            ..Grant::default()
        }
    }

    fn encode_stream(&mut self, kind: &Name, stream: &StreamPlan, unseen: u64) -> GrantedStream {
        let mut learners = BTreeMap::new();
        for (&account, recipient) in stream.trees.values().flat_map(|tree| &tree.recipients) {
            let learner = learners
                .entry(&recipient.learner)
                .or_insert_with(|| GrantedLearner {
                    name: recipient.learner.to_string(),
                    account,
                    run: recipient.run,
                    takes_parcels: true,
                });
            learner.takes_parcels &= recipient.takes_parcels;
        }
        let learners = Vec::from_iter(learners.into_values());
        let trees = stream.trees.iter().map(|(&id, tree)| {
            let rate = |learner: &GrantedLearner| {
                tree.recipients
                    .get(&learner.account)
                    .map_or(UNREACHED, |each| each.rate)
            };
            GrantedTree {
                tree: id,
                rates: learners.iter().map(rate).collect(),
                paths: tree.paths as u32,
                level: tree.rate(),
                untrimmed: tree.untrimmed,
                contended: tree.is_contended,
            }
        });
        let trees = trees.collect();
        // A leaf passes over a stream that it has not offered in this session, so that one is not remembered.
        let listed = self
            .0
            .get_mut(kind)
            .map(|listed| std::mem::replace(listed, learners.clone()));
        let is_news = listed.as_ref() != Some(&learners);
        let needs_position = is_news || !stream.trees.values().all(TreePlan::takes_parcels);
        GrantedStream {
            r#type: kind.to_string(),
            learners: if is_news { learners } else { Vec::new() },
            trees,
            unseen: if needs_position { unseen } else { 0 },
        }
    }

    /// The plan of the leaf with this `setup`, whose link is at `port`. It has only streams that the leaf has offered.
    pub fn decode(&mut self, grant: &Grant, setup: &Setup, port: Port) -> Result<Plan, Violation> {
        require(grant.price.is_finite(), UNSOUND)?;
        let (mut plan, mut link) = (
            Plan::default(),
            LinkPlan {
                price: grant.price,
                ..LinkPlan::default()
            },
        );
        for granted in &grant.streams {
            let kind = Name::new(&granted.r#type)?;
            require(
                granted.trees.len() <= REMEMBERED_TREES && granted.unseen < MAX_COUNTER,
                UNSOUND,
            )?;
            let Some(learners) = self.0.get_mut(&kind) else {
                continue;
            };
            if !granted.learners.is_empty() {
                learners.clone_from(&granted.learners);
            }
            let mut stream = StreamPlan::default();
            for tree in &granted.trees {
                stream
                    .trees
                    .insert(tree.tree, decode_tree(tree, learners, port)?);
                (link.streams, link.untrimmed_load) =
                    (link.streams + 1, link.untrimmed_load + tree.untrimmed);
            }
            plan.streams.insert(setup.stream(&kind), stream);
        }
        plan.links.insert(port, link);
        Ok(plan)
    }

    /// Notes the types in an offer. A grant for any other is passed over.
    pub fn expect<'a>(&mut self, kinds: impl Iterator<Item = &'a Name>) {
        for kind in kinds {
            self.0.entry(kind.clone()).or_default();
        }
    }

    /// How many types have been offered.
    pub fn types(&self) -> usize {
        self.0.len()
    }
}

const UNSOUND: &str = "an impossible grant";

fn decode_tree(
    tree: &GrantedTree,
    learners: &[GrantedLearner],
    port: Port,
) -> Result<TreePlan, Violation> {
    let is_rate = |rate: &f64| (0.0..=MAX_RATE).contains(rate);
    require(
        is_rate(&tree.level)
            && tree.untrimmed.is_finite()
            && [0, learners.len()].contains(&tree.rates.len()),
        UNSOUND,
    )?;
    let mut recipients = BTreeMap::new();
    for (learner, &rate) in learners
        .iter()
        .zip(&tree.rates)
        .filter(|(_, rate)| **rate != UNREACHED)
    {
        require(is_rate(&rate) && learner.account != 0, UNSOUND)?;
        let recipient = Recipient {
            learner: Name::new(&learner.name)?,
            next: Some(port),
            rate,
            takes_parcels: learner.takes_parcels,
            run: learner.run,
        };
        recipients.insert(learner.account, recipient);
    }
    Ok(TreePlan {
        upstream: None,
        levels: vec![(port, tree.level)],
        local: 0.0,
        paths: tree.paths as usize,
        recipients,
        untrimmed: tree.untrimmed,
        is_contended: tree.contended,
    })
}
