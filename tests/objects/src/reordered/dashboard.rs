//! Objects with no contract of their own, but for that of the library types in their fields.

use hamsaz::replicated;
use hamsaz::types::{
    AddWinsMap, AddWinsSet, DisableWinsFlag, EnableWinsFlag, Queue, RemoveWinsMap, RemoveWinsSet,
    Stack,
};
use std::collections::BTreeSet;

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Dashboard {
    pub alarm: EnableWinsFlag,
    pub sharing: DisableWinsFlag,
    pub tags: AddWinsSet<u8>,
    pub viewers: RemoveWinsSet<u8>,
    pub charts: AddWinsMap<u8, String>,
    pub tokens: RemoveWinsMap<u8, String>,
    pub layouts: Stack<u8>,
    pub exports: Queue<u8>,
}

#[replicated(order = resolve)]
impl Dashboard {
    pub fn raise_alarm(&mut self) {
        self.alarm.enable();
    }

    pub fn clear_alarm(&mut self) {
        self.alarm.disable();
    }

    pub fn share(&mut self) {
        self.sharing.enable();
    }

    pub fn unshare(&mut self) {
        self.sharing.disable();
    }

    pub fn tag(&mut self, tag: u8) {
        self.tags.insert(tag);
    }

    pub fn untag(&mut self, tag: u8) {
        self.tags.remove(&tag);
    }

    pub fn invite(&mut self, viewer: u8) {
        self.viewers.insert(viewer);
    }

    pub fn ban(&mut self, viewer: u8) {
        self.viewers.remove(&viewer);
    }

    pub fn draw(&mut self, slot: u8, chart: String) {
        self.charts.insert(slot, chart);
    }

    pub fn erase(&mut self, slot: u8) {
        self.charts.remove(&slot);
    }

    pub fn issue(&mut self, user: u8, token: String) {
        self.tokens.insert(user, token);
    }

    pub fn revoke(&mut self, user: u8) {
        self.tokens.remove(&user);
    }

    pub fn lay_out(&mut self, layout: u8) {
        self.layouts.push(layout);
    }

    pub fn undo_layout(&mut self) {
        self.layouts.pop();
    }

    pub fn request_export(&mut self, format: u8) {
        self.exports.push(format);
    }

    pub fn finish_export(&mut self) {
        self.exports.pop();
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Book {
    pub id: u8,
    pub title: String,
}

/// Its calls meet by keys that are no whole arguments.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Shelf {
    pub books: AddWinsMap<u8, String>,
    pub lent: BTreeSet<u8>,
}

#[replicated(order = resolve)]
impl Shelf {
    pub fn put(&mut self, book: Book) {
        self.books.insert(book.id, book.title);
    }

    pub fn take(&mut self, id: u8) {
        self.books.remove(&id);
    }

    pub fn take_all(&mut self, ids: Vec<u8>) {
        for id in &ids {
            self.books.remove(id);
        }
    }

    #[guard(!self.lent.contains(&book.id))]
    pub fn lend(&mut self, book: Book) {
        self.lent.insert(book.id);
    }
}
