//! What the fuzz targets share. Run one with `cargo +nightly fuzz run frame -- -max_total_time=60`.

use hamsaz_runtime::fixtures::Target;
use std::fs;
use std::path::Path;

/// Puts sound inputs into a target's corpus, before libFuzzer reads it.
pub fn sow(target: &Target) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target.name);
    fs::create_dir_all(&corpus).expect("a corpus folder");
    for (number, input) in (target.corpus)().iter().enumerate() {
        fs::write(corpus.join(format!("sound-{number}")), input).expect("a corpus file");
    }
}
