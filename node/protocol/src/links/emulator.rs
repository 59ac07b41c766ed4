//! A slow link, played by the node that sends on it. Daemons and the simulator thus share one model.

use std::collections::VecDeque;
use std::time::Duration;

use dedn_proto::current::Frame;

use super::budget::at_most_a_day;
use super::options::Emulation;

/// The frames of one session that are on the emulated link.
#[derive(Default)]
pub(super) struct Emulator {
    emulation: Emulation,
    /// Each with its bytes, and the time at which it reaches the neighbour.
    frames: VecDeque<(Frame, u64, Duration)>,
    /// When the last byte so far has left.
    pub free_at: Duration,
}

impl Emulator {
    /// For a session whose handshake takes these `bytes` each way, in turn, and these `round_trips`.
    pub fn after_handshake(
        emulation: Emulation,
        bytes: u64,
        round_trips: u32,
        now: Duration,
    ) -> Self {
        let mut emulator = Self {
            emulation,
            frames: VecDeque::new(),
            free_at: now + 2 * round_trips * emulation.delay,
        };
        emulator.occupy(2 * bytes, now);
        emulator
    }

    /// Whether frames have to pass through it.
    pub fn is_active(&self) -> bool {
        self.emulation != Emulation::default() || !self.frames.is_empty()
    }

    pub fn is_stalled(&self) -> bool {
        self.emulation.is_stalled
    }

    /// The frames that are on the link set out again, under the new figures.
    pub fn configure(&mut self, emulation: Emulation, now: Duration) {
        if std::mem::replace(&mut self.emulation, emulation) != emulation {
            self.free_at = now;
            for (frame, bytes, _) in std::mem::take(&mut self.frames) {
                self.push(frame, bytes, now);
            }
        }
    }

    /// Takes the link for the time that `bytes` need.
    pub fn occupy(&mut self, bytes: u64, now: Duration) {
        let seconds = self
            .emulation
            .bandwidth
            .map_or(0.0, |bandwidth| bytes as f64 / bandwidth);
        self.free_at = self.free_at.max(now) + at_most_a_day(seconds);
    }

    pub fn push(&mut self, frame: Frame, bytes: u64, now: Duration) {
        self.occupy(bytes, now);
        self.frames
            .push_back((frame, bytes, self.free_at + self.emulation.delay));
    }

    /// When the next frame has crossed.
    pub fn next_at(&self) -> Option<Duration> {
        self.frames
            .front()
            .map(|&(_, _, time)| time)
            .filter(|_| !self.is_stalled())
    }

    pub fn pop(&mut self, now: Duration) -> Option<Frame> {
        self.next_at().filter(|&time| time <= now)?;
        self.frames.pop_front().map(|(frame, ..)| frame)
    }
}
