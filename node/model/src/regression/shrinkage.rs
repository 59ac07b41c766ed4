//! The default prior of curves and products, which holds them back until the rows show that they matter.

use super::frame::Frame;
use super::gaussian::{Gaussian, Update};
use super::moments::Moments;
use super::search::{Octaves, minimise};
use crate::{Assumptions, ShrunkGroup};

/// A variance this many octaves under the labels' leaves nothing of a term. The likelihood is flat beyond.
const LEAST_OCTAVES: f64 = -28.0;

pub(super) struct Shrinker {
    weak: Gaussian,
    /// Each with its group, and with the deviation at which it moves the label by the label's own.
    terms: Vec<(usize, ShrunkGroup, f64)>,
}

impl Shrinker {
    /// For samples with the moments `all`, and the mean `noise_variance`.
    pub fn new(
        frame: &Frame,
        assumptions: &Assumptions,
        all: &Moments,
        noise_variance: f64,
    ) -> Self {
        let mut terms = Vec::new();
        if !assumptions.shrinkage.is_empty()
            && assumptions.prior_factor.is_none()
            && !all.is_empty()
        {
            let sums = frame.sums(all);
            let label = (sums.variance(0) + noise_variance).sqrt();
            for (term, shrinkage) in assumptions
                .shrinkage
                .iter()
                .enumerate()
                .take(frame.dimension())
            {
                let Some(shrinkage) = shrinkage else { continue };
                let spread = Some(sums.variance(1 + term).sqrt())
                    .filter(|spread| spread.is_normal() && !shrinkage.is_bounded);
                terms.push((term, shrinkage.group, label / spread.unwrap_or(1.0)));
            }
        }
        Self {
            weak: frame.weak_prior(assumptions, all, noise_variance),
            terms,
        }
    }

    pub fn shrinks(&self) -> bool {
        !self.terms.is_empty()
    }

    /// Each shrunk term, with the deviation of its prior.
    pub fn deviations(&self, octaves: Octaves) -> Vec<(usize, f64)> {
        let scales = octaves.map(|octaves| libm::exp2(octaves.max(LEAST_OCTAVES) / 2.0));
        let terms = self.terms.iter();
        terms
            .map(|&(term, group, unit)| (term, unit * scales[group as usize]))
            .collect()
    }

    /// The weak prior, but for the shrunk terms.
    pub fn prior(&self, octaves: Octaves) -> Gaussian {
        let mut prior = self.weak.clone();
        for (term, deviation) in self.deviations(octaves) {
            prior.root[term][term] = deviation;
        }
        prior
    }

    /// The scales under which these `equations` are most probable.
    pub fn search(&self, equations: &[Vec<f64>]) -> Octaves {
        let has = |wanted| self.terms.iter().any(|&(_, group, _)| group == wanted);
        let axes =
            usize::from(!has(ShrunkGroup::Curves))..1 + usize::from(has(ShrunkGroup::Products));
        minimise(axes, |octaves| {
            Update::new(self.prior(octaves), equations).deviance()
        })
    }
}
