//! A convex program over the feasible rates, for Clarabel.
//!
//! Rates in one network can be eight orders of magnitude apart. So each variable is a share of its
//! own ceiling, each constraint is divided by its limit, and the objective by its largest
//! coefficient.

use std::collections::BTreeMap;

use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettings, DefaultSolution, DefaultSolver, IPSolver, SolverStatus, SupportedConeT,
};
use index_vec::{IndexVec, define_index_type, index_vec};

use crate::problem::{Constraints, LinkId, NEGLIGIBLE_SHARE, PathId, PerLink, PerPath, group_rate};

/// How far towards a cone's boundary a step may go, in each attempt. The first is Clarabel's
/// default. Shorter steps are slower, but get through where long ones jam against a curved cone.
const STEP_FRACTIONS: [f64; 3] = [0.99, 0.8, 0.5];

/// More than Clarabel's default of 200, to leave room for the shorter steps.
const MOST_ITERATIONS: u32 = 500;

/// The solver gave no answer that can be trusted.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the solver failed ({0}); look for rates, capacities or settings of extreme size")]
pub struct SolverError(String);

define_index_type! {
    /// A variable of a [`Program`], and so a column of its matrix.
    pub(super) struct Variable = usize;
}
define_index_type! {
    /// A row of a [`Program`]'s matrix, and so a dual variable.
    struct RowId = usize;
}

impl Variable {
    /// The first variables are the paths' rates, each as a share of its ceiling.
    fn of(path: PathId) -> Self {
        Self::new(path.index())
    }
}

/// A variable and its coefficient.
pub(super) type Term = (Variable, f64);

/// `constant + Σ coefficient · variable`.
pub(super) struct Affine {
    constant: f64,
    terms: Vec<Term>,
}

impl Affine {
    pub fn new(constant: f64, terms: impl IntoIterator<Item = Term>) -> Self {
        Self {
            constant,
            terms: terms.into_iter().collect(),
        }
    }
}

/// What a variable `x` adds to the objective: `slope · x − curvature · x² / 2`.
#[derive(Clone, Copy, Default)]
struct ObjectiveTerm {
    slope: f64,
    curvature: f64,
}

/// A program under construction.
pub(super) struct Program<'a> {
    constraints: &'a Constraints<'a>,
    ceilings: &'a PerPath,
    objective: IndexVec<Variable, ObjectiveTerm>,
    rows: IndexVec<RowId, Affine>,
    /// Each takes as many of the rows as it has dimensions, in order.
    cones: Vec<SupportedConeT<f64>>,
    /// The row of each link that can bind.
    link_rows: Vec<(LinkId, RowId)>,
}

/// The best point of a [`Program`].
pub(super) struct Solution {
    /// Trimmed, so that the solver's tolerance cannot leave a link over its capacity.
    pub rates: PerPath,
    /// The objective gained for each unit of capacity added to each link.
    pub prices: PerLink,
    /// The objective.
    pub value: f64,
}

impl<'a> Program<'a> {
    /// The feasible set, with no objective yet.
    ///
    /// The caller must know that no path's best rate is above its ceiling, and no ceiling may be
    /// above its path's bottleneck. Constraints that cannot bind under the ceilings are left out.
    pub fn new(constraints: &'a Constraints, ceilings: &'a PerPath) -> Self {
        let mut program = Self {
            constraints,
            ceilings,
            objective: index_vec![ObjectiveTerm::default(); ceilings.len()],
            rows: IndexVec::new(),
            cones: Vec::new(),
            link_rows: Vec::new(),
        };
        program.constrain_paths();
        program.constrain_links();
        program
    }

    /// No rate is negative, or above its source's limit.
    fn constrain_paths(&mut self) {
        for (path, &ceiling) in self.ceilings.iter_enumerated() {
            let share = Variable::of(path);
            self.at_least_zero(Affine::new(0.0, [(share, 1.0)]));
            // A share of a ceiling of 0 is in no other row, so it needs this one to stay bounded.
            if ceiling == 0.0 || ceiling >= self.constraints.source_limit(path) {
                self.at_least_zero(Affine::new(1.0, [(share, -1.0)]));
            }
        }
    }

    /// For each link, `1 − Σ group's rate / capacity ≥ 0`.
    fn constrain_links(&mut self) {
        // Links that carry the same group share its variable.
        let mut group_variables: BTreeMap<&[PathId], Variable> = BTreeMap::new();
        for link in &self.constraints.links {
            if link.load(self.ceilings) < link.capacity {
                continue;
            }
            let mut terms = Vec::new();
            for group in &link.groups {
                let ceiling = group_rate(group, self.ceilings);
                if ceiling > 0.0 {
                    let entry = group_variables.entry(group);
                    let variable = *entry.or_insert_with(|| self.group_variable(group, ceiling));
                    terms.push((variable, -ceiling / link.capacity));
                }
            }
            self.link_rows.push((link.link, self.rows.next_idx()));
            self.at_least_zero(Affine::new(1.0, terms));
        }
    }

    /// A variable that is at least each rate in `group`, as a share of the group's `ceiling`.
    fn group_variable(&mut self, group: &[PathId], ceiling: f64) -> Variable {
        if let &[path] = group {
            return Variable::of(path);
        }
        let variable = self.add_variable(0.0);
        for &path in group {
            let rate = (Variable::of(path), -self.ceilings[path] / ceiling);
            self.at_least_zero(Affine::new(0.0, [(variable, 1.0), rate]));
        }
        variable
    }

    /// A new variable, each unit of which adds `slope` to the objective.
    pub fn add_variable(&mut self, slope: f64) -> Variable {
        self.objective.push(ObjectiveTerm {
            slope,
            curvature: 0.0,
        })
    }

    /// The term `coefficient · rate` of a path.
    pub fn rate_term(&self, path: PathId, coefficient: f64) -> Term {
        (Variable::of(path), coefficient * self.ceilings[path])
    }

    /// Makes a path's rate add `slope · rate − curvature · rate² / 2` to the objective.
    pub fn set_objective_term(&mut self, path: PathId, slope: f64, curvature: f64) {
        let ceiling = self.ceilings[path];
        self.objective[Variable::of(path)] = ObjectiveTerm {
            slope: slope * ceiling,
            curvature: curvature * ceiling * ceiling,
        };
    }

    pub fn at_least_zero(&mut self, row: Affine) {
        self.within(SupportedConeT::NonnegativeConeT(1), [row]);
    }

    /// Requires the vector of `rows` to lie in `cone`.
    pub fn within(&mut self, cone: SupportedConeT<f64>, rows: impl IntoIterator<Item = Affine>) {
        self.cones.push(cone);
        self.rows.extend(rows);
    }

    pub fn maximise(self) -> Result<Solution, SolverError> {
        let problem = self.constraints.problem;
        let mut prices = problem.for_every_link(0.0);
        let scale = self
            .objective
            .iter()
            .map(|objective_term| objective_term.slope.abs())
            .fold(0.0, f64::max);
        if scale == 0.0 {
            return Ok(Solution {
                rates: problem.for_every_path(0.0),
                prices,
                value: 0.0,
            });
        }
        let solution = self.run_solver(scale)?;
        for &(link, row) in &self.link_rows {
            prices[link] = solution.z[row.index()].max(0.0) * scale / problem.links[link].capacity;
        }
        let rates = self.ceilings.iter_enumerated().map(|(path, ceiling)| {
            let share = solution.x[Variable::of(path).index()];
            if share < NEGLIGIBLE_SHARE {
                0.0
            } else {
                ceiling * share
            }
        });
        Ok(Solution {
            rates: self.constraints.trim(&rates.collect()),
            prices,
            value: -solution.obj_val * scale,
        })
    }

    /// Clarabel minimises `xᵀ P x / 2 + qᵀ x`, subject to `b − A x` lying in the cones. The
    /// objective that it is given is the negative of this program's, divided by `scale`.
    fn run_solver(&self, scale: f64) -> Result<DefaultSolution<f64>, SolverError> {
        let size = self.objective.len();
        let curved = self
            .objective
            .iter()
            .enumerate()
            .filter(|(_, objective_term)| objective_term.curvature > 0.0);
        let p = sparse(
            size,
            size,
            curved.map(|(i, objective_term)| (i, i, objective_term.curvature / scale)),
        );
        let q: Vec<f64> = self
            .objective
            .iter()
            .map(|objective_term| -objective_term.slope / scale)
            .collect();
        let entries = self.rows.iter().enumerate().flat_map(|(i, row)| {
            row.terms
                .iter()
                .map(move |&(variable, coefficient)| (i, variable.index(), -coefficient))
        });
        let a = sparse(self.rows.len(), size, entries);
        let b: Vec<f64> = self.rows.iter().map(|row| row.constant).collect();

        let mut status = SolverStatus::Unsolved;
        for max_step_fraction in STEP_FRACTIONS {
            let settings = DefaultSettings {
                verbose: false,
                max_iter: MOST_ITERATIONS,
                max_step_fraction,
                ..Default::default()
            };
            let mut solver = DefaultSolver::new(&p, &q, &a, &b, &self.cones, settings)
                .map_err(|error| SolverError(error.to_string()))?;
            solver.solve();
            status = solver.solution.status;
            if matches!(status, SolverStatus::Solved | SolverStatus::AlmostSolved) {
                return Ok(solver.solution);
            }
        }
        Err(SolverError(status.to_string()))
    }
}

/// Each entry is a row, a column and a value.
fn sparse(
    rows: usize,
    columns: usize,
    entries: impl Iterator<Item = (usize, usize, f64)>,
) -> CscMatrix<f64> {
    let (i, j, values): (Vec<_>, Vec<_>, Vec<_>) = entries.collect();
    if values.is_empty() {
        CscMatrix::zeros((rows, columns))
    } else {
        CscMatrix::new_from_triplets(rows, columns, i, j, values)
    }
}
