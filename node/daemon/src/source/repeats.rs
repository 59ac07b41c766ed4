//! Telling a message that a broker sends again from a new one with the same values.
//!
//! MQTT gives a message no identity, and a sensor may well read the same twice. So equal contents
//! make a repeat only where there is another sign of one:
//!
//! | The message | Is a repeat if |
//! |---|---|
//! | Is retained, and so comes with each subscription | It has come before |
//! | Is marked as sent again | It is the last that has had its packet identifier |
//! | Comes first on a connection | The same, and no other has had its identifier or its contents |
//! | Has a tag, and comes soon after a reconnection | It has come before, and no two others have shared a tag |
//!
//! The third finds what a broker that has crashed sends again from its last save, unmarked. It asks so much because
//! some brokers give every message of a slow feed the same identifier. The last finds what a publisher
//! sends again after a broker's restart.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use dedn_proto::current::{BrokerMemory, Stamp, TopicMemory};
use foldhash::HashMap;

/// One message from a broker.
pub(crate) struct Delivery {
    pub stamp: Stamp,
    /// A fingerprint of its topic.
    pub topic: u64,
    /// It is its topic's retained message, which comes with each subscription.
    pub retained: bool,
    /// The broker has sent it before, though it may not have arrived.
    pub resent: bool,
    pub rows: Vec<dedn_input::Row>,
    /// Why it, or a part of it, gave no row.
    pub bad: Option<String>,
}

/// A broker that crashes goes back to its last save, so a repeat may be old. This is still fewer
/// than the packet identifiers, which then come round again.
const STAMPS: usize = 60_000;

/// The topics whose retained message is known for as long as it stays. Of further ones, none is taken.
const TOPICS: usize = 10_000;

/// The time in which publishers too have found a broker that was away.
const RECONNECTION: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Repeats {
    /// The oldest first.
    stamps: VecDeque<Stamp>,
    /// How many of those have each content, and each tag.
    contents: HashMap<u64, u32>,
    tags: HashMap<u64, u32>,
    tagged: usize,
    /// Those three have yet to count the stamps that have been restored. Most of a log's are soon too old.
    is_uncounted: bool,
    topics: BTreeMap<u64, TopicMemory>,
    /// No new message has come on this connection, retained ones apart.
    is_replaying: bool,
    /// How many of the latest stamps a repeat can still be of. A broker sends messages again in their order.
    unreplayed: usize,
    reconnecting_until: Duration,
    /// What the log lacks: the last stamps, and these topics.
    unrecorded: usize,
    changed_topics: BTreeSet<u64>,
}

impl Repeats {
    pub fn connected(&mut self, has_session: bool, now: Duration) {
        if !has_session {
            // A new session has nothing to send again, and counts its packets from the start.
            self.stamps.iter_mut().for_each(|stamp| stamp.packet = 0);
        }
        (self.is_replaying, self.unreplayed) = (true, self.stamps.len());
        if !self.stamps.is_empty() {
            self.reconnecting_until = now + RECONNECTION;
        }
    }

    /// Notes a message, and returns whether it is new.
    pub fn enter(&mut self, delivery: &Delivery, now: Duration) -> bool {
        if std::mem::take(&mut self.is_uncounted) {
            let stamps = std::mem::take(&mut self.stamps);
            (self.contents, self.tags, self.tagged) = Default::default();
            stamps.into_iter().for_each(|stamp| self.add(stamp));
        }
        let is_new = !self.is_repeat(delivery, now);
        if is_new {
            self.is_replaying &= delivery.retained;
            self.add(delivery.stamp);
            self.unreplayed = (self.unreplayed + 1).min(self.stamps.len());
            self.unrecorded = (self.unrecorded + 1).min(self.stamps.len());
        }
        let has_room = self.topics.len() < TOPICS || self.topics.contains_key(&delivery.topic);
        if has_room && (is_new || delivery.retained) {
            let topic = self.topics.entry(delivery.topic).or_default();
            match delivery.retained {
                true => topic.retained = delivery.stamp.content,
                false => topic.latest = delivery.stamp.content,
            }
            self.changed_topics.insert(delivery.topic);
        }
        is_new
    }

    fn is_repeat(&mut self, delivery: &Delivery, now: Duration) -> bool {
        let stamp = &delivery.stamp;
        let is_known = self.contents.contains_key(&stamp.content);
        if delivery.retained {
            return is_known
                || match self.topics.get(&delivery.topic) {
                    Some(topic) => [topic.latest, topic.retained].contains(&stamp.content),
                    None => self.topics.len() >= TOPICS,
                };
        }

        let tags_are_unique = self.tagged >= 2 && self.tags.len() == self.tagged;
        let may_be_republished = stamp.tag != 0 && tags_are_unique && now < self.reconnecting_until;
        is_known && (may_be_republished || self.is_resent(delivery))
    }

    fn is_resent(&mut self, delivery: &Delivery) -> bool {
        let stamp = &delivery.stamp;
        if stamp.packet == 0 || !(delivery.resent || self.is_replaying) {
            return false;
        }
        let mut alike = self
            .stamps
            .iter()
            .rev()
            .enumerate()
            .filter(|(_, other)| other.packet == stamp.packet);
        let Some((later, _)) = alike
            .next()
            .filter(|&(later, last)| last == stamp && later < self.unreplayed)
        else {
            return false;
        };
        let is_distinct = self.contents[&stamp.content] == 1
            && (self.stamps.len() > 1 || stamp.tag != 0)
            && alike.next().is_none();
        if delivery.resent || is_distinct {
            self.unreplayed = later;
        }
        delivery.resent || is_distinct
    }

    fn add(&mut self, stamp: Stamp) {
        self.stamps.push_back(stamp);
        *self.contents.entry(stamp.content).or_default() += 1;
        if stamp.tag != 0 {
            *self.tags.entry(stamp.tag).or_default() += 1;
            self.tagged += 1;
        }
        if self.stamps.len() > STAMPS
            && let Some(oldest) = self.stamps.pop_front()
        {
            count_down(&mut self.contents, oldest.content);
            count_down(&mut self.tags, oldest.tag);
            self.tagged -= usize::from(oldest.tag != 0);
        }
    }

    pub fn record_all(&self, memory: &mut BrokerMemory) {
        memory.stamps = self.stamps.iter().copied().collect();
        memory.topics = self.topics.clone();
    }

    /// Records what has changed since the last call.
    pub fn record_changes(&mut self, memory: &mut BrokerMemory) {
        let unrecorded = std::mem::take(&mut self.unrecorded);
        let changed = std::mem::take(&mut self.changed_topics);
        let stamps = self.stamps.range(self.stamps.len() - unrecorded..);
        memory.stamps = stamps.copied().collect();
        let topics = changed
            .into_iter()
            .map(|topic| (topic, self.topics[&topic]));
        memory.topics = topics.collect();
    }

    pub fn restore(&mut self, memory: &BrokerMemory) {
        self.stamps.extend(&memory.stamps);
        self.stamps
            .drain(..self.stamps.len().saturating_sub(STAMPS));
        self.is_uncounted = true;
        self.topics.extend(&memory.topics);
    }
}

fn count_down(counts: &mut HashMap<u64, u32>, key: u64) {
    if let Entry::Occupied(mut count) = counts.entry(key) {
        *count.get_mut() -= 1;
        if *count.get() == 0 {
            count.remove();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn message(content: u64, packet: u32, tag: u64) -> Delivery {
        Delivery {
            stamp: Stamp {
                content,
                packet,
                tag,
            },
            topic: 1,
            retained: false,
            resent: false,
            rows: Vec::new(),
            bad: None,
        }
    }

    /// Whether each of the messages on a new connection is new.
    fn connection<const N: usize>(repeats: &mut Repeats, messages: [Delivery; N]) -> [bool; N] {
        repeats.connected(true, Duration::ZERO);
        messages.map(|message| repeats.enter(&message, Duration::ZERO))
    }

    #[test]
    fn equal_readings_are_new_and_a_replay_is_not() {
        let mut repeats = Repeats::default();
        let first = [message(7, 1, 0), message(7, 2, 0), message(8, 3, 0)];
        assert_eq!(connection(&mut repeats, first), [true; 3]);
        // A broker may use an identifier again as soon as it is free.
        let second = [message(8, 3, 0), message(8, 4, 0), message(7, 1, 0)];
        assert_eq!(connection(&mut repeats, second), [false, true, true]);
    }

    #[test]
    fn equal_readings_under_one_identifier_are_new_unless_they_are_marked() {
        let mut repeats = Repeats::default();
        assert_eq!(
            connection(
                &mut repeats,
                [7, 8, 7].map(|content| message(content, 1, 0))
            ),
            [true; 3]
        );
        assert_eq!(
            connection(&mut repeats, [7; 300].map(|content| message(content, 1, 0))),
            [true; 300]
        );
        let marked = |content| Delivery {
            resent: true,
            ..message(content, 1, 0)
        };
        assert_eq!(
            connection(&mut repeats, [marked(7), message(7, 1, 0)]),
            [false, true]
        );
        assert_eq!(connection(&mut repeats, [marked(8)]), [true]);
    }

    #[test]
    fn a_new_session_uses_packet_identifiers_again_for_new_messages() {
        let mut repeats = Repeats::default();
        connection(&mut repeats, [message(7, 1, 0)]);
        repeats.connected(false, Duration::ZERO);
        assert!(repeats.enter(&message(7, 1, 0), Duration::ZERO));
    }

    #[test]
    fn a_tag_shows_a_repeat_only_where_tags_are_unique() {
        for (second_tag, is_new) in [(12, false), (11, true)] {
            let mut repeats = Repeats::default();
            connection(&mut repeats, [message(7, 1, 11), message(8, 2, second_tag)]);
            assert_eq!(connection(&mut repeats, [message(7, 3, 11)]), [is_new]);
        }
    }

    #[test]
    fn a_retained_message_is_known_after_any_number_of_others() {
        let retained = |content| Delivery {
            retained: true,
            ..message(content, 1, 0)
        };
        let mut repeats = Repeats::default();
        assert_eq!(connection(&mut repeats, [retained(7)]), [true]);
        for content in 100..100 + STAMPS as u64 {
            assert!(repeats.enter(&message(content, 0, 0), Duration::ZERO));
        }
        assert_eq!(connection(&mut repeats, [retained(7)]), [false]);
        assert_eq!(connection(&mut repeats, [retained(8)]), [true]);
    }
}
