//! Whether a call costs more on a large state.
//!
//! The replicas have no disk, network or threads, whose time would hide the difference. The plain
//! method is timed too, as a lookup in a large `BTreeMap` misses the cache whoever makes it.

use crate::report::{Report, figure, with_spread};
use crate::tally::Spread;
use anyhow::{Result, ensure};
use hamsaz::sim::BareCores;
use hamsaz::{Call, Replicated};
use hamsaz_objects::apps::ledger::{Ledger, LedgerError};
use hamsaz_objects::reference::Courseware;
use std::convert::Infallible;
use std::time::Instant;

const SIZES: [u32; 2] = [10_000, 1_000_000];
const STUDENTS_PER_COURSE: u32 = 100;

/// One method, with keys drawn evenly from a state of the given size.
struct Case<T, E = Infallible> {
    name: &'static str,
    state: fn(u32) -> T,
    call: fn(u32) -> Call<T, (), E>,
    plain: fn(&mut T, u32),
}

/// Each student is enrolled in one course.
fn school(students: u32) -> Courseware {
    let courses = students / STUDENTS_PER_COURSE;
    Courseware {
        students: (0..students).collect(),
        courses: (0..courses).collect(),
        enrolments: (0..students).map(|student| (student, student % courses)).collect(),
    }
}

/// One of two courses for each student, so that the state keeps its order of size.
fn enrolment(students: u32) -> (u32, u32) {
    let student = fastrand::u32(..students);
    (student, (student + fastrand::u32(..2)) % (students / STUDENTS_PER_COURSE))
}

fn account(number: u32) -> String {
    format!("{number:07}")
}

fn books(accounts: u32) -> Ledger {
    let mut ledger = Ledger::default();
    (0..accounts).for_each(|number| ledger.open(account(number), Some(u32::MAX)));
    ledger
}

fn two_accounts(accounts: u32) -> [String; 2] {
    let from = fastrand::u32(..accounts);
    [from, (from + fastrand::u32(1..accounts)) % accounts].map(account)
}

const ENROLL: Case<Courseware> = Case {
    name: "enroll",
    state: school,
    call: |size| {
        let (student, course) = enrolment(size);
        Courseware::calls().enroll(student, course)
    },
    plain: |school, size| {
        let (student, course) = enrolment(size);
        school.enroll(student, course);
    },
};

/// Of a course that nobody is in, which only a look at every enrolment can tell.
const DELETE_COURSE: Case<Courseware> = Case {
    name: "delete_course",
    state: school,
    call: |size| Courseware::calls().delete_course(size),
    plain: |school, size| school.delete_course(size),
};

const TRANSFER: Case<Ledger, LedgerError> = Case {
    name: "transfer",
    state: books,
    call: |size| {
        let [from, to] = two_accounts(size);
        Ledger::calls().transfer(&from, &to, 1.into())
    },
    plain: |ledger, size| {
        let [from, to] = two_accounts(size);
        ledger.transfer(&from, &to, 1.into()).expect("both accounts are open");
    },
};

const CHARGE_MONTHLY_FEE: Case<Ledger> = Case {
    name: "charge_monthly_fee",
    state: books,
    call: |_| Ledger::calls().charge_monthly_fee(1),
    plain: |ledger, _| ledger.charge_monthly_fee(1),
};

fn micros_per_call(report: &Report, mut call: impl FnMut() -> Result<()>) -> Result<Spread> {
    let repeats = report.repeat(|| {
        let started = Instant::now();
        let mut calls = 0;
        while started.elapsed() < report.length / 5 {
            call()?;
            calls += 1;
        }
        Ok(started.elapsed().as_secs_f64() * 1e6 / f64::from(calls))
    });
    repeats.map(Spread::of)
}

impl<T: Replicated, E> Case<T, E> {
    /// The time of a replicated call, and of the plain method.
    fn time(&self, report: &Report, size: u32) -> Result<[Spread; 2]> {
        let mut state = (self.state)(size);
        // A node makes snapshots on another thread. Here, only the small state would get to one.
        let mut cores = BareCores::new(state.clone(), 3).without_snapshots();
        let replicated = micros_per_call(report, || {
            cores.call(0, (self.call)(size));
            ensure!(cores.settle() == 1, "a call of {} was rejected", self.name);
            Ok(())
        })?;
        let plain = micros_per_call(report, || {
            (self.plain)(std::hint::black_box(&mut state), size);
            Ok(())
        })?;
        Ok([replicated, plain])
    }

    /// Prints its rows, and gives the growth of a replicated call.
    fn run(&self, report: &mut Report) -> Result<Option<f64>> {
        let name = format!("growth/{}", self.name);
        if !report.wants(&name) {
            return Ok(None);
        }
        let small = self.time(report, SIZES[0])?;
        let large = self.time(report, SIZES[1])?;
        let growth = |way: usize| large[way].median / small[way].median;
        for (way, name) in [name.clone(), name + " (the plain method)"].iter().enumerate() {
            report.row(
                name,
                &[with_spread(small[way]), with_spread(large[way]), figure(growth(way))],
            );
        }
        Ok(Some(growth(0)))
    }
}

pub fn run(report: &mut Report) -> Result<()> {
    let title = "Microseconds per call on three replicas in memory, one at a time, by entities";
    report.section(title, &["10,000", "1,000,000", "ratio"]);
    let keyed = ENROLL.run(report)?.zip(TRANSFER.run(report)?);
    report.ratio("state_growth", keyed.map(|(enroll, transfer)| enroll.max(transfer)));
    let deleting = DELETE_COURSE.run(report)?;
    report.ratio("delete_growth", deleting);
    CHARGE_MONTHLY_FEE.run(report).map(drop)
}
