//! Players who pay to enter tournaments of limited size.

use hamsaz::{Int, replicated};
use std::collections::{BTreeMap, BTreeSet};

#[replicated]
const CAP: i64 = 3;

#[replicated]
#[derive(Clone, Debug, Default)]
struct Event {
    size: Int,
    active: bool,
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Tournament {
    players: BTreeMap<u32, Int>,
    tournaments: BTreeMap<u32, Event>,
    enrolments: BTreeSet<(u32, u32)>,
}

#[replicated]
impl Tournament {
    #[invariant]
    fn budgets_are_positive(&self) -> bool {
        self.players.values().all(|budget| *budget > 0)
    }

    #[invariant]
    fn enrolments_are_of_known_players_and_tournaments(&self) -> bool {
        self.enrolments
            .iter()
            .all(|(p, t)| self.players.contains_key(p) && self.tournaments.contains_key(t))
    }

    #[invariant]
    fn sizes_are_within_the_cap(&self) -> bool {
        self.tournaments.values().all(|event| event.size >= 0 && event.size <= CAP)
    }

    #[invariant]
    fn active_tournaments_have_a_player(&self) -> bool {
        self.tournaments.values().all(|event| !event.active || event.size >= 1)
    }

    #[guard(!self.players.contains_key(&p))]
    pub fn add_player(&mut self, p: u32, budget: Int) {
        self.players.insert(p, budget);
    }

    pub fn remove_player(&mut self, p: u32) {
        self.players.remove(&p);
    }

    #[guard(n > 0 && self.players.contains_key(&p))]
    pub fn add_funds(&mut self, p: u32, n: Int) {
        *self.players.get_mut(&p).unwrap() += n;
    }

    #[guard(!self.tournaments.contains_key(&t))]
    pub fn add_tournament(&mut self, t: u32) {
        self.tournaments.insert(t, Event::default());
    }

    pub fn remove_tournament(&mut self, t: u32) {
        self.tournaments.remove(&t);
    }

    #[guard(self.players.contains_key(&p) && self.tournaments.contains_key(&t))]
    #[guard(!self.enrolments.contains(&(p, t)))]
    pub fn enroll(&mut self, p: u32, t: u32) {
        self.enrolments.insert((p, t));
        self.event(t).size += 1;
        *self.players.get_mut(&p).unwrap() -= 1;
    }

    #[guard(self.enrolments.contains(&(p, t)))]
    pub fn disenroll(&mut self, p: u32, t: u32) {
        self.enrolments.remove(&(p, t));
        self.event(t).size -= 1;
    }

    #[guard(self.tournaments.contains_key(&t))]
    pub fn begin_tournament(&mut self, t: u32) {
        self.event(t).active = true;
    }

    #[guard(self.tournaments.contains_key(&t))]
    pub fn end_tournament(&mut self, t: u32) {
        self.event(t).active = false;
    }

    fn event(&mut self, t: u32) -> &mut Event {
        self.tournaments.get_mut(&t).expect("the tournament exists")
    }
}
