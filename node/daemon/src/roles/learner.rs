//! A learner in the daemon: what its training says, as it stands and over time.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use dedn_model::Assumptions;
use dedn_proto::current::{Account, Appraisal, Checkpoint};
use dedn_protocol::{Acknowledgement, Appraiser, Belief, Columns, StreamMessage, Violation};
use tracing::warn;

use super::training::Training;
use crate::threads::lock;

/// A checkpoint is taken when the samples have grown by one part in this many, which keeps the
/// history under 200 points for any count.
const CHECKPOINT_GROWTH: u64 = 4;

/// A belief costs as much as learning several times `dimension` samples. So checkpoints are also at
/// least `dimension²` over this many samples apart, which only matters to large models.
const CHECKPOINT_DILUTION: u64 = 2000;

/// While samples come, a learner looks for doubts this often, even if no one asks.
const REVIEW_INTERVAL: Duration = Duration::from_secs(10);

/// After a belief that no one asked for, it learns for this many times as long before the next.
const LEARNING_PER_BELIEF: u32 = 10;

/// A belief of a learner that forgets is good for this share of its half-life, in which its
/// variances grow by under 0.1%.
const FRESH_SHARE: f64 = 1e-3;

/// A model under the assumptions of the configuration in force. A reload may give it others. The
/// methods that say so take long, and are not for the node's thread.
#[derive(Clone)]
pub(crate) struct Learner {
    pub training: Arc<Training>,
    pub assumptions: Arc<Assumptions>,
    /// It asks its sources for summaries.
    pub summaries: bool,
    findings: Arc<Findings>,
}

/// What has been worked out from a training.
struct Findings {
    columns: Columns,
    history: Mutex<History>,
    belief: Mutex<Option<CachedBelief>>,
    /// Those of the last belief. Its lock is never held for long.
    doubts: Mutex<Vec<String>>,
    /// Where summaries fall short, as of the last answer to a source.
    of_summaries: Mutex<Vec<String>>,
    /// The samples that were lost by then.
    lost: Mutex<u64>,
    /// The last one that was asked for, with its plan.
    appraisal: Mutex<Option<(Appraiser, Appraisal)>>,
}

struct CachedBelief {
    belief: Arc<Belief>,
    revision: u64,
    assumptions: Arc<Assumptions>,
    made: Instant,
}

#[derive(Default)]
struct History {
    first_sample: Option<Instant>,
    checkpoints: Vec<Checkpoint>,
    /// When the learner last made a belief of its own accord, and how long that took.
    last_review: Option<(Instant, Duration)>,
}

impl Learner {
    pub fn new(training: Training, assumptions: Arc<Assumptions>, columns: Columns) -> Self {
        let findings = Findings {
            columns,
            history: Mutex::default(),
            belief: Mutex::default(),
            doubts: Mutex::default(),
            of_summaries: Mutex::default(),
            lost: Mutex::new(lost(training.model().accounts().values())),
            appraisal: Mutex::default(),
        };
        Self {
            training: Arc::new(training),
            assumptions,
            summaries: false,
            findings: Arc::new(findings),
        }
    }

    /// The same model under other assumptions.
    pub fn assuming(&self, assumptions: Arc<Assumptions>) -> Self {
        Self {
            assumptions,
            ..self.clone()
        }
    }

    /// Learns a message that was [expected](Training::expect), and gives the answer if it asks for one. It takes long.
    pub fn learn(&self, message: StreamMessage) -> Result<Option<Acknowledgement>, Violation> {
        let revision = self.training.revision();
        let answer = (self.training).learn(message, &self.assumptions, self.summaries)?;
        if self.training.revision() != revision && self.training.covered() > 0 {
            self.review_if_due();
        }
        if answer.is_some() {
            let warnings = self.summaries.then(|| self.training.summary_warnings());
            *lock(&self.findings.of_summaries) = warnings.unwrap_or_default();
        }
        Ok(answer)
    }

    /// Makes a belief, for the history or to find doubts.
    fn review_if_due(&self) {
        let mut history = lock(&self.findings.history);
        let seconds = history
            .first_sample
            .get_or_insert_with(Instant::now)
            .elapsed()
            .as_secs_f64();
        let least_gap = self.assumptions.dimension().pow(2) as u64 / CHECKPOINT_DILUTION;
        let has_grown = history.checkpoints.last().is_none_or(|last| {
            self.training.samples() > last.samples + least_gap.max(last.samples / CHECKPOINT_GROWTH)
        });
        if let Some((ended, cost)) = history.last_review {
            let wait = if has_grown {
                Duration::ZERO
            } else {
                REVIEW_INTERVAL
            };
            if ended.elapsed() < wait.max(cost * LEARNING_PER_BELIEF) {
                return;
            }
        }
        let began = Instant::now();
        let belief = self.belief();
        history.last_review = Some((Instant::now(), began.elapsed()));
        if has_grown {
            let summary = belief.summary();
            history.checkpoints.push(Checkpoint {
                seconds,
                samples: belief.samples(),
                total_variance: summary.variance.iter().sum(),
                mean: summary.mean,
            });
        }
    }

    /// The model as it stands. It takes long.
    pub fn belief(&self) -> Arc<Belief> {
        let training = &self.training;
        let mut cached = lock(&self.findings.belief);
        let lifetime = FRESH_SHARE * self.assumptions.half_life.unwrap_or(f64::INFINITY);
        if let Some(CachedBelief {
            belief,
            revision,
            assumptions,
            made,
        }) = &*cached
            && Arc::ptr_eq(assumptions, &self.assumptions)
            && *revision == training.revision()
            && made.elapsed().as_secs_f64() < lifetime
        {
            return belief.clone();
        }
        let (made, revision) = (Instant::now(), training.revision());
        let belief = Arc::new(Belief::new(
            &training.id.kind,
            &self.findings.columns,
            training.model(),
            &self.assumptions,
            training.clock.now(),
        ));
        self.note_doubts(&belief.description().doubts);
        self.note_losses(lost(belief.description().accounts.values()));
        *cached = Some(CachedBelief {
            belief: belief.clone(),
            revision,
            assumptions: self.assumptions.clone(),
            made,
        });
        belief
    }

    /// The doubts of the last belief, and any trouble with the log, the clock or summaries.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = lock(&self.findings.doubts).clone();
        warnings.extend(self.training.failure());
        warnings.extend(
            self.assumptions
                .half_life
                .and_then(|_| self.training.clock_warning()),
        );
        warnings.extend_from_slice(&lock(&self.findings.of_summaries));
        warnings
    }

    fn note_losses(&self, lost: u64) {
        let known = std::mem::replace(&mut *lock(&self.findings.lost), lost);
        if lost > known {
            let (kind, samples) = (&self.training.id.kind, lost - known);
            warn!(%kind, samples, "samples were lost; `dedn status` gives the causes");
        }
    }

    /// The figures in a doubt change with every sample, so doubts are logged when there are more.
    fn note_doubts(&self, doubts: &[String]) {
        let mut known = lock(&self.findings.doubts);
        if doubts.len() > known.len() {
            for doubt in doubts {
                warn!("{doubt}");
            }
        }
        *known = doubts.to_vec();
    }

    /// It takes long.
    pub fn history(&self) -> Vec<Checkpoint> {
        lock(&self.findings.history).checkpoints.clone()
    }

    /// It takes long.
    pub fn appraise(&self, appraiser: Appraiser) -> Appraisal {
        let mut cached = lock(&self.findings.appraisal);
        if let Some((known, appraisal)) = &*cached
            && *known == appraiser
        {
            return *appraisal;
        }
        let appraisal = appraiser.run();
        *cached = Some((appraiser, appraisal));
        appraisal
    }
}

fn lost<'a>(accounts: impl Iterator<Item = &'a Account>) -> u64 {
    let losses = accounts.map(|account| account.due - account.learnt);
    losses.fold(0, u64::saturating_add)
}
