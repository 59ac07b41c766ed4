//! From what a source reads to its rows: joining parts, and watching for what would spoil a model in silence.

mod devices;
mod join;
mod watch;

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use dedn_model::MAX_MAGNITUDE;

use crate::schema::{Row, Schema, check_tag};
pub(crate) use devices::TOPIC;
use join::Joiner;
use watch::Watch;

/// What has come of a row that waits for `join`.
#[doc(hidden)]
pub struct Part {
    /// Empty if it has none.
    pub tag: String,
    /// The features, and then the labels.
    pub values: Vec<Option<f64>>,
}

impl Part {
    /// The message that would bring all of it at once. It has no values unless the part fits `schema`.
    pub fn into_row(self, schema: &Schema) -> Row {
        let mut row = Row::void(0, schema);
        let is_sound = self
            .values
            .iter()
            .flatten()
            .all(|value| value.abs() <= MAX_MAGNITUDE);
        if is_sound
            && self.values.len() == schema.value_names().len()
            && check_tag(&self.tag).is_ok()
        {
            row.set_values(self.values);
            (row.tag, row.notes.is_message) = (self.tag, true);
        }
        row
    }
}

/// What a doubt is about. Its words and figures change as rows come.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Concern {
    Selection,
    Absence,
    Splitting,
    Bursts,
    Staleness,
    Devices,
    Crowding,
}

/// Takes the rows of a file, a pipe or a broker in order, and gives those that a source is to have.
#[doc(hidden)]
pub struct Assembler {
    joiner: Option<Joiner>,
    watch: Watch,
    ready: VecDeque<Row>,
    /// Those that [`Self::new_doubts`] has given.
    raised: BTreeSet<Concern>,
}

impl Assembler {
    /// For rows that were read by `schema`.
    pub fn new(schema: &Schema) -> Self {
        Self {
            joiner: schema.join.map(Joiner::new),
            watch: Watch::new(schema),
            ready: VecDeque::new(),
            raised: BTreeSet::new(),
        }
    }

    /// Takes a row that has come at `now`. Those of a file have no time.
    pub fn push(&mut self, row: Row, now: Option<Duration>) {
        if !self.watch.note_part(&row) {
            return;
        }
        match &mut self.joiner {
            Some(joiner) => joiner.push(row, now, &mut self.ready),
            None => self.ready.push_back(row),
        }
    }

    /// When parts that wait are next to be given up on.
    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.joiner.as_ref()?.deadline()
    }

    /// Makes rows of the parts whose time is over at `now`.
    pub fn expire(&mut self, now: Duration) {
        if let Some(joiner) = &mut self.joiner {
            joiner.expire(now, &mut self.ready);
        }
    }

    /// The parts that wait, each by a serial number. The oldest comes first.
    pub fn parts(&self) -> impl Iterator<Item = (u64, Part)> {
        self.joiner.iter().flat_map(Joiner::parts)
    }

    /// How [`Self::parts`] has changed since the last call. `None` stands for one that waits no longer.
    pub fn take_changes(&mut self) -> Vec<(u64, Option<Part>)> {
        self.joiner
            .as_mut()
            .map(Joiner::take_changes)
            .unwrap_or_default()
    }

    /// The next row. It may lack some values.
    pub fn pop(&mut self) -> Option<Row> {
        self.ready
            .pop_front()
            .inspect(|row| self.watch.note_row(row))
    }

    /// A sentence for each thing that is wrong with the rows so far.
    pub fn doubts(&mut self) -> Vec<String> {
        self.concerns().into_iter().map(|(_, text)| text).collect()
    }

    /// Those of them whose kind this has not given before.
    pub fn new_doubts(&mut self) -> Vec<String> {
        let mut doubts = self.concerns();
        doubts.retain(|&(concern, _)| self.raised.insert(concern));
        doubts.into_iter().map(|(_, text)| text).collect()
    }

    fn concerns(&mut self) -> Vec<(Concern, String)> {
        let mut doubts = self.watch.doubts();
        doubts.extend(self.joiner.as_ref().and_then(Joiner::doubt));
        doubts
    }
}
