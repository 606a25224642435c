//! Fits the Symmetry's workloads again, and fails if the result is not the stored one.

use std::process::ExitCode;

use minos_lab::simulate::{Parameters, fit};

fn main() -> ExitCode {
    let parameters = fit();
    println!("{parameters:#?}");
    if parameters == Parameters::FITTED {
        return ExitCode::SUCCESS;
    }
    eprintln!("error: these are not the stored parameters");
    eprintln!("help: copy them to FITTED in lab/src/simulate/symmetry.rs");
    ExitCode::FAILURE
}
