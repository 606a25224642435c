//! The libraries that get under a command: the preload library, and the audit library with the
//! OpenMP runtime that it puts in libgomp's place.

use std::ffi::OsString;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

use crate::cache::{self, Embedded};
use crate::environment::{self, OPENMP_SETTINGS};

macro_rules! embedded {
    ($stem:literal, $file:literal, $hash:literal) => {
        Embedded {
            name: concat!($stem, "-", env!($hash), ".so"),
            bytes: include_bytes!(concat!(env!("OUT_DIR"), "/", $file)),
        }
    };
}

static PRELOAD: Embedded = embedded!("libminos-run", "preload", "PRELOAD_HASH");
static AUDIT: Embedded = embedded!("libminos-audit", "audit", "AUDIT_HASH");
/// Empty on a target that has none. `audit/originals.c` knows its copies by this stem.
static RUNTIME: Embedded = embedded!("libgomp-minos", "openmp", "OPENMP_HASH");

/// For 32-bit programs, in place of the first two. Empty on a target that has none.
static FOREIGN: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/foreign"));

/// What glibc may put for `${PLATFORM}` in a library's path. musl puts nothing, and so finds nothing.
const OWN_PLATFORMS: [&str; 3] = ["x86_64", "haswell", "xeon_phi"];
const FOREIGN_PLATFORM: &str = "i686";

/// Older ones slow every call between libraries while there is an auditor.
const OLDEST_GLIBC: (u32, u32) = (2, 35);

/// Writes the libraries where the loader can find them, and names them in `command`'s environment.
pub(crate) fn provide(command: &mut Command) -> io::Result<()> {
    let replaces_libgomp = !RUNTIME.bytes.is_empty()
        && env::var_os("MINOS_OPENMP").is_none_or(|it| it != "0")
        && glibc_version().is_some_and(|it| it >= OLDEST_GLIBC);
    let system = replaces_libgomp.then(loader_and_libc).flatten();
    let folder = match system {
        Some(_) => cache::install(&[&PRELOAD, &AUDIT, &RUNTIME])?,
        None => cache::install(&[&PRELOAD])?,
    };
    let by_platform = match glibc_version().is_some()
        && !FOREIGN.is_empty()
        && serve_platforms(&folder).is_ok()
    {
        true => folder.join("${PLATFORM}"),
        false => folder.clone(),
    };
    environment::add_library(command, "LD_PRELOAD", &by_platform.join(PRELOAD.name));
    if let Some(system) = system {
        environment::add_library(command, "LD_AUDIT", &by_platform.join(AUDIT.name));
        let mut settings = OsString::from(system);
        settings.push(folder.join(RUNTIME.name));
        command.env(OPENMP_SETTINGS, settings);
    } else {
        // With no audit library to keep the preload library out, AddressSanitizer would refuse to start.
        let mut options = OsString::from("verify_asan_link_order=0:");
        options.push(env::var_os("ASAN_OPTIONS").unwrap_or_default());
        command.env("ASAN_OPTIONS", options);
    }
    Ok(())
}

/// The path of the preload library, once it is written.
pub(crate) fn preload() -> io::Result<PathBuf> {
    Ok(cache::install(&[&PRELOAD])?.join(PRELOAD.name))
}

fn serve_platforms(folder: &Path) -> io::Result<()> {
    let unless_there = |made: io::Result<()>| match made {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
        made => made,
    };
    for platform in OWN_PLATFORMS {
        unless_there(symlink(".", folder.join(platform)))?;
    }
    let folder = folder.join(FOREIGN_PLATFORM);
    unless_there(fs::create_dir(&folder))?;
    for name in [PRELOAD.name, AUDIT.name] {
        let bytes = FOREIGN;
        Embedded { name, bytes }.write_in(&folder)?;
    }
    Ok(())
}

#[cfg(target_env = "gnu")]
fn glibc_version() -> Option<(u32, u32)> {
    #[allow(unsafe_code)]
    // SAFETY: It returns a static string.
    let version = unsafe { std::ffi::CStr::from_ptr(nix::libc::gnu_get_libc_version()) };
    let mut numbers = version.to_str().ok()?.split('.').map(|it| it.parse().ok());
    Some((numbers.next()??, numbers.next()??))
}

#[cfg(not(target_env = "gnu"))]
fn glibc_version() -> Option<(u32, u32)> {
    None
}

/// The start of [`OPENMP_SETTINGS`]. The runtime was built for this program's own, and may suit no other.
fn loader_and_libc() -> Option<String> {
    let maps = fs::read("/proc/self/maps").ok()?;
    let maps = String::from_utf8_lossy(&maps);
    let identify = |prefix: &str| {
        let mut paths = maps.lines().filter_map(|it| Some(&it[it.find('/')?..]));
        let is_it = |path: &&str| {
            path.rsplit('/')
                .next()
                .is_some_and(|it| it.starts_with(prefix))
        };
        let file = Path::new(paths.find(is_it)?).metadata().ok()?;
        Some(format!("{}:{}:", file.dev(), file.ino()))
    };
    Some(identify("ld-linux")? + &identify("libc.so.")?)
}
