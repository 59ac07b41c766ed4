//! A JSON object as a row: an MQTT message, or a line of JSON Lines.

use std::{borrow::Cow, collections::HashMap, fmt};

use dedn_protocol::MAX_TAG_BYTES;
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::assembly::TOPIC;
use crate::column::ColumnConfig;
use crate::csv::read_plain_cell;
use crate::schema::{Row, Schema, check_tag, place_among};
use crate::selection::names_device;
use crate::text::{folded, quoted};

/// The largest message. It holds the most features several times over.
pub const MAX_JSON_BYTES: usize = 1 << 20;

/// The fields that are listed of a message that lacks a wanted one, and how deep they may lie. That is enough to see
/// the mistake by.
const LISTED_FIELDS: usize = 16;
const LISTED_DEPTH: usize = 3;

/// Finds the wanted fields by name: exactly, or else in any letter case and spacing. A name with
/// dots, such as `payload.temperature` or `values.0`, also finds a field of a nested object, or a place in an array.
pub struct JsonDecoder {
    schema: Schema,
    /// For each feature, and then for each label.
    configs: Vec<ColumnConfig>,
    /// Those of the features and the labels, of `where`, of `pivot`, and of the tag, in this order.
    names: Vec<String>,
    /// The places in `names` of each name, and of each folded name.
    exact: HashMap<String, Vec<usize>>,
    alike: HashMap<String, Vec<usize>>,
    /// The folded starts of the names with dots, each up to and with a dot.
    parents: Vec<String>,
}

/// The value of each wanted field, and whether its name was exact.
type Found<'a> = Vec<Option<(&'a str, bool)>>;

impl JsonDecoder {
    /// A decoder of the fields in `schema`.
    pub fn new(schema: Schema) -> Self {
        let mut names = schema.value_names();
        let of_pivot = schema
            .pivot
            .iter()
            .flat_map(|pivot| [&pivot.name, &pivot.value]);
        names.extend(
            schema
                .r#where
                .keys()
                .chain(of_pivot)
                .chain(&schema.tag)
                .cloned(),
        );
        let (mut exact, mut alike) = (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
        let mut parents = Vec::new();
        for (place, name) in names.iter().enumerate() {
            exact.entry(name.clone()).or_default().push(place);
            let name = folded(name);
            parents.extend(name.match_indices('.').map(|(at, _)| name[..=at].into()));
            alike.entry(name).or_default().push(place);
        }
        Self {
            configs: schema.column_configs(),
            schema,
            names,
            exact,
            alike,
            parents,
        }
    }

    /// The row in `bytes`, which hold one object, or why they hold none.
    pub fn decode(&self, bytes: &[u8]) -> Result<Row, String> {
        let text = without_bare_words(as_text(bytes)?);
        self.row_of(
            "",
            &fields_of(&text).map_err(|error| explain(&text, &error))?,
        )
    }

    /// The row in the `fields` of a message, whose `topic` may be empty.
    pub(crate) fn row_of(&self, topic: &str, fields: &[Field<'_>]) -> Result<Row, String> {
        let mut found = vec![None; self.names.len()];
        self.search("", fields, &mut found)?;
        // A field of one topic's messages can be named after that topic.
        if !self.parents.is_empty()
            && !topic.is_empty()
            && self.parents.contains(&(folded(topic) + "."))
        {
            self.search(&format!("{topic}."), fields, &mut found)?;
        }
        let mut found = Vec::from_iter(found.into_iter().map(|field| field.map(|(json, _)| json)));
        let mut others = found.split_off(self.configs.len()).into_iter();

        let mut row = Row::void(0, &self.schema);
        row.notes.is_message = true;
        for ((name, condition), json) in self.schema.r#where.iter().zip(&mut others) {
            let text = json.map(text_of);
            if !text.as_ref().is_some_and(|text| condition.holds_for(text)) {
                row.unselect(name, text.as_deref());
                return Ok(row);
            }
        }
        if self.schema.pivot.is_some()
            && let (Some(name), value) = (
                others.next().flatten().map(text_of),
                others.next().flatten(),
            )
        {
            if let Some(place) = place_among(&self.names[..found.len()], &name) {
                found[place] = value;
            }
            row.notes.offered.push(name.into());
        } else if found.contains(&None) {
            list_fields("", fields, LISTED_DEPTH, &mut row.notes.offered);
        }
        if found.iter().all(Option::is_none) {
            return self.without_wanted_field(row);
        }
        // A number keeps its digits, which a double would not.
        row.tag = others
            .next()
            .flatten()
            .filter(|&json| json != "null")
            .map(text_of)
            .unwrap_or_default()
            .into();
        check_tag(&row.tag)?;
        row.notes.device = self.device(topic, fields);
        row.set_values(self.values(&found)?);
        Ok(row)
    }

    /// Where rows come in parts, a feed may well have other readings among them.
    fn without_wanted_field(&self, mut row: Row) -> Result<Row, String> {
        if self.schema.join.is_some() {
            row.notes.is_of_other_fields = true;
            return Ok(row);
        }
        let listed = Vec::from_iter(row.notes.offered.iter().map(|name| quoted(name))).join(", ");
        Err(format!(
            "it has no field {}, nor any other that is wanted (it has [{listed}]; a source's own names go in `fields`)",
            quoted(&self.names[0])
        ))
    }

    fn device(&self, topic: &str, fields: &[Field<'_>]) -> Option<(String, String)> {
        let is_short = |json: &str| json.len() <= MAX_TAG_BYTES;
        match fields.iter().find(|(name, json)| {
            names_device(name) && is_short(json) && !self.exact.contains_key(&**name)
        }) {
            Some((name, json)) => Some((name.to_string(), text_of(json).into())),
            None => (!topic.is_empty()).then(|| (TOPIC.into(), topic.into())),
        }
    }

    fn search<'a>(
        &self,
        parent: &str,
        fields: &[Field<'a>],
        found: &mut Found<'a>,
    ) -> Result<(), String> {
        for (name, value) in fields {
            let (name, value) = match parent {
                "" => (Cow::Borrowed(&**name), *value),
                _ => (Cow::Owned(format!("{parent}{name}")), *value),
            };
            let (places, is_exact) = match self.exact.get(&*name) {
                Some(places) => (Some(places), true),
                None => (self.alike.get(&folded(&name)), false),
            };
            for &place in places.into_iter().flatten() {
                match found[place] {
                    Some((_, true)) if !is_exact => {}
                    Some((_, was_exact)) if was_exact == is_exact => {
                        return Err(format!("two fields are named {}", quoted(&name)));
                    }
                    _ => found[place] = Some((value, is_exact)),
                }
            }
            // The wanted names bound the depth, since each level adds a dot.
            if value.starts_with(['{', '[']) && self.parents.contains(&(folded(&name) + ".")) {
                let inner = members_of(value).map_err(|error| error.to_string())?;
                self.search(&format!("{name}."), &inner, found)?;
            }
        }
        Ok(())
    }

    /// Text is read as a CSV cell with a decimal point is.
    fn values(&self, found: &[Option<&str>]) -> Result<Vec<Option<f64>>, String> {
        let value = |((json, name), config): ((&Option<&str>, &String), _)| {
            let Some(text) = json.filter(|&json| json != "null").map(text_of) else {
                return Ok(None);
            };
            read_plain_cell(text.trim(), &self.schema, config)
                .map_err(|cause| format!("{} in field {} {cause}", quoted(&text), quoted(name)))
        };
        found
            .iter()
            .zip(&self.names)
            .zip(&self.configs)
            .map(value)
            .collect()
    }
}

/// A message's text, unless it is too large or is no text.
pub(crate) fn as_text(bytes: &[u8]) -> Result<&str, String> {
    if bytes.len() > MAX_JSON_BYTES {
        let (size, limit) = (bytes.len(), MAX_JSON_BYTES >> 20);
        return Err(format!(
            "it has {size} bytes, over the limit of {limit} MiB"
        ));
    }
    let text = str::from_utf8(bytes).or(Err("it is not text in UTF-8"))?;
    // Firmware in C often sends the zero that ends its string.
    Ok(text.trim_start_matches('\u{feff}').trim_end_matches('\0'))
}

/// Why `text` gave this `error` where an object was wanted.
pub(crate) fn explain(text: &str, error: &serde_json::Error) -> String {
    let (start, line, column) = (quoted(text.trim()), error.line(), error.column());
    match error.is_data() {
        true => format!("{start} is no JSON object"),
        false if line > 1 => {
            format!("{start} is not valid JSON, from its line {line}, column {column}")
        }
        false => format!("{start} is not valid JSON, from column {column}"),
    }
}

/// What a string says, and any other value as it is written.
fn text_of(json: &str) -> Cow<'_, str> {
    let string = json
        .starts_with('"')
        .then(|| serde_json::from_str::<String>(json).ok());
    string.flatten().map_or(json.into(), Cow::Owned)
}

/// Adds the names by which the first values among `fields` could be asked for.
fn list_fields(parent: &str, fields: &[Field<'_>], depth: usize, names: &mut Vec<String>) {
    for (name, value) in fields {
        if names.len() == LISTED_FIELDS {
            return;
        }
        match (depth > 1 && value.starts_with(['{', '['])).then(|| members_of(value)) {
            Some(Ok(inner)) => list_fields(&format!("{parent}{name}."), &inner, depth - 1, names),
            _ => names.push(
                format!("{parent}{name}")
                    .chars()
                    .take(MAX_TAG_BYTES)
                    .collect(),
            ),
        }
    }
}

/// The fields of an object, or the elements of an array with their places as names.
pub(crate) fn members_of(json: &str) -> serde_json::Result<Vec<Field<'_>>> {
    if !json.starts_with('[') {
        return fields_of(json);
    }
    let elements: Vec<&RawValue> = serde_json::from_str(json)?;
    Ok(elements
        .into_iter()
        .enumerate()
        .map(|(place, element)| (place.to_string().into(), element.get()))
        .collect())
}

/// A field's name, and its value as JSON.
pub(crate) type Field<'a> = (Cow<'a, str>, &'a str);

/// An object's fields in their order, with any that are repeated.
fn fields_of(json: &str) -> serde_json::Result<Vec<Field<'_>>> {
    #[derive(Deserialize)]
    struct FieldName<'a>(#[serde(borrow)] Cow<'a, str>);

    struct Fields;

    impl<'a> Visitor<'a> for Fields {
        type Value = Vec<Field<'a>>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> Result<Self::Value, M::Error> {
            let mut fields = Vec::new();
            while let Some((FieldName(name), value)) = map.next_entry::<_, &RawValue>()? {
                fields.push((name, value.get()));
            }
            Ok(fields)
        }
    }

    let mut parser = serde_json::Deserializer::from_str(json);
    let fields = parser.deserialize_map(Fields)?;
    parser.end()?;
    Ok(fields)
}

/// Puts quotes round the words that Python and C write for numbers that JSON lacks.
pub(crate) fn without_bare_words(json: &str) -> Cow<'_, str> {
    const WORDS: [&str; 7] = ["NaN", "Infinity", "-Infinity", "nan", "-nan", "inf", "-inf"];
    let (mut mended, mut copied) = (String::new(), 0);
    let (mut in_string, mut escaped) = (false, false);
    for (at, byte) in json.bytes().enumerate() {
        if in_string {
            in_string = escaped || byte != b'"';
            escaped = !escaped && byte == b'\\';
        } else if byte == b'"' {
            in_string = true;
        } else if at >= copied
            && b"NIni-".contains(&byte)
            && let Some(word) = WORDS.iter().find(|word| json[at..].starts_with(**word))
        {
            mended.extend([&json[copied..at], "\"", word, "\""]);
            copied = at + word.len();
        }
    }
    match copied {
        0 => json.into(),
        _ => (mended + &json[copied..]).into(),
    }
}
