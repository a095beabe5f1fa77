//! An object with no contract of its own, and a field of each library type that has one.

use hamsaz::replicated;
use hamsaz::types::{
    AddWinsMap, AddWinsSet, DisableWinsFlag, EnableWinsFlag, Queue, RemoveWinsMap, RemoveWinsSet,
    Stack,
};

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
