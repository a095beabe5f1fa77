//! What VeriFx found, and the source text that tests and benchmarks prove again.

/// Each design, the laws that it breaks, and the seconds that VeriFx took with Z3 4.8.14 on 4 vCPUs.
/// For transformation functions those are of TP1 and of TP2. Two designs appear in two readings.
pub const DESIGNS: [(&str, &[&str], f64); 47] = [
    ("OpCounter", &[], 3.2),
    ("GCounter", &[], 4.3),
    ("PnCounter", &[], 5.9),
    ("DynamicPnCounter", &[], 7.1),
    ("PureEnableWinsFlag", &[], 4.0),
    ("PureDisableWinsFlag", &[], 3.9),
    ("EnableWinsFlag", &[], 3.6),
    ("DisableWinsFlag", &[], 3.8),
    ("MultiValueRegister", &[], 8.8),
    ("PureMultiValueRegister", &[], 4.1),
    ("StateLwwRegister", &[], 5.3),
    ("OpLwwRegister", &[], 4.4),
    ("GSet", &[], 5.3),
    ("OpTwoPhaseSet", &[], 4.4),
    ("StateTwoPhaseSet", &[], 6.3),
    ("PrintedTwoPhaseSet", &["equality"], 6.3),
    ("UniqueSet", &[], 4.4),
    ("AddWinsSet", &[], 4.3),
    ("RemoveWinsSet", &[], 4.5),
    ("LwwSet", &[], 6.6),
    ("OptimisedLwwSet", &[], 6.5),
    ("PnSet", &[], 9.6),
    ("OpOrSet", &[], 6.2),
    ("StateOrSet", &[], 7.6),
    ("OptimisedOrSet", &[], 30.2),
    ("MwsSet", &[], 4.7),
    ("StoringMwsSet", &["commute"], 4.7),
    ("GMap", &[], 9.1),
    ("BuggyMap", &["commute"], 65.2),
    ("CorrectedMap", &[], 49.4),
    ("OpGraph", &[], 7.8),
    ("StateGraph", &[], 10.7),
    ("OpDag", &[], 4.7),
    ("StateDag", &[], 8.7),
    ("OpPartialOrder", &[], 10.4),
    ("StatePartialOrder", &[], 13.2),
    ("OpSequence", &[], 9.2),
    ("StateSequence", &[], 11.4),
    ("EllisGibbs", &["tp1", "tp2"], 115.0 + 29.0),
    ("Ressel", &["tp2"], 68.0 + 30.0),
    ("Sun", &["tp1", "tp2"], 321.0 + 13.0),
    ("Suleiman", &["tp1", "tp2"], 34.0 + 40.0),
    ("Imine", &["tp2"], 61.0 + 17.0),
    ("KeepingRegister", &["tp1"], 3.0 + 3.0),
    ("AddingRegister", &["tp2"], 3.0 + 3.0),
    ("GreatestRegister", &[], 3.0 + 3.0),
    ("Stack", &["tp1"], 5.0 + 5.0),
];

/// The one design that VeriFx timed out on, and that hamsaz cannot decide.
#[allow(dead_code, reason = "the benchmark has no time to compare for it")]
pub const RGA: &str = include_str!("../../refused/rga.rs");

/// `hamsaz::types`, and the proofs about it.
#[allow(dead_code, reason = "the benchmark has no time to compare for them")]
pub const LIBRARY: [&str; 8] = [
    include_str!("../../../src/types/counter.rs"),
    include_str!("../../../src/types/grow_set.rs"),
    include_str!("../../../src/types/lww_map.rs"),
    include_str!("../../../src/types/lww_register.rs"),
    include_str!("../../../src/types/or_set.rs"),
    include_str!("../../../src/types/stamp.rs"),
    include_str!("../../../src/types/two_phase_set.rs"),
    include_str!("../../src/library.rs"),
];

/// The designs, and what they use of hamsaz.
pub const SOURCES: [&str; 12] = [
    include_str!("../../src/clock.rs"),
    include_str!("../../src/counters.rs"),
    include_str!("../../src/flags.rs"),
    include_str!("../../src/graphs.rs"),
    include_str!("../../src/maps.rs"),
    include_str!("../../src/op_sets.rs"),
    include_str!("../../src/registers.rs"),
    include_str!("../../src/sequences.rs"),
    include_str!("../../src/state_sets.rs"),
    include_str!("../../src/text_transforms.rs"),
    include_str!("../../src/transforms.rs"),
    include_str!("../../../src/proofs/laws.rs"),
];
