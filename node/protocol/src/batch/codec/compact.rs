//! The compact form that parcels and acknowledgements have in a session.
//!
//! Most of a message repeats the last one of its stream. Each end of a session therefore remembers that one, in a
//! numbered **slot**. The sender leaves the names out and XORs the numbers with those in the slot, and protobuf then
//! omits the zeros and shortens the rest. The receiver XORs them again.

use std::collections::BTreeMap;

use dedn_proto::current::{Acknowledgement, NumberRange, Parcel};

use super::packing;
use crate::name::Name;
use crate::violation::{Violation, require};

/// These two bound what a neighbour can make a node remember. Further streams and learners are sent in full.
const MAX_SLOTS: usize = 4096;
const REMEMBERED_ASSIGNMENTS: usize = 16;

/// A source, a type, a tree and, for an acknowledgement, an account.
type Key = (String, String, u64, u64);

/// A message that can be told by its difference from an earlier one.
pub(crate) trait Compact: Sized {
    fn key(&self) -> Key;
    /// Its source and its type, and its slot.
    fn address(&mut self) -> (&mut String, &mut String, &mut u32);
    /// A copy of as much as [`Self::xor`] reads.
    fn outline(&self) -> Self;
    /// Doing this twice changes nothing.
    fn xor(&mut self, earlier: &Self);
}

/// The last message of each slot, at one end of one direction of a session.
#[derive(Default)]
pub(crate) struct Slots<M> {
    last: Vec<M>,
    /// Only the sender needs to find a slot by its stream.
    places: BTreeMap<Key, usize>,
}

impl<M: Compact> Slots<M> {
    pub fn shorten(&mut self, message: &mut M) {
        let (key, outline) = (message.key(), message.outline());
        if let Some(&place) = self.places.get(&key) {
            message.xor(&std::mem::replace(&mut self.last[place], outline));
            let (source, kind, slot) = message.address();
            (*source, *kind, *slot) = (String::new(), String::new(), place as u32 + 1);
        } else if self.last.len() < MAX_SLOTS {
            self.places.insert(key, self.last.len());
            self.last.push(outline);
            *message.address().2 = self.last.len() as u32;
        }
    }

    pub fn restore(&mut self, message: &mut M) -> Result<(), Violation> {
        let Some(place) = (std::mem::take(message.address().2) as usize).checked_sub(1) else {
            return Ok(());
        };
        if let Some(last) = self.last.get_mut(place) {
            message.xor(last);
            let ((source, kind, _), (last_source, last_kind, _)) =
                (message.address(), last.address());
            (*source, *kind) = (std::mem::take(last_source), std::mem::take(last_kind));
            *last = message.outline();
            return Ok(());
        }
        require(
            place == self.last.len() && place < MAX_SLOTS,
            "an unknown slot",
        )?;
        let (source, kind, _) = message.address();
        Name::check(source).and(Name::check(kind))?;
        self.last.push(message.outline());
        Ok(())
    }
}

/// The numbers that this is used on are not negative, so it never gives the -0 that protobuf would omit.
fn xor_f32(value: &mut f32, earlier: f32) {
    *value = f32::from_bits(value.to_bits() ^ earlier.abs().to_bits());
}

fn xor_starts(ranges: &mut [NumberRange], floor: u64) {
    ranges.iter_mut().for_each(|range| range.start ^= floor);
}

impl Compact for Parcel {
    fn key(&self) -> Key {
        (self.source.clone(), self.r#type.clone(), self.tree, 0)
    }

    fn address(&mut self) -> (&mut String, &mut String, &mut u32) {
        (&mut self.source, &mut self.r#type, &mut self.slot)
    }

    fn outline(&self) -> Self {
        let assignments = self.assignments.iter().take(REMEMBERED_ASSIGNMENTS);
        Self {
            source: self.source.clone(),
            r#type: self.r#type.clone(),
            assignments: assignments.cloned().collect(),
            gaps: Vec::new(),
            rows: Default::default(),
            tags: Vec::new(),
            packed: Vec::new(),
            piece: None,
            ..*self
        }
    }

    fn xor(&mut self, earlier: &Self) {
        self.series ^= earlier.series;
        self.tree ^= earlier.tree;
        self.truth ^= earlier.truth;
        self.sums_from ^= earlier.sums_from;
        self.first ^= earlier.first;
        self.hops ^= earlier.hops;
        self.noise_variance =
            f64::from_bits(self.noise_variance.to_bits() ^ earlier.noise_variance.abs().to_bits());
        for (assignment, before) in self.assignments.iter_mut().zip(&earlier.assignments) {
            assignment.account ^= before.account;
            assignment.withheld ^= before.withheld;
            xor_f32(&mut assignment.pace, before.pace);
            xor_starts(assignment.settles.as_mut_slice(), earlier.first);
            if let Some(question) = &mut assignment.question {
                question.serial ^= before.question.map_or(0, |before| before.serial);
                question.floor ^= before.question.map_or(earlier.first, |before| before.floor);
            }
        }
    }
}

impl Compact for Acknowledgement {
    fn key(&self) -> Key {
        (
            self.source.clone(),
            self.r#type.clone(),
            self.tree,
            self.account,
        )
    }

    fn address(&mut self) -> (&mut String, &mut String, &mut u32) {
        (&mut self.source, &mut self.r#type, &mut self.slot)
    }

    fn outline(&self) -> Self {
        Self {
            source: self.source.clone(),
            r#type: self.r#type.clone(),
            received: Vec::new(),
            unsaved: Vec::new(),
            ..*self
        }
    }

    fn xor(&mut self, earlier: &Self) {
        self.series ^= earlier.series;
        self.tree ^= earlier.tree;
        self.account ^= earlier.account;
        self.serial ^= earlier.serial;
        self.traits ^= earlier.traits;
        self.floor ^= earlier.floor;
        self.hops ^= earlier.hops;
        xor_f32(&mut self.spare, earlier.spare);
        xor_f32(&mut self.capacity, earlier.capacity);
        xor_starts(&mut self.received, earlier.floor);
        xor_starts(&mut self.unsaved, earlier.floor);
        if let (Some(wish), Some(before)) = (&mut self.wish, earlier.wish) {
            wish.covered ^= before.covered;
            wish.summarised_to ^= before.summarised_to;
        }
    }
}

/// Packs a parcel's rows of `width` numbers, if that makes them shorter.
pub(crate) fn pack_rows(parcel: &mut Parcel, width: usize) {
    let plain = parcel.rows.len() + parcel.tags.iter().map(|tag| tag.len() + 2).sum::<usize>();
    if let Some(packed) =
        packing::pack(&parcel.rows, &parcel.tags, width).filter(|packed| packed.len() < plain)
    {
        (parcel.packed, parcel.rows, parcel.tags) = (packed, Default::default(), Vec::new());
    }
}

/// The inverse of [`pack_rows`]. `room` is the memory that the rest of the frame's rows may take.
pub(crate) fn unpack_rows(
    parcel: &mut Parcel,
    width: usize,
    room: &mut usize,
) -> Result<(), Violation> {
    if !parcel.packed.is_empty() {
        let unpacked = packing::unpack(&std::mem::take(&mut parcel.packed), width, room);
        let (numbers, tags) = unpacked.map_err(|_| Violation("rows that cannot be unpacked"))?;
        (parcel.rows, parcel.tags) = (numbers.into(), tags);
    }
    Ok(())
}
