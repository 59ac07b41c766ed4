//! The distributed algorithms, one to a file.
//!
//! All of them run on the same turns, and differ only in what [`Planner`] asks for. A plan is a
//! number of **steps**. In a step, the learners give the slope of the objective for each path. Then
//! sources and links trade proposed rates and prices for a number of **rounds**, and the sources
//! move their rates by what they have agreed on.
//!
//! An epoch makes one plan or, under `joint-admm`, one in each of its **generations**.
//!
//! [`Algorithm::planner`] is the only place that asks which algorithm runs. Elsewhere, code asks only
//! whether it [has routes](Algorithm::has_routes).

mod admm;
mod dfw;
mod dfw_admm;
mod dmaxfair;
mod dmaxtp;
mod dpga;
mod joint_admm;
mod planner;
mod primal_dual;
mod projection;
mod schedule;
mod tuning;

use std::fmt;

use serde::{Deserialize, Serialize};

pub(crate) use planner::{
    Iterate, LinkIterate, LinkUpdate, Planner, Proposals, RouteMeasures, RouteState, Slopes,
    SourceUpdate, StreamLimits,
};
pub(crate) use schedule::{Generation, Schedule, ScheduledTurn, Search, TreeChoice, Turn};
pub use tuning::{Parameter, Tuning};

/// A distributed algorithm.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Algorithm {
    /// Frank-Wolfe steps around ADMM on the exact multicast constraint.
    #[default]
    DfwAdmm,
    /// The paper's Alg. 2 and 3, with the updates of its Table I.
    Dfw,
    /// Projected gradient ascent (Eq. 23), projecting by primal-dual rounds.
    Dpga,
    /// Maximum throughput (Eq. 24), by the rounds of `Dfw`.
    Dmaxtp,
    /// Alpha-fairness (Eq. 25), by the rounds of `Dpga`.
    Dmaxfair,
    /// The steps of `DfwAdmm` over several trees for each stream, which the links' prices find.
    JointAdmm,
}

impl Algorithm {
    /// Those that keep to shortest paths, the default first.
    pub const ALL: [Self; 5] = [
        Self::DfwAdmm,
        Self::Dfw,
        Self::Dpga,
        Self::Dmaxtp,
        Self::Dmaxfair,
    ];

    /// All of them, the default first.
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        Self::ALL.into_iter().chain([Self::JointAdmm])
    }

    pub(crate) fn planner(self) -> &'static dyn Planner {
        match self {
            Self::DfwAdmm => &dfw_admm::DfwAdmm,
            Self::Dfw => &dfw::Dfw,
            Self::Dpga => &dpga::Dpga,
            Self::Dmaxtp => &dmaxtp::Dmaxtp,
            Self::Dmaxfair => &dmaxfair::Dmaxfair,
            Self::JointAdmm => &joint_admm::JointAdmm,
        }
    }

    /// The name in files and on the command line.
    pub fn name(self) -> &'static str {
        self.planner().name()
    }

    /// Whether it splits a stream over trees of its own choice, and improves its plan in place.
    pub fn has_routes(self) -> bool {
        self.planner().has_routes()
    }

    /// The tuning that this algorithm really uses: `tuning` with the defaults filled in, and
    /// without the settings that have no effect on it. Two tunings give the same plans if these are
    /// equal.
    pub fn effective(self, tuning: Tuning) -> Tuning {
        let usual = self.planner().usual_tuning();
        let uses = |parameter| self.uses(parameter);
        Tuning {
            steps: tuning
                .steps
                .or(usual.steps)
                .filter(|_| uses(Parameter::Steps)),
            rounds: tuning
                .rounds
                .or(usual.rounds)
                .filter(|_| uses(Parameter::Rounds)),
            theta: tuning
                .theta
                .or(usual.theta)
                .filter(|_| uses(Parameter::Theta)),
            step_size: tuning
                .step_size
                .or(usual.step_size)
                .filter(|_| uses(Parameter::StepSize)),
            ascent_step: tuning.ascent_step.filter(|_| uses(Parameter::AscentStep)),
            alpha: Some(tuning.alpha()).filter(|_| uses(Parameter::Alpha)),
            truncated: tuning.truncated.filter(|_| uses(Parameter::Estimator)),
        }
    }

    /// Whether `parameter` has any effect on it.
    pub fn uses(self, parameter: Parameter) -> bool {
        self.planner().parameters().contains(&parameter)
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
