//! A saved dump as a container: what is in it, and its sections one by one.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::file::write_privately;
use super::save::{HAS_ENVIRONMENT, IS_FULL};
use crate::bytes::Bytes;
use crate::target::saved::container::{Container, Kind, MAGIC};
use crate::target::saved::records::{Metadata, Processor};
use crate::text::{byte_size, count, date, printable, terminal_safe_json};
use crate::{Error, Report, Result};

/// A file that [`Target::save`](crate::Target::save) wrote.
pub struct SavedDump {
    path: PathBuf,
    container: Container,
}

impl SavedDump {
    /// Opens one, even if it is damaged.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let (path, data) = (path.as_ref(), Bytes::open(path.as_ref())?);
        if !data.starts_with(MAGIC) {
            return Err(Error::file(
                path,
                "is not a dump that coroner saved; `coroner report FILE --dump NEW` makes one of it",
            ));
        }
        Ok(Self { path: path.to_owned(), container: Container::parse(data, path)? })
    }

    /// What is damaged.
    pub fn warnings(&self) -> Vec<String> {
        self.container.warnings.clone()
    }

    /// Writes one section, uncompressed, to a file of mode 0600. Of damaged memory, it writes what is left.
    pub fn extract(&self, section: &str, destination: impl AsRef<Path>) -> Result<()> {
        let Some(kind) = Kind::ALL.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(section)) else {
            return Err(Error::file(
                &self.path,
                format!("has no section `{section}`; there are: {}", Kind::ALL.map(Kind::name).join(", ")),
            ));
        };
        if kind == Kind::Memory {
            let mut chunks = self.container.chunks(kind).iter().filter_map(|chunk| self.container.unpack(chunk));
            return write_privately(destination.as_ref(), |mut file| {
                chunks.try_for_each(|chunk| file.write_all(&chunk))
            });
        }
        let bytes = self
            .container
            .section(kind)
            .ok_or_else(|| Error::file(&self.path, format!("has lost its section `{section}`")))?;
        write_privately(destination.as_ref(), |mut file| {
            file.write_all(terminal_safe_json(&String::from_utf8_lossy(&bytes)).as_bytes())
        })
    }

    fn contents(&self) -> serde_json::Value {
        let (container, header) = (&self.container, self.container.header.unwrap_or_default());
        let (metadata, report) =
            (container.json::<Metadata>(Kind::Metadata).unwrap_or_default(), Report::from_container(container));
        let section = |kind: Kind| {
            let entry = container.entries[kind as usize - 1].unwrap_or_default();
            json!({ "name": kind.name(), "size": entry.original_size, "stored_size": entry.stored_size, "chunks": entry.chunk_count, "lost_chunks": container.lost_chunks(kind) })
        };
        json!({
            "schema": 1,
            "version": header.version,
            "size": container.size(),
            "writer": metadata.writer,
            "time": metadata.time.map(date),
            "arch": container.json::<Processor>(Kind::Processor).map(|processor| processor.arch),
            "pid": metadata.pid,
            "command": metadata.command,
            "threads": header.thread_count,
            "with_memory": header.flags & IS_FULL != 0,
            "with_environment": header.flags & HAS_ENVIRONMENT != 0,
            "summary": report.as_ref().map(|report| &report.cause().summary),
            "signature": report.as_ref().map(Report::signature),
            "sections": Kind::ALL.map(section),
            "modules": json!(report)["modules"],
            "warnings": container.warnings,
        })
    }

    /// Lists the contents as JSON.
    pub fn write_json(&self, mut out: impl Write) -> io::Result<()> {
        out.write_all(terminal_safe_json(&format!("{:#}", self.contents())).as_bytes())
    }

    /// Lists the contents for people.
    pub fn write_text(&self, mut out: impl Write) -> io::Result<()> {
        let contents = self.contents();
        let text = |value: &serde_json::Value| printable(value.as_str().unwrap_or("-")).into_owned();
        let (number, list) = (
            |value: &serde_json::Value| value.as_u64().unwrap_or(0),
            |name: &str| contents[name].as_array().into_iter().flatten(),
        );
        let choice = |name: &str, yes, no| if contents[name] == true { yes } else { no };
        writeln!(
            out,
            "dump       version {}, {}, by {}",
            contents["version"],
            byte_size(self.container.size()),
            text(&contents["writer"])
        )?;
        writeln!(out, "time       {}", text(&contents["time"]))?;
        writeln!(
            out,
            "process    {} on {}, {}: {}",
            contents["pid"],
            text(&contents["arch"]),
            count(number(&contents["threads"]), "thread"),
            text(&contents["command"])
        )?;
        writeln!(out, "cause      {}\nsignature  {}", text(&contents["summary"]), text(&contents["signature"]))?;
        writeln!(
            out,
            "memory     {}, {} the environment\n",
            choice("with_memory", "all", "what the stacks lead to"),
            choice("with_environment", "with", "without")
        )?;
        writeln!(out, "section            size      stored")?;
        for section in list("sections") {
            let damage = if number(&section["lost_chunks"]) > 0 { "  damaged" } else { "" };
            writeln!(
                out,
                "{:11} {:>11} {:>11}{damage}",
                text(&section["name"]),
                byte_size(number(&section["size"])),
                byte_size(number(&section["stored_size"]))
            )?;
        }
        writeln!(out, "\nsymbols       build id, and module")?;
        list("modules").try_for_each(|module| {
            writeln!(out, "{:13} {:40} {}", text(&module["symbols"]), text(&module["build_id"]), text(&module["path"]))
        })?;
        list("warnings").try_for_each(|warning| writeln!(out, "warning: {}", text(warning)))
    }
}
