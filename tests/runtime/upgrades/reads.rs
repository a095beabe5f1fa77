//! How often a new program migrates for its readers, before the switch.

use super::restart_as;
use crate::site::Site;
use hamsaz::{Int, replicated};
use std::cell::Cell;

#[replicated]
mod v1 {
    use hamsaz::Int;

    #[derive(Clone, Debug, Default)]
    pub struct Meter {
        pub ticks: Int,
        pub metres: Int,
        pub fees: Int,
    }

    fn fee(units: u8) -> u8 {
        units / 10
    }

    impl Meter {
        pub fn tick(&mut self, count: u8) {
            self.ticks += Int::from(count);
        }

        pub fn advance(&mut self, metres: u8) {
            self.metres += Int::from(metres);
        }

        pub fn charge(&mut self, units: u8) {
            self.fees += Int::from(fee(units));
        }
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Meter {
    note: String,
    ticks: Int,
    metres: Int,
    fees: Int,
}

#[replicated]
fn fee(units: u8) -> u8 {
    if units > 100 { 0 } else { units / 10 }
}

#[replicated(version = 2, migrate = from_v1)]
impl Meter {
    pub fn annotate(&mut self, note: String) {
        self.note = note;
    }

    pub fn tick(&mut self, count: u8) {
        self.ticks += Int::from(count);
    }

    pub fn advance(&mut self, metres: u8) {
        self.metres += Int::from(metres);
    }

    pub fn charge(&mut self, units: u8) {
        self.fees += Int::from(fee(units));
    }
}

thread_local! {
    /// A reader migrates on its own thread, which is that of its test.
    static MIGRATIONS: Cell<u32> = const { Cell::new(0) };
}

fn from_v1(v1::Meter { ticks, metres, fees }: v1::Meter) -> Meter {
    MIGRATIONS.set(MIGRATIONS.get() + 1);
    Meter { note: String::new(), ticks, metres: metres + metres, fees }
}

/// One member with the new program, and two with the old.
async fn rolling_out(site: &Site) -> (MeterHandle, [v1::MeterHandle; 2]) {
    let [a, b, c] = site.three::<v1::Meter>(|config| config).await;
    (restart_as::<Meter>(site, &a.control()).await, [b, c])
}

#[tokio::test]
async fn reads_show_each_call_of_an_unchanged_update_without_migrating_again() {
    let site = Site::new();
    let (new, _old) = rolling_out(&site).await;
    for count in 1..=50 {
        new.tick(1).await.unwrap();
        assert_eq!(new.read().ticks, count);
    }
    assert_eq!(MIGRATIONS.get(), 2, "one makes the copy, and one checks the update");
}

#[tokio::test]
async fn an_update_whose_effect_the_migration_changes_is_not_repeated() {
    let site = Site::new();
    let (new, _old) = rolling_out(&site).await;
    // Calls that change nothing confirm nothing.
    for (metres, shown) in [(0, 0), (0, 0), (0, 0), (1, 2), (2, 6), (3, 12)] {
        new.advance(metres).await.unwrap();
        assert_eq!(new.read().metres, shown);
    }
}

#[tokio::test]
async fn an_update_whose_helper_has_changed_is_not_repeated() {
    let site = Site::new();
    let (new, _old) = rolling_out(&site).await;
    for (units, shown) in [(10, 1), (10, 2), (10, 3), (200, 23)] {
        new.charge(units).await.unwrap();
        assert_eq!(new.read().fees, shown);
    }
}
