//! Putting the embedded preload library where the loader can find it.

use std::env;
use std::fs::{self, DirBuilder};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::sys::statvfs::{FsFlags, statvfs};
use nix::unistd::geteuid;

const LIBRARY: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/preload.so"));

/// The library's path. It stays there, because processes that outlive the job still name it.
pub(crate) fn install() -> io::Result<PathBuf> {
    let cache = env::var_os("XDG_CACHE_HOME")
        .map(PathBuf::from)
        .filter(|it| it.is_absolute());
    let cache = cache.or_else(|| Some(env::home_dir()?.join(".cache")));
    let fallback = env::temp_dir().join(format!("minos-{}", geteuid()));
    match cache.map(|cache| install_in(&cache.join("minos"))) {
        Some(Ok(path)) => Ok(path),
        _ => install_in(&fallback),
    }
}

fn install_in(directory: &Path) -> io::Result<PathBuf> {
    let unfit = |cause: &str| Err(io::Error::other(format!("{} {cause}", directory.display())));
    if !directory.is_absolute() || directory.to_string_lossy().contains([' ', ':', '$']) {
        return unfit("cannot be named in LD_PRELOAD");
    }
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(directory)?;
    let found = fs::symlink_metadata(directory)?;
    if !found.is_dir() || found.uid() != geteuid().as_raw() || found.mode() & 0o022 != 0 {
        return unfit("is not a directory of your own");
    }
    if statvfs(directory)?.flags().contains(FsFlags::ST_NOEXEC) {
        return unfit("is mounted noexec");
    }
    // Each build has its own name, so that running jobs keep the library that they started with.
    let mut hasher = DefaultHasher::new();
    LIBRARY.hash(&mut hasher);
    let path = directory.join(format!("libminos-run-{:016x}.so", hasher.finish()));
    if !fs::read(&path).is_ok_and(|present| present == LIBRARY) {
        let mut file = tempfile::NamedTempFile::new_in(directory)?;
        file.write_all(LIBRARY)?;
        file.as_file()
            .set_permissions(fs::Permissions::from_mode(0o644))?;
        file.persist(&path)?;
    }
    Ok(path)
}
