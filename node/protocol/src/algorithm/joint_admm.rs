//! `joint-admm`: the steps of `dfw-admm`, with each stream split over a few trees.
//!
//! A **route** is one tree's way to one learner. It has a rate `v`, and a path's rate `λ` is the sum
//! over its routes. Trees carry different samples, so a link treats each as it would a stream. The
//! stream's limit `Λ` is one more link, at the source, which all of its routes cross.
//!
//! The first generation plans on shortest paths, or takes over the plan in force. Each later one
//! tries a new tree, with one settling step. The last settles the rates on the best trees.

use std::ops::Range;

use super::admm::{self, LAST_TOLERANCE, LEAST_SLOPE, SETTLING_TOLERANCE};
use super::planner::{
    Iterate, LinkUpdate, Planner, Proposals, RouteState, STEP_TOLERANCE, Slopes, SourceUpdate,
    StreamLimits,
};
use super::schedule::{Generation, Schedule, Search, StepGroup, TreeChoice};
use super::tuning::{Parameter, Tuning};
use crate::limits::MIN_RATE;
use crate::plan::{level, trim_factor};

/// The Frank-Wolfe steps to the first plan. It need only be good enough to improve on.
const STEPS: u32 = 8;

/// Rounds in the first of those steps, in each later one, and in the settling step after them.
const FIRST_ROUNDS: u32 = 12;
const LATER_ROUNDS: u32 = 3;
const FIRST_SETTLING_ROUNDS: u32 = 10;

/// The most generations that try a new tree. The root ends them once they stop gaining.
const MOST_TRIALS: u32 = 22;

/// Rounds in each of them.
const ROUNDS: u32 = 10;

/// Each step of the last generation has this many times the rounds of a trial. The short steps take
/// the rates the rest of the way. The very last must converge, or the trim would remove what they
/// have gained.
const LAST_STEPS: [u32; 6] = [1, 1, 1, 1, 2, 5];

/// The last generation skips one of its first steps for each trial up to the plan in force, since
/// those trials have done the same work. It skips at most this many.
const MOST_SKIPPED_STEPS: u32 = 3;

/// Steps of up to a thousand times the usual one cross any range of rates in a few generations.
const MAX_STEP_SCALE: f64 = 1024.0;

pub(super) struct JointAdmm;

fn frank_wolfe_steps(tuning: &Tuning) -> u32 {
    tuning.steps.unwrap_or(STEPS)
}

/// The number of the first step in the last generation.
fn last_steps_from(tuning: &Tuning) -> u32 {
    frank_wolfe_steps(tuning) + 1 + MOST_TRIALS
}

impl Planner for JointAdmm {
    fn name(&self) -> &'static str {
        "joint-admm"
    }

    fn parameters(&self) -> &'static [Parameter] {
        &[Parameter::Steps, Parameter::Rounds, Parameter::Estimator]
    }

    fn usual_tuning(&self) -> Tuning {
        Tuning {
            steps: Some(STEPS),
            rounds: Some(ROUNDS),
            ..Tuning::default()
        }
    }

    fn schedule(&self, tuning: &Tuning) -> Schedule {
        let groups = [
            (1, FIRST_ROUNDS),
            (frank_wolfe_steps(tuning) - 1, LATER_ROUNDS),
            (1, FIRST_SETTLING_ROUNDS),
        ];
        Schedule::new(groups.map(|(steps, rounds)| StepGroup { steps, rounds }))
    }

    fn has_routes(&self) -> bool {
        true
    }

    /// With one route there is no room to try a second tree, so every epoch starts afresh on the
    /// shortest.
    fn generations(
        &self,
        tuning: &Tuning,
        routes: u32,
        warm: bool,
        search: Option<Search>,
    ) -> Vec<Generation> {
        let rounds = tuning.rounds.unwrap_or(ROUNDS);
        let (trees, priced) = match routes {
            1 => (TreeChoice::Shortest, 0),
            _ => (
                TreeChoice::InForce,
                search.map_or(MOST_TRIALS, |search| search.trials),
            ),
        };
        let mut schedule = if warm {
            Schedule::default()
        } else {
            self.schedule(tuning)
        };
        let mut generations = vec![Generation {
            trees,
            schedule: schedule.clone(),
        }];
        for step in (frank_wolfe_steps(tuning) + 1..).take(priced as usize) {
            schedule = schedule.followed_by(step, [StepGroup { steps: 1, rounds }]);
            generations.push(Generation {
                trees: TreeChoice::Priced,
                schedule: schedule.clone(),
            });
        }
        let last = LAST_STEPS.map(|factor| StepGroup {
            steps: 1,
            rounds: factor * rounds,
        });
        let skipped = search.map_or(0, |search| search.last_committed.min(MOST_SKIPPED_STEPS));
        generations.push(Generation {
            trees: TreeChoice::Same,
            schedule: schedule
                .followed_by(last_steps_from(tuning) + skipped, &last[skipped as usize..]),
        });
        generations
    }

    fn slopes(&self, tuning: &Tuning, step: u32, _: &[f64]) -> Slopes {
        // A gradient may be rough in all but the last two steps, since a later step corrects its
        // error.
        let tolerance = match last_steps_from(tuning) + LAST_STEPS.len() as u32 - step {
            1 => LAST_TOLERANCE,
            2 => SETTLING_TOLERANCE,
            _ => STEP_TOLERANCE,
        };
        Slopes::Utility { tolerance }
    }

    fn has_penalties(&self) -> bool {
        true
    }

    fn source(&self, tuning: &Tuning, stream: &StreamLimits) -> Box<dyn SourceUpdate> {
        Box::new(Source::new(tuning, stream))
    }

    fn link(&self, _: &Tuning, paths: usize) -> Box<dyn LinkUpdate> {
        Box::new(admm::Link::new(paths))
    }
}

struct Source {
    /// `K`.
    frank_wolfe_steps: u32,
    /// `Λ`.
    limit: f64,
    /// `T`.
    horizon: f64,
    /// Each tree's routes.
    trees: Vec<Range<usize>>,
    routes: Vec<Route>,
    /// The paths to the learners on other nodes.
    paths: Vec<Path>,
    /// The routes of the learner at the source, if there is one. It takes nothing from anyone, and
    /// so has no part in the rounds.
    local: Vec<usize>,
    /// The link that stands for `Λ`.
    own_link: admm::Link,
}

struct Route {
    /// `h`, with the source's own link.
    hops: f64,
    /// `b`: the most that the route could carry with the network to itself.
    bottleneck: f64,
    /// `ρ`.
    penalty: f64,
    /// `Σ (z − u)` over the route's links.
    consensus: f64,
}

struct Path {
    routes: Vec<usize>,
    /// `λ`, at the start of the step.
    rate: f64,
    /// `g`.
    slope: f64,
    /// `κ`.
    proximal_weight: f64,
    /// How many times longer than usual the next step is: `κ` is divided by this. The usual step
    /// raises a rate by a third at most, which is too slow for a path that starts from nothing.
    step_scale: f64,
}

impl Path {
    fn total(&self, rates: &[f64]) -> f64 {
        self.routes.iter().map(|&route| rates[route]).sum()
    }

    /// Sets the step scale after a step that has ended at `rate`.
    ///
    /// The step shows the price `p` that the path pays, since `κ (v − λ) = g − p`. Slopes fall as
    /// `1 / (λ + 1/T)`, so that says how many times too small the rate still is. The next step goes
    /// a third of that way. But the scale at most doubles, since prices rise as other paths are
    /// pushed out.
    fn adapt(&mut self, rate: f64, horizon: f64) {
        let price = self.slope - self.proximal_weight * (rate - self.rate);
        let slope = self.slope * (self.rate + 1.0 / horizon) / (rate + 1.0 / horizon);
        let shortfall = slope / price.max(LEAST_SLOPE);
        self.step_scale = shortfall
            .min(2.0 * self.step_scale)
            .clamp(1.0, MAX_STEP_SCALE);
    }

    /// ```text
    /// v = max(0, (Σ (z − u) + m / ρ) / h)   where   m = g − κ (Σ v − λ)
    /// ```
    ///
    /// This solves for `m`, drops the routes that come out negative, and repeats. Each drop lowers
    /// `m`, so no route has to come back.
    fn propose(&self, routes: &[Route], limit: f64, proposals: &mut [f64]) {
        let mut open = self.routes.clone();
        loop {
            // `Σ v = base + m · sensitivity`.
            let (mut base, mut sensitivity) = (0.0, 0.0);
            for route in open.iter().map(|&place| &routes[place]) {
                base += route.consensus / route.hops;
                sensitivity += 1.0 / (route.penalty * route.hops);
            }
            let margin = (self.slope - self.proximal_weight * (base - self.rate))
                / (1.0 + self.proximal_weight * sensitivity);
            let count = open.len();
            open.retain(|&place| {
                let route = &routes[place];
                let wanted = (route.consensus + margin / route.penalty) / route.hops;
                proposals[place] = wanted.clamp(0.0, limit);
                wanted >= 0.0
            });
            if open.len() == count {
                return;
            }
        }
    }
}

impl Source {
    fn new(tuning: &Tuning, stream: &StreamLimits) -> Self {
        let routes = stream
            .routes
            .iter()
            .zip(&stream.starts)
            .map(|(route, start)| Route {
                hops: f64::from(route.hops) + 1.0,
                bottleneck: route.bottleneck.min(stream.limit).max(MIN_RATE),
                penalty: 1.0,
                consensus: start.consensus,
            });
        let mut source = Self {
            frank_wolfe_steps: frank_wolfe_steps(tuning),
            limit: stream.limit,
            horizon: stream.horizon,
            trees: stream.trees.clone(),
            routes: routes.collect(),
            paths: Vec::new(),
            local: Vec::new(),
            own_link: admm::Link::new(stream.routes.len()),
        };
        for routes in &stream.paths {
            let first = routes[0];
            if stream.routes[first].hops == 0 {
                source.local.clone_from(routes);
                continue;
            }
            for &route in routes {
                source.own_link.resume(route, stream.starts[route].own_link);
            }
            source.paths.push(Path {
                routes: routes.clone(),
                rate: 0.0,
                slope: stream.starts[first].slope,
                proximal_weight: 0.0,
                step_scale: stream.starts[first].step_scale.max(1.0),
            });
        }
        source
    }

    fn propose(&self, iterate: &mut Iterate) {
        for path in &self.paths {
            path.propose(&self.routes, self.limit, &mut iterate.proposals);
        }
    }

    /// Each tree's largest rate to another node.
    fn levels(&self, rates: &mut [f64]) -> Vec<f64> {
        for &route in &self.local {
            rates[route] = 0.0;
        }
        self.trees
            .iter()
            .map(|tree| level(&rates[tree.clone()]))
            .collect()
    }

    /// Gives the learner at the source all that each tree carries and, on its first tree, the rest
    /// of `total`.
    fn serve_local(&self, total: f64, rates: &mut [f64]) {
        let levels = self.levels(rates);
        // Rounding must not take a sum over several trees beyond the total.
        let margin = 2.0 * (levels.len() - 1) as f64 * f64::EPSILON * total;
        let mut rest = (total - margin - levels.iter().sum::<f64>()).max(0.0);
        for (tree, level) in self.trees.iter().zip(levels) {
            if let Some(&route) = self.local.iter().find(|&route| tree.contains(route)) {
                rates[route] = (level + std::mem::take(&mut rest)).min(self.limit);
            }
        }
    }
}

impl SourceUpdate for Source {
    fn begin_step(&mut self, step: u32, slopes: &[f64], iterate: &mut Iterate) {
        for path in &mut self.paths {
            path.rate = path.total(&iterate.rates);
            path.slope = slopes[path.routes[0]].max(LEAST_SLOPE);
            path.proximal_weight = if step < self.frank_wolfe_steps {
                0.0
            } else {
                admm::proximal_weight(path.slope, path.rate, self.horizon) / path.step_scale
            };
            for &route in &path.routes {
                let route = &mut self.routes[route];
                route.penalty = admm::penalty(path.slope, route.bottleneck, route.hops);
            }
        }
        let penalties = self.penalties();
        self.own_link.begin_step(&penalties);
        self.propose(iterate);
    }

    fn penalties(&self) -> Vec<f64> {
        self.routes.iter().map(|route| route.penalty).collect()
    }

    fn round(&mut self, replies: &[f64], iterate: &mut Iterate) {
        let proposals = Proposals {
            capacity: self.limit,
            streams: &self.trees,
            rates: &iterate.proposals,
        };
        let mut own_replies = vec![0.0; replies.len()];
        self.own_link.round(proposals, &mut own_replies);
        for ((route, reply), own_reply) in self.routes.iter_mut().zip(replies).zip(own_replies) {
            route.consensus = reply + own_reply;
        }
        self.propose(iterate);
    }

    fn end_step(&mut self, step: u32, iterate: &mut Iterate) {
        if step < self.frank_wolfe_steps {
            iterate.add_share(self.frank_wolfe_steps);
            let share = f64::from(step + 1) / f64::from(self.frank_wolfe_steps);
            return self.serve_local(share * self.limit, &mut iterate.rates);
        }
        iterate.accept();
        self.serve_local(self.limit, &mut iterate.rates);
        for path in &mut self.paths {
            path.adapt(path.total(&iterate.rates), self.horizon);
        }
    }

    fn fit_limit(&self, rates: &mut [f64]) {
        let levels = self.levels(rates);
        let share = trim_factor(self.limit, levels.iter().sum(), levels.len());
        for rate in rates.iter_mut() {
            *rate *= share;
        }
        self.serve_local(self.limit, rates);
    }

    fn states(&self, iterate: &Iterate) -> Vec<RouteState> {
        let state = |(place, route): (usize, &Route)| RouteState {
            rate: iterate.rates[place],
            consensus: route.consensus,
            own_link: self.own_link.link_iterate(place),
            ..RouteState::default()
        };
        let mut states: Vec<RouteState> = self.routes.iter().enumerate().map(state).collect();
        for path in &self.paths {
            for &route in &path.routes {
                states[route].slope = path.slope;
                states[route].step_scale = path.step_scale;
            }
        }
        states
    }
}
