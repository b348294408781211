//! `coroner completions` and `coroner man`

use std::io::{self, Write};
use std::path::Path;

use clap::CommandFactory;
use clap_mangen::Man;
use coroner_inspect::{Error, Result};

use crate::arguments::Arguments;
use crate::output::stdout_error;

pub fn completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "coroner", &mut script);
    io::stdout().write_all(&script).map_err(stdout_error)
}

pub fn man(directory: Option<&Path>) -> Result<()> {
    match directory {
        Some(directory) => std::fs::create_dir_all(directory)
            .and_then(|()| clap_mangen::generate_to(Arguments::command(), directory))
            .map_err(|error| Error::io(directory, &error)),
        None => write_single_page(&mut io::stdout()).map_err(stdout_error),
    }
}

/// One page that has each command as a section.
fn write_single_page(out: &mut impl Write) -> io::Result<()> {
    let mut program = Arguments::command().disable_help_subcommand(true);
    program.build();
    let page = Man::new(program.clone());
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    for command in program.get_subcommands() {
        let (page, mut section) = (Man::new(command.clone()), Vec::new());
        page.render_synopsis_section(&mut section)?;
        page.render_description_section(&mut section)?;
        page.render_options_section(&mut section)?;
        writeln!(out, ".SH \"CORONER {}\"", command.get_name().to_uppercase())?;
        out.write_all(String::from_utf8_lossy(&section).replace("\n.SH ", "\n.SS ").as_bytes())?;
    }
    page.render_extra_section(out)
}
