//! Migrations that misbehave.

use super::{assert_says, only_type, roll_out};
use crate::site::Site;
use hamsaz::replicated;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread::{self, ThreadId};
use std::time::Duration;

#[replicated]
mod v1 {
    #[derive(Clone, Copy, Debug, Default)]
    pub enum Flaw {
        #[default]
        None,
        Panics,
        Varies,
        SlowOnOneNode,
    }

    #[derive(Clone, Debug, Default)]
    pub struct Probe {
        pub flaw: Flaw,
    }

    impl Probe {
        pub fn plant(&mut self, flaw: Flaw) {
            self.flaw = flaw;
        }
    }
}

use v1::Flaw;

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Probe {
    number: u32,
}

#[replicated(version = 2, migrate = from_v1)]
impl Probe {
    pub fn plant(&mut self, _flaw: Flaw) {}
}

fn from_v1(old: v1::Probe) -> Probe {
    static RUNS: AtomicU32 = AtomicU32::new(0);
    static SLOW_NODE: OnceLock<ThreadId> = OnceLock::new();
    let here = thread::current().id();
    match old.flaw {
        Flaw::Panics => panic!("a planted flaw"),
        Flaw::Varies => return Probe { number: RUNS.fetch_add(1, Ordering::Relaxed) },
        // Twice as long as a member may be silent.
        Flaw::SlowOnOneNode if *SLOW_NODE.get_or_init(|| here) == here => {
            thread::sleep(Duration::from_millis(800));
        }
        Flaw::None | Flaw::SlowOnOneNode => {}
    }
    Probe { number: 7 }
}

async fn rolled_out_with(site: &Site, flaw: Flaw) -> [ProbeHandle; 3] {
    let [a, b, c] = site.three::<v1::Probe>(|config| config).await;
    a.plant(flaw).await.unwrap();
    roll_out::<Probe>(site, [&a.control(), &b.control(), &c.control()]).await
}

#[tokio::test]
async fn one_that_panics_or_varies_is_refused_and_the_cluster_goes_on() {
    let site = Site::new();
    let [a, b, c] = rolled_out_with(&site, Flaw::Panics).await;
    let refusal = a.control().upgrade().await.unwrap_err();
    assert!(refusal.is_rejection(), "{refusal}");
    assert_says(refusal, "for the object \"main\", the migration fails: a planted flaw");

    b.plant(Flaw::Varies).await.unwrap();
    assert_says(b.control().upgrade().await.unwrap_err(), "the migration gives another state at");
    assert_eq!(only_type(&b.control()).await.version, Some(1));

    c.plant(Flaw::None).await.unwrap();
    c.control().upgrade().await.unwrap();
    assert_eq!(a.latest().await.unwrap().number, 7);
}

#[tokio::test]
async fn one_that_keeps_a_member_silent_for_long_gets_through() {
    let site = Site::new();
    let [a, _b, _c] = rolled_out_with(&site, Flaw::SlowOnOneNode).await;
    a.control().upgrade().await.unwrap();
    assert_eq!(a.latest().await.unwrap().number, 7);
}
