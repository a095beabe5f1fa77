//! What a command found, for people and for programs.

use crate::output::{self, FOUND_FAULT};
use anyhow::Result;
use serde_json::{Value, json};
use std::process::ExitCode;

/// Goes up when a field is removed or changes its meaning.
const JSON_VERSION: u32 = 1;

pub struct Report {
    text: String,
    json: Value,
    found_fault: bool,
}

impl Report {
    pub fn new(text: impl Into<String>, json: Value) -> Self {
        Self { text: text.into(), json, found_fault: false }
    }

    pub fn found_fault(self, found_fault: bool) -> Self {
        Self { found_fault, ..self }
    }
}

/// With `as_json`, standard output gets one document, also after a failure.
pub fn print(outcome: Result<Report>, as_json: bool) -> Result<ExitCode> {
    let document = |mut fields: Value| {
        fields["version"] = JSON_VERSION.into();
        format!("{fields:#}\n")
    };
    match outcome {
        Ok(Report { text, json, found_fault }) => {
            output::print(&if as_json { document(json) } else { text })?;
            Ok(if found_fault { ExitCode::from(FOUND_FAULT) } else { ExitCode::SUCCESS })
        }
        Err(error) => {
            if as_json {
                output::print(&document(json!({ "error": format!("{error:#}") })))?;
            }
            Err(error)
        }
    }
}
