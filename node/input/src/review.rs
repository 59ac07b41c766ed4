//! Looking through a recorded file for what would spoil a model.

use dedn_model::{Doubt, Readings, Traits};
use dedn_protocol::{Columns, Name, Origin, advise, findings};

use crate::config::NodeConfig;
use crate::load::Loaded;
use crate::recording::Recording;

/// With fewer rows to spare than this, one estimate in four is ten times too small.
const LEAST_SPARE_ROWS: usize = 2;

/// One stream's rows in a source's file, and what is wrong with them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Review {
    /// The stream's type.
    pub kind: Name,
    /// Its rows, summed.
    pub readings: Readings,
    /// As declared, or as estimated from the file.
    pub noise_variance: f64,
    /// A sentence for each doubt that no earlier stream of the file has raised.
    pub doubts: Vec<String>,
    /// What its learners are told of its rows.
    #[doc(hidden)]
    pub traits: Traits,
}

impl NodeConfig {
    /// Reviews each stream of the source's file, if it has one. `loaded` is this configuration's.
    pub fn review(&self, loaded: &Loaded) -> Vec<Review> {
        let (Some(config), Some(source)) = (&self.source, &loaded.setup.source) else {
            return Vec::new();
        };
        let (mut reviews, mut reported) = (Vec::new(), Vec::new());
        let terms = self.constants.terms();
        for ((kind, recording), label) in loaded.recordings.iter().zip(config.columns()) {
            let (readings, noise_variance) = (
                recording.readings().clone(),
                source.streams[kind].noise_variance,
            );
            let columns = Columns::of(&terms, &label);
            let mut found = readings.doubts(noise_variance);
            found.retain(|doubt| columns.have_subject_of(doubt));
            let examination = recording.examination(&found);
            found.retain(|doubt| {
                !examination.traits.explains_drift || !matches!(doubt, Doubt::Drift { .. })
            });
            let mut doubts = Vec::new();
            for doubt in found {
                // The streams of a file share its features.
                if let Doubt::Outlier {
                    feature: Some(feature),
                    value,
                    ..
                } = doubt
                {
                    if reported.contains(&(feature, value)) {
                        continue;
                    }
                    reported.push((feature, value));
                }
                doubts.push(advise(&doubt, &columns, Origin::File));
            }
            for finding in findings(examination, &terms, &label, Origin::File) {
                if !reviews
                    .iter()
                    .any(|review: &Review| review.doubts.contains(&finding))
                {
                    doubts.push(finding);
                }
            }
            if doubts.is_empty() && config.streams[kind].noise_variance.is_none() {
                let doubt = doubt_about_estimate(recording, terms.without_formula().dimension());
                doubts.extend(doubt.map(|doubt| advise(&doubt, &columns, Origin::File)));
            }
            if reviews.is_empty() {
                doubts.extend_from_slice(&loaded.warnings);
            }
            reviews.push(Review {
                kind: kind.clone(),
                readings,
                noise_variance,
                doubts,
                traits: examination.traits.clone(),
            });
        }
        reviews
    }
}

/// What is wrong with a noise variance that is estimated from `recording`.
fn doubt_about_estimate(recording: &Recording, dimension: usize) -> Option<Doubt> {
    let (rows, (_, label)) = (recording.rows() as u64, recording.samples().next()?);
    if recording.has_one_label() {
        return Some(Doubt::Constant { label, rows });
    }
    (recording.rows() < dimension + LEAST_SPARE_ROWS).then_some(Doubt::FewRows { rows })
}
