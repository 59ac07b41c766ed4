//! One learner's utility in one epoch, and the work on it that is done away from the node.

use std::fmt;
use std::sync::{Arc, OnceLock, Weak};

use dedn_model::{Assumptions, Design, Estimate, Factor, Gradient, Outlook, Rng, keyed_rng};
use dedn_proto::current::Appraisal;

use crate::algorithm::Tuning;
use crate::name::Name;
use crate::setup::{Constants, Setup};

/// The relative error of a learner's appraisal. Errors of different learners partly cancel.
const APPRAISAL_TOLERANCE: f64 = 0.002;

/// The draws after which an appraisal is taken as it is: a few seconds' work at most.
const APPRAISAL_DRAWS: u32 = 40_000;

/// The relative error, and the most draws, with which a learner judges a generation's plan. A plan
/// that is worse by less than this may go in force.
const WORTH_TOLERANCE: f64 = 0.004;
const WORTH_DRAWS: u32 = 2_000;

/// A trim is small if it changes no rate by more than this share. The gradient is then nearly
/// linear along it.
const SMALL_TRIM: f64 = 0.2;

/// The relative error, and the most draws, of a small trim's cost. It is a small part of the
/// utility, so a rough figure does.
const TRIM_TOLERANCE: f64 = 0.05;
const TRIM_DRAWS: u32 = 400;

/// What a learner must know of one source.
#[derive(Clone)]
pub(crate) struct SourceProfile {
    /// The factor of its features' second moment.
    pub factor: Arc<Factor>,
    pub noise_variance: f64,
}

impl SourceProfile {
    /// That of the node's own stream of `kind`.
    pub fn of(setup: &Setup, kind: &Name) -> Option<Self> {
        Some(Self {
            factor: setup.source.as_ref()?.factor.clone(),
            noise_variance: setup.offer(kind)?.noise_variance,
        })
    }
}

/// All that one learner's utility depends on, but for the rates.
pub(crate) struct Utility {
    learner: Name,
    kind: Name,
    seed: u64,
    horizon: f64,
    assumptions: Arc<Assumptions>,
    sources: Vec<SourceProfile>,
    design: OnceLock<Design>,
}

impl Utility {
    pub fn new(
        learner: Name,
        kind: Name,
        constants: &Constants,
        assumptions: Arc<Assumptions>,
        sources: Vec<SourceProfile>,
    ) -> Self {
        Self {
            learner,
            kind,
            seed: constants.seed,
            horizon: constants.horizon,
            assumptions,
            sources,
            design: OnceLock::new(),
        }
    }

    /// Built on first use, which is in a job: with full covariances it takes cubic time.
    fn design(&self) -> &Design {
        self.design.get_or_init(|| {
            let sources = self
                .sources
                .iter()
                .map(|source| (&*source.factor, source.noise_variance));
            let sources: Vec<_> = sources.collect();
            Outlook::new(&self.assumptions, &sources, self.horizon).design(&sources)
        })
    }

    fn estimate(&self, rates: &[f64], rng: &mut Rng) -> Estimate {
        let effort = self
            .design()
            .affordable(rates, APPRAISAL_TOLERANCE, APPRAISAL_DRAWS);
        self.design().utility_with(rates, effort, rng)
    }
}

/// What a job is to estimate.
#[derive(Debug)]
pub(crate) enum Question {
    /// The gradient in `step`, to this relative error.
    Gradient { step: u32, tolerance: f64 },
    /// The utility itself. The `slopes` at rates nearby, if any are known, spare it a gradient.
    Utility { slopes: Vec<Estimate> },
}

/// The answer to a [`Question`].
pub(crate) enum Finding {
    Gradient(Gradient),
    Utility(f64),
}

/// A gradient or a utility to estimate. It can take seconds, so a node never does it itself.
pub struct Job {
    /// Weak, so that the job of an overtaken epoch costs nothing, and its result fits no learner.
    utility: Weak<Utility>,
    rates: Vec<f64>,
    question: Question,
    tuning: Tuning,
}

/// What [`Job::run`] found.
pub struct JobResult {
    utility: Weak<Utility>,
    finding: Option<Finding>,
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job")
            .field("question", &self.question)
            .finish_non_exhaustive()
    }
}

impl Job {
    pub(crate) fn new(
        utility: &Arc<Utility>,
        rates: Vec<f64>,
        question: Question,
        tuning: Tuning,
    ) -> Self {
        Self {
            utility: Arc::downgrade(utility),
            rates,
            question,
            tuning,
        }
    }

    /// Does the work. The result depends on the rates, the seed, the learner and the step alone.
    pub fn run(self) -> JobResult {
        let finding = self.utility.upgrade().map(|utility| self.answer(&utility));
        JobResult {
            utility: self.utility,
            finding,
        }
    }

    fn answer(&self, utility: &Utility) -> Finding {
        let (design, rates) = (utility.design(), &self.rates);
        match self.question {
            Question::Gradient { step, tolerance } => {
                let key = [
                    "gradient",
                    &utility.learner,
                    &utility.kind,
                    &step.to_string(),
                ];
                let rng = &mut keyed_rng(utility.seed, &key);
                Finding::Gradient(self.tuning.gradient(design, rates, tolerance, rng))
            }
            Question::Utility { ref slopes } => {
                let rng = &mut keyed_rng(utility.seed, &["worth", &utility.learner, &utility.kind]);
                // One who sets the draws of a gradient wants no more spent on this.
                let draws = self.tuning.truncated.map_or(WORTH_DRAWS, |truncation| {
                    truncation.n1.saturating_mul(truncation.n2).min(WORTH_DRAWS)
                });
                let effort = design.affordable(rates, WORTH_TOLERANCE, draws);
                // No utility is negative, though an estimate from a few draws may be.
                Finding::Utility(
                    design
                        .utility_near(rates, slopes, effort, rng)
                        .mean
                        .max(0.0),
                )
            }
        }
    }
}

impl JobResult {
    /// The finding, if it is on `utility`.
    pub(crate) fn finding_on(&self, utility: &Arc<Utility>) -> Option<&Finding> {
        self.finding
            .as_ref()
            .filter(|_| self.utility.as_ptr() == Arc::as_ptr(utility))
    }
}

/// Works out what the plan in force is worth to one learner. That takes a while, so it is done
/// away from the node.
#[derive(Clone)]
pub struct Appraiser {
    /// `None` for a learner that no path reaches.
    pub(crate) utility: Option<Arc<Utility>>,
    pub(crate) rates: Vec<f64>,
    pub(crate) untrimmed: Vec<f64>,
}

/// Two appraisers are equal when they are of the same plan, and so give the same result.
impl PartialEq for Appraiser {
    fn eq(&self, other: &Self) -> bool {
        self.utility.as_ref().map(Arc::as_ptr) == other.utility.as_ref().map(Arc::as_ptr)
            && (&self.rates, &self.untrimmed) == (&other.rates, &other.untrimmed)
    }
}

impl Appraiser {
    /// Whether it can say anything. It cannot where no path reaches the learner, nor under its first preview.
    #[doc(hidden)]
    pub fn has_utility(&self) -> bool {
        self.utility.is_some()
    }
    /// The estimate. It depends only on the plan and the seed.
    pub fn run(&self) -> Appraisal {
        let Some(utility) = &self.utility else {
            return Appraisal::default();
        };
        let mut rng = keyed_rng(utility.seed, &["utility", &utility.learner, &utility.kind]);
        let trimmed = utility.estimate(&self.rates, &mut rng);
        let untrimmed_utility = match self.cost_of_small_trim(utility, &mut rng) {
            Some(cost) => trimmed.mean + cost,
            None => utility.estimate(&self.untrimmed, &mut rng).mean,
        };
        Appraisal {
            utility: trimmed.mean,
            utility_error: trimmed.error,
            untrimmed_utility,
        }
    }

    /// A small trim costs far less than an estimate's error, so a second estimate would lose it in
    /// the noise. Its cost is the integral of the gradient, taken at the middle.
    fn cost_of_small_trim(&self, utility: &Utility, rng: &mut Rng) -> Option<f64> {
        let (mut cuts, mut middle) = (Vec::new(), Vec::new());
        for (untrimmed, rate) in self.untrimmed.iter().zip(&self.rates) {
            let cut = untrimmed.max(0.0) - rate;
            if cut.abs() > SMALL_TRIM * (rate + 1.0 / utility.horizon) {
                return None;
            }
            cuts.push(cut);
            middle.push(rate + 0.5 * cut);
        }
        let effort = utility
            .design()
            .affordable(&middle, TRIM_TOLERANCE, TRIM_DRAWS);
        let slopes = utility.design().gradient(&middle, effort, rng).slopes;
        Some(
            slopes
                .iter()
                .zip(&cuts)
                .map(|(slope, cut)| slope.mean * cut)
                .sum(),
        )
    }
}
