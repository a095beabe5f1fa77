//! Lets the generator, which calls the solver, load a libz3 that is in no standard place.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if let Ok(directory) = std::env::var("DEP_HAMSAZ_CORE_Z3_DIRECTORY") {
        println!("cargo::rustc-link-arg=-Wl,-rpath,{directory}");
    }
}
