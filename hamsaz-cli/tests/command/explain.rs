use crate::project::{Project, SHELF, STOCK, assert_has};
use serde_json::{Value, json};

fn types(project: &Project, arguments: &str) -> Vec<Value> {
    let output = project.output(&format!("explain --format json {arguments}"));
    let document: Value = serde_json::from_str(&output).unwrap();
    assert_eq!(document["version"], 1);
    document["types"].as_array().unwrap().clone()
}

fn field(types: &[Value], name: &str) -> Value {
    types.iter().map(|object| object[name].clone()).collect()
}

#[test]
fn text_has_the_witnesses_also_when_nothing_needs_rebuilding() {
    let project = Project::new(STOCK);
    let text = project.output("explain");
    assert_has(&text, "shop::Stock at src/lib.rs:7\n  local:                1 of 2 (restock)\n");
    assert_has(&text, "  ordered, with no key: 1 of 2 (sell)\n\nPlan of Stock\n");
    assert_has(&text, "sell conflicts with sell\n  state:  Stock { units: ");
    assert_has(&text, "never_oversold");
    assert_has(&text, "sell depends on restock\n");
    assert_eq!(project.output("explain Stock --output plan.txt"), "");
    assert_eq!(project.read("plan.txt"), text);
}

#[test]
fn each_package_may_give_the_dependency_a_name_of_its_own() {
    const DEPOT: &str = "
        #[replica::replicated]
        pub mod parts {
            #[derive(Clone, Debug, Default)]
            pub struct Bin { pub units: replica::Int, pub visits: ::replica::types::Counter }
        }

        #[replica::proof]
        fn halves(n: u8) -> bool { replica::implies(n > 1, || n / 2 > 0) }";
    const SHOP: &str = "
        #[hz::replicated]
        #[derive(Clone, Debug, Default)]
        pub struct Stock { bin: depot::parts::Bin }

        #[hz::replicated]
        impl Stock {
            #[invariant]
            fn never_oversold(&self) -> bool { self.bin.units >= 0 }

            #[escrow(spend = n, from = self.bin.units)]
            pub fn sell(&mut self, n: u32) { self.bin.units -= hz::Int::from(n); }
        }";
    let project = Project::new(SHOP);
    project.write("depot/src/lib.rs", DEPOT);
    for (manifest, name) in [("Cargo.toml", "hz"), ("depot/Cargo.toml", "replica")] {
        let renamed = format!("{name}.package = 'hamsaz'\n{name}.path");
        project.write(manifest, project.read(manifest).replace("hamsaz.path", &renamed));
    }
    assert_has(&project.output("explain"), "sell conflicts with sell\n");
}

#[test]
fn json_keeps_its_shape() {
    let mut shelf = types(&Project::new(STOCK), "-p depot").remove(0);
    // The words and values are the solver's choice.
    for name in ["state", "first", "second", "explanation"] {
        assert!(shelf["conflicts"][0]["evidence"][name].take().is_string());
    }
    assert!(shelf["conflicts"][0]["advice"].take().is_array());
    assert_eq!(shelf["cover"].take().as_array().map(Vec::len), Some(1));
    let expected = json!({
        "name": "Shelf", "version": 1, "package": "depot", "crate": "depot", "file": "src/lib.rs", "line": 7,
        "updates": [
            { "name": "put", "parameters": ["item"], "free": false, "allow_stale": false },
            { "name": "take", "parameters": ["gone"], "free": false, "allow_stale": false },
        ],
        "conflicts": [{
            "left": "put", "right": "take", "overflow_only": false, "advice": null,
            "key": { "text": "item == gone'", "any_of": [[{ "left": 0, "right": 0 }]] },
            "evidence": {
                "kind": "witness", "fault": "states_differ",
                "state": null, "first": null, "second": null, "explanation": null,
            },
        }],
        "dependencies": [], "cliques": [["put", "take"]], "cover": null, "notes": [],
        "resolutions": [],
    });
    assert_eq!(shelf, expected);
}

#[test]
fn only_the_selected_code_is_explained() {
    let project =
        Project::new(&format!("{STOCK} #[cfg(feature = \"extra\")] pub mod a {{{SHELF}}}"));
    let names = |arguments| field(&types(&project, arguments), "name");
    assert_eq!(names(""), json!(["Stock"]));
    assert_eq!(names("--features extra"), json!(["Shelf", "Stock"]));
    assert_eq!(names("--manifest-path depot/Cargo.toml"), json!(["Shelf"]));
    assert_eq!(names("--workspace --exclude depot --all-targets"), json!(["Stock"]));
    let packages = |arguments| field(&types(&project, arguments), "package");
    assert_eq!(packages("Shelf --workspace --all-features"), json!(["depot", "shop"]));
    assert_eq!(packages("depot::Shelf --workspace --all-features"), json!(["depot"]));
}

#[test]
fn each_failure_names_its_cause() {
    let project = Project::new(STOCK);
    project.refuses("explain Stok", "called `Stok`; the selected packages have:\n  shop::Stock\n");
    project.refuses("explain -p store", "no package `store`; it has: depot, shop");
    project.refuses("explain --manifest-path nowhere/Cargo.toml", "does not exist");
    project.refuses("explain --output nowhere/plan.txt", "cannot write nowhere/plan.txt");
    project.write("src/lib.rs", "");
    project.refuses("explain", "no #[replicated] impl");
    project.write("src/lib.rs", format!("{STOCK} pub const BROKEN: u8 = false;"));
    project.refuses("explain", "`cargo check` failed");
}

#[test]
fn users_text_stays_text_in_every_format() {
    const LITERAL: &str = r#""<script>\"\\N&lt;é</script>""#;
    let project = Project::new(&format!(
        "#[hamsaz::replicated]
        #[derive(Clone, Debug, Default)]
        pub struct Sign {{ text: String }}
        #[hamsaz::replicated]
        impl Sign {{
            #[guard(self.text == {LITERAL})]
            pub fn löschen(&mut self) {{ self.text = String::new(); }}
        }}"
    ));
    assert_has(&project.output("explain"), LITERAL);

    let evidence = &types(&project, "")[0]["conflicts"][0]["evidence"];
    assert_has(evidence["state"].as_str().unwrap(), LITERAL);

    let html = project.output("explain --format html");
    assert_has(&html, r"&lt;script&gt;\&quot;\\N&amp;lt;é&lt;/script&gt;");
    assert!(!html.contains("<script"));
    assert_has(&html, r##"href="#type0-edge0"><title>löschen conflicts with löschen"##);
    assert_has(&html, r#"id="type0-edge0"><h2>löschen conflicts with löschen"#);

    let dot = project.output("explain --format dot");
    assert_has(&dot, r#"\"<script>\\\\\"\\\\\\\\N&amp;lt;é</script>\""#);
}

#[test]
fn types_of_one_name_are_all_explained() {
    let other = SHELF.replace("Shelf", "Stock");
    let project = Project::new(&format!("pub mod a {{{STOCK}}} pub mod b {{{other}}}"));
    assert_eq!(field(&types(&project, "Stock"), "line"), json!([7, 19]));
}

#[test]
fn versions_are_named_and_calls_that_an_order_resolves_are_free() {
    let ordered =
        SHELF.replace("replicated]\nimpl", "replicated(order = resolve, version = 2)]\nimpl");
    assert_ne!(ordered, SHELF);
    let project = Project::new(&ordered);
    assert_has(&project.output("explain"), "shop::Shelf, version 2 at ");
    let shelf = types(&project, "").remove(0);
    assert_eq!(field(shelf["updates"].as_array().unwrap(), "free"), json!([true, true]));
    assert_eq!(shelf["conflicts"][0]["advice"], json!([]));
    assert!(!project.output("explain --format dot").contains("mistyrose"));
    assert_has(&project.output("explain --format html"), "order = resolve");
}

#[test]
fn old_versions_and_other_updates_can_be_left_out() {
    let newer = STOCK.replace("replicated]\nimpl", "replicated(version = 2)]\nimpl");
    let project = Project::new(&format!("pub mod v1 {{{STOCK}}} {newer} {SHELF}"));
    let plans = |arguments: &str| project.output(arguments).matches("Plan of Stock").count();
    assert_eq!((plans("explain"), plans("explain --all-versions")), (1, 2));
    assert_eq!(types(&project, "Stock").len(), 2);

    let text = project.output("explain --update restock");
    assert_has(&text, "shop::Stock, version 2 at ");
    assert_has(&text, "sell depends on restock\n");
    assert!(!text.contains("sell conflicts with") && !text.contains("Shelf"), "{text}");
    project.refuses(
        "explain -u sel",
        "no update is called `sel`; there are: put, restock, sell, take",
    );
    project.refuses("explain -u sell --format dot", "--format text only");
}
