//! Where a trace is written.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use minos_host::text::printable;

use crate::output::Failure;

pub struct Destination {
    file: File,
    name: String,
    /// The bytes of the writes that succeeded. None for standard output, which may have held more.
    length: Option<u64>,
}

impl Destination {
    /// With no path, it takes a name that is free. `-` is standard output.
    pub fn open(path: Option<PathBuf>) -> Result<Self, Failure> {
        let (name, file, length) = match path {
            Some(path) if path.as_os_str() == "-" => {
                let copy = io::stdout().as_fd().try_clone_to_owned();
                ("standard output".into(), copy.map(File::from), None)
            }
            Some(path) => (
                printable(&path.to_string_lossy()),
                File::create(path),
                Some(0),
            ),
            None => {
                let (name, file) = create_new();
                (name, file, Some(0))
            }
        };
        match file {
            Ok(file) => Ok(Self { file, name, length }),
            Err(error) => Err(Failure::new(
                format!("cannot create {name}: {error}"),
                "pass --output with a file in a folder that you can write to",
            )),
        }
    }

    /// Fit to print.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn write(&mut self, text: &[u8]) -> io::Result<()> {
        self.file.write_all(text)?;
        self.length = self.length.map(|length| length + text.len() as u64);
        Ok(())
    }

    /// After a failed write, puts `end` in place of whatever part of it got through.
    pub fn salvage(&self, end: &str) {
        if let Some(length @ 1..) = self.length
            && self.file.set_len(length).is_ok()
        {
            let _ = self.file.write_all_at(end.as_bytes(), length);
        }
    }
}

fn create_new() -> (String, io::Result<File>) {
    let (mut name, mut number) = ("minos-trace.json".to_owned(), 1);
    loop {
        match File::create_new(&name) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => number += 1,
            file => return (name, file),
        }
        name = format!("minos-trace-{number}.json");
    }
}
