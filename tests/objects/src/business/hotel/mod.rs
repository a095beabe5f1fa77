//! A hotel's rooms and bookings, spread over three modules.

mod calendar;
mod rooms;

pub use calendar::Stay;
pub use rooms::{Kind as RoomKind, Room, RoomNumber};

use hamsaz::{Int, replicated};
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

#[replicated]
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Booking {
    pub room: RoomNumber,
    pub stay: Stay,
    pub guests: u8,
    pub checked_in: bool,
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Hotel {
    rooms: BTreeMap<RoomNumber, Room>,
    bookings: BTreeMap<u64, Booking>,
    takings: Int,
}

#[replicated]
impl Hotel {
    pub fn with_rooms(rooms: impl IntoIterator<Item = (RoomNumber, Room)>) -> Self {
        Self { rooms: rooms.into_iter().collect(), ..Self::default() }
    }

    #[invariant]
    fn guests_fit(&self) -> bool {
        self.bookings.values().all(|Booking { room, guests, .. }| {
            self.rooms.get(room).is_some_and(|room| *guests <= room.kind.beds())
        })
    }

    #[invariant]
    fn no_double_booking(&self) -> bool {
        for (id, a) in &self.bookings {
            for (other, b) in &self.bookings {
                if id != other && a.room == b.room && a.stay.overlaps(&b.stay) {
                    return false;
                }
            }
        }
        true
    }

    pub fn open_room(&mut self, number: RoomNumber, kind: RoomKind) -> Result<(), &'static str> {
        match self.rooms.entry(number) {
            Entry::Occupied(_) => Err("the room exists"),
            Entry::Vacant(slot) => {
                slot.insert(Room::new(kind));
                Ok(())
            }
        }
    }

    #[guard(guests > 0)]
    pub fn book(
        &mut self,
        id: u64,
        room: RoomNumber,
        stay: Stay,
        guests: u8,
    ) -> Result<(), String> {
        if self.bookings.contains_key(&id) {
            return Err(format!("booking {id} exists"));
        }
        self.bookings.insert(id, Booking { room, stay, guests, checked_in: false });
        Ok(())
    }

    pub fn cancel(&mut self, id: u64) {
        self.bookings.retain(|&key, booking| key != id || booking.checked_in);
    }

    pub fn check_in(&mut self, id: u64) -> Option<RoomNumber> {
        let booking = self.bookings.get_mut(&id)?;
        booking.checked_in = true;
        Some(booking.room)
    }

    pub fn check_out(&mut self, id: u64) -> Result<Int, String> {
        let Some(Booking { room, stay, checked_in: true, .. }) = self.bookings.remove(&id) else {
            return Err("nobody has checked in".to_string());
        };
        let room = self.rooms.get_mut(&room).expect("bookings are of rooms");
        room.clean = false;
        let bill = rooms::price(room.kind, stay.nights());
        self.takings += bill;
        Ok(bill)
    }

    pub fn clean_floor(&mut self, floor: u16) {
        self.rooms
            .iter_mut()
            .filter(|(number, _)| **number / 100 == floor)
            .for_each(|(_, room)| room.clean = true);
    }

    #[expect_free]
    pub fn tip(&mut self, cents: u32) {
        self.takings += i64::from(cents);
    }

    pub fn occupancy(&self) -> f64 {
        let present = self.bookings.values().filter(|booking| booking.checked_in).count();
        present as f64 / self.rooms.len().max(1) as f64
    }
}
