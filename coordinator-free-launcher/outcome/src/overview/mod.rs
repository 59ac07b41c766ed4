//! An operator's questions about a running lab, answered as tables: whether data is arriving, and how good the models
//! are. The terminal and the page show the same ones.

mod models;
mod traffic;

use serde::Serialize;

use crate::Outcome;

/// The answers for one result. All is empty for a plan that no daemon has run.
#[doc(hidden)]
#[derive(Default, Serialize)]
#[allow(missing_docs)]
pub struct Overview {
    /// Whether data is arriving, in one sentence.
    pub headline: String,
    pub is_troubled: bool,
    pub sources: Table,
    pub brokers: Table,
    pub links: Table,
    pub models: Table,
    pub losses: Table,
}

/// Text in rows and columns. No column is empty.
#[doc(hidden)]
#[derive(Default, Serialize)]
#[allow(missing_docs)]
pub struct Table {
    /// Each with whether its column holds numbers.
    pub headings: Vec<(&'static str, bool)>,
    /// Each with whether it shows trouble. Those that do come first.
    pub rows: Vec<(Vec<String>, bool)>,
}

impl Table {
    /// A heading that starts with `>` is of numbers.
    fn new<const N: usize>(
        headings: [&'static str; N],
        rows: impl Iterator<Item = ([String; N], bool)>,
    ) -> Self {
        let mut rows = Vec::from_iter(rows);
        rows.sort_by_key(|&(_, is_troubled)| !is_troubled);
        let is_filled: [bool; N] =
            std::array::from_fn(|column| rows.iter().any(|(cells, _)| !cells[column].is_empty()));
        let heading = |text: &'static str| {
            text.strip_prefix('>')
                .map_or((text, false), |text| (text, true))
        };
        Self {
            headings: filled(headings.map(heading), is_filled),
            rows: rows
                .into_iter()
                .map(|(cells, is_troubled)| (filled(cells, is_filled), is_troubled))
                .collect(),
        }
    }
}

fn filled<T, const N: usize>(cells: [T; N], is_filled: [bool; N]) -> Vec<T> {
    cells
        .into_iter()
        .zip(is_filled)
        .filter_map(|(cell, is_filled)| is_filled.then_some(cell))
        .collect()
}

/// A count, unless it is 0.
fn unless_zero(count: u64) -> String {
    if count > 0 {
        count.to_string()
    } else {
        String::new()
    }
}

impl Outcome {
    /// The answers to an operator's questions.
    #[doc(hidden)]
    pub fn overview(&self) -> Overview {
        if self.nodes.is_empty() && self.models.is_empty() {
            return Overview::default();
        }
        let (headline, is_troubled) = traffic::headline(self);
        Overview {
            headline,
            is_troubled,
            sources: traffic::sources(self),
            brokers: traffic::brokers(self),
            links: traffic::links(self),
            models: models::errors(self),
            losses: models::losses(self),
        }
    }
}
