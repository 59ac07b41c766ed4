//! Users' text in charts and maps.

/// `text` cut to at most `most` characters, and without those that XML forbids.
pub(super) fn shortened(text: &str, most: usize) -> String {
    let legal = text
        .chars()
        .filter(|c| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}'));
    if text.chars().count() > most {
        legal.take(most.saturating_sub(1)).chain(['…']).collect()
    } else {
        legal.collect()
    }
}
