//! From a broker's messages to rows, or to parts of rows.

use dedn_input::MessageDecoder;
use dedn_input::current::MAX_JSON_BYTES;
use dedn_input::text::quoted;
use dedn_model::fingerprint;
use dedn_proto::current::Stamp;
use rumqttc::Publish;

use crate::source::Delivery;

/// What there is to know of a message.
pub(super) fn read(decoder: &mut MessageDecoder, message: &Publish) -> Delivery {
    let (mut rows, mut bad) = (Vec::new(), None);
    for reading in decoder.decode(&message.topic, &message.payload) {
        match reading {
            Ok(row) => rows.push(row),
            Err(cause) => bad = Some(format!("on {}: {cause}", quoted(&message.topic))),
        }
    }
    let topic = message.topic.as_bytes();
    // One that is too large is refused unread, so its start must do to know it by.
    let payload = &message.payload[..message.payload.len().min(MAX_JSON_BYTES)];
    let tag = rows
        .first()
        .map(|row| row.tag.as_bytes())
        .filter(|tag| !tag.is_empty());
    Delivery {
        stamp: Stamp {
            content: fingerprint(&[topic, payload]),
            packet: message.pkid.into(),
            tag: tag.map_or(0, |tag| fingerprint(&[topic, tag])),
        },
        topic: fingerprint(&[topic]),
        retained: message.retain,
        resent: message.dup,
        rows,
        bad,
    }
}
