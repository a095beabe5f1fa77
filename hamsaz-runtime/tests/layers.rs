//! Imports run one way: a module may name only those before it in its folder's list.

use std::fs;
use std::path::{Path, PathBuf};

/// Each folder with its modules, lowest first.
const LAYERS: [(&str, &str); 4] = [
    (
        "",
        "files planted memory tasks object format partition protocol config net storage view group client server api sim fixtures tooling",
    ),
    ("format", "encoding extension version ids frame log snapshot disk peer client"),
    (
        "protocol",
        "halt settings code members retries machines permits optimistic committed snapshot saved jobs disk delta op audit causal raft replica",
    ),
    (
        "group",
        "stop transport busy_signal command inbox callers shared_status engine auditor monitoring driver handle threads",
    ),
];
const FILES_IN_A_FOLDER_LIMIT: usize = 20;

fn source() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

/// The path itself, and all that is below it.
fn tree(path: &Path) -> Vec<PathBuf> {
    let below = if path.is_dir() { entries(path) } else { Vec::new() };
    below.iter().flat_map(|it| tree(it)).chain([path.to_owned()]).collect()
}

fn module_of(file: &Path) -> Vec<String> {
    let relative = file.strip_prefix(source()).unwrap().with_extension("");
    relative.iter().map(|it| it.to_str().unwrap().to_owned()).filter(|it| it != "mod").collect()
}

/// The paths that code in `module` names through `crate` or `super`, from the root of the crate.
/// Tests and comments do not count.
fn paths_in(text: &str, module: &[String]) -> Vec<Vec<String>> {
    let code = text.split("mod tests {").next().unwrap();
    let lines = code.lines().filter(|line| !line.trim_start().starts_with("//"));
    let code = Vec::from_iter(lines).join(" ");
    let mut paths = Vec::new();
    for (at, _) in code.match_indices("crate::").chain(code.match_indices("super::")) {
        if code[..at].ends_with("::") {
            continue;
        }
        let text = &code[at..];
        let end = text.find(|it: char| !(it.is_alphanumeric() || "_:".contains(it))).unwrap();
        let mut path = module.to_vec();
        for segment in text[..end].split("::").filter(|it| !it.is_empty()) {
            match segment {
                "crate" => path.clear(),
                "super" => drop(path.pop()),
                name => path.push(name.to_owned()),
            }
        }
        match text[end..].strip_prefix('{').filter(|_| text[..end].ends_with("::")) {
            Some(list) => {
                for item in list.split(';').next().unwrap().split(',') {
                    let name = item.trim().split([':', '}']).next().unwrap();
                    paths.push([&path[..], &[name.to_owned()]].concat());
                }
            }
            None => paths.push(path),
        }
    }
    paths
}

/// The modules of `folder` that this code names, and that come after its own.
fn upward_imports(text: &str, module: &[String]) -> Vec<String> {
    let mut found = Vec::new();
    for (folder, order) in LAYERS {
        let position = |path: &[String]| {
            let child = match path {
                [child, ..] if folder.is_empty() => child,
                [parent, child, ..] if parent == folder => child,
                _ => return None,
            };
            order.split(' ').position(|it| it == child)
        };
        let Some(own) = position(module) else { continue };
        let upward = paths_in(text, module).into_iter().filter(|path| position(path) > Some(own));
        found.extend(upward.map(|path| path.join("::")));
    }
    found
}

#[test]
fn imports_run_one_way() {
    let mut faults = Vec::new();
    for file in tree(&source()).iter().filter(|it| it.is_file()) {
        let module = module_of(file);
        for path in upward_imports(&fs::read_to_string(file).unwrap(), &module) {
            faults.push(format!("{} imports {path}", module.join("::")));
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn every_module_has_its_place_in_the_order() {
    for (folder, order) in LAYERS {
        let stem = |path: &PathBuf| path.file_stem().unwrap().to_str().unwrap().to_owned();
        let mut present = Vec::from_iter(entries(&source().join(folder)).iter().map(stem));
        present.retain(|it| it != "mod" && it != "lib");
        present.sort();
        let mut listed = Vec::from_iter(order.split(' '));
        listed.sort();
        assert_eq!(present, listed);
    }
}

#[test]
fn no_folder_is_a_heap() {
    for folder in tree(&source()).iter().filter(|it| it.is_dir()) {
        assert!(entries(folder).len() <= FILES_IN_A_FOLDER_LIMIT, "{}", folder.display());
    }
}

/// The page leads a newcomer by the names of files and functions, so none may go stale.
#[test]
fn the_protocol_page_names_files_and_functions_that_exist() {
    let page = fs::read_to_string(source().join("../../docs/protocol.md")).unwrap();
    let files = tree(&source());
    let pieces = Vec::from_iter(page.split('`'));
    let is_file = |name: &str| name.ends_with(".rs") && !name.starts_with("tests/");
    let mut functions = 0;
    for (at, name) in pieces.iter().enumerate().filter(|(_, name)| is_file(name)) {
        let is_named = |file: &&PathBuf| file.ends_with(name);
        let texts = Vec::from_iter(files.iter().filter(is_named).flat_map(fs::read_to_string));
        assert!(!texts.is_empty(), "there is no {name}");
        // A step is written as "`file`, `function`".
        if let [", ", function, ..] = pieces[at + 1..] {
            let has_it = |text: &String| text.contains(&format!("fn {function}"));
            assert!(texts.iter().any(has_it), "{name} has no `{function}`");
            functions += 1;
        }
    }
    assert!(functions > 10, "the steps are written in another way now");
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    let module = ["protocol", "permits", "scope"].map(String::from);
    let text = "use super::super::replica::Core; use crate::{format::ids, api::Node};\n\
                // crate::sim\n fn f() { crate::group::run(); }";
    assert_eq!(upward_imports(text, &module), ["api", "group::run", "protocol::replica::Core"]);
}
