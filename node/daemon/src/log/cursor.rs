//! Reading a learner's log.

use std::io;

use dedn_model::Terms;
use dedn_proto::current::{Sample, Samples, SubscribeRequest};
use prost::Message;

use super::{Extent, FORMAT, LogRecord};
use crate::segments::{Reader, Segment, Segments};

/// A reply is closed at this size, which any gRPC client accepts with one more sample.
const FULL_REPLY_BYTES: usize = 256 << 10;

/// Why a reader's offset is none of this log's.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct OutOfRange(String);

/// One reader's place in a log.
pub struct Cursor {
    segments: Segments,
    id: u64,
    terms: Terms,
    /// The features' names, until the first reply has been made.
    names: Option<Vec<String>>,
    /// The offset of the last sample that has been given, or given up.
    after: u64,
    /// Those given up, of which the reader has yet to hear.
    missed: u64,
    /// The offset that reading stops at.
    end: u64,
    /// The file that is being read, and the place in it between reads.
    place: Option<(Segment, u64)>,
    /// That file, during a read. A reader that stalls holds none open.
    file: Option<Reader>,
    /// A record with samples that are still to be given.
    record: Option<LogRecord>,
}

impl Cursor {
    pub(crate) fn new(
        segments: Segments,
        extent: Extent,
        terms: Terms,
        request: &SubscribeRequest,
    ) -> Result<Self, OutOfRange> {
        let (end, too_old) = (extent.end, extent.end.saturating_sub(extent.keep));
        let after = request.after.unwrap_or(too_old);
        if ![0, extent.id].contains(&request.log) {
            let cause = "the learner has begun another model, whose offsets start again from 1";
            return Err(OutOfRange(cause.into()));
        } else if after > end {
            return Err(OutOfRange(format!(
                "there is no sample {after}: the learner's model has had {end}"
            )));
        }
        Ok(Self {
            segments,
            id: extent.id,
            names: Some(terms.feature_names()),
            terms,
            after: after.max(too_old),
            missed: too_old.saturating_sub(after),
            end,
            place: None,
            file: None,
            record: None,
        })
    }

    /// Whether [`Self::read`] has anything more to give.
    pub fn has_more(&self) -> bool {
        self.names.is_some() || self.after < self.end
    }

    /// The log has grown to `end`.
    pub(crate) fn extend_to(&mut self, end: u64) {
        self.end = end;
    }

    /// The next samples. They are on disk, so no crash can give their offsets to others.
    pub fn read(&mut self) -> io::Result<Samples> {
        if let Some((segment, position)) = &self.place {
            self.file = open_if_kept(segment, *position)?;
        }
        let samples = self.read_open();
        if let (Some(file), Some((_, position))) = (self.file.take(), &mut self.place) {
            *position = file.position;
        }
        samples
    }

    fn read_open(&mut self) -> io::Result<Samples> {
        let (mut samples, mut bytes) = (Vec::new(), 0);
        while self.after < self.end && bytes < FULL_REPLY_BYTES {
            let record = self.next_record()?;
            let start = record.as_ref().map_or(self.end, |record| record.after);
            self.record = record;
            if start <= self.after {
                bytes += self.take_samples(&mut samples, FULL_REPLY_BYTES - bytes);
            } else if samples.is_empty() {
                self.missed += start.min(self.end) - self.after;
                self.after = start.min(self.end);
            } else {
                break;
            }
        }
        if let (Some(file), false) = (&self.file, samples.is_empty()) {
            file.sync()?;
        }
        Ok(Samples {
            log: self.id,
            missed: std::mem::take(&mut self.missed),
            samples,
            features: self.names.take().unwrap_or_default(),
        })
    }

    /// Adds the next samples of the current record, about `room` bytes at most, and returns their size.
    fn take_samples(&mut self, samples: &mut Vec<Sample>, room: usize) -> usize {
        let Some(record) = &self.record else {
            return 0;
        };
        let Some(rows) = record.message.rows() else {
            return 0;
        };
        // The samples that were learnt are the batch's last ones.
        let first = rows.len() - (record.end() - self.after) as usize;
        let (mut bytes, mut buffer) = (0, Vec::new());
        for place in first..rows.len() {
            if self.after == self.end || bytes >= room {
                break;
            }
            self.after += 1;
            let row = rows.get(place, &mut buffer);
            let sample = Sample {
                offset: self.after,
                source: record.message.source().to_string(),
                tag: row.tag.into(),
                features: row.features.into(),
                label: row.label,
            };
            bytes += sample.encoded_len();
            samples.push(sample);
        }
        bytes
    }

    /// The first record with a sample that is still to be given.
    fn next_record(&mut self) -> io::Result<Option<LogRecord>> {
        let mut candidate = self.record.take();
        loop {
            if candidate
                .as_ref()
                .is_some_and(|record| record.learnt > 0 && record.end() > self.after)
            {
                return Ok(candidate);
            }
            candidate = match &mut self.file {
                Some(file) => LogRecord::read(file, &self.terms)?,
                None => None,
            };
            if candidate.is_none() && !self.open_next_file()? {
                return Ok(None);
            }
        }
    }

    /// Goes on to the file that has the next sample, or else to the first after it. Returns whether
    /// there is one.
    fn open_next_file(&mut self) -> io::Result<bool> {
        // Numbers alone begin again once no file is kept.
        let current = self
            .place
            .as_ref()
            .map(|(file, _)| (file.start, file.number));
        let mut later = self.segments.list()?;
        later.retain(|segment| Some((segment.start, segment.number)) > current);
        let begun = later.partition_point(|segment| segment.start <= self.after);
        for segment in &later[begun.saturating_sub(1)..] {
            let Some(next) = open_if_kept(segment, 0)? else {
                continue;
            };
            self.place = Some((segment.clone(), next.position));
            if let Some(finished) = self.file.replace(next) {
                finished.sync()?;
            }
            return Ok(true);
        }
        Ok(false)
    }
}

/// Gives `None` for a file that has just become too old to keep.
fn open_if_kept(segment: &Segment, position: u64) -> io::Result<Option<Reader>> {
    match Reader::open(&segment.path, FORMAT, position) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        reader => reader.map(Some),
    }
}
