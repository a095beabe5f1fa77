fn main() {
    let a: Vec<_> = std::env::args().collect();
    for name in &a[2..] {
        let t = std::time::Instant::now();
        let l =
            hamsaz_core::lower::lower_file(&std::fs::read_to_string(&a[1]).unwrap(), name).unwrap();
        for e in &l.errors {
            println!("ERROR {e}");
        }
        if std::env::var("COPY").is_ok() {
            for c in &l.copies {
                println!("{c}");
            }
        }
        let t0 = t.elapsed();
        match hamsaz_core::analysis::analyse(&l.object.unwrap(), None) {
            Ok(r) => {
                let p = hamsaz_core::plan::Plan::new(r.report);
                if std::env::var("W").is_ok() {
                    println!("{p:#}")
                } else if std::env::var("T").is_ok() {
                    println!("{p}")
                }
                let nw = format!("{p:#}").matches("no witness").count();
                let mut bad = 0;
                if let Ok(e) = std::fs::read_to_string(a[1].replace(".rs", ".expect")) {
                    for line in e.lines() {
                        let w: Vec<_> = line.split(' ').collect();
                        let ok = match w[0] {
                            "conflict" => p.conflicts(w[1], w[2]),
                            "keyed" => p.is_keyed(w[1], w[2]),
                            "depends" => p.depends(w[1], w[2]),
                            "concur" => !p.conflicts(w[1], w[2]),
                            "free" => p.is_free(w[1]),
                            _ => true,
                        };
                        if !ok {
                            bad += 1;
                            println!("  MISS {line}")
                        }
                    }
                }
                println!(
                    "{name}: lower {t0:?} total {:?} questions {} no-witness {nw} bad {bad}",
                    t.elapsed(),
                    r.questions
                )
            }
            Err(e) => {
                for e in e {
                    println!("REFUSED {e}")
                }
            }
        }
    }
}
