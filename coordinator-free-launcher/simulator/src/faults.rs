//! What can be done to a simulated network.

use dedn_protocol::Setup;

use super::wire::End;
use super::world::{Tick, World};

#[derive(Clone, Debug)]
pub(super) enum Fault {
    /// The process dies. With `reset` its kernel tells the neighbours; without, the power has failed.
    Crash {
        host: usize,
        reset: bool,
    },
    Start(usize),
    Freeze(usize),
    Thaw(usize),
    /// Nothing gets through to these ends.
    Cut(Vec<End>),
    Heal(Vec<End>),
    /// The connection ends here, and the other end finds out when it next sends.
    Break(End),
    Delay {
        wire: usize,
        ticks: Tick,
    },
    Reconfigure {
        host: usize,
        setup: Box<Setup>,
    },
    Save(usize),
}

impl World {
    pub fn inflict(&mut self, fault: Fault) {
        match fault {
            Fault::Crash { host, reset } => {
                (self.hosts[host].node, self.hosts[host].backlog) = (None, None);
                for end in self.hosts[host].wires.clone() {
                    self.hang_up(end, reset);
                    self.wires[end.wire].sides[end.side].port = None;
                }
                self.samples
                    .iter_mut()
                    .for_each(|samples| samples.learners.retain(|role, _| role.0 != host));
                self.touch(host);
            }
            Fault::Start(host) if self.hosts[host].node.is_none() => self.start(host),
            Fault::Freeze(host) if self.hosts[host].node.is_some() => {
                self.hosts[host].backlog.get_or_insert_default();
            }
            Fault::Start(_) | Fault::Freeze(_) => {}
            Fault::Thaw(host) => {
                for (to, session, packet) in self.hosts[host].backlog.take().into_iter().flatten() {
                    self.accept(to, session, packet);
                }
                self.touch(host);
            }
            Fault::Cut(ends) => {
                for end in ends {
                    self.wires[end.wire].sides[end.side]
                        .blocked
                        .get_or_insert_default();
                }
            }
            Fault::Heal(ends) => {
                for end in ends {
                    for (session, packet) in self.wires[end.wire].sides[end.side]
                        .blocked
                        .take()
                        .into_iter()
                        .flatten()
                    {
                        self.arrive(end, session, packet);
                    }
                }
            }
            Fault::Break(end) => self.hang_up(end, false),
            Fault::Delay { wire, ticks } => self.wires[wire].delay = ticks,
            Fault::Reconfigure { host, setup } => {
                let (time, state) = (self.time(), &mut self.hosts[host]);
                state.setup = (*setup).clone();
                if let Some(node) = &mut state.node {
                    node.reconfigure(*setup, time);
                    self.configured(host);
                }
            }
            Fault::Save(host) => self.save(host),
        }
    }
}
