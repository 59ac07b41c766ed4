//! What neighbours, and a whole part, find that they can all do.

use std::time::Duration;

use dedn_proto::Phase;
use dedn_protocol::{Algorithm, Capabilities, Node, Output, current};

use crate::line::{Line, setup};

/// The line once it has a plan, where the node at `released` can do nothing new.
fn planned(released: Option<usize>) -> Vec<Node> {
    let start = |node| {
        let mut setup = current::Setup::from(setup(node, Algorithm::DfwAdmm));
        setup.capabilities = match released == Some(node) {
            true => Capabilities::NONE,
            false => Capabilities::ALL,
        };
        Node::start(setup, node as u64, Duration::ZERO)
    };
    let mut nodes = Line::of((0..3).map(start).collect()).nodes;
    for now in (1..=10).map(|tenth| Duration::from_millis(100 * tenth)) {
        nodes.iter_mut().for_each(|node| node.tick(now));
        while (0..3).any(|node| serve(&mut nodes, node, now)) {}
    }
    assert!(nodes.iter().all(|node| node.phase() == Phase::Steady));
    nodes
}

/// Unlike [`Line`], this carries frames with all their fields.
fn serve(nodes: &mut [Node], from: usize, now: Duration) -> bool {
    match nodes[from].poll(now) {
        Some(Output::Transmit(port)) => {
            let name = nodes[from].current_setup().name.clone();
            let neighbour = nodes[from].neighbour(port).clone();
            let is_neighbour = |node: &Node| node.current_setup().name == neighbour;
            let to = nodes.iter().position(is_neighbour).unwrap();
            while let Some(frame) = nodes[from].next_frame(port) {
                let back = nodes[to].port(&name).unwrap();
                nodes[to].handle_frame(back, frame, now).unwrap();
            }
        }
        Some(Output::Job(job)) => nodes[from].finish(job.run()),
        Some(_) => {}
        None => return false,
    }
    true
}

#[test]
fn a_link_has_what_both_ends_have_and_a_part_what_all_have() {
    let (all, none) = (Capabilities::ALL, Capabilities::NONE);
    for (released, links, part) in [
        (None, [all, all], all),
        (Some(0), [none, all], none),
        (Some(1), [none, none], none),
        (Some(2), [all, none], none),
    ] {
        let nodes = planned(released);
        let middle = &nodes[1];
        let of_link = |neighbour| middle.link_capabilities(middle.port(neighbour).unwrap());
        assert_eq!(["a", "c"].map(of_link), links);
        assert!(nodes.iter().all(|node| node.part_capabilities() == part));
    }
}
