//! The command behind `scripts/generate-programs`.

use clap::Parser;
use hamsaz_generator::{Campaign, Program, listing};
use std::io;
use std::process::ExitCode;

/// Compares the direct call, the replica's code and the solver's meaning of generated programs.
#[derive(Parser)]
struct Options {
    /// How many bodies to compare, not counting invalid and refused ones
    #[arg(default_value_t = 20_000)]
    bodies: usize,
    /// The seed of the first program
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// How many programs that disagree to shrink and print
    #[arg(long, default_value_t = 3)]
    shrink: usize,
    /// Say why each dropped program is invalid or refused
    #[arg(long)]
    verbose: bool,
    /// Print the program of the seed, and check nothing
    #[arg(long)]
    print: bool,
}

fn main() -> io::Result<ExitCode> {
    let Options { bodies, seed, shrink, verbose, print } = Options::parse();
    if print {
        print!("{}", listing(&Program::new(seed)));
        return Ok(ExitCode::SUCCESS);
    }
    let campaign = Campaign { first_seed: seed, bodies, shrunk: shrink, is_verbose: verbose };
    Ok(if campaign.run()? { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
