//! What a node keeps for one of its leaves.

use std::sync::Arc;
use std::time::Duration;

use dedn_model::Factor;
use dedn_proto::current::{
    FactorRequest, Grant, Phase, Profile, StreamState, StreamStatus, message::Body,
};

use super::grant::Listed;
use super::offer::{self, Offered};
use super::stand_in::StandIn;
use crate::damper::Damper;
use crate::limits::MIN_RATE;
use crate::name::{Name, StreamId};
use crate::rounds::profile::Assembly;
use crate::setup::{Setup, Source};
use crate::violation::{Violation, require};

/// A leaf that has been out of reach for this long gives up its share of full links.
const LONG_ABSENCE: Duration = Duration::from_secs(300);

/// The most types that a leaf can offer in one session, which bounds what it can make its neighbour keep.
const MAX_TYPES: usize = 4096;

/// What a leaf's message means for its neighbour.
pub(crate) enum News {
    Nothing,
    /// Send this to the leaf.
    Request(FactorRequest),
    /// There is now a stand-in.
    Joined,
    /// The stand-in's offer has changed.
    Changed,
}

/// What has been said in one session.
#[derive(Default)]
struct Conversation {
    /// An offer that waits for its factor.
    pending: Option<Offered>,
    /// The factor that has been asked for.
    requested: Option<u64>,
    /// That of the last offer that the stand-in has taken up.
    serial: Option<u32>,
    listed: Listed,
    granted: Option<Granted>,
}

/// The last grant.
#[derive(Clone, Copy, PartialEq)]
struct Granted {
    serial: u32,
    /// As in the stand-in, at that time.
    ending: Option<(Phase, u64)>,
    switches: u64,
    is_empty: bool,
}

#[derive(Default)]
pub(crate) struct Leaf {
    stand_in: Option<StandIn>,
    /// The id of the stand-in's factor.
    factor: u64,
    /// A factor that is on its way, with its id. It outlasts a session.
    arriving: Option<(u64, Assembly)>,
    conversation: Conversation,
    /// Set while it has no session.
    absent_since: Option<Duration>,
    /// The stand-in offers next to nothing, because of that.
    is_withdrawn: bool,
    withdrawals: Damper,
}

impl Leaf {
    pub fn connected(&mut self) {
        (self.conversation, self.absent_since) = (Conversation::default(), None);
    }

    pub fn disconnected(&mut self, now: Duration) {
        (self.conversation, self.absent_since) = (Conversation::default(), Some(now));
    }

    /// Takes a message from the leaf `name`, at the node with this `setup`.
    pub fn receive(
        &mut self,
        body: Body,
        name: &Name,
        setup: &Setup,
        now: Duration,
    ) -> Result<News, Violation> {
        let factor = match body {
            Body::Offer(message) => {
                let offered = offer::decode(message)?;
                let id = offered.factor;
                self.conversation.listed.expect(offered.streams.keys());
                require(
                    self.conversation.listed.types() <= MAX_TYPES,
                    "too many streams",
                )?;
                self.conversation
                    .requested
                    .take_if(|requested| *requested != id);
                self.conversation.pending = Some(offered);
                match self
                    .setup()
                    .and_then(|setup| setup.source.as_ref())
                    .filter(|_| id == self.factor)
                {
                    Some(source) => source.factor.clone(),
                    None => return Ok(self.request(id)),
                }
            }
            Body::Profile(piece) => match self.add_piece(&piece, setup.constants.dimension)? {
                Some(factor) => factor,
                None => return Ok(News::Nothing),
            },
            _ => return Err(Violation("a message that a leaf does not send")),
        };
        Ok(self.take_up(factor, name, setup, now))
    }

    fn request(&mut self, factor: u64) -> News {
        if self.conversation.requested.replace(factor).is_some() {
            return News::Nothing;
        }
        self.arriving.take_if(|(id, _)| *id != factor);
        let (_, assembly) = self
            .arriving
            .get_or_insert_with(|| (factor, Assembly::new(true)));
        News::Request(FactorRequest {
            factor,
            have: assembly.count as u64,
        })
    }

    /// Gives the factor once it is whole. One that fails a check is asked for from its start in the next session.
    fn add_piece(
        &mut self,
        piece: &Profile,
        dimension: usize,
    ) -> Result<Option<Arc<Factor>>, Violation> {
        let Some((id, mut assembly)) = self
            .arriving
            .take_if(|(id, _)| self.conversation.requested == Some(*id))
        else {
            return Ok(None);
        };
        assembly.check(dimension, piece)?;
        let Some(profile) = assembly.keep(dimension, piece) else {
            self.arriving = Some((id, assembly));
            return Ok(None);
        };
        require(
            offer::factor_id(&profile.factor) == id,
            "another factor than it has offered",
        )?;
        Ok(Some(profile.factor))
    }

    fn take_up(&mut self, factor: Arc<Factor>, name: &Name, own: &Setup, now: Duration) -> News {
        let Some(offered) = self.conversation.pending.take() else {
            return News::Nothing;
        };
        let mut setup = Setup::new(name.clone(), own.constants.clone());
        (setup.routes, setup.capabilities) = (own.routes, own.capabilities);
        setup.neighbours.insert(own.name.clone(), offered.capacity);
        setup.source = Some(Source {
            factor,
            streams: offered.streams,
        });
        (self.factor, self.is_withdrawn) = (offered.factor, false);
        self.conversation.serial = Some(offered.serial);
        match &mut self.stand_in {
            Some(stand_in) if stand_in.setup == setup => News::Nothing,
            Some(stand_in) => {
                stand_in.configure(setup, now);
                News::Changed
            }
            None => {
                self.stand_in = StandIn::new(setup, now);
                News::Joined
            }
        }
    }

    /// What the stand-in plans with.
    pub fn setup(&self) -> Option<&Setup> {
        self.stand_in.as_ref().map(|stand_in| &stand_in.setup)
    }

    /// Hands the stand-in the neighbour's `messages`, and gives its own. The flag says that it has more to do.
    pub fn plan(
        &mut self,
        messages: impl Iterator<Item = Body>,
        now: Duration,
    ) -> Result<(Vec<Body>, bool), Violation> {
        let Some(stand_in) = &mut self.stand_in else {
            return Ok((Vec::new(), false));
        };
        for body in messages {
            stand_in.receive(body, now)?;
        }
        let has_work = stand_in.advance(now);
        Ok((
            std::iter::from_fn(|| stand_in.take_message()).collect(),
            has_work,
        ))
    }

    pub fn renew_allowance(&mut self) {
        if let Some(stand_in) = &mut self.stand_in {
            stand_in.renew_allowance();
        }
    }

    /// The grant that is due, if one is. A leaf gets the plan that an epoch ends with. It gets one before that only
    /// if it has none, or `is_sending` by an older one. `has_ended` is about the neighbour's epoch, and `unseen` gives
    /// the first number of a stream's series that the neighbour has not seen.
    pub fn grant(
        &mut self,
        has_ended: bool,
        is_sending: bool,
        unseen: impl Fn(&StreamId, u64) -> u64,
    ) -> Option<Grant> {
        let stand_in = self
            .stand_in
            .as_ref()
            .filter(|stand_in| stand_in.is_in_force)?;
        let next = Granted {
            serial: self.conversation.serial?,
            ending: stand_in.ending().filter(|_| has_ended),
            switches: stand_in.switches,
            is_empty: stand_in.plan.streams.is_empty(),
        };
        let is_due = match self.conversation.granted {
            None => true,
            Some(last) if next.ending.is_some() => {
                // An earlier plan may come back without this leaf, under the same id.
                (last.serial, last.ending, last.is_empty)
                    != (next.serial, next.ending, next.is_empty)
            }
            Some(last) => {
                last.switches != next.switches && (is_sending || (last.is_empty && !next.is_empty))
            }
        };
        self.conversation.granted = Some(is_due.then_some(next)?);
        let unseen = |kind: &Name| {
            let series = stand_in.setup.offer(kind).map_or(0, |offer| offer.series);
            unseen(&stand_in.setup.stream(kind), series)
                .max(stand_in.unseen.get(kind).copied().unwrap_or(0))
        };
        let grant = self.conversation.listed.encode(&stand_in.plan, unseen);
        Some(Grant {
            serial: next.serial,
            phase: next
                .ending
                .map_or(Phase::Planning, |(phase, _)| phase)
                .into(),
            ..grant
        })
    }

    /// Withdraws the offers of a leaf that has long been absent, if others can use what it holds. Returns whether it
    /// has. The streams stay in the plan, so that rows can flow as soon as the leaf is back.
    pub fn review(&mut self, now: Duration) -> bool {
        let Some(stand_in) = &mut self.stand_in else {
            return false;
        };
        let is_long = self
            .absent_since
            .is_some_and(|since| now >= since + LONG_ABSENCE);
        let mut trees = stand_in
            .plan
            .streams
            .values()
            .flat_map(|stream| stream.trees.values());
        let is_wanted = is_long && !self.is_withdrawn && trees.any(|tree| tree.is_contended);
        if !self.withdrawals.allows(is_wanted, now) {
            return false;
        }
        let mut setup = stand_in.setup.clone();
        for offer in setup
            .source
            .iter_mut()
            .flat_map(|source| source.streams.values_mut())
        {
            offer.rate = offer.rate.min(MIN_RATE);
        }
        stand_in.configure(setup, now);
        self.is_withdrawn = true;
        true
    }

    /// For how long it has been out of reach, if its offers have been withdrawn for that.
    pub fn withdrawn_for(&self, now: Duration) -> Option<Duration> {
        Some(now.saturating_sub(self.absent_since.filter(|_| self.is_withdrawn)?))
    }

    /// The phase that the leaf has been told of.
    pub fn phase(&self) -> Phase {
        let is_current = |last: &Granted| {
            Some(last.serial) == self.conversation.serial && self.conversation.pending.is_none()
        };
        let ending = self
            .conversation
            .granted
            .filter(is_current)
            .and_then(|last| last.ending);
        ending.map_or(Phase::Planning, |(phase, _)| phase)
    }

    /// The leaf's streams, as far as the plan goes.
    pub fn streams(&self) -> Vec<StreamStatus> {
        let Some(StandIn { setup, plan, .. }) = &self.stand_in else {
            return Vec::new();
        };
        let offers = setup.source.iter().flat_map(|source| &source.streams);
        let status = |(kind, offer)| {
            let mut status = plan.stream_status(&setup.stream(kind), offer);
            status.set_state(if status.rate > 0.0 {
                StreamState::Flowing
            } else {
                StreamState::Idle
            });
            status
        };
        offers.map(status).collect()
    }
}
