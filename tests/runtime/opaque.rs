//! Values of other crates' types are stored only if they can be read back.

use crate::site::{Site, await_status, start};
use foreign::{Cached, Setting};
use hamsaz::{Cause, Config, Error, Node, replicated};
use std::collections::BTreeMap;

mod foreign {
    use serde::{Deserialize, Serialize};

    /// Only a self-describing format can tell its variants apart.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(untagged)]
    pub enum Setting {
        Flag(bool),
        Text(String),
    }

    /// It survives only while it has no hits.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    pub struct Cached {
        #[serde(skip)]
        pub hits: u8,
    }
}

#[replicated(opaque(Setting, Cached))]
#[derive(Clone, Debug, Default)]
struct Profile {
    settings: BTreeMap<u32, Setting>,
    cache: Option<Cached>,
}

#[replicated(opaque(Setting, Cached))]
impl Profile {
    pub fn set(&mut self, key: u32, setting: Setting) {
        self.settings.insert(key, setting);
    }

    pub fn keep(&mut self, cache: Option<Cached>) {
        self.cache = cache;
    }

    #[coordinated]
    pub fn warm_up(&mut self) {
        self.cache = Some(Cached { hits: 1 });
    }
}

const DOES_NOT_SURVIVE: &str = "Cached` does not survive encoding";

fn long_text() -> Setting {
    Setting::Text("a".repeat(5000))
}

#[tokio::test]
async fn a_type_that_needs_a_self_describing_format_is_called_stored_and_restored() {
    let site = Site::new();
    let profile = start::<Profile>(site.alone()).await;
    profile.set(1, Setting::Flag(true)).await.unwrap();
    profile.set(2, long_text()).await.unwrap();
    profile.control().backup(site.path("backup")).await.unwrap();
    drop(profile);
    let restored = Config::new(1, site.path("restored")).restore_from(site.path("backup"));
    for config in [site.alone(), restored] {
        let expected = BTreeMap::from([(1, Setting::Flag(true)), (2, long_text())]);
        assert_eq!(start::<Profile>(config).await.read().settings, expected);
    }
}

#[tokio::test]
async fn a_value_that_does_not_survive_is_refused_as_an_argument_and_in_an_initial_state() {
    let site = Site::new();
    let cache = || Some(Cached { hits: 1 });
    let initial = Profile { cache: cache(), ..Profile::default() };
    let refused = Node::start(site.alone(), initial).await.unwrap_err().to_string();
    assert!(refused.contains(DOES_NOT_SURVIVE), "{refused}");
    let refused = start::<Profile>(site.alone()).await.keep(cache()).await.unwrap_err();
    assert!(matches!(refused, Error::Argument { cause: Cause::Invalid, .. }), "{refused}");
    assert!(refused.to_string().contains(DOES_NOT_SURVIVE), "{refused}");
}

#[tokio::test]
async fn a_state_that_cannot_be_read_back_keeps_its_log_and_gives_no_backup() {
    let site = Site::new();
    let config = || site.config(1, &[]).snapshot_after_bytes(4096);
    let is_alarmed = |it: &hamsaz::Status| it.alarms.iter().any(|it| it.contains(DOES_NOT_SURVIVE));
    let profile = start::<Profile>(config()).await;
    profile.warm_up().await.unwrap();
    profile.set(1, long_text()).await.unwrap();
    await_status(profile.control(), is_alarmed).await;
    let path = site.path("backup");
    for outcome in [profile.control().backup(&path).await, profile.control().salvage(&path).await] {
        assert!(outcome.unwrap_err().to_string().contains(DOES_NOT_SURVIVE));
    }
    assert!(!path.exists());
    drop(profile);

    let profile = start::<Profile>(config()).await;
    assert_eq!(profile.read().cache, Some(Cached { hits: 1 }));
    await_status(profile.control(), is_alarmed).await;
    profile.keep(None).await.unwrap();
    await_status(profile.control(), |status| status.alarms.is_empty()).await;
    profile.control().backup(&path).await.unwrap();
}
