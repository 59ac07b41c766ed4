//! The owner's side of making and learning samples. Each is done on another thread, one job at a
//! time, so that samples keep their order.

use std::sync::Arc;
use std::time::Duration;

use dedn_protocol::{Acknowledgement, Node, Order, StreamMessage};
use tracing::warn;

use crate::event::{Event, Mailbox, Reply};
use crate::roles::{Learner, Roles, Sampler};
use crate::threads::in_background;

/// Batches in one job of learning: enough to make the hand-over cheap, and few enough that the rest
/// wait in the node's bounded queues.
const BATCHES_A_JOB: usize = 8;

pub(super) struct Samples {
    mailbox: Mailbox,
    /// A job is filling orders.
    filling: bool,
    /// A job is learning batches.
    learning: bool,
    /// The node may have batches for its learners.
    deliveries_wait: bool,
    stopping: bool,
    /// Who waits for the stop to be complete.
    stopped: Option<Reply<()>>,
}

impl Samples {
    pub fn new(mailbox: Mailbox) -> Self {
        Self {
            mailbox,
            filling: false,
            learning: false,
            deliveries_wait: false,
            stopping: false,
            stopped: None,
        }
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping
    }

    pub fn stop(&mut self, stopped: Reply<()>) {
        self.stopping = true;
        self.stopped = Some(stopped);
    }

    pub fn deliveries_ready(&mut self) {
        self.deliveries_wait = true;
    }

    pub fn filled(&mut self, node: &mut Node, orders: Vec<Order>) {
        self.filling = false;
        for order in orders {
            node.emit(order);
        }
    }

    pub fn learnt(
        &mut self,
        node: &mut Node,
        refused: u64,
        answers: Vec<Acknowledgement>,
        now: Duration,
    ) {
        self.learning = false;
        for answer in answers {
            node.acknowledge(answer, now);
        }
        node.counters_mut().malformed += refused;
    }

    fn takes_orders(&self) -> bool {
        !self.filling && !self.stopping
    }

    /// When [`Self::dispatch`] is next due, if no event comes first.
    pub fn deadline(&self, node: &Node) -> Option<Duration> {
        if self.takes_orders() {
            node.order_deadline()
        } else {
            None
        }
    }

    /// Starts the jobs that are due, and ends a stop once there are none.
    pub fn dispatch(&mut self, node: &mut Node, roles: &Roles, now: Duration) {
        if self.takes_orders() {
            self.start_filling(node, roles, now);
        }
        if self.deliveries_wait && !self.learning {
            self.start_learning(node, roles);
        }
        if !self.filling
            && !self.learning
            && let Some(stopped) = self.stopped.take()
        {
            let _ = stopped.send(());
        }
    }

    fn start_filling(&mut self, node: &mut Node, roles: &Roles, now: Duration) {
        let mut orders = Vec::new();
        while let Some(order) = node.take_order(now) {
            orders.push((roles.samplers.get(order.kind()).cloned(), order));
        }
        if !orders.is_empty() {
            self.filling = true;
            self.start(move || Event::Filled(fill(orders)));
        }
    }

    fn start_learning(&mut self, node: &mut Node, roles: &Roles) {
        let mut batches = Vec::new();
        while batches.len() < BATCHES_A_JOB {
            let Some(batch) = node.next_for_learner() else {
                self.deliveries_wait = false;
                break;
            };
            if let Some(learner) = roles.learners.get(batch.kind()) {
                learner.training.expect(&batch);
                batches.push((learner.clone(), batch));
            }
        }
        if !batches.is_empty() {
            self.learning = true;
            self.start(move || learn(batches));
        }
    }

    fn start(&self, job: impl FnOnce() -> Event + Send + 'static) {
        let mailbox = self.mailbox.clone();
        tokio::spawn(async move { mailbox.tell(in_background(job).await).await });
    }
}

/// An order whose stream has gone is handed back empty.
fn fill(orders: Vec<(Option<Arc<Sampler>>, Order)>) -> Vec<Order> {
    let mut filled = Vec::new();
    for (sampler, mut order) in orders {
        if let Some(sampler) = sampler {
            sampler.fill(&mut order);
        }
        filled.push(order);
    }
    filled
}

fn learn(batches: Vec<(Learner, StreamMessage)>) -> Event {
    let (mut refused, mut answers) = (0, Vec::new());
    for (learner, batch) in batches {
        let source = batch.source().to_string();
        match learner.learn(batch) {
            Ok(answer) => answers.extend(answer),
            Err(violation) => {
                warn!(source, %violation, "samples refused");
                refused += 1;
            }
        }
    }
    Event::Learnt { refused, answers }
}
