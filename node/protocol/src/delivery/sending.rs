//! What an outbox has its node send, and when.

use std::ops::Range;
use std::time::Duration;

use prost::bytes::Bytes;

use super::drafts::Drafts;
use super::owed::Flight;
use super::schedule::Schedule;
use super::summaries::SummaryOrder;
use super::{Conditions, Outbox, Policy};
use crate::flow::Marked;
use crate::limits::MAX_COUNTER;
use crate::name::TreeId;
use crate::numbers::Share;

/// Rows that wait for tokens are looked at this many times in the time that one takes, within these
/// bounds in seconds. The lower bound makes those of a fast stream leave in batches.
const LOOKS_A_ROW: f64 = 4.0;
const LOOK_INTERVAL: (f64, f64) = (0.1, 10.0);

/// The most ranges of bare numbers that go with one probe.
const BARE_RANGES: usize = 16;

/// What is to be sent next.
pub(crate) enum Work {
    Parcels(Drafts),
    /// Live rows, with marks that were drawn under this rate.
    Batch(Vec<Marked>, f64),
    Summary(SummaryOrder),
}

impl Outbox {
    /// When [`Self::take_work`] next has something to do.
    pub fn deadline(&self) -> Option<Duration> {
        self.wake_at.filter(|_| !self.is_busy)
    }

    /// Shares out samples that have just been made, and gives their parcels. Where the stream is sent in
    /// batches, it only notes their numbers.
    pub fn take_fresh(&mut self, samples: &[Marked], conditions: &Conditions) -> Option<Drafts> {
        let all = samples.first()?.sequence..samples.last()?.sequence + 1;
        self.issued.add(all.clone());
        self.frontier.next = all.end;
        self.wake_by(conditions.now + Duration::from_secs_f64(LOOK_INTERVAL.0));
        if self.sends_batches {
            self.waive(all);
            return None;
        }
        let policy = self.policy(conditions.is_steady);
        let mut drafts = Drafts::after(self.serials.1);
        for (tree, rate, range) in split(samples, &self.trees) {
            for receiver in self.receivers.values_mut() {
                if receiver.routes.is_empty() {
                    receiver.owed.add(range.clone(), policy.missed);
                } else if !receiver.routes.contains_key(&tree) {
                    receiver.owed.add(range.clone(), Some(Share::NONE));
                }
            }
            let mut schedule = Schedule::new(tree, self.receivers.values_mut(), policy, conditions);
            schedule.send_fresh(range, rate, &mut drafts);
        }
        self.serials.1 = drafts.serial;
        Some(drafts)
    }

    fn wake_by(&mut self, time: Duration) {
        self.wake_at = Some(self.wake_at.map_or(time, |wake_at| wake_at.min(time)));
    }

    /// Rows that have left in a batch are owed to no one. Their claims count those that are lost.
    fn waive(&mut self, range: Range<u64>) {
        for receiver in self.receivers.values_mut() {
            receiver.owed.add(range.clone(), Some(Share::NONE));
        }
    }

    /// What is due now, apart from new samples.
    pub fn take_work(&mut self, conditions: &Conditions) -> Option<Work> {
        self.deadline().filter(|&time| time <= conditions.now)?;
        let policy = self.policy(conditions.is_steady);
        if let Some(order) = self
            .summaries
            .order(&mut self.receivers, policy, conditions)
        {
            return Some(Work::Summary(order));
        }
        let mut drafts = Drafts::after(self.serials.1);
        self.summaries
            .send(&mut self.receivers, conditions, &mut drafts);
        if !self.sends_batches {
            self.send_waiting(policy, conditions, &mut drafts);
        }
        self.send_traits(conditions, &mut drafts);
        self.ask_for_room(policy, conditions);
        self.send_probes(conditions, &mut drafts);
        self.serials.1 = drafts.serial;
        let work = match drafts.parcels.is_empty() {
            true => self.take_batch(policy, conditions),
            false => Some(Work::Parcels(drafts)),
        };
        let is_cut_short = match &work {
            Some(Work::Parcels(drafts)) => drafts.room(conditions.full) == 0 || self.sends_batches,
            Some(Work::Batch(samples, _)) => samples.len() as u64 == conditions.full,
            _ => false,
        };
        self.has_backlog &= self.frontier.waiting(&self.issued) > 0;
        self.ceded = self.room_needed(policy, conditions);
        self.wake_at = match is_cut_short {
            true => Some(conditions.now),
            false => self.next_work_at(policy, conditions),
        };
        work
    }

    fn send_waiting(&mut self, policy: Policy, conditions: &Conditions, drafts: &mut Drafts) {
        for &(tree, _) in &self.trees {
            Schedule::new(tree, self.receivers.values_mut(), policy, conditions)
                .send_waiting(drafts);
        }
        if !self.is_live() {
            return;
        }
        let (rows, is_provisional) = (self.issued.count(0..MAX_COUNTER), self.is_provisional());
        for receiver in self.receivers.values_mut().filter(|each| each.is_ready()) {
            if is_provisional || receiver.rate() <= 0.0 {
                receiver.thinning.pause();
            } else {
                let (waiting, pace) = (policy.rows_waiting(receiver, 0), receiver.pace());
                receiver
                    .thinning
                    .observe(rows, waiting, pace, conditions.now);
            }
        }
        let fastest = (self.receivers.values()).max_by(|a, b| {
            a.rate()
                .total_cmp(&b.rate())
                .then(a.is_ready().cmp(&b.is_ready()))
        });
        if let Some(fastest) = fastest.filter(|receiver| receiver.is_ready()) {
            self.frontier.follow(fastest, self.series, &self.issued);
        }
    }

    fn take_batch(&mut self, policy: Policy, conditions: &Conditions) -> Option<Work> {
        if !self.is_live() || !self.sends_batches {
            return None;
        }
        let (stream, rate) = ((self.series, &self.issued), self.rate());
        let (samples, range) =
            (self.frontier).take_batch(stream, (rate, policy.is_final), conditions);
        self.waive(range);
        (!samples.is_empty()).then_some(Work::Batch(samples, rate))
    }

    /// Has the learners asked whose rows or summary wait, where the room on their routes is not known.
    fn ask_for_room(&mut self, policy: Policy, conditions: &Conditions) {
        for receiver in self.receivers.values_mut().filter(|each| each.is_ready()) {
            if receiver.owed.waiting().next().is_some()
                || self.summaries.lack(receiver, policy, conditions) > 0
            {
                for route in receiver
                    .routes
                    .values_mut()
                    .filter(|route| route.lacks_room && !route.awaits_answer)
                {
                    (route.awaits_answer, route.is_urgent) = (true, true);
                }
            }
        }
    }

    /// The learners that are due a probe by one tree share a parcel.
    fn send_probes(&mut self, conditions: &Conditions, drafts: &mut Drafts) {
        let (end, now) = (self.issued.end(), conditions.now);
        for &(tree, _) in &self.trees {
            let mut due = Vec::from_iter(self.receivers.values_mut().filter(|receiver| {
                let time = receiver.probe_time(tree, end, conditions);
                time.is_some_and(|time| time <= now)
            }));
            for receiver in due.iter_mut().filter(|receiver| receiver.has_answered) {
                for numbers in Vec::from_iter(receiver.owed.bare().take(BARE_RANGES)) {
                    let flight = Flight {
                        numbers,
                        rows: 0,
                        tree,
                        serial: drafts.next_serial(),
                    };
                    let settles = receiver.owed.dispatch(flight, Share::NONE);
                    drafts.add_bare(tree, vec![receiver.assignment(settles, Share::NONE)]);
                }
            }
            let serial = drafts.next_serial();
            let probes = due
                .iter_mut()
                .map(|receiver| receiver.probe(tree, serial, conditions));
            drafts.add_bare(tree, probes.collect());
        }
    }

    /// Half the rate of the fastest learner whose lost rows or summary get less than that of the spare room.
    fn room_needed(&self, policy: Policy, conditions: &Conditions) -> f64 {
        let needs = self.receivers.values().filter_map(|receiver| {
            let is_owed =
                policy.rows_waiting(receiver, 0) > 0 || receiver.summary.takes_room(conditions.now);
            let (half, spare) = (receiver.rate() / 2.0, receiver.pace() - receiver.rate());
            (receiver.is_ready() && is_owed && spare < half && receiver.has_window(conditions))
                .then_some(half)
        });
        needs.fold(0.0, f64::max)
    }

    fn next_work_at(&self, policy: Policy, conditions: &Conditions) -> Option<Duration> {
        let (end, now) = (self.issued.end(), conditions.now);
        let look_again = |pace: f64| {
            let seconds = (1.0 / (LOOKS_A_ROW * pace)).clamp(LOOK_INTERVAL.0, LOOK_INTERVAL.1);
            now + Duration::from_secs_f64(seconds)
        };
        let mut times = Vec::from_iter(self.summaries.next_piece_at(&self.receivers));
        for receiver in self.receivers.values() {
            let trees = receiver.routes.keys();
            times.extend(trees.filter_map(|&tree| receiver.probe_time(tree, end, conditions)));
            times.extend(self.summaries.due_at(receiver, policy, conditions));
            if receiver.is_ready()
                && !self.sends_batches
                && receiver.owed.waiting().next().is_some()
            {
                times.push(look_again(receiver.pace()));
            }
        }
        if self.is_live() && self.sends_batches && self.frontier.waiting(&self.issued) > 0 {
            times.push(look_again(self.rate()));
        }
        times.into_iter().min()
    }

    /// Takes back the order for a summary, with its bytes if the driver could make it.
    pub fn begin_summary(&mut self, order: SummaryOrder, bytes: Option<Bytes>) {
        self.summaries.begin(order, bytes, &mut self.receivers);
        self.wake();
    }
}

/// Gives each tree as many of the `samples` as have a mark in its band, so that the trees carry
/// independent Poisson streams. A tree's numbers are consecutive, so one range stands for them.
fn split(samples: &[Marked], trees: &[(TreeId, f64)]) -> Vec<(TreeId, f64, Range<u64>)> {
    let Some(first) = samples.first().map(|sample| sample.sequence) else {
        return Vec::new();
    };
    let mut carrying = trees.iter().filter(|(_, rate)| *rate > 0.0).peekable();
    let (mut parts, mut start, mut top) = (Vec::new(), first, 0.0);
    while let Some(&(tree, rate)) = carrying.next() {
        top += rate;
        let is_last = carrying.peek().is_none();
        let under = samples.iter().filter(|sample| is_last || sample.mark < top);
        let end = first + under.count() as u64;
        if start < end {
            parts.push((tree, rate, start..end));
        }
        start = end;
    }
    parts
}
