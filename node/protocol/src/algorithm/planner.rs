//! What the rounds need of an algorithm.

use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::schedule::{Generation, Schedule, Search, TreeChoice};
use super::tuning::{Parameter, Tuning};

/// The relative error of a gradient in a step that is one of many, whose errors average out.
pub(super) const STEP_TOLERANCE: f64 = 0.08;

/// One algorithm.
pub(crate) trait Planner: Sync + RefUnwindSafe {
    /// The name in files and on the command line.
    fn name(&self) -> &'static str;

    /// The settings that it reads.
    fn parameters(&self) -> &'static [Parameter];

    /// Its defaults for the steps, the rounds and the rounds' rule.
    fn usual_tuning(&self) -> Tuning;

    /// The steps to its first plan, and the rounds in each.
    fn schedule(&self, tuning: &Tuning) -> Schedule;

    /// Whether it chooses trees, and puts a plan in force only if that is better than the last. Nodes
    /// then remember trees and prices, learners appraise each plan, and phases are announced by `Stage`.
    fn has_routes(&self) -> bool {
        false
    }

    /// The generations of an epoch, with up to `routes` routes for a path. A `warm` epoch starts
    /// from the plan in force, but the first generation's choice of trees must not depend on
    /// `warm`. While `search` is `None`, the search for trees is still going on, and the result is
    /// the longest series that the epoch could have.
    fn generations(
        &self,
        tuning: &Tuning,
        _routes: u32,
        _warm: bool,
        _search: Option<Search>,
    ) -> Vec<Generation> {
        vec![Generation {
            trees: TreeChoice::Shortest,
            schedule: self.schedule(tuning),
        }]
    }

    /// How a learner whose paths have these `rates` finds their slopes in `step`.
    fn slopes(&self, tuning: &Tuning, step: u32, rates: &[f64]) -> Slopes;

    /// Whether the first round of a step carries a penalty for each path, from
    /// [`SourceUpdate::penalties`] to [`LinkUpdate::begin_step`].
    fn has_penalties(&self) -> bool {
        false
    }

    /// The update for one stream, at its source.
    fn source(&self, tuning: &Tuning, stream: &StreamLimits) -> Box<dyn SourceUpdate>;

    /// The update for one link that `paths` paths cross, at the node that sends on it.
    fn link(&self, tuning: &Tuning, paths: usize) -> Box<dyn LinkUpdate>;
}

/// The slopes of the objective for one learner's paths.
pub(crate) enum Slopes {
    /// Every path has this slope.
    Uniform(f64),
    /// The gradient of the learner's utility, estimated to this relative error.
    Utility { tolerance: f64 },
}

/// What a source knows of one of its streams before the rounds.
pub(crate) struct StreamLimits {
    /// `Λ`: the most that the source can make.
    pub limit: f64,
    /// `T`: the seconds of data that the plan is for.
    pub horizon: f64,
    /// Each tree's way to each of its learners, tree by tree. With one tree, these are the paths.
    pub routes: Vec<RouteMeasures>,
    /// Each tree's routes, as a range of `routes`.
    pub trees: Vec<Range<usize>>,
    /// Each learner's routes, as indices into `routes`. A route that is in no path stays at a rate
    /// of 0.
    pub paths: Vec<Vec<usize>>,
    /// Where each route starts from.
    pub starts: Vec<RouteState>,
}

/// The measures of one route, from its source to its learner.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct RouteMeasures {
    /// `h`: its links.
    pub hops: u32,
    /// The least of their capacities.
    pub bottleneck: f64,
}

/// The state of a route at its source, which one generation passes to the next.
#[derive(Clone, Copy, Default)]
pub(crate) struct RouteState {
    /// `v`.
    pub rate: f64,
    /// `Σ (z − u)` over the route's links.
    pub consensus: f64,
    /// The route's variables at the link that stands for the source's limit.
    pub own_link: LinkIterate,
    /// `g`, of the route's path.
    pub slope: f64,
    /// The step scale of the route's path, by which its `κ` is divided. A value under 1 counts as
    /// 1.
    pub step_scale: f64,
}

/// The ADMM variables of a route at one of its links, which one generation passes to the next.
#[derive(Clone, Copy, Default)]
pub(crate) struct LinkIterate {
    /// `z`: the link's copy of the rate.
    pub copy: f64,
    /// `u`: the scaled price.
    pub price: f64,
}

/// One stream's variables, with an entry for each route.
pub(crate) struct Iterate {
    /// `λ`: the plan so far.
    pub rates: Vec<f64>,
    /// `v`: what the rounds of this step are working on.
    pub proposals: Vec<f64>,
}

impl Iterate {
    /// Eq. 18, one of `steps` Frank-Wolfe steps: `λ += v / K`.
    pub(super) fn add_share(&mut self, steps: u32) {
        for (rate, proposal) in self.rates.iter_mut().zip(&self.proposals) {
            *rate += proposal / f64::from(steps);
        }
    }

    /// `λ = v`.
    pub(super) fn accept(&mut self) {
        self.rates.copy_from_slice(&self.proposals);
    }
}

/// A source's part in an algorithm, for one stream.
pub(crate) trait SourceUpdate: Send + Sync + UnwindSafe + RefUnwindSafe {
    /// Takes each path's slope `g`, and sets the proposals for the step's first round.
    fn begin_step(&mut self, step: u32, slopes: &[f64], iterate: &mut Iterate);

    /// Each path's penalty in this step, if the algorithm [has any](Planner::has_penalties).
    fn penalties(&self) -> Vec<f64> {
        Vec::new()
    }

    /// Takes the sum of the links' replies along each path, and sets the next proposals.
    fn round(&mut self, replies: &[f64], iterate: &mut Iterate);

    /// Moves the rates by the step's last proposals.
    fn end_step(&mut self, step: u32, iterate: &mut Iterate);

    /// Scales `rates` down until together they fit the stream's limit. Each must already be within
    /// it.
    fn fit_limit(&self, _rates: &mut [f64]) {}

    /// The state of each route after the last step, if a later generation can start from it.
    fn states(&self, _iterate: &Iterate) -> Vec<RouteState> {
        Vec::new()
    }
}

/// What all streams ask of one link in one round.
#[derive(Clone, Copy)]
pub(crate) struct Proposals<'a> {
    /// `μ`.
    pub capacity: f64,
    /// Each tree's paths, as a range of `rates`.
    pub streams: &'a [Range<usize>],
    /// `v`, for each path on the link.
    pub rates: &'a [f64],
}

/// A link's part in an algorithm.
pub(crate) trait LinkUpdate: Send + Sync + UnwindSafe + RefUnwindSafe {
    /// Comes before a step's first round.
    fn begin_step(&mut self, penalties: &[f64]);

    /// Sets each path's reply, and returns the link's price.
    fn round(&mut self, proposals: Proposals<'_>, replies: &mut [f64]) -> f64;

    /// Starts a path from where an earlier generation left it.
    fn resume(&mut self, _path: usize, _link_iterate: LinkIterate) {}

    /// A path's variables, for a later generation to resume from.
    fn link_iterate(&self, _path: usize) -> LinkIterate {
        LinkIterate::default()
    }
}
