//! The generations of one epoch, and the state that each passes to the next.

use dedn_proto::current::Stage;

use super::{Context, Memory};
use crate::algorithm::{Generation, Schedule, Search, TreeChoice};
use crate::links::Links;
use crate::plan::Plan;
use crate::rounds::{CarryOver, LinkIterates, Rounds, Start};
use crate::routing::{Perturbation, Routes, RoutingContext, Trees};
use crate::setup::Setup;

pub(super) struct Generations {
    /// The generations that have ended, the current one, and those that may follow.
    all: Vec<Generation>,
    /// The index of the current generation.
    number: usize,
    /// The index of the last generation whose plan went in force.
    committed: usize,
    /// Whether the epoch starts from the plan in force. That is known once its first routing has
    /// ended.
    warm: bool,
    /// The epoch's counter.
    epoch: u64,
    /// Set if the current generation's lengths come from prices.
    perturbation: Option<Perturbation>,
    carry_over: Option<CarryOver>,
}

impl Generations {
    pub fn new(setup: &Setup, epoch: u64) -> Self {
        Self {
            all: setup.generations(false, None),
            number: 0,
            committed: 0,
            warm: false,
            epoch,
            perturbation: None,
            carry_over: None,
        }
    }

    /// Whether the current generation is the first, whose plan goes in force whatever its utility.
    pub fn is_first(&self) -> bool {
        self.number == 0
    }

    /// Whether the last generation has ended.
    pub fn is_over(&self) -> bool {
        self.number == self.all.len()
    }

    /// The trees of the current generation.
    pub fn choice(&self) -> TreeChoice {
        let current = self.all.get(self.number);
        current.map_or(TreeChoice::Same, |generation| generation.trees)
    }

    /// The rounds in the generations that have ended, and in all of them.
    pub fn rounds(&self) -> (u32, u32) {
        let rounds = |generations: &[Generation]| {
            generations.last().map_or(0, |last| last.schedule.rounds())
        };
        (rounds(&self.all[..self.number]), rounds(&self.all))
    }

    pub fn start_warm(&mut self, setup: &Setup) {
        self.warm = true;
        self.all = setup.generations(true, None);
    }

    pub fn routing_context<'a>(
        &'a self,
        links: &'a Links,
        memory: &'a Memory,
    ) -> RoutingContext<'a> {
        RoutingContext {
            links,
            next_hops: &memory.next_hops,
            pricing: self
                .perturbation
                .as_ref()
                .map(|perturbation| (&memory.link_costs, perturbation)),
        }
    }

    /// Begins the rounds of a preview: each path asks for a rate, and one trim makes those fit.
    pub fn start_preview(&self, context: &mut Context<'_>, trees: &Trees) -> Rounds {
        let start = Start {
            trees,
            choice: self.choice(),
            source_trees: &context.memory.source_trees,
            carry_over: CarryOver::new(context.setup, LinkIterates::new()),
            is_first: false,
            preview: Some(&context.memory.settled),
        };
        Rounds::start(context.setup, context.links, Schedule::default(), start)
    }

    /// Begins the current generation's rounds. Every subscription must have been added to `trees`.
    pub fn start_rounds(&mut self, context: &mut Context<'_>, trees: &Trees) -> Rounds {
        if context.setup.constants.algorithm.has_routes() {
            context.memory.next_hops.set_latest(trees);
        }
        let carry_over = self.carry_over.take().unwrap_or_else(|| {
            let link_iterates = match self.warm {
                true => context.memory.link_iterates.clone(),
                false => LinkIterates::new(),
            };
            CarryOver::new(context.setup, link_iterates)
        });
        let generation = &self.all[self.number];
        let start = Start {
            trees,
            choice: generation.trees,
            source_trees: &context.memory.source_trees,
            carry_over,
            is_first: self.is_first(),
            preview: None,
        };
        Rounds::start(
            context.setup,
            context.links,
            generation.schedule.clone(),
            start,
        )
    }

    /// Ends the current generation, and gives its plan if the `stage` puts that in force.
    pub fn end_generation(
        &mut self,
        context: &mut Context<'_>,
        mut rounds: Rounds,
        routes: &Routes,
        stage: Stage,
    ) -> Option<Plan> {
        let (setup, commit) = (context.setup, stage.commit);
        if !setup.constants.algorithm.has_routes() {
            self.number += 1;
            return Some(rounds.plan(routes));
        }
        let plan = commit.then(|| {
            rounds.note_commit();
            self.committed = self.number;
            rounds.plan(routes)
        });
        self.remember(context.memory, &rounds, commit);
        let is_searching = self.choice() != TreeChoice::Same;
        self.number += 1;
        if is_searching && (stage.enough || self.choice() == TreeChoice::Same) {
            let search = Search {
                trials: self.number as u32 - 1,
                last_committed: self.committed as u32,
            };
            self.all = setup.generations(self.warm, Some(search));
        }
        self.keep_carry_over(context.memory, rounds.into_carry_over(), commit);
        // Warm epochs that are cut short would otherwise all try the same trees.
        let epoch = if self.warm { self.epoch } else { 0 };
        self.perturbation = (self.choice() == TreeChoice::Priced)
            .then(|| Perturbation::new(setup.constants.seed, epoch, self.number as u64));
        plan
    }

    fn keep_carry_over(&mut self, memory: &mut Memory, mut carry_over: CarryOver, commit: bool) {
        if commit {
            memory.link_iterates.clone_from(&carry_over.link_iterates);
        } else if self.choice() == TreeChoice::Same {
            // Each trial starts from the one before it, whether or not that went in force. The last
            // generation starts from the best plan, which is the one in force.
            carry_over.link_iterates.clone_from(&memory.link_iterates);
            memory.source_trees.revert();
        }
        self.carry_over = (!self.is_over()).then_some(carry_over);
    }

    fn remember(&self, memory: &mut Memory, rounds: &Rounds, commit: bool) {
        let links = rounds.link_plans();
        memory.source_trees.set_latest(rounds.stream_trees());
        memory.link_costs.note_loads(&links);
        if commit {
            memory.source_trees.commit();
            memory.next_hops.commit();
            memory.past_plans.forget();
        }
        if self.is_first() {
            memory.source_trees.note_shortest();
        }
        match (self.is_first(), self.warm) {
            // A warm start has no rounds, so the prices of the last epoch are still the best
            // estimate.
            (true, true) => {}
            (true, false) => memory.link_costs.note_prices(&links, 1.0),
            (false, _) => memory.link_costs.note_prices(&links, 0.5),
        }
    }
}
