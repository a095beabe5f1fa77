//! The phases in which a replica leaves without losing a call or holding its cluster up.

use crate::group::Driver;
use crate::protocol::settings::ELECTION_TICKS;
use std::time::Instant;

/// Each time is when the phase ends at the latest.
#[derive(Clone, Copy)]
pub(super) enum Phase {
    Serving,
    /// Takes no new call, as it is removing itself. If that is not done in time, it serves again.
    Retiring(Instant),
    /// Takes no new call, and waits for the earlier ones to be logged and its permits to return.
    Draining(Instant),
    /// Waits for a snapshot, so that the next start has little to replay.
    Compacting(Instant),
    /// Waits for another node to take over the lead.
    HandingOver(Instant),
    Over,
}

impl Phase {
    pub fn takes_calls(self) -> bool {
        matches!(self, Self::Serving)
    }

    pub fn is_over(self) -> bool {
        matches!(self, Self::Over)
    }
}

impl Driver {
    pub(super) fn start_retiring(&mut self, until: Instant) {
        if let Phase::Serving = self.phase {
            self.phase = Phase::Retiring(until);
        }
    }

    pub(super) fn stop_retiring(&mut self) {
        if let Phase::Retiring(_) = self.phase {
            self.phase = Phase::Serving;
            self.shared_status.post(self.core(), true);
        }
    }

    pub(super) fn start_draining(&mut self, until: Instant) {
        if let Phase::Serving | Phase::Retiring(_) = self.phase {
            self.phase = Phase::Draining(until);
        }
    }

    /// Moves on if the present phase is done. Call it between rounds.
    pub(super) fn advance_phase(&mut self) {
        let core = &mut self.engine.core;
        match self.phase {
            Phase::Draining(until) => {
                if core.wind_down() || Instant::now() >= until {
                    if Instant::now() < until {
                        core.prepare_for_restart();
                    }
                    self.phase = Phase::Compacting(until);
                    self.advance_phase();
                }
            }
            Phase::Compacting(until) => {
                if !core.owes_snapshot() || Instant::now() >= until {
                    let until = Instant::now() + self.tick * ELECTION_TICKS;
                    self.phase =
                        if core.hand_over_lead() { Phase::HandingOver(until) } else { Phase::Over };
                }
            }
            Phase::HandingOver(until) => {
                let has_successor =
                    core.leader().is_some_and(|leader| leader != core.identity().id);
                if has_successor || Instant::now() >= until {
                    self.phase = Phase::Over;
                }
            }
            Phase::Retiring(until) if Instant::now() >= until => self.stop_retiring(),
            Phase::Serving | Phase::Retiring(_) | Phase::Over => {}
        }
    }
}
