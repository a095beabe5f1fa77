//! Courseware on three replicas: what the solver found, and what the runtime makes of it.
//!
//! `cargo run --example courseware`

use hamsaz::{Change, Changes, Cluster, Error, Replicated};
use hamsaz_objects::reference::{Courseware, CoursewareHandle};
use std::time::Duration;

/// A replica, with a watch on the calls that it applies.
struct Desk {
    name: &'static str,
    school: CoursewareHandle,
    changes: Changes<Courseware>,
}

impl Desk {
    async fn new(name: &'static str, school: CoursewareHandle) -> Self {
        let mut changes = school.control().watch();
        changes.next().await;
        Self { name, school, changes }
    }

    /// Prints how a call of this replica ended, and which way it went.
    async fn report(&mut self, call: &str, result: Result<(), Error>) {
        let outcome = match result {
            Err(error) => error.to_string(),
            Ok(()) => loop {
                match self.changes.next().await {
                    Some(Change::Call(applied))
                        if applied.origin() != self.school.control().id() => {}
                    Some(Change::Call(applied)) if applied.was_ordered() => {
                        break "ok, ordered in the log".into();
                    }
                    Some(Change::Call(_)) => break "ok, local: no other replica was asked".into(),
                    _ => break "ok".into(),
                }
            },
        };
        println!("  {}.{call:<18} {outcome}", self.name);
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("{}", Courseware::plan());
    let [a, b, c] = Cluster::local(Courseware::default()).await?;
    let mut at_a = Desk::new("a", a.clone()).await;
    let mut at_b = Desk::new("b", b.clone()).await;
    let mut at_c = Desk::new("c", c.clone()).await;

    println!("Three replicas, a, b and c. Student 1 registers, and course 7 opens:");
    at_b.report("register(1)", b.register(1).await).await;
    at_a.report("add_course(7)", a.add_course(7).await).await;

    println!("\nAt the same moment, b enrols the student and c deletes the course:");
    let (enrolled, deleted) = tokio::join!(b.enroll(1, 7), c.delete_course(7));
    assert!(enrolled.is_ok() != deleted.is_ok(), "exactly one of them keeps the invariant");
    at_b.report("enroll(1, 7)", enrolled).await;
    at_c.report("delete_course(7)", deleted).await;

    println!("\nNow c is cut off from the others:");
    c.control().disconnect().await;
    at_c.report("register(2)", c.register(2).await).await;
    let impatient = c.control().with_timeout(Duration::from_millis(300));
    at_c.report("add_course(8)", impatient.add_course(8).await).await;

    println!("\nThe network heals:");
    c.control().reconnect().await;
    c.flush().await?;
    let mut states = Vec::new();
    for (name, replica) in [("a", a), ("b", b), ("c", c)] {
        let state = format!("{:?}", replica.latest().await?);
        println!("  {name}: {state}");
        states.push(state);
    }
    assert!(states.iter().all(|state| *state == states[0]));
    println!("The replicas agree.");
    Ok(())
}
