//! Students who enrol in courses.

use hamsaz::replicated;
use std::collections::BTreeSet;

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Courseware {
    pub students: BTreeSet<u32>,
    pub courses: BTreeSet<u32>,
    pub enrolments: BTreeSet<(u32, u32)>,
}

#[replicated]
impl Courseware {
    #[invariant]
    fn enrolments_are_of_known_students_and_courses(&self) -> bool {
        self.enrolments.iter().all(|(s, c)| self.students.contains(s) && self.courses.contains(c))
    }

    pub fn register(&mut self, s: u32) {
        self.students.insert(s);
    }

    pub fn add_course(&mut self, c: u32) {
        self.courses.insert(c);
    }

    pub fn enroll(&mut self, s: u32, c: u32) {
        self.enrolments.insert((s, c));
    }

    pub fn delete_course(&mut self, c: u32) {
        self.courses.remove(&c);
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct TwoPhaseCourseware {
    students: BTreeSet<u32>,
    added: BTreeSet<u32>,
    removed: BTreeSet<u32>,
    enrolments: BTreeSet<(u32, u32)>,
}

#[replicated]
impl TwoPhaseCourseware {
    #[invariant]
    fn enrolments_are_of_known_students_and_live_courses(&self) -> bool {
        self.enrolments.iter().all(|(s, c)| {
            self.students.contains(s) && self.added.contains(c) && !self.removed.contains(c)
        })
    }

    pub fn register(&mut self, s: u32) {
        self.students.insert(s);
    }

    pub fn add_course(&mut self, c: u32) {
        self.added.insert(c);
    }

    pub fn enroll(&mut self, s: u32, c: u32) {
        self.enrolments.insert((s, c));
    }

    pub fn delete_course(&mut self, c: u32) {
        self.removed.insert(c);
    }
}
