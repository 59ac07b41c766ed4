//! A convex program over the feasible rates, for Clarabel.
//!
//! Rates in one network can be eight orders of magnitude apart. So each variable is a share of its own
//! ceiling, each constraint is divided by its limit, and the objective by its largest coefficient.

use std::collections::BTreeMap;

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use crate::problem::{DUST, Limits, level};

/// The solver gave no answer that can be trusted.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the solver failed ({0}); look for rates, capacities or settings of extreme size")]
pub struct SolverError(String);

/// `constant + Σ coefficient · variable`.
pub(super) type Affine = (f64, Vec<(usize, f64)>);

/// A program under construction. Its first variables are the paths' rates over their ceilings.
pub(super) struct Program<'a> {
    limits: &'a Limits<'a>,
    ceilings: &'a [f64],
    /// For each variable `x`, the `(a, b)` of its term `a·x − b·x²/2` in the objective.
    objective: Vec<(f64, f64)>,
    rows: Vec<Affine>,
    cones: Vec<SupportedConeT<f64>>,
    /// The row of each link that can bind.
    link_rows: Vec<(usize, usize)>,
}

/// The best point of a [`Program`].
pub(super) struct Solution {
    /// Trimmed, so that the solver's tolerance cannot leave a link over its capacity.
    pub rates: Vec<f64>,
    /// The objective gained for each unit of capacity added to each link.
    pub prices: Vec<f64>,
    /// The objective.
    pub value: f64,
}

impl<'a> Program<'a> {
    /// The feasible set, for an objective whose best rates are known to be at most `ceilings`, which
    /// in turn are at most the paths' bottlenecks. Constraints that cannot bind there are left out.
    pub fn new(limits: &'a Limits, ceilings: &'a [f64]) -> Self {
        let objective = vec![(0.0, 0.0); ceilings.len()];
        let mut program = Self {
            limits,
            ceilings,
            objective,
            rows: vec![],
            cones: vec![],
            link_rows: vec![],
        };
        for (path, &ceiling) in ceilings.iter().enumerate() {
            program.at_least_zero((0.0, vec![(path, 1.0)]));
            if ceiling == 0.0 || ceiling >= limits.offered(path) {
                program.at_least_zero((1.0, vec![(path, -1.0)]));
            }
        }
        // Links that carry the same bundle share the variable for its level.
        let mut levels: BTreeMap<&[usize], usize> = BTreeMap::new();
        for crossing in limits
            .crossings
            .iter()
            .filter(|crossing| crossing.load(ceilings) >= crossing.capacity)
        {
            let mut spare = Vec::new();
            for bundle in crossing
                .bundles
                .iter()
                .filter(|bundle| level(bundle, ceilings) > 0.0)
            {
                let variable = *levels
                    .entry(bundle)
                    .or_insert_with(|| program.level(bundle));
                spare.push((variable, -level(bundle, ceilings) / crossing.capacity));
            }
            program.link_rows.push((crossing.link, program.rows.len()));
            program.at_least_zero((1.0, spare));
        }
        program
    }

    /// A variable that is at least each rate in `bundle`, as a share of their largest ceiling.
    fn level(&mut self, bundle: &[usize]) -> usize {
        if let [path] = bundle {
            return *path;
        }
        let (variable, scale) = (self.variable(0.0), level(bundle, self.ceilings));
        for &path in bundle {
            self.at_least_zero((
                0.0,
                vec![(variable, 1.0), (path, -self.ceilings[path] / scale)],
            ));
        }
        variable
    }

    /// A new variable, worth `gain` a unit.
    pub fn variable(&mut self, gain: f64) -> usize {
        self.objective.push((gain, 0.0));
        self.objective.len() - 1
    }

    /// The term `coefficient · rate` of a path.
    pub fn rate(&self, path: usize, coefficient: f64) -> (usize, f64) {
        (path, coefficient * self.ceilings[path])
    }

    /// Makes a path's rate worth `slope · rate − curvature · rate² / 2`.
    pub fn reward(&mut self, path: usize, slope: f64, curvature: f64) {
        let ceiling = self.ceilings[path];
        self.objective[path] = (slope * ceiling, curvature * ceiling * ceiling);
    }

    pub fn at_least_zero(&mut self, row: Affine) {
        self.within(SupportedConeT::NonnegativeConeT(1), [row]);
    }

    pub fn within(&mut self, cone: SupportedConeT<f64>, rows: impl IntoIterator<Item = Affine>) {
        self.cones.push(cone);
        self.rows.extend(rows);
    }

    pub fn maximise(self) -> Result<Solution, SolverError> {
        let mut prices = vec![0.0; self.limits.problem.links.len()];
        let scale = self
            .objective
            .iter()
            .fold(0.0, |scale: f64, term| scale.max(term.0.abs()));
        if scale == 0.0 {
            return Ok(Solution {
                rates: vec![0.0; self.ceilings.len()],
                prices,
                value: 0.0,
            });
        }
        let size = self.objective.len();
        let costs: Vec<f64> = self.objective.iter().map(|term| -term.0 / scale).collect();
        let curved = self
            .objective
            .iter()
            .enumerate()
            .filter(|(_, term)| term.1 > 0.0);
        let curvature = sparse(size, size, curved.map(|(i, term)| (i, i, term.1 / scale)));
        let entries = self
            .rows
            .iter()
            .enumerate()
            .flat_map(|(i, row)| row.1.iter().map(move |&(j, a)| (i, j, -a)));
        let matrix = sparse(self.rows.len(), size, entries);
        let constants: Vec<f64> = self.rows.iter().map(|row| row.0).collect();

        let mut status = SolverStatus::Unsolved;
        // Shorter steps are slower, but get through where long ones jam against a curved cone.
        for max_step_fraction in [0.99, 0.8, 0.5] {
            let settings = DefaultSettings {
                verbose: false,
                max_iter: 500,
                max_step_fraction,
                ..Default::default()
            };
            let mut solver = DefaultSolver::new(
                &curvature,
                &costs,
                &matrix,
                &constants,
                &self.cones,
                settings,
            )
            .map_err(|error| SolverError(error.to_string()))?;
            solver.solve();
            let solution = solver.solution;
            status = solution.status;
            if matches!(status, SolverStatus::Solved | SolverStatus::AlmostSolved) {
                for &(link, row) in &self.link_rows {
                    prices[link] =
                        solution.z[row].max(0.0) * scale / self.limits.problem.links[link].capacity;
                }
                let rates: Vec<f64> = self
                    .ceilings
                    .iter()
                    .zip(&solution.x)
                    .map(|(most, &x)| if x < DUST { 0.0 } else { most * x })
                    .collect();
                return Ok(Solution {
                    rates: self.limits.trim(&rates),
                    prices,
                    value: -solution.obj_val * scale,
                });
            }
        }
        Err(SolverError(status.to_string()))
    }
}

fn sparse(
    rows: usize,
    columns: usize,
    entries: impl Iterator<Item = (usize, usize, f64)>,
) -> CscMatrix<f64> {
    let (i, j, values): (Vec<_>, Vec<_>, Vec<_>) = entries.collect();
    match values.is_empty() {
        true => CscMatrix::zeros((rows, columns)),
        false => CscMatrix::new_from_triplets(rows, columns, i, j, values),
    }
}
