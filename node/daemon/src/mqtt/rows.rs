//! From a broker's messages to rows.

use dedn_input::current::{JsonDecoder, MAX_JSON_BYTES};
use dedn_input::text::quoted;
use dedn_model::fingerprint;
use dedn_proto::current::{Row, Stamp};
use dedn_protocol::Name;
use rumqttc::Publish;

use super::Subscription;
use crate::source::Delivery;

pub(super) struct RowMaker {
    decoder: JsonDecoder,
    kinds: Vec<Name>,
}

impl RowMaker {
    pub fn new(subscription: &Subscription) -> Self {
        Self {
            decoder: JsonDecoder::new(subscription.schema.clone()),
            kinds: subscription.kinds.clone(),
        }
    }

    /// What there is to know of each message, and the rows of those that are not bad.
    pub fn read(&self, messages: &[Publish]) -> (Vec<Delivery>, Vec<Row>) {
        let (mut deliveries, mut rows) = (Vec::new(), Vec::new());
        // An empty payload is how a publisher removes a retained message.
        for message in messages
            .iter()
            .filter(|message| !message.payload.is_empty())
        {
            let topic = message.topic.as_bytes();
            // One that is too large is refused unread, so its start must do to know it by.
            let payload = &message.payload[..message.payload.len().min(MAX_JSON_BYTES)];
            let mut delivery = Delivery {
                stamp: Stamp {
                    content: fingerprint(&[topic, payload]),
                    packet: message.pkid.into(),
                    tag: 0,
                },
                topic: fingerprint(&[topic]),
                retained: message.retain,
                resent: message.dup,
                bad: None,
            };
            match self.decoder.decode(&message.payload) {
                Ok(row) => {
                    if !row.tag.is_empty() {
                        delivery.stamp.tag = fingerprint(&[topic, row.tag.as_bytes()]);
                    }
                    rows.push(self.for_streams(row));
                }
                Err(cause) => {
                    delivery.bad = Some(format!("on {}: {cause}", quoted(&message.topic)));
                }
            }
            deliveries.push(delivery);
        }
        (deliveries, rows)
    }

    /// A row that lacks a feature gets no label, so that each stream counts it as skipped.
    fn for_streams(&self, row: dedn_input::Row) -> Row {
        let Some(features) = row.features else {
            return Row::default();
        };
        let labels = self.kinds.iter().zip(row.labels);
        let labels = labels.filter_map(|(kind, label)| Some((kind.to_string(), label?)));
        Row {
            features,
            labels: labels.collect(),
            tag: row.tag,
        }
    }
}
