//! A learner in the rounds: it turns its paths' rates into slopes, and judges a generation's plan.

use std::collections::BTreeMap;
use std::sync::Arc;

use dedn_model::{Assumptions, Estimate};
use dedn_proto::current::Commit;
use index_vec::IndexVec;

use super::index::{IncomingIndex, TreeIndex};
use crate::algorithm::Slopes;
use crate::name::Name;
use crate::setup::Constants;
use crate::utility::{Finding, Job, JobResult, Question, SourceProfile, Utility};

/// Within this factor of the rates of a gradient, its slopes still help to estimate the utility.
const NEARBY: f64 = 1.5;

/// How a learner answers a gradient turn.
pub(super) enum Answer {
    /// It answers at once with these slopes, one for each incoming tree.
    Now(Vec<f64>),
    /// It answers with the slopes that this job finds.
    Later(Job),
}

/// One tree that reaches the learner.
pub(super) struct IncomingTree {
    pub tree: TreeIndex,
    pub source: Name,
    /// The tree's rate to the learner in the current turn.
    rate: f64,
}

/// A learner's state in the rounds. It lasts through all of an epoch's generations, but each
/// generation has its own incoming trees.
pub(super) struct LearnerRounds {
    pub kind: Name,
    assumptions: Arc<Assumptions>,
    /// The sources' profiles. They come in the first generation, and are then moved into `utility`.
    profiles: BTreeMap<Name, SourceProfile>,
    /// The sources that `utility` has, sorted.
    pub sources: Vec<Name>,
    pub utility: Option<Arc<Utility>>,
    /// A rough utility at the start of each step so far.
    pub trace: Vec<f64>,
    /// For each source: the rate at which the last gradient was taken, and the slope there.
    gradient_rates: Vec<f64>,
    slopes: Vec<Estimate>,
    /// The plans that the epoch has put in force.
    pub commits: Vec<Commit>,

    pub incoming_trees: IndexVec<IncomingIndex, IncomingTree>,
    /// The number of incoming trees that have delivered the current turn.
    delivered: usize,
    /// Whether the learner is waiting for the result of a job.
    pub computing: bool,
    /// The utility of this generation's plan.
    pub plan_utility: f64,
}

impl LearnerRounds {
    pub fn new(kind: Name, assumptions: Arc<Assumptions>) -> Self {
        Self {
            kind,
            assumptions,
            profiles: BTreeMap::new(),
            sources: Vec::new(),
            utility: None,
            trace: Vec::new(),
            gradient_rates: Vec::new(),
            slopes: Vec::new(),
            commits: Vec::new(),
            incoming_trees: IndexVec::new(),
            delivered: 0,
            computing: false,
            plan_utility: 0.0,
        }
    }

    pub fn begin_generation(&mut self) {
        self.incoming_trees.clear();
        self.plan_utility = 0.0;
    }

    pub fn add_incoming(&mut self, tree: TreeIndex, source: Name) -> IncomingIndex {
        self.incoming_trees.push(IncomingTree {
            tree,
            source,
            rate: 0.0,
        })
    }

    pub fn set_profile(&mut self, source: Name, profile: SourceProfile) {
        self.profiles.insert(source, profile);
    }

    /// Takes one route's rate in a gradient turn.
    pub fn deliver(&mut self, incoming: IncomingIndex, rate: f64) {
        self.incoming_trees[incoming].rate = rate;
        self.delivered += 1;
    }

    pub fn all_delivered(&self) -> bool {
        self.delivered == self.incoming_trees.len()
    }

    /// For each of the utility's sources, the sum of `rate` over its incoming trees.
    pub fn by_source(&self, rate: impl Fn(&IncomingTree) -> f64) -> Vec<f64> {
        let mut rates = vec![0.0; self.sources.len()];
        for incoming in &self.incoming_trees {
            if let Ok(source) = self.sources.binary_search(&incoming.source) {
                rates[source] += rate(incoming);
            }
        }
        rates
    }

    /// The utility function, which is built once every incoming tree has had a turn. A turn is
    /// refused until its tree's profile is whole, so no profile is missing then.
    fn utility(&mut self, node: &Name, constants: &Constants) -> Arc<Utility> {
        let utility = self.utility.get_or_insert_with(|| {
            let profiles;
            (self.sources, profiles) = std::mem::take(&mut self.profiles).into_iter().unzip();
            let (kind, assumptions) = (self.kind.clone(), self.assumptions.clone());
            Arc::new(Utility::new(
                node.clone(),
                kind,
                constants,
                assumptions,
                profiles,
            ))
        });
        utility.clone()
    }

    /// Answers the gradient turn of `step`, once all incoming trees have delivered it.
    pub fn answer(&mut self, node: &Name, constants: &Constants, step: u32) -> Answer {
        self.delivered = 0;
        let utility = self.utility(node, constants);
        let (planner, tuning) = (constants.algorithm.planner(), constants.tuning);
        let rates = self.by_source(|incoming| incoming.rate);
        match planner.slopes(&tuning, step, &rates) {
            Slopes::Uniform(slope) => Answer::Now(vec![slope; self.incoming_trees.len()]),
            // Only a faulty neighbour brings a tree whose source has sent no profile.
            Slopes::Utility { .. } if rates.is_empty() => {
                Answer::Now(vec![0.0; self.incoming_trees.len()])
            }
            Slopes::Utility { tolerance } => {
                self.computing = true;
                self.gradient_rates.clone_from(&rates);
                let question = Question::Gradient { step, tolerance };
                Answer::Later(Job::new(&utility, rates, question, tuning))
            }
        }
    }

    /// Makes the job that estimates the utility of the plan that gives each incoming tree this
    /// `rate`.
    pub fn appraise(
        &mut self,
        node: &Name,
        constants: &Constants,
        rate: impl Fn(&IncomingTree) -> f64,
    ) -> Job {
        self.computing = true;
        let utility = self.utility(node, constants);
        let rates = self.by_source(rate);
        // Slopes fall as `1 / (λ + 1/T)`. Slopes taken at distant rates would add more noise to the
        // estimate than they remove.
        let is_near = |(now, then): (&f64, &f64)| {
            let ratio = (now + 1.0 / constants.horizon) / (then + 1.0 / constants.horizon);
            (1.0 / NEARBY..=NEARBY).contains(&ratio)
        };
        let is_usable = rates.iter().zip(&self.gradient_rates).all(is_near);
        let slopes = if is_usable {
            self.slopes.clone()
        } else {
            Vec::new()
        };
        Job::new(
            &utility,
            rates,
            Question::Utility { slopes },
            constants.tuning,
        )
    }

    /// Takes `result` if it is what this learner waits for. If it is a gradient, returns the slope
    /// for each incoming tree.
    pub fn accept(&mut self, result: &JobResult) -> Option<Vec<f64>> {
        let finding = result
            .finding_on(self.utility.as_ref()?)
            .filter(|_| self.computing)?;
        self.computing = false;
        match finding {
            Finding::Utility(plan_utility) => {
                self.plan_utility = *plan_utility;
                None
            }
            Finding::Gradient(gradient) => {
                self.trace.push(gradient.utility);
                self.slopes.clone_from(&gradient.slopes);
                let slope = |incoming: &IncomingTree| {
                    let source = self.sources.binary_search(&incoming.source);
                    source.map_or(0.0, |source| gradient.slopes[source].mean)
                };
                Some(self.incoming_trees.iter().map(slope).collect())
            }
        }
    }
}
