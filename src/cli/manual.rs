//! `jumpwatch completions` and `jumpwatch man`, both made from the flags' own definition.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;
use super::failure::{Failure, note};

#[derive(clap::Args)]
pub struct Completions {
    /// The shell that is to load the script
    shell: Shell,
}

#[derive(clap::Args)]
pub struct Man {
    /// Write a page for each command to this folder, instead of printing the main page
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

impl Completions {
    pub fn run(self) -> Result<(), Failure> {
        // The generator panics if it cannot write, as on a closed pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "jumpwatch", &mut script);
        io::stdout().write_all(&script).map_err(Failure::writing("standard output"))
    }
}

impl Man {
    pub fn run(self) -> Result<(), Failure> {
        let Some(folder) = self.out else {
            let page = clap_mangen::Man::new(Cli::command());
            return page.render(&mut io::stdout()).map_err(Failure::writing("standard output"));
        };
        fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder))
            .map_err(Failure::writing(folder.display()))?;
        note(format_args!("wrote the man pages to {}", folder.display()));
        Ok(())
    }
}
