//! What can be done to a simulated network.

use dedn_protocol::current::Setup;

use crate::clock::Tick;
use crate::ids::{HostId, WireId};
use crate::wire::End;
use crate::world::World;

/// A fault, or the repair of one. The log of a chaos simulation shows its `Debug` form.
#[derive(Clone, Debug)]
pub(crate) enum Fault {
    /// The node dies. With `reset`, its kernel tells the neighbours. Without, the power has failed,
    /// and they hear nothing.
    Crash {
        host: HostId,
        reset: bool,
    },
    /// The node starts, if it is down.
    Start(HostId),
    /// The node stops running but keeps its connections, as under SIGSTOP.
    Freeze(HostId),
    Thaw(HostId),
    /// Nothing gets through to these ends.
    Cut(Vec<End>),
    Heal(Vec<End>),
    /// The connection ends here, and the other end finds out when it next sends.
    Break(End),
    /// The next shipments from this end vanish, as with a connection for samples that breaks. The session goes on.
    LoseShipments {
        end: End,
        count: u32,
    },
    /// The wire's longest delay becomes `ticks`.
    Delay {
        wire: WireId,
        ticks: Tick,
    },
    /// The configuration changes, and the node reloads it if it is up.
    Reconfigure {
        host: HostId,
        setup: Box<Setup>,
    },
    /// The node saves its state, which a later crash falls back to.
    Save(HostId),
    /// Nothing more can be written to the host's disk, or it can be again.
    FillDisk(HostId),
    FreeDisk(HostId),
    /// Someone copies the node's state.
    CopyState(HostId),
    /// The node is killed, and its state is put back from the last copy.
    PutBackState(HostId),
}

impl World {
    pub fn inflict(&mut self, fault: Fault) {
        match fault {
            Fault::Crash { host, reset } => self.crash(host, reset),
            Fault::Start(host) => {
                if self.hosts[host].node.is_none() {
                    self.start(host);
                }
            }
            Fault::Freeze(host) => {
                if self.hosts[host].running().is_some() {
                    self.hosts[host].backlog = Some(Vec::new());
                }
            }
            Fault::Thaw(host) => self.thaw(host),
            Fault::Cut(ends) => {
                for end in ends {
                    self.socket_mut(end).blocked.get_or_insert_default();
                }
            }
            Fault::Heal(ends) => {
                for end in ends {
                    self.heal(end);
                }
            }
            Fault::Break(end) => self.hang_up(end, false),
            Fault::LoseShipments { end, count } => {
                if let Some(samples) = &mut self.samples {
                    samples.doomed.insert(end, count);
                }
            }
            Fault::Delay { wire, ticks } => self.wires[wire].longest_delay = ticks,
            Fault::Reconfigure { host, setup } => self.reconfigure(host, *setup),
            Fault::Save(host) => self.save(host),
            Fault::FillDisk(host) => {
                self.samples
                    .iter_mut()
                    .for_each(|samples| samples.full_disks.extend([host]));
            }
            Fault::FreeDisk(host) => {
                self.samples
                    .iter_mut()
                    .for_each(|samples| samples.full_disks.retain(|&full| full != host));
            }
            Fault::CopyState(host) => self.copy_disk(host),
            Fault::PutBackState(host) => {
                self.crash(host, true);
                self.put_back_disk(host);
            }
        }
    }

    fn crash(&mut self, host: HostId, reset: bool) {
        self.lose_memory(host, reset);
        self.hosts[host].node = None;
        self.hosts[host].backlog = None;
        for end in self.hosts[host].ends.clone() {
            self.hang_up(end, reset);
            self.socket_mut(end).port = None;
        }
        self.request_poll(host);
    }

    fn thaw(&mut self, host: HostId) {
        let backlog = self.hosts[host].backlog.take().unwrap_or_default();
        for (to, packet) in backlog {
            self.receive(to, packet);
        }
        self.request_poll(host);
    }

    fn heal(&mut self, end: End) {
        let blocked = self.socket_mut(end).blocked.take().unwrap_or_default();
        for packet in blocked {
            self.arrive(end, packet);
        }
    }

    fn reconfigure(&mut self, host: HostId, setup: Setup) {
        let time = self.time();
        self.hosts[host].setup = setup.clone();
        if let Some(node) = self.node_mut(host) {
            node.configure(setup, time);
            self.attach(host);
        }
    }
}
