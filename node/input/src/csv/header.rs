//! Finding the header among title rows, and the wanted columns in it. The delimiter is whichever
//! makes the columns appear.

use std::collections::HashMap;

use super::{
    Features,
    number::{Clue, clue, is_number},
    record::{Record, Records},
};
use crate::{
    InputError,
    text::{composed, folded, quoted, suggestion},
};

/// The comma comes after those that go with decimal commas, so that a lone column may have them.
const DELIMITERS: [u8; 5] = [b';', b'\t', b',', b'|', b' '];

/// How far down the header may be.
const MAX_TITLE_LINES: usize = 1000;

/// How many lines above it may look like readings, as an instrument's settings do.
const MAX_NUMERIC_TITLE_LINES: usize = 50;

/// The columns that a reader is asked for.
pub(super) struct Wanted<'a> {
    pub features: Features,
    pub labels: &'a [String],
    /// A recorded file must have a header, and every label in it.
    pub recorded: bool,
}

/// Where they are.
pub(super) struct Layout {
    pub header: Option<Record>,
    /// The cells in a row.
    pub width: usize,
    pub features: Vec<usize>,
    pub labels: Vec<Option<usize>>,
}

impl Layout {
    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.features
            .iter()
            .chain(self.labels.iter().flatten())
            .copied()
    }
}

/// A row's cells by their folded names.
struct Names<'a> {
    record: &'a Record,
    columns: HashMap<String, Vec<usize>>,
}

impl<'a> Names<'a> {
    fn new(record: &'a Record) -> Self {
        let mut columns = HashMap::<_, Vec<_>>::new();
        for index in 0..record.len() {
            columns
                .entry(folded(&Self::name(record, index)))
                .or_default()
                .push(index);
        }
        Self { record, columns }
    }

    /// NumPy and gnuplot write the header as a comment.
    fn name(record: &Record, index: usize) -> String {
        let cell = record.cell(index);
        composed(
            cell.strip_prefix("# ")
                .filter(|_| index == 0)
                .unwrap_or(cell),
        )
        .replace("\"\"", "\"")
    }

    fn has(&self, name: &str) -> bool {
        self.columns.contains_key(&folded(name))
    }

    /// An exact match comes first, so that `T` and `t` can be two columns.
    fn find(&self, name: &str) -> Result<Option<usize>, String> {
        let Some(alike) = self.columns.get(&folded(name)) else {
            return Ok(None);
        };
        let exact: Vec<_> = alike
            .iter()
            .copied()
            .filter(|&at| Self::name(self.record, at) == name.trim())
            .collect();
        match (&exact[..], &alike[..]) {
            (&[only], _) | (_, &[only]) => Ok(Some(only)),
            _ => Err(format!(
                "columns {} and {} are both named {}",
                alike[0] + 1,
                alike[1] + 1,
                quoted(name)
            )),
        }
    }
}

impl Wanted<'_> {
    /// Reads up to the header, or without one up to the first row, and sets the delimiter.
    pub fn find(&self, records: &mut Records) -> Result<Layout, InputError> {
        let names = match &self.features {
            Features::Named(names) => names.iter().map(|name| composed(name)).collect(),
            Features::Count(count) => (1..=*count)
                .map(|index| format!("x{index}"))
                .collect::<Vec<_>>(),
        };
        // The likeliest header so far, for the message if none fits.
        let mut best: Option<((usize, usize), Record)> = None;
        let (mut previous, mut wrapped): (Option<Record>, Option<Record>) = (None, None);
        let mut data_lines = 0;
        // The lines of empty cells since `previous`. They are rows if the next line proves to be one.
        let mut empty: Vec<Record> = Vec::new();
        while let Some(line) = records.line()? {
            if line
                .text
                .trim_matches([' ', '\t', ',', ';', '"'])
                .is_empty()
                && wrapped.is_none()
            {
                empty.extend(records.keeps_empty.then_some(line));
                continue;
            }
            // A name in quotes may run over several lines, but a title may have a lone quote too.
            let unbalanced = line.text.matches('"').count() % 2 == 1;
            let (mut joined, mut is_data) = (None, false);
            match &mut wrapped {
                Some(start) => {
                    start.text.extend(["\n", &line.text]);
                    joined = wrapped.take_if(|start| unbalanced || line.line > start.line + 8);
                }
                None if unbalanced => wrapped = Some(line.clone()),
                None => {}
            }
            for (delimiter, record) in joined.iter().chain([&line]).flat_map(splits) {
                records.delimiter = delimiter;
                // A sentence splits at spaces too, so there it takes a row of numbers to confirm a header.
                if delimiter != b' ' {
                    let header = Names::new(&record);
                    let layout = self
                        .by_name(&header, &names)
                        .map_err(|cause| records.error(record.line, cause))?;
                    if let Some(layout) = layout {
                        return Ok(layout);
                    }
                    let found = names
                        .iter()
                        .chain(self.labels)
                        .filter(|name| header.has(name))
                        .count();
                    let score = (
                        found,
                        record.filled().filter(|cell| !is_number(cell)).count(),
                    );
                    if best.as_ref().is_none_or(|(best, _)| score > *best) {
                        best = Some((score, record.clone()));
                    }
                }
                let numbers = record.filled().filter(|cell| is_number(cell)).count();
                is_data |= 2 * numbers > record.filled().count()
                    || (numbers >= names.len().max(1) && delimiter != b' ');
                if numbers > 0
                    && let Some(layout) =
                        self.by_first_row(previous.as_ref(), &record, records, &names)?
                {
                    empty.retain_mut(|row| {
                        row.split(delimiter).is_ok() && !row.is_filled() && !row.is_blank()
                    });
                    records.ahead.extend(empty.into_iter().chain([record]));
                    return Ok(layout);
                }
            }
            data_lines += usize::from(is_data);
            if line.line >= MAX_TITLE_LINES
                || data_lines > MAX_NUMERIC_TITLE_LINES
                || (is_data && !records.ready())
            {
                break;
            }
            previous = Some(line);
            empty.clear();
        }
        Err(match best {
            Some((_, record)) => {
                records.error(record.line, self.explain(&record, &names, records.legacy()))
            }
            None => records.error(1, "there is no header and no row"),
        })
    }

    fn by_name(&self, header: &Names, names: &[String]) -> Result<Option<Layout>, String> {
        if !names.iter().all(|name| header.has(name)) {
            return Ok(None);
        }
        let features = names
            .iter()
            .filter_map(|name| header.find(name).transpose())
            .collect::<Result<_, _>>()?;
        self.with_labels(header, features)
    }

    fn with_labels(&self, header: &Names, features: Vec<usize>) -> Result<Option<Layout>, String> {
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
        let shared = |(at, column): &(usize, &usize)| {
            features[..*at].contains(column) || labels.contains(&Some(**column))
        };
        if let Some((_, &column)) = features.iter().enumerate().find(shared) {
            return Err(format!(
                "the column {} matches two of the wanted names",
                quoted(header.record.cell(column))
            ));
        }
        Ok(Some(Layout {
            header: Some(header.record.clone()),
            width: header.record.len(),
            features,
            labels,
        }))
    }

    /// Layouts that only a row of numbers can confirm: by position, with spaces between, or with no header.
    fn by_first_row(
        &self,
        previous: Option<&Record>,
        row: &Record,
        records: &Records,
        names: &[String],
    ) -> Result<Option<Layout>, InputError> {
        let Some(mut record) = previous.cloned() else {
            let (count, width) = (names.len(), names.len() + self.labels.len());
            let fits = row.len() == width && row.cells().all(|cell| clue(cell) != Clue::Text);
            let layout = || Layout {
                header: None,
                width,
                features: (0..count).collect(),
                labels: (count..width).map(Some).collect(),
            };
            return Ok((fits && !self.recorded).then(layout));
        };
        if record.split(records.delimiter).is_err()
            || record.len() != row.len()
            || record.cells().any(is_number)
        {
            return Ok(None);
        }
        let header = Names::new(&record);
        let mut layout = self.by_name(&header, names);
        if matches!((&layout, &self.features), (Ok(None), Features::Count(_))) {
            let others = self.other_columns(&record);
            // With only some of x1..xN, the rest are more likely misspelt than in order.
            let numbered = others
                .iter()
                .zip(names)
                .any(|(&at, name)| header.has(name) && folded(record.cell(at)) != *name);
            if others.len() == names.len() && !numbered {
                layout = self.with_labels(&header, others);
            }
        }
        layout.map_err(|cause| records.error(record.line, cause))
    }

    /// The named columns that are not labels.
    fn other_columns(&self, header: &Record) -> Vec<usize> {
        let labels: Vec<_> = self
            .labels
            .iter()
            .map(|label| folded(label))
            .chain([String::new()])
            .collect();
        (0..header.len())
            .filter(|&index| !labels.contains(&folded(header.cell(index))))
            .collect()
    }

    fn explain(&self, record: &Record, names: &[String], legacy: bool) -> String {
        let header = Names::new(record);
        if record.filled().all(is_number) {
            let (features, labels) = (names.len(), self.labels.len());
            return match self.recorded {
                true => "there is no header: the first row must name the columns".to_owned(),
                false => format!(
                    "with no header, each row must be {features} features and then {labels} labels"
                ),
            };
        }
        let absent = |name: &&String| !header.has(name);
        let label = self
            .labels
            .iter()
            .find(absent)
            .filter(|_| self.recorded || self.labels.iter().all(|l| absent(&l)));
        let cause = match (&self.features, names.iter().find(absent), label) {
            (Features::Named(_), Some(name), _) | (_, _, Some(name)) => {
                format!(
                    "there is no column {}{}",
                    quoted(name),
                    suggestion(name, record.filled())
                )
            }
            _ => format!(
                "expected columns x1 to x{0}, or exactly {0} besides the labels, above rows of numbers",
                names.len()
            ),
        };
        let mut columns: Vec<_> = record.filled().take(25).map(quoted).collect();
        columns.extend(record.filled().nth(25).map(|_| "...".to_owned()));
        let encoding = if legacy {
            "; it was read as Windows-1252, so save it as UTF-8 if that is wrong"
        } else {
            ""
        };
        format!("{cause} (the header has {}{encoding})", columns.join(", "))
    }
}

/// `line` as each delimiter would split it.
fn splits(line: &Record) -> impl Iterator<Item = (u8, Record)> {
    DELIMITERS.into_iter().filter_map(|delimiter| {
        let mut record = line.clone();
        record.split(delimiter).ok().map(|()| (delimiter, record))
    })
}
