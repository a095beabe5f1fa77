//! The runtime, as an application uses it.

#[cfg(unix)]
mod billing;
mod certificates;
mod errors;
mod escrow;
mod families;
mod flow;
mod keys;
mod local;
mod logging;
mod many_objects;
mod membership;
mod monitoring;
mod network;
mod opaque;
mod permits;
mod plans;
mod processes;
mod rare;
mod remote;
mod reordered;
mod service;
mod settings;
mod simulator;
mod snapshots;
mod storage;
mod stored;
mod time;
mod tpcc;
mod traces;
mod upgrades;

#[path = "../../examples/cluster/clients.rs"]
mod clients;
#[path = "../../examples/cluster/fleet.rs"]
mod fleet;
mod objects;
mod proxy;
mod replanned;
mod site;
#[path = "../../examples/cluster/till.rs"]
mod till;
#[path = "../../examples/cluster/worker.rs"]
mod worker;
