//! Borrowing the terminal, and giving it back as it was.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use minos_host::terminal;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::termios::{
    InputFlags, LocalFlags, SetArg, SpecialCharacterIndices, Termios, tcdrain, tcgetattr, tcsetattr,
};
use ratatui::backend::{Backend, CrosstermBackend};
use ratatui::buffer::Buffer;
use ratatui::crossterm::terminal::{
    Clear, ClearType, DisableLineWrap, EnableLineWrap, EnterAlternateScreen, LeaveAlternateScreen,
};
use ratatui::crossterm::{cursor, execute, queue};
use ratatui::layout::Rect;

/// These stay pending until the terminal has been restored. SIGCONT is here because a shell resets
/// the terminal of a command that was stopped with no warning.
const HELD_BACK: [Signal; 9] = [
    Signal::SIGINT,
    Signal::SIGTERM,
    Signal::SIGHUP,
    Signal::SIGQUIT,
    Signal::SIGALRM,
    Signal::SIGUSR1,
    Signal::SIGUSR2,
    Signal::SIGTSTP,
    Signal::SIGCONT,
];

/// What ended a wait.
pub enum Event {
    /// A signal that acts when the screen is dropped.
    Signalled,
    HungUp,
    Typed(Vec<u8>),
    Readable,
    /// The time is up, or the size has changed.
    Nothing,
}

pub struct Screen {
    /// Standard input if that is a terminal, and otherwise standard output.
    terminal: File,
    has_keyboard: bool,
    signals: SignalFd,
    resizes: SignalFd,
    /// What the terminal shows.
    shown: Buffer,
    modes_before: Termios,
}

impl Screen {
    /// No other thread may exist.
    pub fn take() -> io::Result<Self> {
        let has_keyboard = io::stdin().is_terminal();
        let terminal = File::from(match has_keyboard {
            true => io::stdin().as_fd().try_clone_to_owned()?,
            false => io::stdout().as_fd().try_clone_to_owned()?,
        });
        // In the background this stops the process, and here `kill` can still end it.
        tcdrain(&terminal)?;

        let flags = SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK;
        let (held, resize) = (SigSet::from_iter(HELD_BACK), Signal::SIGWINCH);
        let screen = Self {
            signals: SignalFd::with_flags(&held, flags)?,
            resizes: SignalFd::with_flags(&resize.into(), flags)?,
            shown: Buffer::default(),
            modes_before: tcgetattr(&terminal)?,
            terminal,
            has_keyboard,
        };
        (held | resize).thread_block()?;
        // Not raw mode: Ctrl-C and Ctrl-Z remain signals, for the whole process group.
        let mut modes = screen.modes_before.clone();
        modes.local_flags -= LocalFlags::ICANON | LocalFlags::ECHO;
        modes.input_flags -= InputFlags::IXON;
        modes.control_chars[SpecialCharacterIndices::VMIN as usize] = 1;
        modes.control_chars[SpecialCharacterIndices::VTIME as usize] = 0;
        tcsetattr(&screen.terminal, SetArg::TCSANOW, &modes)?;
        execute!(
            io::stdout(),
            EnterAlternateScreen,
            DisableLineWrap,
            cursor::Hide
        )?;
        Ok(screen)
    }

    /// Has `render` fill a blank buffer of the terminal's size, and sends what has changed.
    pub fn draw(&mut self, render: impl FnOnce(&mut Buffer)) -> io::Result<()> {
        let area = match terminal::size(io::stdout())? {
            // As on a serial line.
            (0, _) | (_, 0) => Rect::new(0, 0, 80, 24),
            (columns, rows) => Rect::new(0, 0, columns.min(1000), rows.min(1000)),
        };
        let mut bytes = Vec::new();
        if area != self.shown.area {
            queue!(bytes, Clear(ClearType::All))?;
            self.shown = Buffer::empty(area);
        }
        let mut next = Buffer::empty(area);
        render(&mut next);
        if next != self.shown {
            CrosstermBackend::new(&mut bytes).draw(self.shown.diff_iter(&next))?;
            self.shown = next;
        }
        io::stdout().write_all(&bytes)?;
        io::stdout().flush()
    }

    /// Sleeps for at most `patience`, until something happens or `other` is readable.
    pub fn wait(&mut self, other: Option<BorrowedFd<'_>>, patience: Duration) -> io::Result<Event> {
        let readable = |fd| PollFd::new(fd, PollFlags::POLLIN);
        let mut keys = PollFlags::empty();
        keys.set(PollFlags::POLLIN, self.has_keyboard);
        let mut watched = vec![
            readable(self.signals.as_fd()),
            readable(self.resizes.as_fd()),
            PollFd::new(self.terminal.as_fd(), keys),
        ];
        watched.extend(other.map(readable));
        let timeout = PollTimeout::try_from(patience.as_micros().div_ceil(1000));
        match poll(&mut watched, timeout.unwrap_or(PollTimeout::MAX)) {
            Ok(_) | Err(nix::Error::EINTR) => {}
            Err(errno) => return Err(errno.into()),
        }
        Ok(
            match watched.iter().position(|fd| fd.any() != Some(false)) {
                Some(0) => Event::Signalled,
                Some(1) => {
                    self.resizes.read_signal()?;
                    // Even at the same size as before, the terminal may have lost some of the picture.
                    self.shown = Buffer::default();
                    Event::Nothing
                }
                Some(2) => {
                    let mut bytes = [0; 4096];
                    match self.terminal.read(&mut bytes) {
                        Ok(0) | Err(_) => Event::HungUp,
                        Ok(count) => Event::Typed(bytes[..count].to_vec()),
                    }
                }
                Some(_) => Event::Readable,
                None => Event::Nothing,
            },
        )
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        // After Ctrl-Z the shell may have taken the terminal back from a script that ran this
        // command. Setting its modes would then stop the process halfway.
        let _ = SigSet::from(Signal::SIGTTOU).thread_block();
        let _ = execute!(
            io::stdout(),
            cursor::Show,
            EnableLineWrap,
            LeaveAlternateScreen
        );
        let _ = tcsetattr(&self.terminal, SetArg::TCSANOW, &self.modes_before);
        // Not the earlier mask: a signal that the parent left blocked would never act.
        let _ = SigSet::empty().thread_set_mask();
    }
}
