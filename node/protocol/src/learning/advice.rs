//! Doubts in words: what is wrong, and what to do about it.

use dedn_model::{Assumptions, Doubt, Inference, Pooling, Regression, Terms, source_limit};

/// The sources that one sentence names.
const NAMED: usize = 4;

/// The names of the columns that a doubt may be about.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Columns {
    features: Vec<String>,
    label: String,
    /// What the coefficients multiply, if that is known.
    terms: Option<Terms>,
}

impl Columns {
    /// `features` has a name for each coefficient.
    pub fn new(features: Vec<String>, label: &str) -> Self {
        Self {
            features,
            label: label.into(),
            terms: None,
        }
    }

    /// For a model with these `terms`.
    #[doc(hidden)]
    pub fn of(terms: &Terms, label: &str) -> Self {
        Self {
            terms: Some(terms.clone()),
            ..Self::new(terms.names(), label)
        }
    }

    pub(super) fn terms(&self) -> Terms {
        self.terms
            .clone()
            .unwrap_or_else(|| Terms::unnamed(self.features.len()))
    }

    /// Whether `doubt` is about the label or a column, and not about a term that is derived from some.
    #[doc(hidden)]
    pub fn have_subject_of(&self, doubt: &Doubt) -> bool {
        match (doubt, &self.terms) {
            (
                Doubt::Outlier {
                    feature: Some(term),
                    ..
                }
                | Doubt::StuckFeature { feature: term, .. },
                Some(terms),
            ) => terms.feature_at(*term).is_some(),
            _ => true,
        }
    }

    /// The name of each coefficient.
    pub fn features(&self) -> &[String] {
        &self.features
    }
}

/// Where the rows behind a doubt are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    /// In a file, which can be mended. They are numbered by their lines.
    File,
    /// In a model, which has learnt them.
    Model,
}

/// A measured value to four digits.
pub(super) fn rounded(value: f64) -> String {
    exact(format!("{value:.3e}").parse().unwrap_or(value))
}

/// A value as it would be written in a file.
pub(super) fn exact(value: f64) -> String {
    format!("{value:?}").trim_end_matches(".0").into()
}

/// One sentence on `doubt`, which does not say whose samples it is about.
pub fn advise(doubt: &Doubt, columns: &Columns, origin: Origin) -> String {
    let label = &columns.label;
    let in_file = origin == Origin::File;
    match *doubt {
        Doubt::Constant { label: value, rows } => format!(
            "{label:?} never changes: it stays at {}, or next to it, in all {rows} rows. The sensor may be stuck, so they are kept out of any model that has other samples. Mend it, or check the `column`. To have them sent all the same, give its `noise_variance`",
            exact(value)
        ),
        Doubt::Stuck { label: value, rows } | Doubt::WasStuck { label: value, rows } if in_file => {
            format!(
                "{label:?} is stuck at {} for {rows} rows on end. Remove them, or list the value in `missing`",
                exact(value)
            )
        }
        Doubt::Stuck { label: value, rows } => format!(
            "{label:?} has been stuck at {} for the last {rows} samples, which are left out of the model. Mend the sensor",
            exact(value)
        ),
        Doubt::WasStuck { label: value, rows } => format!(
            "{label:?} was stuck at {}, and those {rows} samples were left out of the model. Check the sensor, or list the value in `missing`",
            exact(value)
        ),
        Doubt::StuckFeature {
            feature,
            value,
            rows,
        } => format!(
            "{:?} is stuck at {} for {rows} rows or more, which distorts the fit. Mend the sensor, or list the value in `missing`",
            columns.features.get(feature).unwrap_or(label),
            exact(value)
        ),
        Doubt::FewRows { rows } => format!(
            "the noise of {label:?} is estimated from only {rows} rows. It may be far too small, and would then outweigh other sources. Give its `noise_variance`, or more rows"
        ),
        Doubt::PerfectFit => format!(
            "{label:?} fits the features too perfectly for a measurement, and will outweigh other sources. Check that no feature is computed from it"
        ),
        Doubt::Outlier {
            feature,
            value,
            count,
            first_row,
            range,
        } => {
            let column = feature
                .and_then(|feature| columns.features.get(feature))
                .unwrap_or(label);
            let (value, [low, high]) = (exact(value), range.map(exact));
            let (place, also) = match (in_file, count) {
                (true, 1) => (format!(" on line {first_row}"), ""),
                (true, _) => (format!(" on line {first_row} and {} more", count - 1), ""),
                (false, _) => (
                    String::new(),
                    ", and give the learner a new `model` to start again without it",
                ),
            };
            format!(
                "{column:?} holds {value}{place}, far outside its other values, {low} to {high}. If that marks no value, list it in the source's `missing`{also}"
            )
        }
        Doubt::Noise { residual, declared } => format!(
            "the residual variance of {label:?}, {}, is {} times its noise variance of {}, so intervals are too {}. Look for a change of unit or a faulty spell. If `noise_variance` is declared, leave it out to have it estimated",
            rounded(residual),
            rounded(residual / declared),
            rounded(declared),
            if residual > declared { "tight" } else { "wide" },
        ),
        Doubt::Drift { rows, ratio } => format!(
            "{label:?} has drifted: about the last {rows} rows follow another line than those before, by {} times the noise variance. Look for a change of unit or of sensor. {}",
            rounded(ratio),
            if in_file {
                "A file is replayed in random order, so keep only the rows since the change"
            } else {
                "To follow changes, give the learner a `half_life`, or a shorter one"
            },
        ),
        _ => format!("{label:?} is in doubt: {doubt:?}"),
    }
}

/// The doubts about a learner's model as a whole, where `inference` was made from `regression` and
/// `sources` have sent it samples.
pub fn model_doubts(
    regression: &Regression,
    inference: &Inference,
    assumptions: &Assumptions,
    sources: &[&str],
) -> Vec<String> {
    let mut doubts = Vec::new();
    if let Some(pull) = inference.prior_conflict() {
        doubts.push(format!(
            "the samples of {} contradict the prior, which holds the model {} standard errors away from them. Leave `prior_covariance` out, or widen it",
            list(sources),
            rounded(pull)
        ));
    }
    if assumptions.pooling == Pooling::Partial {
        let unkept: Vec<&str> = sources
            .iter()
            .copied()
            .filter(|source| !regression.keeps(source))
            .collect();
        let limit = source_limit(assumptions.dimension());
        if !unkept.is_empty() && sources.len() - unkept.len() >= limit {
            doubts.push(format!(
                "a learner with this many features keeps models for {limit} sources, so the samples of {} count towards the common model alone. Use fewer features, or share the sources among several types",
                list(&unkept)
            ));
        }
        return doubts;
    }
    let (differing, ratios): (Vec<&str>, Vec<f64>) =
        regression.differing_sources().into_iter().unzip();
    if let Some(&worst) = ratios.first() {
        doubts.push(format!(
            "the sources differ: one model for all fits {} badly, with up to {} times the squared error of their own. Give the learner `pooling = \"partial\"`",
            list(&differing),
            rounded(worst)
        ));
    }
    doubts
}

fn list(sources: &[&str]) -> String {
    let named: Vec<String> = sources
        .iter()
        .take(NAMED)
        .map(|source| format!("{source:?}"))
        .collect();
    match sources.len() - named.len() {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}
