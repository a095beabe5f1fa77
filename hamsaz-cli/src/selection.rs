//! The options that are cargo's own: which packages, targets and features to build.

use anyhow::{Result, bail};
use cargo_metadata::{Metadata, Package};
use clap::Args;
use std::ffi::OsString;
use std::path::PathBuf;

#[derive(Args)]
#[command(next_help_heading = "As for `cargo check`")]
pub struct Selection {
    /// A package of the workspace
    #[arg(short, long, value_name = "NAME")]
    package: Vec<String>,
    /// Every package of the workspace
    #[arg(long, alias = "all")]
    workspace: bool,
    /// With --workspace, leave this package out
    #[arg(long, value_name = "NAME", requires = "workspace")]
    exclude: Vec<String>,
    /// The Cargo.toml to start from
    #[arg(long, value_name = "PATH")]
    pub manifest_path: Option<PathBuf>,
    /// Features to turn on, separated by commas or spaces
    #[arg(short = 'F', long)]
    features: Vec<String>,
    /// Turn on every feature
    #[arg(long)]
    all_features: bool,
    /// Leave the default features off
    #[arg(long)]
    no_default_features: bool,
    /// The library
    #[arg(long)]
    lib: bool,
    /// This binary
    #[arg(long, value_name = "NAME")]
    bin: Vec<String>,
    /// Every binary
    #[arg(long)]
    bins: bool,
    /// This example
    #[arg(long, value_name = "NAME")]
    example: Vec<String>,
    /// Every example
    #[arg(long)]
    examples: bool,
    /// This integration test
    #[arg(long, value_name = "NAME")]
    test: Vec<String>,
    /// Every test
    #[arg(long)]
    tests: bool,
    /// The library, binaries, examples, tests and benchmarks
    #[arg(long)]
    all_targets: bool,
    /// Build for this platform
    #[arg(long, value_name = "TRIPLE")]
    target: Option<String>,
    /// Where build products go
    #[arg(long, value_name = "DIRECTORY")]
    target_dir: Option<PathBuf>,
    /// Fail rather than change Cargo.lock
    #[arg(long)]
    locked: bool,
    /// Use no network
    #[arg(long)]
    offline: bool,
    /// Both --locked and --offline
    #[arg(long)]
    frozen: bool,
    /// Hide cargo's progress
    #[arg(short, long)]
    quiet: bool,
}

impl Selection {
    /// The selected members of the workspace, by name.
    pub fn packages<'a>(&self, workspace: &'a Metadata) -> Result<Vec<&'a Package>> {
        let mut members = workspace.workspace_packages();
        members.sort_by_key(|member| &member.name);
        let names: Vec<&str> = members.iter().map(|member| member.name.as_str()).collect();
        let mut named = self.package.iter().chain(&self.exclude);
        if let Some(unknown) = named.find(|name| !names.contains(&name.as_str())) {
            bail!("the workspace has no package `{unknown}`; it has: {}", names.join(", "));
        }
        members.retain(|member| {
            if self.workspace {
                !self.exclude.contains(&member.name)
            } else if self.package.is_empty() {
                workspace.workspace_default_members.contains(&member.id)
            } else {
                self.package.contains(&member.name)
            }
        });
        if members.is_empty() {
            bail!("no package is selected");
        }
        Ok(members)
    }

    /// The options to pass on to `cargo check`, but for those that select packages.
    pub fn build_options(&self) -> Vec<OsString> {
        let switches = [
            ("--all-features", self.all_features),
            ("--no-default-features", self.no_default_features),
            ("--lib", self.lib),
            ("--bins", self.bins),
            ("--examples", self.examples),
            ("--tests", self.tests),
            ("--all-targets", self.all_targets),
            ("--locked", self.locked),
            ("--offline", self.offline),
            ("--frozen", self.frozen),
            ("--quiet", self.quiet),
        ];
        let lists = [
            ("--features", self.features.as_slice()),
            ("--bin", &self.bin),
            ("--example", &self.example),
            ("--test", &self.test),
            ("--target", self.target.as_slice()),
        ];
        let paths = [("--manifest-path", &self.manifest_path), ("--target-dir", &self.target_dir)];

        let mut options = Vec::new();
        options.extend(switches.iter().filter(|(_, on)| *on).map(|(option, _)| option.into()));
        for (option, values) in lists {
            options.extend(values.iter().map(|value| format!("{option}={value}").into()));
        }
        for (option, path) in paths {
            options.extend(path.iter().flat_map(|path| [option.into(), path.into()]));
        }
        options
    }
}
