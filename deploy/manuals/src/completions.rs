//! Shell completions, where Debian's shells look for them.

use clap::Command;
use clap_complete::Shell;

use crate::File;

pub fn of(program: &Command) -> [File; 3] {
    let name = program.get_name();
    let places = [
        (Shell::Bash, format!("bash-completion/completions/{name}")),
        (Shell::Zsh, format!("zsh/vendor-completions/_{name}")),
        (
            Shell::Fish,
            format!("fish/vendor_completions.d/{name}.fish"),
        ),
    ];
    places.map(|(shell, path)| {
        let mut contents = Vec::new();
        clap_complete::generate(shell, &mut visible_part(program), name, &mut contents);
        File { path, contents }
    })
}

/// `clap_complete` offers hidden subcommands too, and a `Command` cannot be made to drop one.
fn visible_part(program: &Command) -> Command {
    let subcommands = program.get_subcommands().filter(|it| !it.is_hide_set());
    Command::new(&*program.get_name().to_owned().leak())
        .version(env!("CARGO_PKG_VERSION"))
        .args(program.get_arguments())
        .subcommands(subcommands)
}
