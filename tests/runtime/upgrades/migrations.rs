//! Migrations that misbehave.

use super::{assert_says, only_type, roll_out};
use crate::site::{Site, await_status};
use hamsaz::replicated;

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::thread;
use std::time::Duration;

#[replicated]
mod v1 {
    #[derive(Clone, Copy, Debug, Default)]
    pub enum Flaw {
        #[default]
        None,
        Panics,
        Varies,
        Waits,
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

static WAITING: AtomicU32 = AtomicU32::new(0);
static MAY_END: AtomicBool = AtomicBool::new(false);

fn from_v1(old: v1::Probe) -> Probe {
    static RUNS: AtomicU32 = AtomicU32::new(0);

    match old.flaw {
        Flaw::Panics => panic!("a planted flaw"),
        Flaw::Varies => return Probe { number: RUNS.fetch_add(1, Ordering::Relaxed) },
        Flaw::Waits => {
            WAITING.fetch_add(1, Ordering::Relaxed);
            while !MAY_END.load(Ordering::Relaxed) {
                thread::sleep(Duration::from_millis(10));
            }
        }
        Flaw::None => {}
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
async fn one_that_takes_long_holds_no_node_up_and_gets_through() {
    let site = Site::new();
    let [a, b, c] = rolled_out_with(&site, Flaw::Waits).await;
    await_status(a.control(), |_| WAITING.load(Ordering::Relaxed) == 3).await;
    // Longer than a member may be silent, or an attempt may take to drain.
    tokio::time::sleep(Duration::from_millis(1500)).await;
    for node in [&a, &b, &c] {
        node.latest().await.unwrap();
    }
    MAY_END.store(true, Ordering::Relaxed);
    a.control().upgrade().await.unwrap();
    assert_eq!(a.latest().await.unwrap().number, 7);
}
