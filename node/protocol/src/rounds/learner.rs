//! A learner in the rounds: it turns its paths' rates into a gradient.

use std::fmt;
use std::sync::{Arc, OnceLock, Weak};

use dedn_model::{Design, Factor, Gradient, Prior, keyed_rng};

use super::schedule::SETTLING_STEPS;
use crate::{Algorithm, Constants, Name, Tuning};

/// The relative error of a gradient. Frank-Wolfe averages it over its steps, and a settling step
/// mends what the one before got wrong. Nothing follows the last.
const STEP_TOLERANCE: f64 = 0.08;
const SETTLING_TOLERANCE: f64 = 0.04;
const LAST_TOLERANCE: f64 = 0.02;

/// Eq. 25 has no gradient at 0, where the rounds start, so a smaller total counts as this.
const LEAST_TOTAL: f64 = 0.1;

/// All that one learner's utility depends on in one epoch.
pub(crate) struct Outlook {
    pub learner: Name,
    pub kind: Name,
    pub seed: u64,
    pub horizon: f64,
    prior: Arc<Prior>,
    sources: Vec<(Arc<Factor>, f64)>,
    design: OnceLock<Design>,
}

impl Outlook {
    /// Built on first use, which is in a job: with full covariances it takes cubic time.
    pub fn design(&self) -> &Design {
        let sources = self
            .sources
            .iter()
            .map(|(factor, noise)| (&**factor, *noise));
        self.design
            .get_or_init(|| Design::new(&self.prior.factor, sources, self.horizon))
    }
}

/// A gradient to estimate. It can take seconds, so a node never does it itself.
pub struct Job {
    /// Weak, so that the job of an overtaken epoch costs nothing, and its result fits no learner.
    outlook: Weak<Outlook>,
    rates: Vec<f64>,
    step: u32,
    tolerance: f64,
    tuning: Tuning,
}

/// What [`Job::run`] found.
pub struct JobResult {
    outlook: Weak<Outlook>,
    gradient: Option<Gradient>,
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job")
            .field("step", &self.step)
            .finish_non_exhaustive()
    }
}

impl Job {
    /// Does the work. The result depends on the rates, the seed, the learner and the step alone.
    pub fn run(self) -> JobResult {
        let gradient = self.outlook.upgrade().map(|outlook| {
            let mut rng = keyed_rng(
                outlook.seed,
                &[
                    "gradient",
                    &outlook.learner,
                    &outlook.kind,
                    &self.step.to_string(),
                ],
            );
            self.tuning
                .gradient(outlook.design(), &self.rates, self.tolerance, &mut rng)
        });
        JobResult {
            outlook: self.outlook,
            gradient,
        }
    }
}

/// How a learner answers a gradient turn.
pub(super) enum Answer {
    Now(Vec<f64>),
    Later(Job),
}

pub(super) struct Learner {
    pub kind: Name,
    prior: Arc<Prior>,
    /// Its streams, by source. A stream's place here is its seat.
    pub streams: Vec<usize>,
    profiles: Vec<Option<(Arc<Factor>, f64)>>,
    rates: Vec<f64>,
    arrived: usize,
    pub outlook: Option<Arc<Outlook>>,
    pub trace: Vec<f64>,
    pub computing: bool,
}

impl Learner {
    pub fn new(kind: Name, prior: Arc<Prior>) -> Self {
        let (streams, profiles, rates, trace) = Default::default();
        Self {
            kind,
            prior,
            streams,
            profiles,
            rates,
            arrived: 0,
            outlook: None,
            trace,
            computing: false,
        }
    }

    pub fn add(&mut self, stream: usize) -> usize {
        self.streams.push(stream);
        self.profiles.push(None);
        self.rates.push(0.0);
        self.streams.len() - 1
    }

    pub fn introduce(&mut self, seat: usize, factor: Arc<Factor>, noise_variance: f64) {
        self.profiles[seat] = Some((factor, noise_variance));
    }

    /// Takes one path's rate in a gradient turn, and answers once all have come.
    pub fn deliver(
        &mut self,
        me: &Name,
        constants: &Constants,
        step: u32,
        seat: usize,
        rate: f64,
    ) -> Option<Answer> {
        self.rates[seat] = rate;
        self.arrived = (self.arrived + 1) % self.streams.len();
        if self.arrived > 0 {
            return None;
        }
        let outlook = self.outlook.get_or_insert_with(|| {
            Arc::new(Outlook {
                learner: me.clone(),
                kind: self.kind.clone(),
                seed: constants.seed,
                horizon: constants.horizon,
                prior: self.prior.clone(),
                // A stream's first turn is refused until its profile is whole, so none is missing.
                sources: self.profiles.drain(..).flatten().collect(),
                design: OnceLock::new(),
            })
        });
        let tuning = constants.tuning;
        let everywhere = |slope: f64| Answer::Now(vec![slope; self.rates.len()]);
        Some(match constants.algorithm {
            Algorithm::Dmaxtp => everywhere(1.0),
            Algorithm::Dmaxfair => everywhere(libm::pow(
                self.rates.iter().sum::<f64>().max(LEAST_TOTAL),
                -tuning.alpha(),
            )),
            Algorithm::DfwAdmm | Algorithm::Dfw | Algorithm::Dpga => {
                self.computing = true;
                let tolerance = match step.checked_sub(tuning.steps()) {
                    None => STEP_TOLERANCE,
                    Some(settled) if settled + 1 < SETTLING_STEPS => SETTLING_TOLERANCE,
                    Some(_) => LAST_TOLERANCE,
                };
                Answer::Later(Job {
                    outlook: Arc::downgrade(outlook),
                    rates: self.rates.clone(),
                    step,
                    tolerance,
                    tuning,
                })
            }
        })
    }

    /// The slopes in `result`, if it is this learner's.
    pub fn accept(&mut self, result: &JobResult) -> Option<Vec<f64>> {
        let mine = self.outlook.as_ref().map(Arc::as_ptr) == Some(result.outlook.as_ptr());
        let gradient = result
            .gradient
            .as_ref()
            .filter(|_| mine && self.computing)?;
        self.computing = false;
        self.trace.push(gradient.utility);
        Some(gradient.slopes.iter().map(|slope| slope.mean).collect())
    }
}
