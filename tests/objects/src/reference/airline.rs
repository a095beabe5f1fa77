//! Flights with a capacity, passengers and seats.

use hamsaz::{Int, replicated};
use std::collections::{BTreeMap, BTreeSet};

#[replicated]
#[derive(Clone, Debug, Default)]
struct Flight {
    capacity: Int,
    passengers: BTreeSet<u32>,
    seats: BTreeMap<u32, u32>,
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Airline {
    flights: BTreeMap<u32, Flight>,
}

#[replicated]
impl Airline {
    #[invariant]
    fn never_overbooked(&self) -> bool {
        self.flights.values().all(|flight| Int::from(flight.passengers.len()) <= flight.capacity)
    }

    #[invariant]
    fn seats_go_to_passengers(&self) -> bool {
        self.flights
            .values()
            .all(|flight| flight.seats.values().all(|p| flight.passengers.contains(p)))
    }

    #[invariant]
    fn nobody_holds_two_seats(&self) -> bool {
        self.flights.values().all(|flight| {
            flight.seats.iter().all(|(a, p)| flight.seats.iter().all(|(b, q)| a == b || p != q))
        })
    }

    #[guard(!self.flights.contains_key(&f))]
    pub fn add_flight(&mut self, f: u32, capacity: Int) {
        self.flights.insert(f, Flight { capacity, ..Flight::default() });
    }

    #[guard(n > 0 && self.flights.contains_key(&f))]
    pub fn add_capacity(&mut self, f: u32, n: Int) {
        self.flight(f).capacity += n;
    }

    #[guard(n > 0 && self.flights.contains_key(&f))]
    pub fn cut_capacity(&mut self, f: u32, n: Int) {
        self.flight(f).capacity -= n;
    }

    #[guard(self.flights.contains_key(&f))]
    pub fn book(&mut self, f: u32, p: u32) {
        self.flight(f).passengers.insert(p);
    }

    #[guard(self.flights.contains_key(&f))]
    pub fn cancel(&mut self, f: u32, p: u32) {
        let flight = self.flight(f);
        flight.passengers.remove(&p);
        flight.seats.retain(|_, holder| *holder != p);
    }

    #[guard(self.flights.get(&f).is_some_and(|flight| !flight.seats.contains_key(&seat)))]
    pub fn pick_seat(&mut self, f: u32, seat: u32, p: u32) {
        self.flight(f).seats.insert(seat, p);
    }

    fn flight(&mut self, f: u32) -> &mut Flight {
        self.flights.get_mut(&f).unwrap()
    }
}
