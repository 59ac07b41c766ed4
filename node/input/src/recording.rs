//! A source's file of readings, in memory.

use std::{
    fmt,
    path::Path,
    sync::{Arc, OnceLock},
};

use dedn_model::{Doubt, Examination, Examiner, Readings, Terms, fingerprint};
use dedn_protocol::Row;

use crate::config::ConstantsConfig;
use crate::config::SourceConfig;
use crate::schema::{Ending, Schema};
use crate::{InputError, read_file, text::quoted};

/// The most numbers that are kept from one file: 2 GiB of them.
const MAX_VALUES: usize = 1 << 28;

/// With this many rows more than terms, a noise variance is good to about a third.
const SPARE_ROWS: usize = 20;

/// The rows of a file that one stream can use, in file order. Clones share the rows.
#[derive(Clone)]
pub struct Recording {
    terms: Terms,
    /// The numbers in a row of `features`.
    stride: usize,
    /// Each row's features and any intercept, one row after another. The file's streams share them.
    features: Arc<Vec<f64>>,
    /// Each usable row's offset in `features`, and its label.
    labels: Arc<Vec<(usize, f64)>>,
    /// The line of each row in `features`.
    lines: Arc<Vec<usize>>,
    /// The tag of each row in `features`, if the source has tags.
    tags: Arc<Vec<Box<str>>>,
    skipped: u64,
    /// That of the last row in `labels`. One that is cut is held back.
    ending: Ending,
    readings: Arc<OnceLock<Readings>>,
    examination: Arc<OnceLock<Examination>>,
}

impl Recording {
    /// The rows that have every feature and this stream's label.
    pub fn rows(&self) -> usize {
        self.labels.len() - usize::from(self.ending == Ending::Cut)
    }

    /// If the last row may still be being written, the rows with it, though it may be held back.
    pub fn rows_with_unfinished(&self) -> Option<usize> {
        (self.ending != Ending::Whole).then_some(self.labels.len())
    }

    /// A row's tag, which is empty if it has none.
    pub fn tag(&self, row: usize) -> &str {
        let place = self.labels.get(row).map(|(offset, _)| offset / self.stride);
        place
            .and_then(|place| self.tags.get(place))
            .map_or("", |tag| tag)
    }

    /// The rows that lack one of those, or in which a term has no value. Blank rows do not count.
    pub fn skipped(&self) -> u64 {
        self.skipped
    }

    /// Fills `x` with a row's terms, the intercept included, and returns its label.
    ///
    /// # Panics
    /// Unless `row` is less than [`rows`](Self::rows) and `x` has the model's dimension.
    pub fn read(&self, row: usize, x: &mut [f64]) -> f64 {
        let Row {
            features, label, ..
        } = self.row(row);
        x.copy_from_slice(&self.terms.of(features).unwrap_or_default());
        label
    }

    /// A row as it was read. `row` must be less than [`rows`](Self::rows).
    #[doc(hidden)]
    pub fn row(&self, row: usize) -> Row<'_> {
        let (offset, label) = self.labels[row];
        Row {
            features: &self.features[offset..][..self.terms.width()],
            label,
            tag: self.tag(row),
        }
    }

    /// Each row's features with any intercept, and its label.
    pub(crate) fn samples(&self) -> impl Iterator<Item = (&[f64], f64)> + Clone {
        let labels = self.labels[..self.rows()].iter();
        labels.map(|&(offset, label)| (&self.features[offset..offset + self.stride], label))
    }

    /// Gives `visit` each row, with its terms and its line.
    fn for_each(&self, mut visit: impl FnMut(Row<'_>, &[f64], u64)) {
        let mut terms = Vec::new();
        for (place, (offset, _)) in self.labels[..self.rows()].iter().enumerate() {
            let row = self.row(place);
            terms.clear();
            self.terms.expand(row.features, &mut terms);
            visit(row, &terms, self.lines[offset / self.stride] as u64);
        }
    }

    /// The rows, summed in file order and numbered by their lines.
    #[doc(hidden)]
    pub fn readings(&self) -> &Readings {
        self.readings.get_or_init(|| {
            let mut readings = Readings::default();
            self.for_each(|row, terms, line| readings.add(terms, row.label, line));
            readings
        })
    }

    /// What the rows show in file order, beside the `doubts` of their [readings](Self::readings).
    pub(crate) fn examination(&self, doubts: &[Doubt]) -> &Examination {
        self.examination.get_or_init(|| {
            let mut examiner = Examiner::default();
            self.for_each(|row, terms, line| examiner.add(row.features, terms, row.label, line));
            examiner.examine(&self.terms, doubts)
        })
    }

    /// The noise variance under a formula. While the rows are too few for its terms, that of a line stands in.
    pub(crate) fn noise_under_formula(&self) -> f64 {
        if self.rows() >= self.terms.dimension() + SPARE_ROWS {
            return self.readings().noise_variance();
        }
        let mut line = Readings::default();
        self.samples()
            .for_each(|(features, label)| line.add(features, label, 0));
        line.noise_variance()
    }

    /// Whether the label never changes, or only flickers.
    pub(crate) fn is_stuck(&self) -> bool {
        self.has_one_label() || self.readings().is_flat()
    }

    /// Whether the label never changes.
    pub(crate) fn has_one_label(&self) -> bool {
        self.labels[..self.rows()]
            .windows(2)
            .all(|pair| pair[0].1 == pair[1].1)
    }

    /// A fingerprint of the first `rows` rows' values. Saved positions rely on it never changing.
    pub fn digest(&self, rows: usize) -> u64 {
        let (mut digest, mut bytes) = (0_u64, Vec::new());
        for block in self.labels[..rows.min(self.labels.len())].chunks(1024) {
            bytes.clear();
            for &(offset, label) in block {
                for value in &self.features[offset..offset + self.stride] {
                    bytes.extend_from_slice(&value.to_le_bytes());
                }
                bytes.extend_from_slice(&label.to_le_bytes());
            }
            digest = fingerprint(&[&digest.to_le_bytes()[..], &bytes]);
        }
        digest
    }
}

impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recording")
            .field("rows", &self.rows())
            .field("skipped", &self.skipped)
            .finish_non_exhaustive()
    }
}

/// A whole file. Rows that no stream can use are left out, so a cleaned copy gives the same estimates.
pub(crate) struct DataFile {
    features: Arc<Vec<f64>>,
    /// The numbers at the start of `features` that are not of a row that is held back.
    whole: usize,
    /// In the order of the source's streams.
    pub streams: Vec<Recording>,
    /// What the user should know of how it was read, each with its line.
    pub warnings: Vec<String>,
}

impl DataFile {
    /// Row after row.
    pub fn features(&self) -> &[f64] {
        &self.features[..self.whole]
    }

    pub fn read(
        path: &Path,
        constants: &ConstantsConfig,
        source: &SourceConfig,
    ) -> Result<Self, InputError> {
        let (terms, columns) = (constants.terms(), source.columns());
        let plain = terms.without_formula();
        let (mut features, mut labels) = (Vec::new(), vec![Vec::new(); columns.len()]);
        let (mut rows, mut complete, mut lines, mut tags) = (0, 0, Vec::new(), Vec::new());
        let (mut whole, mut endings) = (0, vec![Ending::Whole; columns.len()]);
        let warnings = read_file(path, Schema::of(constants, source), |row| {
            let is_cut = row.ending == Ending::Cut;
            rows += u64::from(!is_cut);
            let Some(x) = row.features.filter(|x| terms.accepts(x)) else {
                return Ok(());
            };
            complete += 1;
            let (offset, mut used) = (features.len(), false);
            for ((stream, ending), label) in labels.iter_mut().zip(&mut endings).zip(row.labels) {
                if let Some(label) = label {
                    stream.push((offset, label));
                    *ending = row.ending;
                    used = true;
                }
            }
            if used {
                lines.push(row.line);
                plain.expand(&x, &mut features);
                if source.tag.is_some() {
                    tags.push(row.tag.into());
                }
            }
            if !is_cut {
                whole = features.len();
            }
            if features.len() > MAX_VALUES {
                let cause =
                    format!("the file has more than the limit of {MAX_VALUES} feature values");
                return Err(InputError::new(path, cause).at_line(row.line));
            }
            Ok(())
        })?;
        let (features, lines, tags) = (Arc::new(features), Arc::new(lines), Arc::new(tags));
        let recording = |(labels, ending): (Vec<(usize, f64)>, Ending)| Recording {
            terms: terms.clone(),
            stride: plain.dimension(),
            features: features.clone(),
            lines: lines.clone(),
            tags: tags.clone(),
            skipped: rows + u64::from(ending == Ending::Cut) - labels.len() as u64,
            labels: Arc::new(labels),
            ending,
            readings: Arc::default(),
            examination: Arc::default(),
        };
        let streams: Vec<Recording> = labels.into_iter().zip(endings).map(recording).collect();
        if let Some(empty) = streams.iter().position(|stream| stream.rows() == 0) {
            let is_shaped = !source.r#where.is_empty() || source.pivot.is_some();
            let cause = match (rows, complete) {
                (_, 0) if let Some(doubt) = warnings.last().filter(|_| is_shaped) => doubt.clone(),
                (0, _) => "there are no rows under the header".to_owned(),
                (1, 0) => "the only row lacks a value for a feature".to_owned(),
                (_, 0) if terms != plain => {
                    format!("none of the {rows} rows has a value for every feature and term")
                }
                (_, 0) => format!("none of the {rows} rows has a value for every feature"),
                _ => format!(
                    "no row has both the features and a value of {}",
                    quoted(&columns[empty])
                ),
            };
            return Err(InputError::new(path, cause));
        }

        Ok(Self {
            features,
            whole,
            streams,
            warnings,
        })
    }
}
