//! The folder where embedded libraries are written for the loader to find.

use std::env;
use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::sys::resource::{Resource, getrlimit, rlim_t};
use nix::sys::statvfs::{FsFlags, statvfs};
use nix::unistd::geteuid;

/// Every start checks the files, so a big one is judged by its size and by this many bytes.
const COMPARED_BYTES: usize = 32 << 10;

/// A library that this program carries.
pub(crate) struct Embedded {
    /// Each build has its own name, so that running jobs keep the library that they started with.
    pub name: &'static str,
    pub bytes: &'static [u8],
}

/// The folder that now has the libraries. They stay, because processes can outlive their job.
pub(crate) fn install(libraries: &[&Embedded]) -> io::Result<PathBuf> {
    let cache = env::var_os("XDG_CACHE_HOME")
        .map(PathBuf::from)
        .filter(|it| it.is_absolute());
    let cache = cache.or_else(|| Some(env::home_dir()?.join(".cache")));
    let install_in = |directory: PathBuf| {
        prepare(&directory)?;
        for library in libraries {
            library.write_in(&directory)?;
        }
        Ok(directory)
    };
    match cache.map(|cache| install_in(cache.join("minos"))) {
        Some(Ok(directory)) => Ok(directory),
        _ => install_in(env::temp_dir().join(format!("minos-{}", geteuid()))),
    }
}

fn prepare(directory: &Path) -> io::Result<()> {
    let unfit = |cause: &str| Err(io::Error::other(format!("{} {cause}", directory.display())));
    if !directory.is_absolute() || directory.to_string_lossy().contains([' ', ':', '$']) {
        return unfit("cannot be named in LD_PRELOAD");
    }
    make_own(directory)?;
    if statvfs(directory)?.flags().contains(FsFlags::ST_NOEXEC) {
        return unfit("is mounted noexec");
    }
    Ok(())
}

/// Makes `directory` if need be, and checks that no other user can put files there.
pub(crate) fn make_own(directory: &Path) -> io::Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(directory)?;
    let found = fs::symlink_metadata(directory)?;
    if !found.is_dir() || found.uid() != geteuid().as_raw() || found.mode() & 0o022 != 0 {
        let cause = format!("{} is not a directory of your own", directory.display());
        return Err(io::Error::other(cause));
    }
    Ok(())
}

impl Embedded {
    pub fn write_in(&self, directory: &Path) -> io::Result<()> {
        let path = directory.join(self.name);
        if self.is_at(&path).unwrap_or(false) {
            return Ok(());
        }
        // A write past the limit would end this process with SIGXFSZ.
        if getrlimit(Resource::RLIMIT_FSIZE)?.0 < self.bytes.len() as rlim_t {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let mut file = tempfile::NamedTempFile::new_in(directory)?;
        file.write_all(self.bytes)?;
        file.as_file()
            .set_permissions(fs::Permissions::from_mode(0o644))?;
        file.persist(&path)?;
        Ok(())
    }

    fn is_at(&self, path: &Path) -> io::Result<bool> {
        let mut file = File::open(path)?;
        let mut start = vec![0; self.bytes.len().min(COMPARED_BYTES)];
        file.read_exact(&mut start)?;
        Ok(file.metadata()?.len() == self.bytes.len() as u64 && self.bytes.starts_with(&start))
    }
}
