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
    /// Counts all turns, from 0. Messages name a turn by this.
    pub number: u32,
    /// The rounds up to and including it.
    pub round: u32,
    /// The number of the next turn that is not for links, and so reaches the leaves of a tree.
    pub next_for_leaves: u32,
}

/// Steps of one length. Each is a gradient turn and then `rounds` rounds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stage {
    pub steps: u32,
    pub rounds: u32,
}

/// An algorithm's stages. The announcement, the trim and the commit follow the last.
#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    stages: Vec<Stage>,
}

impl Schedule {
    pub(super) fn new(stages: impl Into<Vec<Stage>>) -> Self {
        Self {
            stages: stages.into(),
        }
    }

    /// The rounds in a plan. The trim counts as one.
    pub fn rounds(&self) -> u32 {
        let stages = self.stages.iter();
        stages.map(|stage| stage.steps * stage.rounds).sum::<u32>() + 1
    }

    /// The turn with this number, or `None` past the end.
    pub fn turn(&self, number: u32) -> Option<ScheduledTurn> {
        // What the stages that have been passed hold.
        let (mut turns_before, mut steps_before, mut rounds_before) = (0, 0, 0);
        for &Stage { steps, rounds } in &self.stages {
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
