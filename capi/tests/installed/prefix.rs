//! A temporary installation, and programs that are built against it.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use minosd::{Config, Cpus, Loopback};
use tempfile::TempDir;

/// The ways to link that the manual gives.
#[derive(Clone, Copy, Debug)]
pub enum Link {
    Shared,
    /// `libminos.a`, and the system's shared libraries.
    Archive,
    FullyStatic,
}

impl Link {
    fn flags(self) -> &'static str {
        match self {
            Self::Shared => {
                "$(pkg-config --libs minos) -Wl,-rpath,$(pkg-config --variable=libdir minos)"
            }
            Self::Archive => "$(pkg-config --static --libs minos | sed s/-lminos/-l:libminos.a/)",
            Self::FullyStatic => "-static $(pkg-config --static --libs minos)",
        }
    }
}

pub struct Prefix(TempDir);

impl Prefix {
    /// Tests that run at the same time share one, and the last of them removes it.
    pub fn get() -> Arc<Self> {
        static SHARED: Mutex<Weak<Prefix>> = Mutex::new(Weak::new());
        let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        shared.upgrade().unwrap_or_else(|| {
            let prefix = Arc::new(Self(temporary_folder()));
            stdout(installer().arg("--prefix").arg(prefix.0.path()));
            *shared = Arc::downgrade(&prefix);
            prefix
        })
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.0.path().join(file)
    }

    /// Runs a shell command in the prefix, and returns what it printed.
    #[track_caller]
    pub fn shell(&self, script: &str) -> String {
        let mut shell = Command::new("bash");
        shell.args(["-euo", "pipefail", "-c", script]);
        shell.env("PKG_CONFIG_LIBDIR", self.path("lib/pkgconfig"));
        shell.env("CAPI", env!("CARGO_MANIFEST_DIR"));
        stdout(shell.current_dir(self.0.path()))
    }

    /// Compiles `source`, a path in this crate, and links it in each way with no warning.
    #[track_caller]
    pub fn build<const N: usize>(&self, source: &str, links: [Link; N]) -> [PathBuf; N] {
        let name = Path::new(source).file_stem().unwrap().display();
        self.build_as(&name.to_string(), source, "", links)
    }

    /// The same with more `options`, under a `name` that no other test uses.
    #[track_caller]
    pub fn build_as<const N: usize>(
        &self,
        name: &str,
        source: &str,
        options: &str,
        links: [Link; N],
    ) -> [PathBuf; N] {
        let compiler = if source.ends_with(".c") { "cc" } else { "c++" };
        self.shell(&format!(
            "{compiler} -O1 -Wall -Wextra -Werror $(pkg-config --cflags minos) {options} \
             -c \"$CAPI/{source}\" -o {name}.o"
        ));
        links.map(|link| {
            let (program, flags) = (format!("{link:?}/{name}"), link.flags());
            self.shell(&format!(
                "mkdir -p {link:?}
                 {compiler} {name}.o {flags} {options} -Wl,--fatal-warnings -o {program}"
            ));
            self.path(&program)
        })
    }
}

pub fn temporary_folder() -> TempDir {
    // Not /tmp, from which some systems run no programs.
    TempDir::with_prefix_in("capi-", env!("CARGO_TARGET_TMPDIR")).unwrap()
}

/// The install script, set to take the libraries that cargo built beside this test.
pub fn installer() -> Command {
    let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/install"));
    script.arg("--from");
    script.arg(env::current_exe().unwrap().parent().unwrap());
    script
}

pub fn daemon(virtual_cores: usize) -> Loopback {
    let mut config = Config::default();
    config.cpus = Cpus::Virtual(virtual_cores);
    Loopback::start(config).unwrap()
}

/// A command for a job of `daemon`, or for one that finds none. It is killed if it hangs.
pub fn job(program: &Path, daemon: Option<&Loopback>) -> Command {
    let socket = daemon.map_or(program.with_extension("no-socket"), |it| it.socket().into());
    let mut command = Command::new("timeout");
    command.args(["--signal=KILL", "60"]).arg(program);
    command.env_clear().env("MINOS_SOCKET", socket);
    for name in ["PATH", "MINOS_FAST_SWITCH"] {
        command.envs(env::var_os(name).map(|value| (name, value)));
    }
    command
}

/// Runs a command that must succeed.
#[track_caller]
pub fn stdout(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    let status = output.status;
    assert!(status.success(), "{command:?}: {status}\n{stderr}");
    String::from_utf8(output.stdout).unwrap()
}

/// The names of the cases in a program that uses `cases.h`.
pub fn cases(program: &Path) -> Vec<String> {
    let list = stdout(&mut job(program, None));
    assert!(!list.is_empty());
    list.lines().map(str::to_owned).collect()
}
