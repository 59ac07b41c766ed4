//! Looking through a recorded file for what would spoil a model.

use dedn_model::{Doubt, Readings};
use dedn_protocol::{Columns, Name, Origin, advise};

use crate::config::NodeConfig;
use crate::load::Loaded;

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
}

impl NodeConfig {
    /// Reviews each stream of the source's file, if it has one. `loaded` is this configuration's.
    pub fn review(&self, loaded: &Loaded) -> Vec<Review> {
        let (Some(config), Some(source)) = (&self.source, &loaded.setup.source) else {
            return Vec::new();
        };
        let (mut reviews, mut reported) = (Vec::new(), Vec::new());
        for ((kind, recording), label) in loaded.recordings.iter().zip(config.columns()) {
            let (readings, noise_variance) =
                (recording.readings(), source.streams[kind].noise_variance);
            let columns = Columns::new(self.constants.coefficient_names(), &label);
            let mut doubts = Vec::new();
            for doubt in readings.doubts(noise_variance) {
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
            if doubts.is_empty()
                && recording.has_one_label()
                && config.streams[kind].noise_variance.is_none()
            {
                let rows = recording.rows() as u64;
                let label = recording.samples().next().map_or(0.0, |(_, label)| label);
                doubts.push(advise(
                    &Doubt::Constant { label, rows },
                    &columns,
                    Origin::File,
                ));
            }
            reviews.push(Review {
                kind: kind.clone(),
                readings,
                noise_variance,
                doubts,
            });
        }
        reviews
    }
}
