//! Trying terms on the user's files: fitting most of each, and predicting the stretches that are held out.

use anyhow::Result;
use dedn_input::current::Schema;
use dedn_input::{InputError, read_file};
use dedn_model::{Assumptions, Pooling, Readings, Regression, Terms};
use rayon::prelude::*;

use super::columns::Choice;
use super::sites::Site;

/// A file is cut into this many stretches of consecutive rows, and one in so many is held out. Neighbouring rows are
/// alike, so holding out single ones would flatter a large model.
const STRETCHES: usize = 50;
const HELD_OUT_ONE_IN: usize = 5;

/// A row's features, and its labels.
type Row = (Vec<f64>, Vec<Option<f64>>);

pub struct Trial {
    /// The complete rows of each site, in order.
    sites: Vec<Vec<Row>>,
    labels: usize,
}

impl Trial {
    /// Takes about `most_rows` in all, evenly from the `sites`.
    pub fn read(sites: &[Site], choice: &Choice, most_rows: usize) -> Result<Self> {
        let read = |site: &Site| {
            let mut schema = Schema::of(&choice.constants(), &site.source(choice));
            schema.labels.clone_from(&choice.labels);
            let mut rows = Vec::new();
            read_file(&site.path, schema, |row| {
                rows.extend(row.features.map(|features| (features, row.labels)));
                Ok(())
            })?;
            let stride = rows.len().div_ceil((most_rows / sites.len()).max(1)).max(1);
            Ok(rows.into_iter().step_by(stride).collect())
        };
        let sites = sites
            .par_iter()
            .map(read)
            .collect::<Result<_, InputError>>()?;
        Ok(Self {
            sites,
            labels: choice.labels.len(),
        })
    }

    pub fn rows(&self) -> impl Iterator<Item = &Row> {
        self.sites.iter().flatten()
    }

    /// For each label, the root mean square error on the held-out rows.
    pub fn errors(&self, terms: &Terms, pooling: Pooling) -> Vec<f64> {
        let mut assumptions = Assumptions::new(terms.dimension(), true);
        (assumptions.pooling, assumptions.shrinkage) = (pooling, terms.shrinkage());
        (0..self.labels)
            .map(|label| self.error(terms, &assumptions, label))
            .collect()
    }

    fn error(&self, terms: &Terms, assumptions: &Assumptions, label: usize) -> f64 {
        let fit = |rows: &Vec<Row>| {
            let mut readings = Readings::default();
            samples(rows, terms, label, false)
                .for_each(|(terms, label)| readings.add(&terms, label, 0));
            (readings.noise_variance(), readings)
        };
        let (mut regression, fitted): (_, Vec<_>) = (
            Regression::default(),
            self.sites.par_iter().map(fit).collect(),
        );
        for (site, (noise_variance, readings)) in fitted.into_iter().enumerate() {
            regression.insert(&site.to_string(), readings, noise_variance);
        }
        let inference = regression.infer(assumptions);
        let squared_errors = |(site, rows): (usize, &Vec<Row>)| {
            let line = inference.line(Some(&site.to_string()));
            let held_out = samples(rows, terms, label, true);
            Vec::from_iter(held_out.map(|(terms, label)| (label - line.height(&terms)).powi(2)))
        };
        let squares: Vec<f64> = self
            .sites
            .par_iter()
            .enumerate()
            .flat_map_iter(squared_errors)
            .collect();
        f64::sqrt(squares.iter().sum::<f64>() / squares.len() as f64)
    }
}

/// The terms and one label of those of a site's `rows` that are `held_out`, or of the others.
fn samples(
    rows: &[Row],
    terms: &Terms,
    label: usize,
    held_out: bool,
) -> impl Iterator<Item = (Vec<f64>, f64)> {
    let is_held_out =
        |place: usize| place * STRETCHES / rows.len() % HELD_OUT_ONE_IN == HELD_OUT_ONE_IN / 2;
    let chosen = rows
        .iter()
        .enumerate()
        .filter(move |&(place, _)| is_held_out(place) == held_out);
    chosen.filter_map(move |(_, (features, labels))| Some((terms.of(features)?, labels[label]?)))
}
