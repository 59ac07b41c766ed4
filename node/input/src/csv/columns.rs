//! Matching the columns that are asked for with the cells of one row.

use std::collections::HashMap;

use super::number::{MarkEvidence, is_number, mark_evidence};
use super::record::{Column, Record};
use crate::schema::{Features, Schema};
use crate::text::{composed, folded, quoted, suggestion};

/// The most names that a message lists from a header, which is enough to recognise the header.
const LISTED_NAMES: usize = 25;

/// The columns that a reader is asked for.
pub(super) struct Wanted {
    /// The names of the features. If only their number was given, they are looked for as `x1`,
    /// `x2`...
    features: Vec<String>,
    /// Whether only the number of features was given. Any columns besides the labels can then be
    /// the features.
    features_are_unnamed: bool,
    labels: Vec<String>,
    tag: Option<String>,
    /// A recorded file must have a header, and every label in it.
    recorded: bool,
}

/// Where the wanted columns are.
pub(super) struct Layout {
    pub header: Option<Record>,
    /// The number of cells in a row.
    pub width: usize,
    pub features: Vec<Column>,
    /// `None` for a label that the file does not have.
    pub labels: Vec<Option<Column>>,
    pub tag: Option<Column>,
}

impl Layout {
    pub fn columns(&self) -> impl Iterator<Item = Column> {
        self.features
            .iter()
            .chain(self.labels.iter().flatten())
            .copied()
    }
}

/// A row that is tried as the header.
pub(super) struct Header<'a> {
    record: &'a Record,
    by_folded_name: HashMap<String, Vec<Column>>,
}

impl<'a> Header<'a> {
    pub fn new(record: &'a Record) -> Self {
        let mut by_folded_name = HashMap::<_, Vec<_>>::new();
        for column in record.columns() {
            by_folded_name
                .entry(folded(&name_at(record, column)))
                .or_default()
                .push(column);
        }
        Self {
            record,
            by_folded_name,
        }
    }

    fn has(&self, name: &str) -> bool {
        self.by_folded_name.contains_key(&folded(name))
    }

    /// Finds the column called `name`. An exact match comes first, so that `T` and `t` can be two
    /// columns. It is an error if two match equally well.
    pub fn find(&self, name: &str) -> Result<Option<Column>, String> {
        let Some(alike) = self.by_folded_name.get(&folded(name)) else {
            return Ok(None);
        };
        let is_exact = |&column: &Column| name_at(self.record, column) == name.trim();
        let exact: Vec<Column> = alike.iter().copied().filter(is_exact).collect();
        match (&exact[..], &alike[..]) {
            (&[only], _) | (_, &[only]) => Ok(Some(only)),
            _ => Err(format!(
                "columns {} and {} are both named {}",
                alike[0].number(),
                alike[1].number(),
                quoted(name)
            )),
        }
    }
}

fn name_at(header: &Record, column: Column) -> String {
    let mut cell = header.cell(column);
    // NumPy and gnuplot write the header as a comment.
    if column == 0 {
        cell = cell.strip_prefix("# ").unwrap_or(cell);
    }
    composed(cell).replace("\"\"", "\"")
}

impl Wanted {
    pub fn new(schema: &Schema, recorded: bool) -> Self {
        if let Some(pivot) = &schema.pivot {
            let values = Schema {
                tag: schema.tag.clone(),
                ..Schema::new(Features::Named(vec![pivot.value.clone()]))
            };
            return Self::new(&values, true);
        }
        let features = schema.features.names();
        Self {
            features: features.iter().map(|name| composed(name)).collect(),
            features_are_unnamed: matches!(schema.features, Features::Count(_)),
            labels: schema.labels.clone(),
            tag: schema.tag.clone(),
            recorded,
        }
    }

    pub fn feature_count(&self) -> usize {
        self.features.len()
    }

    /// How many of the wanted names `header` has.
    pub fn count_in(&self, header: &Header) -> usize {
        self.features
            .iter()
            .chain(&self.labels)
            .filter(|name| header.has(name))
            .count()
    }

    /// The layout, if `header` names every feature and enough of the labels. It is an error if it
    /// does so ambiguously.
    pub fn by_name(&self, header: &Header) -> Result<Option<Layout>, String> {
        if !self.features.iter().all(|name| header.has(name)) {
            return Ok(None);
        }
        let features = self
            .features
            .iter()
            .filter_map(|name| header.find(name).transpose());
        self.with_labels(header, features.collect::<Result<_, _>>()?)
    }

    /// The layout, if unnamed features are wanted and `header` has just as many columns besides the
    /// labels.
    pub fn by_position(&self, header: &Header) -> Result<Option<Layout>, String> {
        if !self.features_are_unnamed {
            return Ok(None);
        }
        let others = self.labels.iter().chain(&self.tag);
        let others: Vec<_> = others.map(|name| folded(name)).collect();
        let name = |column| folded(header.record.cell(column));
        let is_feature = |name: String| !name.is_empty() && !others.contains(&name);
        let features: Vec<Column> = header
            .record
            .columns()
            .filter(|&column| is_feature(name(column)))
            .collect();
        // If some of x1, x2... are there but out of place, the others are probably misspelt.
        let has_misplaced_name = features
            .iter()
            .zip(&self.features)
            .any(|(&column, wanted)| header.has(wanted) && name(column) != *wanted);
        if features.len() != self.features.len() || has_misplaced_name {
            return Ok(None);
        }
        self.with_labels(header, features)
    }

    /// The layout of a file with no header, if `row` is the features and then the labels, with no
    /// text.
    pub fn without_header(&self, row: &Record) -> Option<Layout> {
        let first_label = self.features.len();
        let width = first_label + self.labels.len();
        let fits = row.len() == width
            && row
                .cells()
                .all(|cell| mark_evidence(cell) != MarkEvidence::Text);
        (fits && !self.recorded).then(|| Layout {
            header: None,
            width,
            features: row.columns().take(first_label).collect(),
            labels: row.columns().skip(first_label).map(Some).collect(),
            tag: None,
        })
    }

    fn with_labels(
        &self,
        header: &Header,
        features: Vec<Column>,
    ) -> Result<Option<Layout>, String> {
        let labels = self
            .labels
            .iter()
            .map(|name| header.find(name))
            .collect::<Result<Vec<_>, _>>()?;
        let needed = if self.recorded {
            labels.len()
        } else {
            labels.len().min(1)
        };
        if labels.iter().flatten().count() < needed {
            return Ok(None);
        }
        for (earlier, &column) in features.iter().enumerate() {
            if features[..earlier].contains(&column) || labels.contains(&Some(column)) {
                let name = quoted(header.record.cell(column));
                return Err(format!("the column {name} matches two of the wanted names"));
            }
        }
        Ok(Some(Layout {
            header: Some(header.record.clone()),
            width: header.record.len(),
            features,
            labels,
            tag: match &self.tag {
                Some(name) => header.find(name)?,
                None => None,
            },
        }))
    }

    /// Says why `record` is not the header, though no other row came nearer to being it.
    pub fn explain(&self, record: &Record, saw_windows_1252: bool) -> String {
        let features = self.features.len();
        if record.filled().all(is_number) {
            if self.recorded {
                return "there is no header: the first row must name the columns".to_owned();
            }
            let labels = self.labels.len();
            return format!(
                "with no header, each row must be {features} features and then {labels} labels"
            );
        }
        let cause = match self.missing_name(&Header::new(record)) {
            Some(name) => format!(
                "there is no column {}{}",
                quoted(name),
                suggestion(name, record.filled())
            ),
            None => format!(
                "expected columns x1 to x{features}, or exactly {features} besides the labels, above rows of numbers"
            ),
        };
        let mut names: Vec<_> = record.filled().take(LISTED_NAMES).map(quoted).collect();
        if record.filled().count() > LISTED_NAMES {
            names.push("...".to_owned());
        }
        let encoding = if saw_windows_1252 {
            "; it was read as Windows-1252, so save it as UTF-8 if that is wrong"
        } else {
            ""
        };
        format!("{cause} (the header has {}{encoding})", names.join(", "))
    }

    /// A name that `header` must have, and lacks.
    fn missing_name(&self, header: &Header) -> Option<&String> {
        let is_missing = |name: &&String| !header.has(name);
        if !self.features_are_unnamed
            && let Some(feature) = self.features.iter().find(is_missing)
        {
            return Some(feature);
        }
        let has_enough_labels = !self.recorded && self.labels.iter().any(|label| header.has(label));
        if has_enough_labels {
            None
        } else {
            self.labels.iter().find(is_missing)
        }
    }
}
