//! Topic filters: what they match, and which to subscribe to.

/// Whether a message on `topic` is one that `filter` asks for.
pub(super) fn matches(filter: &str, topic: &str) -> bool {
    // A shared subscription gets messages under their own topics.
    let shared = filter
        .strip_prefix("$share/")
        .and_then(|rest| Some(rest.split_once('/')?.1));
    overlap(
        shared.or(filter.strip_prefix("$queue/")).unwrap_or(filter),
        topic,
    )
}

/// Whether some topic matches both. No wildcard stands for a first level that starts with `$`.
fn overlap(a: &str, b: &str) -> bool {
    if a.starts_with('$') != b.starts_with('$') {
        return false;
    }
    let (mut a, mut b) = (a.split('/'), b.split('/'));
    loop {
        match (a.next(), b.next()) {
            (Some("#"), _) | (_, Some("#")) | (None, None) => return true,
            (Some(a), Some(b)) if a == b || a == "+" || b == "+" => {}
            _ => return false,
        }
    }
}

/// The narrowest filter that matches all that two overlapping ones do.
fn union(a: &str, b: &str) -> String {
    let (mut a, mut b, mut levels) = (a.split('/'), b.split('/'), Vec::new());
    loop {
        match (a.next(), b.next()) {
            (Some("#"), _) | (_, Some("#")) => return [&levels[..], &["#"]].concat().join("/"),
            (Some(a), Some(b)) => levels.push(if a == b { a } else { "+" }),
            _ => return levels.join("/"),
        }
    }
}

/// Filters that match all that `wanted` do, and of which no two overlap. A broker may send a message once for each
/// filter that matches, and nothing tells such a copy from an equal reading.
pub(super) fn disjoint(wanted: &[String]) -> Vec<String> {
    let mut filters: Vec<String> = Vec::new();
    for filter in wanted {
        let mut filter = filter.clone();
        while let Some(place) = filters.iter().position(|other| overlap(other, &filter)) {
            filter = union(&filters.remove(place), &filter);
        }
        filters.push(filter);
    }
    filters
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn filters_match_as_the_specification_says() {
        for (filter, topic, expected) in [
            ("sport/#", "sport", true),
            ("sport/+", "sport", false),
            ("sport/+", "sport/", true),
            ("+/+", "/finance", true),
            ("+", "/finance", false),
            ("#", "$SYS/load", false),
            ("$SYS/#", "$SYS/load", true),
            ("$share/group/a/+", "a/b", true),
        ] {
            assert_eq!(matches(filter, topic), expected, "{filter} and {topic}");
        }
    }

    proptest! {
        #[test]
        fn a_wanted_topic_matches_exactly_one_subscribed_filter(
            wanted in prop::collection::vec("([ab+]/){0,2}[ab+#]", 1..5),
            topic in "([ab]/){0,3}[ab]",
        ) {
            let count = |filters: &[String]| filters.iter().filter(|filter| rumqttc::matches(&topic, filter)).count();
            let subscribed = count(&disjoint(&wanted));
            prop_assert!(subscribed <= 1 && subscribed >= count(&wanted).min(1));
        }
    }
}
