//! The fixed sequence of turns that makes a plan. Every node works it out from the constants.

/// One trip of every stream down its tree and, for most turns, back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Turn {
    /// Rates go to the learners, and slopes come back.
    Gradient { step: u32 },
    /// A round: proposed rates go to the links, and prices come back.
    Price { step: u32, first: bool, last: bool },
    /// The rates that the steps ended with go down, for the record.
    Announce,
    /// Those rates go to the links, and the share of them that fits comes back.
    Trim,
    /// The final rates go down.
    Commit,
}

impl Turn {
    /// Whether links answer it. Such a turn need go no further than the owner of a path's last link.
    pub fn is_for_links(self) -> bool {
        matches!(self, Self::Price { .. } | Self::Trim)
    }

    pub fn has_reply(self) -> bool {
        !matches!(self, Self::Announce | Self::Commit)
    }

    pub fn is_first_round(self) -> bool {
        matches!(self, Self::Price { first: true, .. })
    }
}

/// A turn, and where it falls in its schedule.
#[derive(Clone, Copy)]
pub(crate) struct ScheduledTurn {
    pub turn: Turn,
    /// Counts the generation's turns, from 0. Messages name a turn by this.
    pub number: u32,
    /// The epoch's rounds up to and including it.
    pub round: u32,
    /// The number of the next turn that is not for links, and so reaches the leaves of a tree.
    pub next_for_leaves: u32,
}

/// A number of steps of one length. Each is a gradient turn and then `rounds` rounds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StepGroup {
    pub steps: u32,
    pub rounds: u32,
}

/// One plan of an epoch: its trees, and the turns that find their rates.
#[derive(Clone, Debug)]
pub(crate) struct Generation {
    pub trees: TreeChoice,
    pub schedule: Schedule,
}

/// How an epoch's search for trees went, once it has ended.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Search {
    /// The generations that tried a new tree.
    pub trials: u32,
    /// The number of the last trial whose plan went in force, counted from 1, or 0 if none did.
    pub last_committed: u32,
}

/// The trees that each stream has in a generation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TreeChoice {
    /// The tree of shortest paths.
    Shortest,
    /// The tree of shortest paths, and what is left of the trees in force.
    InForce,
    /// The busiest trees of the last generation, and a new one that is shortest at the links'
    /// prices.
    Priced,
    /// The trees of the plan in force.
    Same,
}

/// The steps of a generation. The announcement, the trim and the commit follow the last step.
#[derive(Clone, Debug, Default)]
pub(crate) struct Schedule {
    groups: Vec<StepGroup>,
    /// The number of its first step.
    first_step: u32,
    /// The numbers of rounds and of gradient turns in the epoch's earlier generations.
    earlier_rounds: u32,
    earlier_gradients: u32,
}

impl Schedule {
    pub(super) fn new(groups: impl Into<Vec<StepGroup>>) -> Self {
        Self {
            groups: groups.into(),
            ..Self::default()
        }
    }

    /// The schedule of the generation after this.
    pub(super) fn followed_by(&self, first_step: u32, groups: impl Into<Vec<StepGroup>>) -> Self {
        Self {
            groups: groups.into(),
            first_step,
            earlier_rounds: self.rounds(),
            earlier_gradients: self.gradients(),
        }
    }

    /// The epoch's rounds before this schedule's first.
    pub fn earlier_rounds(&self) -> u32 {
        self.earlier_rounds
    }

    /// The epoch's rounds by the end of this schedule. A trim counts as one.
    pub fn rounds(&self) -> u32 {
        let groups = self.groups.iter();
        self.earlier_rounds + groups.map(|group| group.steps * group.rounds).sum::<u32>() + 1
    }

    /// The epoch's gradient turns by the end of this schedule.
    pub fn gradients(&self) -> u32 {
        self.earlier_gradients + self.groups.iter().map(|group| group.steps).sum::<u32>()
    }

    /// The turn with this number, or `None` past the end.
    pub fn turn(&self, number: u32) -> Option<ScheduledTurn> {
        // The turns, steps and rounds that come before the group that is being looked at.
        let (mut turns_before, mut steps_before, mut rounds_before) =
            (0, self.first_step, self.earlier_rounds);
        for &StepGroup { steps, rounds } in &self.groups {
            let step_turns = rounds + 1;
            let whole_steps = (number - turns_before) / step_turns;
            if whole_steps < steps {
                let step = steps_before + whole_steps;
                let within = (number - turns_before) % step_turns;
                let turn = match within {
                    0 => Turn::Gradient { step },
                    _ => Turn::Price {
                        step,
                        first: within == 1,
                        last: within == rounds,
                    },
                };
                return Some(ScheduledTurn {
                    turn,
                    number,
                    round: rounds_before + whole_steps * rounds + within,
                    next_for_leaves: number - within + step_turns,
                });
            }
            turns_before += steps * step_turns;
            steps_before += steps;
            rounds_before += steps * rounds;
        }
        let (turn, round, next_for_leaves) = match number - turns_before {
            0 => (Turn::Announce, rounds_before, number + 2),
            1 => (Turn::Trim, rounds_before + 1, number + 1),
            2 => (Turn::Commit, rounds_before + 1, number + 1),
            _ => return None,
        };
        Some(ScheduledTurn {
            turn,
            number,
            round,
            next_for_leaves,
        })
    }
}
