//! One record of a learner's log, and its form on disk.

use std::io;

use dedn_model::Terms;
use dedn_proto::current as proto;
use dedn_protocol::StreamMessage;
use dedn_protocol::codec::{self, Encoded};

use crate::segments::Reader;

/// A message, as the model was given it.
pub(crate) struct LogRecord {
    /// The offset of the last sample before it.
    pub after: u64,
    /// How many samples at the message's end were new to the model.
    pub learnt: u64,
    /// Seconds since 1970.
    pub time: f64,
    /// It is the first since the daemon started.
    pub restarted: bool,
    pub message: StreamMessage,
}

impl LogRecord {
    /// The offset of its last sample.
    pub fn end(&self) -> u64 {
        self.after + self.learnt
    }

    pub(super) fn encode(self) -> proto::Lesson {
        let (batch, parcel) = match codec::encode(self.message) {
            Encoded::Batch(batch) => (Some(batch), None),
            Encoded::Parcel(parcel) => (None, Some(parcel)),
        };
        proto::Lesson {
            after: self.after,
            learnt: self.learnt as u32,
            time: self.time,
            restarted: self.restarted,
            batch,
            parcel,
        }
    }

    /// The next record of a file that is whole and sound.
    pub(super) fn read(file: &mut Reader, terms: &Terms) -> io::Result<Option<Self>> {
        while let Some(stored) = file.next()? {
            if let Some(record) = Self::decode(stored, terms) {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    fn decode(stored: proto::Lesson, terms: &Terms) -> Option<Self> {
        let message = (stored.batch.map(Encoded::Batch)).or(stored.parcel.map(Encoded::Parcel));
        let record = Self {
            after: stored.after,
            learnt: stored.learnt.into(),
            time: stored.time,
            restarted: stored.restarted,
            message: codec::decode(message?, terms).ok()?,
        };
        let is_sound = record.after < u64::MAX / 2
            && record.learnt <= record.message.samples()
            && record.time.is_finite();
        is_sound.then_some(record)
    }
}
