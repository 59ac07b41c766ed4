//! The causes that learners give for their losses, where streams are sent in batches.

use dedn_proto::current::Account;

use super::*;
use crate::samples::Role;

fn streaming(setups: Vec<Setup>) -> World {
    let mut world = planned(&with_accounts(setups), 0).with_samples(Samples::default());
    world.run_for(Duration::from_secs(10));
    world
}

/// The account of the learner `l` with the source `s`, once all has arrived that will, and what `s` has sent.
fn closed(mut world: World) -> (Account, u64) {
    world.end_streams();
    world.run_for(Duration::from_secs(3600));
    let role = Role::new(host(&world, "l"), &name("t"));
    let account = world.samples.as_ref().unwrap().learners[&role]
        .model
        .account("s");
    let source = &world.statuses()[host(&world, "s").index()];
    (account, source.streams[0].emitted)
}

fn line(rate: f64) -> Vec<Setup> {
    network(
        &[("s", "r", rate), ("r", "l", rate)],
        &[("s", "t", rate)],
        &[("l", "t")],
    )
}

#[test]
fn a_loss_at_the_very_end_is_reported() {
    let mut world = streaming(line(50.0));
    let end = world.hosts[host(&world, "s")].ends[0];
    world.inflict(Fault::LoseShipments { end, count: 1000 });
    world.run_for(Duration::from_secs(2));
    world.end_streams();
    world.inflict(Fault::LoseShipments { end, count: 0 });
    let (account, sent) = closed(world);
    assert!(account.transit > 50 && account.learnt > 300, "{account:?}");
    assert_eq!(
        (account.due, account.learnt + account.transit),
        (sent, sent)
    );
}

#[test]
fn what_a_learner_had_not_saved_is_lost_to_its_restart() {
    let mut world = streaming(line(50.0));
    let learner = host(&world, "l");
    world.inflict(Fault::Save(learner));
    world.run_for(Duration::from_secs(2));
    world.inflict(Fault::Crash {
        host: learner,
        reset: true,
    });
    world.inflict(Fault::Start(learner));
    world.run_for(Duration::from_secs(30));
    let (account, sent) = closed(world);
    assert!(account.restart > 50, "{account:?}");
    assert_eq!(
        (account.due, account.learnt + account.restart),
        (sent, sent)
    );
}

/// The stream moves between two routes of unequal delay, and its rate with it.
#[test]
fn changes_of_plan_lose_samples_to_no_other_cause() {
    let links = [
        ("s", "a", 900.0),
        ("a", "l", 900.0),
        ("s", "b", 600.0),
        ("b", "l", 600.0),
    ];
    let mut world = streaming(network(&links, &[("s", "t", 900.0)], &[("l", "t")]));
    let (relay, source) = (host(&world, "a"), host(&world, "s"));
    let wire = world.hosts[relay].ends[0].wire;
    world.inflict(Fault::Delay { wire, ticks: 400 });
    for capacity in [100.0, 900.0].repeat(3) {
        let mut setup = Box::new(world.hosts[relay].setup.clone());
        setup.neighbours.insert(name("l"), capacity);
        world.inflict(Fault::Reconfigure { host: relay, setup });
        while world.statuses()[source.index()].phase() == Phase::Steady {
            world.run_for(Duration::from_millis(10));
        }
        while !world.all_epochs_have_ended() {
            world.run_for(Duration::from_secs(1));
        }
    }
    let (account, sent) = closed(world);
    assert!(account.replan > 0, "{account:?}");
    assert_eq!((account.due, account.learnt + account.replan), (sent, sent));
}

/// Here the test is the driver, so that it can leave a queue to fill.
#[test]
fn a_full_queue_is_blamed_for_just_what_it_drops() {
    let setups = network(&[("s", "l", 2e4)], &[("s", "t", 2e4)], &[("l", "t")]);
    for learner_is_slow in [false, true] {
        let mut world = planned(&with_accounts(setups.clone()), 0);
        let (start, hosts) = (world.time(), &mut world.hosts);
        let [mut learner, mut source] =
            [0, 1].map(|host| hosts[HostId::new(host)].node.take().unwrap());
        let (up, down) = (learner.port("s").unwrap(), source.port("l").unwrap());
        let mut stream = crate::samples::Source::new(Feeds::Gaussian, &mut world.rng);
        stream.restore(&mut source, &name("t"), false, start);
        let mut model = crate::samples::Learner::default();
        let assumptions = learner.current_setup().learners["t"].clone();
        let terms = learner.current_setup().terms();
        for tenth in 1..=60 {
            while let Some(order) = source.take_order(start + Duration::from_millis(100 * tenth)) {
                stream.fill(&mut source, order);
            }
            let is_last = tenth == 60;
            while (learner_is_slow || is_last)
                && let Some(shipment) = source.next_shipment(down)
            {
                learner.handle_shipment(up, shipment).unwrap();
                while !learner_is_slow && let Some(batch) = learner.next_for_learner() {
                    model.learn(batch, &terms, &assumptions, 0.0).unwrap();
                }
            }
        }
        while let Some(batch) = learner.next_for_learner() {
            model.learn(batch, &terms, &assumptions, 0.0).unwrap();
        }
        let (sent, taken) = (source.current_status(start), learner.current_status(start));
        let (congestion, overload) = (sent.links[0].dropped, taken.learners[0].dropped);
        assert_eq!(
            (congestion > 0, overload > 0),
            (!learner_is_slow, learner_is_slow)
        );
        let due = sent.streams[0].emitted;
        let expected = Account {
            due,
            learnt: due - congestion - overload,
            congestion,
            overload,
            ..Account::default()
        };
        assert_eq!(model.model.account("s"), expected);
    }
}
