//! Times the analysis of each test object, from source text to plan, with no cache.

use hamsaz_core::analysis::analyse;
use hamsaz_core::lower::lower_file;
use std::time::Instant;

const RUNS: usize = 7;

const SMALL: &str = include_str!("../tests/objects/src/reference/small.rs");
const COURSEWARE: &str = include_str!("../tests/objects/src/reference/courseware.rs");

/// Each object, with the milliseconds that Houshmand and Lesani give for it in "Hamsaz:
/// Replication Coordination Analysis and Synthesis". They used CVC4, on another machine.
const OBJECTS: [(&str, &str, Option<f64>); 22] = [
    ("Counter", SMALL, None),
    ("NNCounter", SMALL, Some(1351.0)),
    ("Register", SMALL, None),
    ("BankAccount", SMALL, Some(1574.0)),
    ("ClassicalSet", SMALL, None),
    ("GrowOnlySet", SMALL, None),
    ("FiniteSet", SMALL, None),
    ("TwoPhaseSet", SMALL, None),
    ("Auction", include_str!("../tests/objects/src/reference/auction.rs"), Some(1897.0)),
    ("Courseware", COURSEWARE, Some(6803.0)),
    ("TwoPhaseCourseware", COURSEWARE, None),
    ("Payroll", include_str!("../tests/objects/src/reference/payroll.rs"), None),
    ("Tournament", include_str!("../tests/objects/src/reference/tournament.rs"), Some(53603.0)),
    ("Rubis", include_str!("../tests/objects/src/reference/rubis.rs"), None),
    ("SmallBank", include_str!("../tests/objects/src/reference/small_bank.rs"), None),
    ("Airline", include_str!("../tests/objects/src/reference/airline.rs"), None),
    ("JobQueue", include_str!("../tests/objects/src/apps/jobs.rs"), None),
    ("Ledger", include_str!("../tests/objects/src/apps/ledger.rs"), None),
    ("Orders", include_str!("../tests/objects/src/apps/orders.rs"), None),
    ("Usernames", include_str!("../tests/objects/src/apps/usernames.rs"), None),
    ("Warehouse", include_str!("../tests/objects/src/apps/warehouse.rs"), None),
    ("Marketplace", include_str!("../tests/language/specimens/marketplace.rs"), None),
];

fn main() {
    println!("Milliseconds: the median and the range of {RUNS} runs, after one to warm up.");
    println!(
        "{:18} {:>7} {:>9} {:>8} {:>15} {:>9} {:>7}",
        "object", "updates", "questions", "median", "range", "published", "ratio"
    );
    for (name, source, published) in OBJECTS {
        let run = || {
            let start = Instant::now();
            let object = lower_file(source, name)
                .ok()
                .and_then(|lowered| lowered.object)
                .expect("it lowers");
            let analysis = analyse(&object, None).expect("it is not refused");
            (start.elapsed().as_secs_f64() * 1000.0, analysis)
        };
        let (_, analysis) = run();
        let mut times: Vec<_> = (0..RUNS).map(|_| run().0).collect();
        times.sort_by(f64::total_cmp);
        let (median, range) = (times[RUNS / 2], format!("{:.1}-{:.1}", times[0], times[RUNS - 1]));
        let compared =
            published.map_or(String::new(), |time| format!(" {time:9.0} {:6.0}x", time / median));
        println!(
            "{name:18} {:7} {:9} {median:8.1} {range:>15}{compared}",
            analysis.report.methods.len(),
            analysis.questions
        );
    }
}
