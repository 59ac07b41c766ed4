//! A message from a broker or a pipe as rows. It may be an object, an array, or a plain value that its topic names.

use crate::jq::Filter;
use crate::json::{JsonDecoder, as_text, explain, members_of, without_bare_words};
use crate::schema::{Row, Schema};
use crate::text::quoted;

/// Reads each message of one feed.
#[doc(hidden)]
pub struct MessageDecoder {
    json: JsonDecoder,
    filter: Option<Filter>,
}

/// A row, or why a part of a message holds none.
type Reading = Result<Row, String>;

impl MessageDecoder {
    /// A decoder of the fields in `schema`.
    pub fn new(schema: Schema) -> Self {
        Self {
            filter: schema.jq.clone().map(Filter::new),
            json: JsonDecoder::new(schema),
        }
    }

    /// What a message holds, in order. The `topic` is empty where there is none. With a filter, it may take long.
    pub fn decode(&mut self, topic: &str, bytes: &[u8]) -> Vec<Reading> {
        as_text(bytes).map_or_else(
            |cause| vec![Err(cause)],
            |text| self.decode_text(topic, text),
        )
    }

    /// The same for text of any size.
    pub(crate) fn decode_text(&mut self, topic: &str, text: &str) -> Vec<Reading> {
        let text = text.trim();
        let mut readings = Vec::new();
        let Some(filter) = &mut self.filter else {
            self.add(topic, text, &mut readings);
            return readings;
        };
        let json = if text.starts_with(['{', '[']) {
            without_bare_words(text)
        } else {
            text.into()
        };
        match filter.run(topic, &json) {
            Ok(outputs) => outputs
                .iter()
                .for_each(|output| self.add(topic, output, &mut readings)),
            Err(cause) => readings.push(Err(cause)),
        }
        readings
    }

    fn add(&self, topic: &str, text: &str, readings: &mut Vec<Reading>) {
        if is_line_protocol(text) {
            return readings.push(Err(format!("{} is Influx line protocol, which is not read: have JSON sent, or take it apart with `jq`", quoted(text))));
        } else if !text.starts_with(['{', '[']) && !topic.is_empty() {
            return readings.push(self.json.row_of("", &[(topic.into(), text)]));
        }
        let text = without_bare_words(text);
        let members = match members_of(&text) {
            Ok(members) => members,
            Err(error) => return readings.push(Err(explain(&text, &error))),
        };
        if !text.starts_with('[')
            || !members
                .iter()
                .all(|(_, element)| element.starts_with(['{', '[']))
        {
            return readings.push(self.json.row_of(topic, &members));
        }
        for (number, (_, element)) in (1..).zip(members) {
            let fields = members_of(element).map_err(|error| explain(element, &error));
            let row = fields.and_then(|fields| self.json.row_of(topic, &fields));
            readings
                .push(row.map_err(|cause| format!("in element {number} of the array, {cause}")));
        }
    }
}

/// Whether `text` starts as `measurement,tag=value field=value,field=value 1700000000` does.
pub(crate) fn is_line_protocol(text: &str) -> bool {
    let is_assignment = |part: &str| {
        part.split_once('=')
            .is_some_and(|(name, value)| !name.is_empty() && !value.is_empty())
    };
    let mut words = text.split([' ', '\n']);
    text.starts_with(char::is_alphabetic)
        && words
            .nth(1)
            .is_some_and(|fields| fields.split(',').all(is_assignment))
}
