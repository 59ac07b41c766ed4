//! What the numbers in a row stand for, for clients that have no copy of the network file.

use dedn_input::current::{Marker, NodeConfig, TimeFormat};
use dedn_proto::current::{Alternatives, Column, RowLayout};

pub(crate) fn row_layout(config: &NodeConfig) -> RowLayout {
    let source = config.source.clone().unwrap_or_default();
    let column = |name: String| {
        let own = config
            .constants
            .columns
            .get(&name)
            .cloned()
            .unwrap_or_default();
        Column {
            field: source.fields.get(&name).cloned().unwrap_or_default(),
            levels: own.level_names().map(String::from).collect(),
            time: match own.time {
                TimeFormat::Given(format) => Some(format),
                other => (other != TimeFormat::default()).then(String::new),
            },
            name,
        }
    };
    let numbers = source.missing.iter().filter_map(|marker| match marker {
        Marker::Number(number) => Some(*number),
        _ => None,
    });
    RowLayout {
        node: config.name.to_string(),
        features: config
            .constants
            .terms()
            .feature_names()
            .into_iter()
            .map(column)
            .collect(),
        labels: source
            .streams
            .keys()
            .map(ToString::to_string)
            .zip(source.columns().into_iter().map(column))
            .collect(),
        tag: source.tag.clone().unwrap_or_default(),
        missing: numbers.collect(),
        conditions: source
            .r#where
            .iter()
            .map(|(name, condition)| {
                (
                    name.clone(),
                    Alternatives {
                        texts: condition.texts(),
                    },
                )
            })
            .collect(),
        learns: config
            .learners
            .iter()
            .map(|learner| learner.r#type.to_string())
            .collect(),
    }
}
