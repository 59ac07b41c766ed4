//! A leaf's side of its session.

use dedn_proto::current::{FactorRequest, Grant, LeafOffer, Phase, message::Body};

use super::grant::Listed;
use super::offer;
use crate::links::{Links, Port};
use crate::plan::Plan;
use crate::setup::Setup;
use crate::violation::{Violation, require};

pub(crate) struct Uplink {
    pub port: Port,
    /// The last that has been sent.
    offer: LeafOffer,
    /// The factor in that offer has been sent, or is about to be.
    has_sent_factor: bool,
    listed: Listed,
    /// How far the plan for the last offer has come.
    pub phase: Phase,
}

impl Uplink {
    pub fn new(port: Port) -> Self {
        Self {
            port,
            offer: LeafOffer::default(),
            has_sent_factor: false,
            listed: Listed::default(),
            phase: Phase::Waiting,
        }
    }

    /// Tells the neighbour what the leaf now offers, if that has changed.
    pub fn offer(&mut self, setup: &Setup, links: &mut Links) {
        let Some(source) = &setup.source else { return };
        let mut offer = LeafOffer {
            serial: self.offer.serial,
            ..offer::encode(source, links.capacity(self.port))
        };
        if offer != self.offer {
            offer.serial = offer.serial.wrapping_add(1);
            self.has_sent_factor &= offer.factor == self.offer.factor;
            self.listed.expect(source.streams.keys());
            (self.offer, self.phase) = (offer.clone(), Phase::Waiting);
            links.send_for_leaf(self.port, Body::Offer(offer));
        }
    }

    /// A request for a factor that is no longer offered is passed over.
    pub fn send_factor(&mut self, request: FactorRequest, setup: &Setup, links: &mut Links) {
        let is_due = request.factor == self.offer.factor && !self.has_sent_factor;
        if let Some(source) = setup.source.as_ref().filter(|_| is_due) {
            self.has_sent_factor = true;
            for piece in offer::factor_pieces(&source.factor, request.have) {
                links.send_for_leaf(self.port, Body::Profile(piece));
            }
        }
    }

    /// Gives the plan in `grant`.
    pub fn accept(&mut self, grant: &Grant, setup: &Setup) -> Result<Plan, Violation> {
        require(
            [Phase::Planning, Phase::Steady, Phase::Diverged].contains(&grant.phase()),
            "a grant out of turn",
        )?;
        let plan = self.listed.decode(grant, setup, self.port)?;
        if self.is_answered_by(grant) {
            self.phase = grant.phase();
        }
        Ok(plan)
    }

    /// Whether `grant` was made in the knowledge of the last offer.
    pub fn is_answered_by(&self, grant: &Grant) -> bool {
        grant.serial == self.offer.serial
    }
}
