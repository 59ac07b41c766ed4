//! The rounds of a plan at one node. Every algorithm runs on the same turns: values go down each
//! stream's tree, and replies are gathered on the way back.
//!
//! Nothing on its way down ever waits, so a turn reaches every link and learner even where trees
//! cross in a cycle. Only replies wait, and only for values of the same turn.

mod admm;
mod layout;
mod learner;
mod origin;
mod outlet;
mod primal_dual;
mod profile;
mod schedule;
mod stream;

use std::collections::{BTreeMap, VecDeque};

use dedn_proto::{self as proto, Profile, message::Body};

use crate::links::Links;
use crate::violation::require;
use crate::{Algorithm, Constants, MAX_RATE, Name, Port, Violation};
pub(crate) use learner::Outlook;
use learner::{Answer, Learner};
pub use learner::{Job, JobResult};
use outlet::Outlet;
pub(crate) use schedule::Schedule;
use schedule::Turn;
use stream::{Feed, MAX_VALUE, Stream};

/// Turns that a node opens before it lets its driver breathe. A source next to its learners needs
/// no message for a round, and would otherwise run a whole step without sending a heartbeat.
const ALLOWANCE: u32 = 1 << 14;

enum Task {
    /// The source of this stream starts its next turn.
    Open(usize),
    /// This stream's reply is whole.
    Reply(usize),
}

pub(crate) struct Rounds {
    me: Name,
    constants: Constants,
    schedule: Schedule,
    streams: Vec<Stream>,
    outlets: Vec<Outlet>,
    outlet_at: BTreeMap<Port, usize>,
    /// For each neighbour, the streams that come from it, by slot.
    inlets: BTreeMap<Port, Vec<usize>>,
    learners: Vec<Learner>,
    tasks: VecDeque<Task>,
    jobs: Vec<Job>,
    allowance: u32,
    unfinished: usize,
    diverged: bool,
    round: u32,
    messages: u64,
}

impl Rounds {
    pub fn is_finished(&self) -> bool {
        self.unfinished == 0
    }

    pub fn diverged(&self) -> bool {
        self.diverged
    }

    pub fn round(&self) -> u32 {
        self.round
    }

    pub fn messages(&self) -> u64 {
        self.messages
    }

    pub fn has_work(&self) -> bool {
        !self.tasks.is_empty()
    }

    pub fn renew_allowance(&mut self) {
        self.allowance = ALLOWANCE;
    }

    pub fn receive_profile(
        &mut self,
        links: &mut Links,
        port: Port,
        piece: Profile,
    ) -> Result<(), Violation> {
        let s = self.inlet(port, piece.stream)?;
        let stream = &mut self.streams[s];
        let whole = stream
            .profile
            .add(self.constants.dimension, &piece, stream.seat.is_some())?;
        if let Some(((factor, noise_variance), seat)) = whole.zip(stream.seat) {
            self.learners[seat.learner].introduce(seat.seat, factor, noise_variance);
        }
        self.pass_profile(links, s, &piece);
        Ok(())
    }

    pub fn receive_rates(
        &mut self,
        links: &mut Links,
        port: Port,
        message: proto::Turn,
    ) -> Result<(), Violation> {
        let s = self.inlet(port, message.stream)?;
        let stream = &self.streams[s];
        let expected =
            stream.profile.whole && stream.open.is_none() && message.turn == stream.next_turn;
        let place = self
            .schedule
            .place(message.turn)
            .filter(|_| expected)
            .ok_or(Violation("rates out of turn"))?;
        let paths = stream.replies.len();
        let penalised = self.constants.algorithm == Algorithm::DfwAdmm
            && matches!(place.turn, Turn::Price { first: true, .. });
        let fits = message.values.len() == paths
            && message.penalties.len() == if penalised { paths } else { 0 };
        require(fits, "rates for other paths than the link's")?;
        let range = if matches!(place.turn, Turn::Trim | Turn::Commit) {
            0.0..=MAX_RATE
        } else {
            -1e8 * MAX_RATE..=1e8 * MAX_RATE
        };
        require(
            message.values.iter().all(|rate| range.contains(rate)),
            "an impossible rate",
        )?;
        require(
            message
                .penalties
                .iter()
                .all(|penalty| (1e-100..=1e120).contains(penalty)),
            "an impossible penalty",
        )?;
        self.descend(links, s, place, message.values, &message.penalties);
        Ok(())
    }

    pub fn receive_prices(&mut self, port: Port, message: proto::Turn) -> Result<(), Violation> {
        let members = self
            .outlet_at
            .get(&port)
            .map(|&outlet| &self.outlets[outlet].members);
        let &(s, b) = members
            .and_then(|members| members.get(message.stream as usize))
            .ok_or(Violation("an unknown stream"))?;
        let stream = &mut self.streams[s];
        let branch = &mut stream.branches[b];
        let (turn, _) = (stream
            .open
            .filter(|&(_, index)| index == message.turn && branch.awaited))
        .ok_or(Violation("prices out of turn"))?;
        require(
            message.values.len() == branch.paths.len(),
            "prices for other paths than the link's",
        )?;
        let range = match turn {
            Turn::Trim => 0.0..=1.0,
            Turn::Gradient { .. } => 0.0..=MAX_VALUE,
            _ => -MAX_VALUE..=MAX_VALUE,
        };
        require(
            message.values.iter().all(|price| range.contains(price)),
            "an impossible price",
        )?;
        branch.awaited = false;
        self.tasks.extend(
            stream
                .gather(Some(b), &message.values)
                .then_some(Task::Reply(s)),
        );
        Ok(())
    }

    pub fn finish(&mut self, result: JobResult) {
        let accepted = self
            .learners
            .iter_mut()
            .enumerate()
            .find_map(|(l, learner)| Some((l, learner.accept(&result)?)));
        if let Some((learner, slopes)) = accepted {
            self.answer(learner, &slopes);
        }
    }

    pub fn advance(&mut self, links: &mut Links, jobs: &mut VecDeque<Job>) {
        while self.allowance > 0
            && let Some(task) = self.tasks.pop_front()
        {
            match task {
                Task::Open(s) => self.open(links, s),
                Task::Reply(s) => self.reply(links, s),
            }
        }
        jobs.extend(self.jobs.drain(..));
    }

    /// Whom each unfinished stream waits for, and for what.
    pub fn waiting(&self) -> impl Iterator<Item = (Option<Port>, String)> {
        let computing = self.learners.iter().filter(|learner| learner.computing);
        let computing =
            computing.map(|learner| (None, format!("the gradient of its {} model", learner.kind)));
        computing.chain(self.streams.iter().filter_map(|stream| {
            let (port, what, index) = match stream.open {
                Some((_, index)) => {
                    let branch = stream.branches.iter().find(|branch| branch.awaited)?;
                    (self.outlets[branch.outlet].port, "prices", index)
                }
                None => (stream.upstream()?, "rates", stream.next_turn),
            };
            let (round, id) = (self.schedule.place(index)?.round, &stream.id);
            Some((
                Some(port),
                format!(
                    "the {what} of {} from {} in round {round}",
                    id.kind, id.source
                ),
            ))
        }))
    }

    fn inlet(&self, port: Port, slot: u32) -> Result<usize, Violation> {
        self.inlets
            .get(&port)
            .and_then(|inlet| inlet.get(slot as usize))
            .copied()
            .ok_or(Violation("an unknown stream"))
    }

    fn pass_profile(&self, links: &mut Links, s: usize, piece: &Profile) {
        for branch in &self.streams[s].branches {
            let piece = Profile {
                stream: branch.slot as u32,
                ..piece.clone()
            };
            links.send(self.outlets[branch.outlet].port, Body::Profile(piece));
        }
    }

    fn open(&mut self, links: &mut Links, s: usize) {
        let stream = &mut self.streams[s];
        let (Feed::Here(origin), Some(place)) =
            (&mut stream.feed, self.schedule.place(stream.next_turn))
        else {
            return;
        };
        self.allowance -= 1;
        let (values, penalties) = origin.open(place.turn);
        self.tasks
            .extend((place.turn == Turn::Announce).then_some(Task::Open(s)));
        self.descend(links, s, place, values, &penalties);
    }

    /// Passes a turn on, and hands it to the links and the learner here.
    fn descend(
        &mut self,
        links: &mut Links,
        s: usize,
        place: schedule::Place,
        values: Vec<f64>,
        penalties: &[f64],
    ) {
        let (turn, stream) = (place.turn, &mut self.streams[s]);
        let index = stream.next_turn;
        let is_leaf = stream.branches.is_empty() && stream.upstream().is_some();
        stream.next_turn = if is_leaf {
            place.next_for_learners
        } else {
            index + 1
        };
        self.round = self.round.max(place.round);
        stream.open = turn.has_reply().then_some((turn, index));
        stream
            .replies
            .fill(if turn == Turn::Trim { 1.0 } else { 0.0 });
        // This one stands for the rest of this function, so that the reply cannot be whole too early.
        stream.missing = 1;

        for b in 0..stream.branches.len() {
            let stream = &mut self.streams[s];
            let branch = &mut stream.branches[b];
            let (o, values, penalties) = (
                branch.outlet,
                branch.select(&values),
                branch.select(penalties),
            );
            let outlet = &mut self.outlets[o];
            let updated = turn.is_for_links()
                && outlet.deliver(&self.constants, turn, branch.slot, &values, &penalties);
            stream.missing += usize::from(turn.is_for_links());
            if !(branch.is_leaf && turn.is_for_links()) {
                branch.awaited = turn.has_reply();
                stream.missing += usize::from(branch.awaited);
                self.messages += 1;
                links.send(
                    outlet.port,
                    Body::Rates(proto::Turn {
                        stream: branch.slot as u32,
                        turn: index,
                        values,
                        penalties,
                    }),
                );
            }
            for (slot, &(s, b)) in outlet.members.iter().enumerate().take_while(|_| updated) {
                self.tasks.extend(
                    self.streams[s]
                        .gather(Some(b), outlet.replies(slot))
                        .then_some(Task::Reply(s)),
                );
            }
        }

        let stream = &mut self.streams[s];
        match (turn, stream.seat) {
            (Turn::Announce, _) => stream.untrimmed = values,
            (Turn::Commit, _) => {
                stream.rates = values;
                self.unfinished -= 1;
            }
            (Turn::Gradient { step }, Some(seat)) => {
                stream.missing += 1;
                match self.learners[seat.learner].deliver(
                    &self.me,
                    &self.constants,
                    step,
                    seat.seat,
                    values[seat.path],
                ) {
                    Some(Answer::Now(slopes)) => self.answer(seat.learner, &slopes),
                    Some(Answer::Later(job)) => self.jobs.push(job),
                    None => {}
                }
            }
            _ => {}
        }
        let whole = self.streams[s].gather(None, &[]);
        self.tasks
            .extend((whole && turn.has_reply()).then_some(Task::Reply(s)));
    }

    fn answer(&mut self, learner: usize, slopes: &[f64]) {
        for (&s, &slope) in self.learners[learner].streams.iter().zip(slopes) {
            self.tasks.extend(
                self.streams[s]
                    .gather(None, &[slope])
                    .then_some(Task::Reply(s)),
            );
        }
    }

    fn reply(&mut self, links: &mut Links, s: usize) {
        let stream = &mut self.streams[s];
        let Some((turn, index)) = stream.open.take() else {
            return;
        };
        match &mut stream.feed {
            Feed::Neighbour { port, slot } => {
                self.messages += 1;
                let values = stream.replies.clone();
                links.send(
                    *port,
                    Body::Prices(proto::Turn {
                        stream: *slot as u32,
                        turn: index,
                        values,
                        penalties: Vec::new(),
                    }),
                );
            }
            Feed::Here(origin) => {
                origin.close(&self.constants, turn, &stream.replies);
                self.diverged |= origin.diverged;
                self.tasks.push_back(Task::Open(s));
            }
        }
    }
}
