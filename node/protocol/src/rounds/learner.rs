//! A learner in the rounds: it turns its paths' rates into slopes.

use std::sync::Arc;

use dedn_model::Assumptions;
use index_vec::IndexVec;

use super::index::{SourceIndex, StreamIndex};
use crate::algorithm::Slopes;
use crate::name::Name;
use crate::setup::Constants;
use crate::utility::{Job, JobResult, SourceProfile, Utility};

/// How a learner answers a gradient turn.
pub(super) enum Answer {
    /// With these slopes, one for each source.
    Now(Vec<f64>),
    /// With those that this job finds.
    Later(Job),
}

pub(super) struct LearnerRounds {
    pub kind: Name,
    assumptions: Arc<Assumptions>,
    pub streams: IndexVec<SourceIndex, StreamIndex>,
    /// Filled as the profiles come, and handed to `utility` in the first turn.
    profiles: IndexVec<SourceIndex, Option<SourceProfile>>,
    rates: IndexVec<SourceIndex, f64>,
    /// Sources that have delivered the current turn.
    delivered: usize,
    pub utility: Option<Arc<Utility>>,
    /// A rough utility at the start of each step so far.
    pub trace: Vec<f64>,
    /// A job is out.
    pub computing: bool,
}

impl LearnerRounds {
    pub fn new(kind: Name, assumptions: Arc<Assumptions>) -> Self {
        Self {
            kind,
            assumptions,
            streams: IndexVec::new(),
            profiles: IndexVec::new(),
            rates: IndexVec::new(),
            delivered: 0,
            utility: None,
            trace: Vec::new(),
            computing: false,
        }
    }

    pub fn add_source(&mut self, stream: StreamIndex) -> SourceIndex {
        self.profiles.push(None);
        self.rates.push(0.0);
        self.streams.push(stream)
    }

    pub fn set_profile(&mut self, source: SourceIndex, profile: SourceProfile) {
        self.profiles[source] = Some(profile);
    }

    /// Takes one path's rate in a gradient turn.
    pub fn deliver(&mut self, source: SourceIndex, rate: f64) {
        self.rates[source] = rate;
        self.delivered += 1;
    }

    pub fn all_delivered(&self) -> bool {
        self.delivered == self.streams.len()
    }

    /// Answers the gradient turn of `step`, once all sources have delivered it.
    pub fn answer(&mut self, node: &Name, constants: &Constants, step: u32) -> Answer {
        self.delivered = 0;
        let utility = self.utility.get_or_insert_with(|| {
            // A stream's first turn is refused until its profile is whole, so none is missing.
            let sources = self.profiles.drain(..).flatten().collect();
            Arc::new(Utility::new(
                node.clone(),
                self.kind.clone(),
                constants,
                self.assumptions.clone(),
                sources,
            ))
        });
        let (planner, tuning) = (constants.algorithm.planner(), constants.tuning);
        match planner.slopes(&tuning, step, &self.rates.raw) {
            Slopes::Uniform(slope) => Answer::Now(vec![slope; self.rates.len()]),
            Slopes::Utility { tolerance } => {
                self.computing = true;
                Answer::Later(Job {
                    utility: Arc::downgrade(utility),
                    rates: self.rates.raw.clone(),
                    step,
                    tolerance,
                    tuning,
                })
            }
        }
    }

    /// The slopes in `result`, if it is what this learner waits for.
    pub fn accept(&mut self, result: &JobResult) -> Option<Vec<f64>> {
        if !self.computing {
            return None;
        }
        let gradient = result.gradient_of(self.utility.as_ref()?)?;
        self.computing = false;
        self.trace.push(gradient.utility);
        Some(gradient.slopes.iter().map(|slope| slope.mean).collect())
    }
}
