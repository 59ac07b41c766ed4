//! Making one row of several that each have some of its values.
//!
//! | Parts | Make a row |
//! |---|---|
//! | With one tag, or with none | As soon as they have all its values. A second value for a field begins the next row |
//! | Whose tags are times within the window | When the earlier has waited that long, if each is the other's nearest |
//!
//! The second waits because a part's own partner may yet come. Taking its neighbour's would put all later rows out of
//! step.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::time::Duration;

use super::{Concern, Part};
use crate::schema::{Ending, Row};
use crate::time::instant_in;

/// The most memory that waiting parts take. Beyond it the oldest become rows as they are.
const MOST_BYTES: usize = 64 << 20;

/// What one takes beside its values and its texts, in the three maps.
const OVERHEAD_BYTES: usize = 500;

/// So many of the latest rows are known by their tags, so that a part which comes again begins no other.
const REMEMBERED: usize = 64;

/// So many neighbours in time, on each side, are tried as a partner.
const TRIED: usize = 64;

struct Waiting {
    row: Row,
    /// The features, and then the labels.
    values: Vec<Option<f64>>,
    since: Duration,
    /// In microseconds, if its tag is a time.
    time: Option<i64>,
}

pub(super) struct Joiner {
    window: Duration,
    /// By a serial number, so the oldest comes first.
    waiting: BTreeMap<u64, Waiting>,
    by_tag: HashMap<String, u64>,
    by_time: BTreeSet<(i64, u64)>,
    serial: u64,
    /// The parts that have come, grown or gone since the last [`Self::take_changes`], and the last serial by then.
    changed: BTreeSet<u64>,
    recorded: u64,
    bytes: usize,
    /// The tags and the values of the latest rows.
    recent: VecDeque<(String, Vec<Option<f64>>)>,
    /// The rows that have been made early for lack of room.
    crowded_out: u64,
}

impl Waiting {
    fn part(&self) -> Part {
        Part {
            tag: self.row.tag.clone(),
            values: self.values.clone(),
        }
    }

    fn is_complete(&self) -> bool {
        self.values.iter().all(Option::is_some)
    }

    /// For each field that both have, whether its values are equal.
    fn agreements(&self, other: &Self) -> impl Iterator<Item = bool> {
        self.values
            .iter()
            .zip(&other.values)
            .filter_map(|(a, b)| Some((*a)? == (*b)?))
    }

    fn absorb(&mut self, other: Self) {
        for (value, more) in self.values.iter_mut().zip(other.values) {
            *value = value.or(more);
        }
        if other.row.ending != Ending::Whole {
            self.row.ending = other.row.ending;
        }
        // Parts on different topics are of no one topic.
        self.row
            .notes
            .device
            .take_if(|device| Some(&*device) != other.row.notes.device.as_ref());
    }

    fn bytes(&self) -> usize {
        let device = self
            .row
            .notes
            .device
            .as_ref()
            .map_or(0, |(name, value)| name.len() + value.len());
        OVERHEAD_BYTES + 2 * self.row.tag.len() + device + 2 * size_of_val(&*self.values)
    }
}

impl Joiner {
    pub fn new(seconds: f64) -> Self {
        Self {
            window: Duration::try_from_secs_f64(seconds).unwrap_or_default(),
            waiting: BTreeMap::new(),
            by_tag: HashMap::new(),
            by_time: BTreeSet::new(),
            serial: 0,
            changed: BTreeSet::new(),
            recorded: 0,
            bytes: 0,
            recent: VecDeque::new(),
            crowded_out: 0,
        }
    }

    pub fn push(&mut self, mut row: Row, now: Option<Duration>, ready: &mut VecDeque<Row>) {
        if let Some(now) = now {
            self.expire(now, ready);
        }
        let values = Vec::from_iter(row.values());
        let repeats = |(tag, known): &(String, Vec<Option<f64>>)| {
            *tag == row.tag
                && values
                    .iter()
                    .zip(known)
                    .all(|(value, known)| value.is_none() || value == known)
        };
        // A part that says only that its reading is missing joins those with its tag, so that their row counts once.
        let is_empty = values.iter().all(Option::is_none);
        if row.ending == Ending::Cut || (is_empty && row.tag.is_empty()) {
            row.features = None;
            return ready.push_back(row);
        } else if self.recent.iter().any(repeats) {
            return;
        }
        (row.notes.offered, row.notes.partial) = Default::default();
        let time = instant_in(&row.tag)
            .filter(|_| !is_empty)
            .map(|seconds| (seconds * 1e6) as i64);
        let mut part = Waiting {
            row,
            values,
            since: now.unwrap_or_default(),
            time,
        };
        // A bridge may send a device's whole state whenever one field changes. The last of such a burst is the row.
        let may_be_stale = part.is_complete() && part.row.tag.is_empty() && now.is_some();

        if let Some(&serial) = self.by_tag.get(&part.row.tag) {
            let held = &self.waiting[&serial];
            let is_burst = may_be_stale
                && held.is_complete()
                && held.agreements(&part).any(|is_equal| is_equal);
            let fits = held
                .agreements(&part)
                .all(|is_equal| is_equal && !part.row.tag.is_empty());
            if !is_burst && !fits {
                self.release(serial, ready);
            } else if let Some(mut held) = self.remove(serial) {
                if is_burst {
                    (held.row, held.values) = (part.row, part.values);
                } else {
                    held.absorb(part);
                }
                part = held;
                return self.hold_or_give(serial, part, may_be_stale, ready);
            }
        }
        self.serial += 1;
        self.hold_or_give(self.serial, part, may_be_stale, ready);
    }

    fn hold_or_give(
        &mut self,
        serial: u64,
        part: Waiting,
        may_be_stale: bool,
        ready: &mut VecDeque<Row>,
    ) {
        if part.is_complete() && !may_be_stale {
            return self.give(part, ready);
        }
        self.bytes += part.bytes();
        self.by_tag.insert(part.row.tag.clone(), serial);
        self.by_time.extend(part.time.map(|time| (time, serial)));
        self.waiting.insert(serial, part);
        self.changed.insert(serial);
        while self.bytes > MOST_BYTES
            && let Some(&oldest) = self.waiting.keys().next()
        {
            self.crowded_out += u64::from(!self.release(oldest, ready));
        }
    }

    fn remove(&mut self, serial: u64) -> Option<Waiting> {
        let part = self.waiting.remove(&serial)?;
        match serial <= self.recorded {
            true => self.changed.insert(serial),
            false => self.changed.remove(&serial),
        };
        self.bytes -= part.bytes();
        self.by_tag.remove(&part.row.tag);
        if let Some(time) = part.time {
            self.by_time.remove(&(time, serial));
        }
        Some(part)
    }

    fn give(
        &mut self,
        Waiting {
            mut row, values, ..
        }: Waiting,
        ready: &mut VecDeque<Row>,
    ) {
        row.set_values(values.clone());
        if !row.tag.is_empty() {
            self.recent.push_front((row.tag.clone(), values));
            self.recent.truncate(REMEMBERED);
        }
        ready.push_back(row);
    }

    /// Makes a row of a part and its partners in time, and returns whether that is complete.
    fn release(&mut self, serial: u64, ready: &mut VecDeque<Row>) -> bool {
        let Some(mut part) = self.remove(serial) else {
            return false;
        };
        while let Some((distance, partner)) = self.nearest_to(&part)
            && !self.is_nearer_to_another(partner, distance, &part)
            && let Some(partner) = self.remove(partner)
        {
            part.absorb(partner);
        }
        let is_complete = part.is_complete();
        self.give(part, ready);
        is_complete
    }

    /// The parts within the window of `part` that have none of its fields, each after its distance.
    fn partners_of(&self, part: &Waiting) -> impl Iterator<Item = (u64, u64)> {
        let time = part.time.unwrap_or_default();
        let (earlier, later) = (
            self.by_time.range(..(time, 0)).rev(),
            self.by_time.range((time, 0)..),
        );
        let near = earlier
            .take(TRIED)
            .chain(later.take(TRIED))
            .map(move |&(other, serial)| (other.abs_diff(time), serial));
        near.filter(move |&(distance, serial)| {
            part.time.is_some()
                && u128::from(distance) <= self.window.as_micros()
                && self.waiting[&serial].agreements(part).next().is_none()
        })
    }

    fn nearest_to(&self, part: &Waiting) -> Option<(u64, u64)> {
        self.partners_of(part).min()
    }

    /// Whether a `partner` at this `distance` from `part` is nearer to another part with some of the same fields.
    fn is_nearer_to_another(&self, partner: u64, distance: u64, part: &Waiting) -> bool {
        let mut others = self.partners_of(&self.waiting[&partner]);
        others.any(|(nearer, other)| {
            nearer < distance && self.waiting[&other].agreements(part).next().is_some()
        })
    }

    pub fn parts(&self) -> impl Iterator<Item = (u64, Part)> {
        self.waiting
            .iter()
            .map(|(&serial, waiting)| (serial, waiting.part()))
    }

    pub fn take_changes(&mut self) -> Vec<(u64, Option<Part>)> {
        self.recorded = self.serial;
        let changed = std::mem::take(&mut self.changed).into_iter();
        changed
            .map(|serial| (serial, self.waiting.get(&serial).map(Waiting::part)))
            .collect()
    }

    pub fn deadline(&self) -> Option<Duration> {
        Some(self.waiting.values().next()?.since + self.window)
    }

    pub fn expire(&mut self, now: Duration, ready: &mut VecDeque<Row>) {
        while self.deadline().is_some_and(|deadline| deadline <= now)
            && let Some(&oldest) = self.waiting.keys().next()
        {
            self.release(oldest, ready);
        }
    }

    pub fn doubt(&self) -> Option<(Concern, String)> {
        let (rows, limit) = (self.crowded_out, MOST_BYTES >> 20);
        (rows > 0).then(|| (Concern::Crowding, format!("{rows} rows lack values because the parts that wait for `join` have filled its {limit} MiB. Sort the rows by their time, or shorten `join`")))
    }
}
