//! The plans of the five business objects, held up against their real code.

use hamsaz::{Replicated, Samples, verify};
use hamsaz_objects::business::{billing, hotel, library, poll, tracker};
use std::collections::BTreeSet;
use std::fmt::Debug;
use uuid::Uuid;

/// Each edge is `a=b` for a keyed conflict, `a*b` for another, or `b<a` if `b` depends on `a`.
#[track_caller]
fn check<T: Replicated + Debug>(updates: &str, edges: &str) {
    let plan = T::plan();
    let mut found = BTreeSet::new();
    for a in updates.split_whitespace() {
        for b in updates.split_whitespace() {
            let sign = if plan.is_keyed(a, b) { '=' } else { '*' };
            found.extend((a <= b && plan.conflicts(a, b)).then(|| format!("{a}{sign}{b}")));
            found.extend(plan.depends(a, b).then(|| format!("{a}<{b}")));
        }
    }
    assert_eq!(found, edges.split_whitespace().map(str::to_owned).collect(), "{plan}");
    let verified = verify::<T>(&Samples::new().with((0..6).map(Uuid::from_u128)));
    assert!(verified.witnesses > 0 && verified.races > 1000, "{verified:?}");
}

#[test]
fn library() {
    check::<library::Library>(
        "acquire check_in check_out hold join pay renew",
        "acquire=acquire check_in=check_in check_in*check_out check_in=renew check_out=check_out
         check_out=hold hold=hold pay=pay renew=renew
         check_in<check_out check_out<acquire check_out<check_in check_out<join check_out<pay
         hold<acquire pay<check_in pay<join renew<check_out",
    );
}

#[test]
fn hotel() {
    check::<hotel::Hotel>(
        "book cancel check_in check_out clean_floor open_room tip",
        "book=book book=cancel book=check_in cancel=check_in check_in=check_out check_out=check_out
         check_out*clean_floor open_room=open_room
         book<cancel book<check_out book<open_room check_out<check_in",
    );
}

#[test]
fn tracker() {
    check::<tracker::Tracker<u8>>(
        "assign close escalate file label watch",
        "assign=assign assign=close close=close close=escalate file=file
         assign<file close<file escalate<file label<file watch<file",
    );
}

#[test]
fn billing() {
    check::<billing::Billing>(
        "apply_coupon bill redeem subscribe top_up",
        "apply_coupon=apply_coupon apply_coupon=bill bill=bill bill=subscribe redeem=redeem
         subscribe=subscribe
         apply_coupon<subscribe bill<apply_coupon bill<bill bill<redeem bill<subscribe bill<top_up
         redeem<top_up subscribe<top_up",
    );
}

#[test]
fn poll() {
    check::<poll::Poll>(
        "ban decide propose rate react record_streak start vote",
        "ban*decide ban=vote decide*propose decide*start decide*vote propose*propose propose*start
         start*start vote=vote
         vote<start",
    );
}
