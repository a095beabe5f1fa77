//! Lets the compiler load this macro where libz3 is in no standard place.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if let Ok(directory) = std::env::var("DEP_HAMSAZ_CORE_Z3_DIRECTORY") {
        println!("cargo::rustc-link-arg=-Wl,-rpath,{directory}");
    }
}
