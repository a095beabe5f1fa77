//! One numbered sequence on its way to one peer.
//!
//! A timeout cannot tell a slow link from a loss, and sending again would choke a slow one. So when a
//! flow stalls, a small probe is sent behind the data. What the peer still lacks when it echoes the
//! probe was lost, and only that is sent again.

use crate::protocol::settings::RESEND_TICKS;

#[derive(Default)]
pub struct Flow {
    /// How far the peer has said that it has the sequence.
    pub confirmed: u64,
    pub sent: u64,
    stalled_ticks: u32,
    /// The earliest probe that has no echo yet, and how much was sent before it.
    probe: Option<(u64, u64)>,
}

impl Flow {
    /// True each time that the peer has lacked something for a while, and got no further.
    pub fn tick(&mut self, is_lacking: bool) -> bool {
        self.stalled_ticks = if is_lacking { self.stalled_ticks + 1 } else { 0 };
        let has_stalled = self.stalled_ticks >= RESEND_TICKS;
        if has_stalled {
            self.stalled_ticks = 0;
        }
        has_stalled
    }

    /// True if anything is under way. The caller must then send a probe with this number.
    pub fn start_probe(&mut self, number: u64) -> bool {
        let is_under_way = self.sent > self.confirmed;
        if is_under_way {
            self.probe.get_or_insert((number, self.sent));
        }
        is_under_way
    }

    /// `position` can go down, as a restart forgets the records that were not applied yet.
    pub fn confirm(&mut self, position: u64, echo: Option<u64>) {
        if position > self.confirmed {
            self.stalled_ticks = 0;
        }
        self.confirmed = position;
        let echoed = self.probe.take_if(|&mut (number, _)| echo >= Some(number));
        if echoed.is_some_and(|(_, sent_before)| position < sent_before) {
            self.sent = position;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_missing_behind_an_echoed_probe_is_sent_again() {
        let sent_after = |position, echo| {
            let mut flow = Flow { sent: 5, ..Flow::default() };
            assert!(flow.start_probe(7));
            flow.sent = 9;
            assert!(flow.start_probe(8));
            flow.confirm(position, echo);
            flow.sent
        };
        assert_eq!(sent_after(2, None), 9);
        assert_eq!(sent_after(2, Some(6)), 9);
        assert_eq!(sent_after(5, Some(7)), 9);
        assert_eq!(sent_after(2, Some(8)), 2);
    }
}
