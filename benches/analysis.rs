//! Times the analysis of each test object and the proof of each design in the catalogue, from source
//! text to result, with no cache.

use hamsaz_core::analysis::proof::decide;
use hamsaz_core::analysis::{Analysis, analyse};
use hamsaz_core::lower::{lower_claims, lower_file};
use std::time::Instant;

#[path = "../catalogue/tests/published/mod.rs"]
mod published;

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

const PORTFOLIO: &str = include_str!("../tests/objects/src/reordered/portfolio.rs");
const APPLICATIONS: &str = include_str!("../tests/objects/src/reordered/applications.rs");

/// Each type with a contract, with the lines and the milliseconds that De Porre gives for EFx in
/// "When Sequential Code Meets Replicated Data".
const CONTRACTS: [(&str, &str, Option<u32>, Option<f64>); 17] = [
    ("Tally", PORTFOLIO, Some(6), Some(252.0)),
    ("EnableWins", PORTFOLIO, Some(13), Some(303.0)),
    ("DisableWins", PORTFOLIO, Some(13), Some(323.0)),
    ("AddWins", PORTFOLIO, Some(12), Some(330.0)),
    ("RemoveWins", PORTFOLIO, Some(12), Some(325.0)),
    ("LastWins", PORTFOLIO, Some(11), None),
    ("PutWins", PORTFOLIO, Some(16), Some(367.0)),
    ("DeleteWins", PORTFOLIO, Some(16), Some(379.0)),
    ("LastWinsArray", PORTFOLIO, Some(21), None),
    ("SynchronisedArray", PORTFOLIO, Some(24), None),
    ("Pile", PORTFOLIO, Some(14), Some(458.0)),
    ("Line", PORTFOLIO, Some(12), Some(398.0)),
    ("List", PORTFOLIO, None, None),
    ("VotingGame", APPLICATIONS, Some(53), None),
    ("SavingsBank", APPLICATIONS, Some(90), None),
    ("AuctionSite", APPLICATIONS, Some(87), Some(3290.0)),
    ("Carrier", APPLICATIONS, Some(285), None),
];

/// The median milliseconds of a job, their range, and what it gave.
fn timed<T>(job: impl Fn() -> T) -> (f64, String, T) {
    let result = job();
    let time = |_| {
        let start = Instant::now();
        job();
        start.elapsed().as_secs_f64() * 1000.0
    };
    let mut times: Vec<_> = (0..RUNS).map(time).collect();
    times.sort_by(f64::total_cmp);
    (times[RUNS / 2], format!("{:.1}-{:.1}", times[0], times[RUNS - 1]), result)
}

fn compared(published: f64, median: f64) -> String {
    format!(" {published:9.0} {:6.0}x", published / median)
}

fn analysed(source: &str, name: &str) -> Analysis {
    let object = lower_file(source, name).ok().and_then(|lowered| lowered.object);
    analyse(&object.expect("it lowers"), None).expect("it is not refused")
}

/// The lines of code from a type's definition to the end of its marked impl.
fn lines(source: &str, name: &str) -> usize {
    let from = source.find(&format!("pub struct {name} {{")).expect("it is defined");
    let block = from + source[from..].find(&format!("\nimpl {name} {{")).expect("it has an impl");
    let to = block + source[block..].find("\n}\n").expect("the impl ends");
    let is_code = |line: &&str| !line.trim().is_empty() && !line.trim().starts_with("//");
    source[from..to + 2].lines().filter(is_code).count()
}

fn contracts() {
    println!(
        "\n{:18} {:>5} {:>9} {:>8} {:>15} {:>9} {:>7}",
        "order = resolve", "lines", "published", "median", "range", "published", "ratio"
    );
    for (name, source, published_lines, published) in CONTRACTS {
        let (median, range, _) = timed(|| analysed(source, name));
        let theirs = published_lines.map_or(String::new(), |lines| lines.to_string());
        let compared = published.map_or(String::new(), |time| compared(time, median));
        println!(
            "{name:18} {:5} {theirs:>9} {median:8.1} {range:>15}{compared}",
            lines(source, name)
        );
    }
}

fn objects() {
    println!(
        "{:18} {:>7} {:>9} {:>8} {:>15} {:>9} {:>7}",
        "object", "updates", "questions", "median", "range", "published", "ratio"
    );
    for (name, source, published) in OBJECTS {
        let (median, range, analysis) = timed(|| analysed(source, name));
        let compared = published.map_or(String::new(), |time| compared(time, median));
        println!(
            "{name:18} {:7} {:9} {median:8.1} {range:>15}{compared}",
            analysis.report.methods.len(),
            analysis.questions
        );
    }
}

/// Each time includes parsing the whole catalogue.
fn designs() {
    println!(
        "\n{:22} {:18} {:>9} {:>8} {:>15} {:>9} {:>7}",
        "design", "verdict", "questions", "median", "range", "published", "ratio"
    );
    for (name, broken, seconds) in published::DESIGNS {
        let (median, range, questions) = timed(|| {
            let claims = lower_claims(&published::SOURCES, name).ok().and_then(|it| it.claims);
            let claims = claims.expect("it lowers");
            let verdicts = decide(&claims, None).expect("it is not refused");
            assert!(claims.objections(&verdicts).is_empty(), "{name} has another verdict");
            verdicts.questions
        });
        let verdict = if broken.is_empty() {
            "proved".to_owned()
        } else {
            format!("refuted: {}", broken.join(", "))
        };
        let compared = compared(seconds * 1000.0, median);
        println!("{name:22} {verdict:18} {questions:9} {median:8.1} {range:>15}{compared}");
    }
}

fn main() {
    println!("Milliseconds: the median and the range of {RUNS} runs, after one to warm up.");
    objects();
    contracts();
    designs();
}
